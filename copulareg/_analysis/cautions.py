"""The verdict on an analysis: what calls for caution, and whether its answer stands.

A fault counts by its harm against the width of the interval, and not by its p-value.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from copulareg._analysis.choices import Choices
from copulareg._analysis.harm import has_wrong_sign, level_effect, selective_dropout
from copulareg._analysis.measure_words import Words
from copulareg._analysis.numbers import Results
from copulareg._checks.censoring import JOINT_KINDS
from copulareg._findings import Finding, distinct
from copulareg._fits.fit import Fit
from copulareg._fits.tau_correction import has_few_ties
from copulareg._formula.terms import as_term, column
from copulareg._messages import brief, listed
from copulareg.families._fitting import family_in_words

# The fewest rows at which the level and the coverage were measured.
_MEASURED_ROWS = 250
# A smaller shift does not show in two decimals.
_SMALLEST_SHIFT = 0.01
# A 95% interval covers 83% of the time once its estimate is shifted by half its half-width, and 50%
# at the whole. It also covers 50% if its variance is understated by the last factor.
_NOTABLE_SHIFT, _FATAL_SHIFT, _FATAL_EFFECT = 0.5, 1.0, 8.0
# An error smaller than this changes no reading of tau, however narrow its stated interval.
_WIDE = 0.05
# Margins whose spread is wrong by this factor change an interval's width by about a third.
_FATAL_SPREAD = 1.8
# An autoregression knows its long-run variance with about n (1 - phi) / 4 degrees of freedom. A
# random walk passes this many in about 1% of samples, by Dickey and Fuller's law of n (1 - phi).
_FEWEST_DF = 8
# The copula's own checks of its responses, which give no size of the harm.
_OF_MARGINS = ("not uniform", "missed trend")


def weighed(fit: Fit, choices: Choices, numbers: Results, found: list[Finding]) -> list[Finding]:
    """Return the findings that are worth a warning, the weightiest first.

    Those that the estimators made about margins and dependent rows are merged with their harm.
    """
    names = dict(zip(fit.data.response_names, fit.outcome_names(), strict=True))
    mended = JOINT_KINDS if fit.data.coupling else ()
    found = [_in_users_names(f, names) for f in distinct(found) if f.kind not in mended]
    merged = [
        *_wrong_sign(fit),
        *_too_persistent(fit),
        *_dropout(fit, choices, numbers),
        *_dependent_rows(numbers, [f for f in found if f.kind == "dependent rows"]),
        *_missed_margins(fit, choices, numbers, [f for f in found if f.kind in _OF_MARGINS]),
        *(f for f in found if f.kind not in ("dependent rows", *_OF_MARGINS)),
    ]
    return sorted(merged, key=lambda finding: not finding.invalidating_reason)


def limitations(fit: Fit, choices: Choices, numbers: Results) -> list[Finding]:
    """Return what limits an answer although nothing is amiss, and so raises no warning."""
    responses, found = tuple(fit.outcome_names()), []
    failed = numbers.checks.loc[~numbers.checks["passed"], "kind"]
    rests_on_family = not (has_few_ties(fit.data) or fit.tail or choices.is_two_by_two)
    if "family" in failed.to_numpy() and rests_on_family:
        message = (
            f"The {family_in_words(fit.family)} does not describe {listed(responses)} in full. "
            "With ties or censoring, tau rests on the family, so compare some others with family=."
        )
        found.append(Finding("family misfit", responses, message))
    if "free" in failed.to_numpy() and fit.data.coupling:
        message = (
            "A margin still moves with a covariate, which can pass for a change in dependence. "
            "Give margins= a ConditionalMargins with more terms; diagnose(result) names the "
            "covariate."
        )
        found.append(Finding("missed margins", responses, message))
    if choices.is_two_by_two:
        message = (
            "Two binary responses cannot tell one family from another, and another family may "
            "give another answer. The Gaussian, which is the default, gives the bivariate probit."
        )
        found.append(Finding("family unidentified", responses, message))
    if fit.data.n_obs < _MEASURED_ROWS:
        message = (
            f"With under {_MEASURED_ROWS} rows, the p-values and intervals are rough, and only a "
            "large change can show."
        )
        found.append(Finding("few rows", (), message))
    return found


def _in_users_names(finding: Finding, names: dict[str, str]) -> Finding:
    """A copula knows only the uniform responses, which the user never named."""
    message = finding.message
    for uniform in set(finding.columns) & set(names):
        message = message.replace(brief(uniform), brief(names[uniform]))
    columns = tuple(names.get(name, name) for name in finding.columns)
    return replace(finding, columns=columns, message=message)


def _wrong_sign(fit: Fit) -> list[Finding]:
    if not has_wrong_sign(fit):
        return []
    sign = "positive" if fit.family.rotation in (90, 270) else "negative"
    message = (
        f"The dependence between {listed(fit.outcome_names())} is {sign}, which lies beyond the "
        f"boundary of the {family_in_words(fit.family)}. Leave out family=, or rotate it."
    )
    reason = f"the family cannot describe {sign} dependence"
    return [Finding("wrong sign", (*fit.outcome_names(),), message, invalidating_reason=reason)]


def _too_persistent(fit: Fit) -> list[Finding]:
    effect, responses = level_effect(fit), fit.outcome_names()
    if effect.df >= _FEWEST_DF or effect.ratio < _FATAL_EFFECT:
        return []
    message = (
        f"The rows resemble each other so closely that {listed(responses)} amount to about "
        f"{max(effect.df, 1):.0f} independent values, and may seem related even if they are not. "
        "If they wander, as prices do, analyse their differences."
    )
    reason = "the rows hold too few independent values"
    return [Finding("persistent rows", (*responses,), message, invalidating_reason=reason)]


def _dropout(fit: Fit, choices: Choices, numbers: Results) -> list[Finding]:
    shift, seen, lost = selective_dropout(fit, choices.inputs.frame)
    if (size := abs(shift) / numbers.precision) < _NOTABLE_SHIFT or abs(shift) < _SMALLEST_SHIFT:
        return []
    lacking, advice = brief(lost), "Set missing='keep'"
    if choices.is_one_of_many:
        lacking = lost = "another response"
        advice = "Analyse this pair alone, with missing='keep'"
    message = (
        f"Rows that lack {lacking} have other values of {brief(seen)} than the complete rows, "
        f"so dropping them moves tau by about {shift:.2f}. {advice}."
    )
    reason = f"whether {lost} is missing depends on {seen}" if size >= _FATAL_SHIFT else ""
    columns = (seen,) if choices.is_one_of_many else (seen, lost)
    return [Finding("dropout", columns, message, {"shift": shift}, invalidating_reason=reason)]


def _dependent_rows(numbers: Results, found: list[Finding]) -> list[Finding]:
    hidden = numbers.hidden_dependence
    if hidden is None:
        return found[-1:]
    if not (found or hidden.matters(numbers.tests["constant"])):
        return []
    widening = np.sqrt(max(hidden.design_effect, 1))
    effects = [f"p = {hidden.pvalue:.2g}"] * bool(hidden.pvalue >= 0)
    if widening >= 1.1 or not effects:
        effects.append(f"intervals about {widening:.1f} times as wide")
    where = f"in {brief(hidden.column)}" if hidden.column else "in the frame"
    message = (
        f"Rows that are neighbours {where} resemble each other, as they do in clusters or a "
        f"series. Allowing for that gives {', and '.join(effects)}. Add cluster(id) to the "
        "formula for repeated measures or groups, or "
        f"serial({as_term(column(hidden.column)) if hidden.column else 't'}) for a time series. "
        "If it wanders, as a price does, analyse its differences."
    )
    is_fatal = hidden.overturns(numbers.tests["constant"]) or (
        hidden.design_effect >= _FATAL_EFFECT and widening * numbers.precision >= _WIDE
    )
    reason = "the rows seem to come in clusters or a series that the formula does not declare"
    columns = (hidden.column,) if hidden.column else ()
    return [
        Finding("dependent rows", columns, message, invalidating_reason=reason if is_fatal else "")
    ]


def _missed_margins(
    fit: Fit, choices: Choices, numbers: Results, found: list[Finding]
) -> list[Finding]:
    shift = numbers.missed_means
    size = abs(shift) / numbers.precision if abs(shift) >= _SMALLEST_SHIFT else 0
    # The user can mend margins of their own, so a clear fault in those is worth a word at any size.
    is_own_fault = bool(found) and not choices.margins.is_automatic
    if size < _NOTABLE_SHIFT and not is_own_fault:
        return []
    responses, measure = fit.outcome_names(), Words.of(fit.own_measure, fit.tail).short
    covariates = fit.with_margin_covariates().terms.covariates
    fault = f"miss something in {listed(responses)} that follows {listed(covariates, 'or')}"
    is_fatal = size >= _FATAL_SHIFT
    harm = f"That {'raises' if shift > 0 else 'lowers'} {measure} by {abs(shift):.2f} or more"
    harm = harm if size else f"That seems to move {measure} little"
    if misshapen := next((f for f in found if f.kind == "not uniform"), None):
        low, high = quartiles = np.clip(misshapen.figures["quartiles"], 1e-9, 1 - 1e-9)
        fault = f"leave {misshapen.columns[0]} far from uniform"
        harm = f"Its quartiles are {low:.2f} and {high:.2f}, and should be 0.25 and 0.75"
        spread = np.ptp(ndtri(quartiles)) / (2 * ndtri(0.75))
        is_fatal |= has_few_ties(fit.data) and not 1 / _FATAL_SPREAD < spread < _FATAL_SPREAD
    advice = "Check them, or leave out margins= to have them chosen."
    if choices.margins.is_automatic:
        advice = (
            "If the rows come in clusters or a series, add cluster(id) or serial(t). Otherwise, "
            "look at plot_diagnostics, and give adjust= whatever else moves both responses."
        )
    message = f"The margins {fault}. {harm}. {advice}"
    reason = f"the margins {fault}" if is_fatal else ""
    columns = (*responses, *covariates)
    return [
        Finding("missed margins", columns, message, {"shift": shift}, invalidating_reason=reason)
    ]
