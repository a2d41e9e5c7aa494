"""What an analysis chose, what calls for caution, and the code that repeats it."""

from typing import Any

import pandas as pd

from copulareg._analysis.hypotheses import Tested
from copulareg._analysis.models import ROWS_TO_CHOOSE, Models, as_argument
from copulareg._analysis.rivals import is_heavily_tied
from copulareg._data.account import describe_columns, describe_covariate
from copulareg._estimators.margin_summaries import describe_margin
from copulareg._estimators.summaries import describe_design, describe_rows
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.effects import TERM_RESAMPLES
from copulareg._fits.fit import Fit
from copulareg._formulas.terms import outcome_of
from copulareg._margins.margins import Margins
from copulareg._margins.shared import uncut
from copulareg._margins.tilted import TiltedMargin
from copulareg._messages import listed
from copulareg._selection.automatic import Choice
from copulareg.families._fitting import describe_family

# The fewest rows at which the level and the coverage were measured.
_MEASURED_ROWS = 250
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
}


def choices(tested: Tested, models: Models, choice: Choice | None) -> list[str]:
    fit = fit_of(tested.model)
    data, name = fit.data, describe_family(fit.family)
    design = f"analysed as {describe_design(data)}" if data.units else "taken as independent"
    family = f"The copula is {name}{'' if models.is_two_by_two else ', as given'}."
    if fit.tail:
        family = (
            f"Each response was cut at its {100 * fit.tail:g}% quantile, which was fitted "
            f"directly. Any family fits the resulting 2 x 2 table exactly, so the {name} copula "
            "only sets the scale on which a trend is steady."
        )
    elif choice:
        where = f" in {ROWS_TO_CHOOSE:,} random rows" if len(data.rows) > ROWS_TO_CHOOSE else ""
        family = (
            f"The {name} copula was chosen from {listed(choice.cross_validated)} by "
            f"cross-validation{where}."
        )
        if choice.screened:
            family += f" A rougher comparison had set aside {listed(choice.screened)}."
    return [
        f"Rows: {describe_rows(data)}, {design}.",
        _describe_margins(fit.margins, models.is_automatic),
        *_describe_adjustment(models),
        family,
        f"P-values are from the robust score test with {TERM_RESAMPLES:,} resamples. A steady "
        "trend is a straight line on the copula's link scale.",
        *([] if fit.tail else [_describe_tau(tested, fit)]),
    ]


def _describe_adjustment(models: Models) -> list[str]:
    names = [n for n in models.raw.terms.covariates if n not in models.recipe.terms.covariates]
    text = (
        f"Only the margins use {listed(names)}. So the dependence is what is left among rows "
        "that are alike in that too, and is taken not to change with it."
    )
    return [text] * bool(names)


def _describe_margins(margins: Margins | None, is_automatic: bool) -> str:
    if margins is None:
        return "The responses were taken to be uniform already, and free of the covariates."
    names = [outcome_of(response).label for response in margins.data.terms.responses]
    if not is_automatic:
        subjects = (
            [f"for both {listed(names)}, one"]
            if margins.is_shared
            else [f"for {n}," for n in names]
        )
        parts = zip(subjects, margins.parts, strict=True)
        text = "; ".join(f"{subject} {describe_margin(margin)}" for subject, margin in parts)
        grown = f" The data called for {listed(margins.additions)}." * bool(margins.additions)
        return f"The margins are as you gave them: {text}.{grown}"
    sentences = [f"Each response was first adjusted for the covariates, by {margins.formula}."]
    if margins.additions:
        sentences.append(f"The data called for {listed(margins.additions)}, which that includes.")
    each = list(zip(names, map(uncut, margins.each), strict=True))
    if added := [name for name, margin in each if not margin.has_cells]:
        sentences.append(f"For {listed(added)}, errors are added to a strong trend.")
    if ranked := [name for name, margin in each if margin.has_cells]:
        subject = (
            f"For {listed(ranked)}, only the order of the" if added else "Only the order of its"
        )
        sentences.append(f"{subject} values counts, so skew, ties and outliers do no harm.")
    if tilted := [name for name, margin in each if isinstance(margin, TiltedMargin)]:
        sentences.append(
            f"The skew and the tails of {listed(tilted)} may follow the covariates too."
        )
    return " ".join(sentences)


def _describe_tau(tested: Tested, fit: Fit) -> str:
    if not is_heavily_tied(fit):
        return (
            "Tau is corrected by the concordance of the pairs, so it does not rest on the family."
        )
    text = (
        "Ties or censoring hide part of the order. Tau is that of the continuous pair behind "
        "the responses, so it rests on the family, and differs from the tau of the raw values."
    )
    if tested.rivals:
        text += (
            f" The data also allow {listed([family.name for family in tested.rivals])}. The "
            "intervals and the p-values allow for that. Probabilities do not, so compare them "
            "under those families."
        )
    return text


def columns(tested: Tested, models: Models) -> list[str]:
    """Say how the formula's columns were read, and then any that only the margins use."""
    margins = fit_of(tested.model).margins
    lines = describe_columns(models.raw)
    if margins is None:
        return lines
    further = [
        name for name in margins.data.terms.covariates if name not in models.raw.terms.covariates
    ]
    return lines + [describe_covariate(margins.data, name) for name in further]


def cautions(tested: Tested, models: Models, checks: pd.DataFrame) -> list[str]:
    notes = []
    if models.raw.n_obs < _MEASURED_ROWS:
        notes.append(
            f"With under {_MEASURED_ROWS} rows, the p-values and intervals are rough, and only a "
            "large change can show."
        )
    if tested.deciding != models.family and tested.form == "constant":
        notes.append(
            f"Any sign of a change rests on the family: a constant {tested.deciding.name} copula "
            "fits these tied responses too."
        )
    if models.is_two_by_two:
        notes.append(
            "Two binary responses cannot tell one family from another, and another family may "
            "give another answer. The Gaussian, which is the default, gives the bivariate probit."
        )
    return notes + [
        f"{_FAILURES[kind]} Failed at the 1% level: {'; '.join(rows.index)}."
        for kind, rows in checks[~checks["passed"]].groupby("kind", sort=False)
    ]


def code(tested: Tested, models: Models) -> str:
    def call(estimator: Any, data: str) -> str:
        options, defaults = estimator.get_params(deep=False), type(estimator)("").get_params()
        # Functions cannot be written out, so a dictionary of distributions goes by its name.
        is_custom = options.pop("distributions", None)
        shown = ["distributions" if is_custom else repr(options.pop("formula"))]
        shown += [f"{k}={v!r}" for k, v in options.items() if k == "family" or v != defaults[k]]
        weights = "" if models.sample_weight is None else ", sample_weight=sample_weight"
        return f"cr.{type(estimator).__name__}({', '.join(shown)}).fit({data}{weights})"

    lines = ["import copulareg as cr"]
    for family in dict.fromkeys(map(as_argument, (models.family, tested.deciding))):
        if not isinstance(family, str):
            public = type(family).__module__.partition("._")[0]
            lines.append(f"from {public} import {type(family).__name__}")
    if isinstance(models.margins, str):
        lines.append("u = data")
    else:
        lines += [f"margins = {call(models.margins, 'data')}", "u = margins.transform(data)"]
    lines += [
        f"model = {call(tested.model.model[-1], 'u')}",
        f"constant = {call(tested.null_model.model[-1], 'u')}",
    ]
    pair = "constant, model"
    if tested.deciding != models.family:
        pair = "rival_constant, rival"
        lines += [
            f"rival = {call(models.fit(models.terms, tested.deciding)[-1], 'u')}",
            f"rival_constant = {call(models.fit([], tested.deciding)[-1], 'u')}",
        ]
    lines.append(
        f"test = cr.glrt_test({pair}, method='robust', n_resamples={TERM_RESAMPLES}, "
        f"random_state={models.seed})"
    )
    return "\n".join(lines)


def tests_table(tested: Tested) -> tuple[str, dict[str, float]]:
    """Return the heading of the table of tests, and its rows, which must not read as findings."""
    names = {"constant": "any change", "linear": "a bend, beyond a steady trend"}
    rows = {names[null]: pvalue for null, pvalue in tested.tests.items()}
    if len(tested.terms) > 1:
        rows |= {f"{term}, beyond the other terms": p for term, p in tested.terms.items()}
    return "test for", rows
