"""What an analysis chose, and what its checks found."""

from dataclasses import replace
from typing import cast

import pandas as pd

from copulareg._analysis.choices import ROWS_TO_CHOOSE, Choices
from copulareg._analysis.long_form import LongForm
from copulareg._analysis.measure_words import Words
from copulareg._analysis.numbers import Results
from copulareg._curves.effects import TERM_RESAMPLES
from copulareg._data.account import describe_columns, describe_covariate
from copulareg._estimators.margin_summaries import describe_margin
from copulareg._estimators.summaries import describe_design, describe_rows
from copulareg._findings import Finding
from copulareg._fits.fit import Fit
from copulareg._fits.tau_correction import has_few_ties
from copulareg._formula.terms import members_of
from copulareg._margins.layers import uncut
from copulareg._margins.margins import Margins
from copulareg._margins.tilted import TiltedMargin
from copulareg._messages import counted, listed
from copulareg.families._fitting import family_in_words

# A smaller correction of atanh(tau) does not show in two decimals.
_NOTABLE_CORRECTION = 0.01

_FAILURES = {
    "uniform": "The margins do not describe a response well, which can distort tau.",
    "free": (
        "A margin still moves with a covariate, which can pass for a change in dependence. Look "
        "at plot_diagnostics, and check for an interaction or a mixture of groups."
    ),
    "neighbours": (
        "Rows with like covariates share something that the margins miss, which can pass for "
        "dependence. Look at plot_diagnostics. If the rows come in clusters or in a series, "
        "declare that with cluster(id) or serial(t)."
    ),
    "family": (
        "The family does not describe the pairs in full, so probabilities are approximate, and "
        "small ones may lie far outside their intervals. Compare them under other families."
    ),
    "volatility": "Volatility clusters, and probabilities and quantiles do not follow it.",
}
_CAUTIONS_FROM_CHECKS = "missed margins", "dependent rows", "persistent rows", "family misfit"


def describe_subject(fit: Fit, choices: Choices) -> str:
    """Return what is asked about, as in "dependence between a and b"."""
    dependence = Words.of(fit.own_measure, fit.tail).dependence
    if long := choices.inputs.long_form:
        return f"{dependence} of {long.members.terms.outcome_labels[0]} within pairs"
    return f"{dependence} between {listed(fit.outcome_names())}"


def describe_choices(fit: Fit, choices: Choices, numbers: Results) -> list[str]:
    choice, long = choices.selection, choices.inputs.long_form
    data, name = fit.data, family_in_words(fit.family)
    design = describe_design(data)
    design = f"analysed as {design}" if design else "taken as independent"
    family = f"The {name} was used{'' if choices.is_two_by_two else ', as given'}."
    if fit.tail:
        family = (
            f"Each response was cut at its {100 * fit.tail:g}% quantile, which was fitted "
            f"directly. Any family fits the resulting 2 x 2 table exactly, so the {name} "
            "only sets the scale on which a trend is steady."
        )
    elif choice:
        where = (
            f" in {ROWS_TO_CHOOSE:,} random rows"
            if len(data.rows) > ROWS_TO_CHOOSE and not data.coupling
            else ""
        )
        count = len(choice.cross_validated) + len(choice.screened)
        family = f"The {name} was chosen among {count} candidates, by cross-validation{where}."
    return [
        f"Rows: {long.describe_rows(len(data.rows)) if long else describe_rows(data)}, {design}.",
        _describe_members(fit, long)
        if long
        else _describe_margins(fit.margins, choices.margins.is_automatic),
        *_describe_adjustment(choices),
        *map(_describe_coupling, choices.margins.reasons_to_couple),
        family,
        _describe_tests(numbers),
        *_describe_curves_by_group(fit),
        *([] if fit.tail else [_describe_tau(fit, choices)]),
    ]


def _describe_adjustment(choices: Choices) -> list[str]:
    names = [
        n for n in choices.margins.raw.terms.covariates if n not in choices.recipe.terms.covariates
    ]
    text = (
        f"Only the margins use {listed(names)}. So the dependence is what is left among rows "
        "that are alike in that too, and is taken not to change with it."
    )
    return [text] * bool(names)


def _describe_members(fit: Fit, long: LongForm) -> str:
    margins = cast(Margins, fit.margins)
    varying = [name for name in fit.data.terms.covariates if members_of(name)[0] in long.pairs]
    both = (
        f" The copula gets the mean, or the two levels, of {listed(varying)}, and the margin each "
        "member's own value."
    )
    grown = f" The data called for {listed(margins.additions)}." * bool(margins.additions)
    margin = describe_margin(margins.each[0])
    return f"All members share one margin: a {margin}.{grown}{both * bool(varying)}"


def _describe_coupling(reason: Finding) -> str:
    first, second = reason.columns
    why = {
        "dependent censoring": (
            f"the event of {second} censors {first} (semi-competing risks). The data show the "
            f"dependence only where {first} comes first. Beyond that, tau and the margin of "
            f"{first} rest on the family"
        ),
        "delayed entry": (
            "a pair is seen only if both outlive their entry (delayed entry). Nothing is known of "
            "the time before the first events, so tau is that of the pairs who reach it"
        ),
        "kept missing": (
            "a response is missing in some rows. That is taken to be at random, given the other "
            "response and the covariates"
        ),
    }
    return f"The margins and the copula were fitted jointly, since {why[reason.kind]}."


def _describe_margins(margins: Margins | None, is_automatic: bool) -> str:
    if margins is None:
        return "The responses were taken to be uniform already, and free of the covariates."
    names = margins.data.terms.outcome_labels
    if not is_automatic:
        subjects = (
            [f"for both {listed(names)}, one"]
            if margins.is_shared
            else [f"for {n}," for n in names]
        )
        parts = zip(subjects, margins.parts, strict=True)
        text = "; ".join(f"{subject} {describe_margin(margin)}" for subject, margin in parts)
        grown = f" The data called for {listed(margins.additions)}." * bool(margins.additions)
        n_alone = margins.n_lone_members
        alone = f" It also used {counted(n_alone, 'member')} of incomplete pairs." * bool(n_alone)
        return f"The margins are as you gave them: {text}.{grown}{alone}"
    sentences = [f"Each response was first adjusted for the covariates, by {margins.formula}."]
    if not margins.data.terms.covariates:
        sentences = ["The margins have no covariates."]
    if margins.additions:
        covariates = listed(margins.data.terms.covariates)
        sentences = [
            f"Each response was first adjusted for {covariates}.",
            f"The data called for {listed(margins.additions)}.",
        ]
    each = list(zip(names, map(uncut, margins.each), strict=True))
    if added := [name for name, margin in each if not margin.has_cells]:
        sentences.append(f"For {listed(added)}, errors are added to a strong trend.")
    if ranked := [name for name, margin in each if margin.has_cells]:
        subject = (
            f"For {listed(ranked)}, only the order of the" if added else "Only the order of the"
        )
        sentences.append(f"{subject} values counts, so skew, ties and outliers do no harm.")
    if tilted := [name for name, margin in each if isinstance(margin, TiltedMargin)]:
        sentences.append(
            f"The skew and the tails of {listed(tilted)} may follow the covariates too."
        )
    return " ".join(sentences)


def _describe_tests(numbers: Results) -> str:
    if not numbers.comparisons:
        return "The p-value is that of independence."
    if numbers.is_one_difference:
        return "The p-value and the interval for the difference come from one statistic."
    return (
        f"P-values are from the robust score test with {TERM_RESAMPLES:,} resamples, or for a term "
        "with one coefficient from its difference. A steady trend is a straight line on the "
        "copula's link scale."
    )


def _describe_curves_by_group(fit: Fit) -> list[str]:
    """The label of such a term looks like an interaction's, but its test is not one."""
    smooths = fit.data.terms.smooths
    return [
        f"The test of {smooth.label} is for a curve in any group, and not for a difference between "
        f"the curves. For that, add {common.label}, and make {smooth.by.label} an ordered "
        "categorical."
        for smooth in smooths
        if smooth.by and fit.data.recipe.is_factor(smooth.by)
        if (common := replace(smooth, by=None)).label not in {other.label for other in smooths}
    ]


def _describe_tau(fit: Fit, choices: Choices) -> str:
    if has_few_ties(fit.data):
        text = (
            "Tau is corrected by the concordance of the pairs, so it does not rest on the family."
        )
    else:
        text = (
            "Ties, censoring or gaps hide part of the order. Tau is that of the continuous pair "
            "behind the responses, and differs from the tau of the raw values. "
        )
        text += (
            "It is averaged over the families that the data allow."
            if choices.selection
            else "It rests on the family, and so does any change in it."
        )
    shift = 0.0 if fit.tau_correction is None else fit.tau_correction[0]
    if abs(shift) < _NOTABLE_CORRECTION:
        return text
    return (
        f"{text} The fitted copula alone gives a {'lower' if shift > 0 else 'higher'} "
        "tau, and probabilities still come from that."
    )


def describe_all_columns(fit: Fit, choices: Choices) -> list[str]:
    """Say how the formula's columns were read, and then any that only the margins use."""
    if choices.inputs.long_form:
        return choices.inputs.long_form.describe_columns()
    margins = fit.margins
    lines = describe_columns(choices.margins.raw)
    if margins is None:
        return lines
    further = [
        name
        for name in margins.data.terms.covariates
        if name not in choices.margins.raw.terms.covariates
    ]
    return lines + [describe_covariate(margins.data, name) for name in further]


def describe_failures(checks: pd.DataFrame) -> list[str]:
    return [
        f"{_FAILURES[kind]} Failed at the 1% level: {'; '.join(rows.index)}."
        for kind, rows in checks[~checks["passed"]].groupby("kind", sort=False)
    ]


def describe_checks(checks: pd.DataFrame, cautions: list[Finding]) -> str:
    """Sum up the table of `diagnose` beside the cautions, which say what matters."""
    failed = checks.loc[~checks["passed"], "kind"]
    if failed.empty:
        return f"All {len(checks)} checks of the margins and the family passed."
    text = f"Of {len(checks)} checks of the margins and the family, {len(failed)} found a departure"
    if {caution.kind for caution in cautions} & {*_CAUTIONS_FROM_CHECKS}:
        return f"{text}; diagnose(result) lists them."
    return f"{text}, but no sign that it moves this answer; diagnose(result) lists them."
