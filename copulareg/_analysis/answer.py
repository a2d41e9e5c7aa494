"""The answer of an analysis, in words and in two small tables."""

from typing import Any

import numpy as np
import pandas as pd

from copulareg._analysis.comparisons import Comparison, causes_in, compare
from copulareg._analysis.hypotheses import CURVE_LEVEL, Tested
from copulareg._analysis.words import Words
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import Finding, report
from copulareg._fits.fit import Fit
from copulareg._formulas.rewrite import terms_of
from copulareg._formulas.rows import Rows
from copulareg._formulas.terms import as_term, column
from copulareg._messages import listed

# A smaller difference than this may not show in two decimals.
_SMALLEST_SHOWN = 0.01
# A difference in tau that is as large as from independence to a strong dependence.
_LARGE = 0.5


def answer(tested: Tested, spoilers: list[str]) -> dict[str, Any]:
    """Return the conclusion and the report's tables, as plain values.

    The `spoilers` name any faults that no result survives.
    """
    fit, constant = fit_of(tested.model), fit_of(tested.null_model)
    lead, *others = compare(tested)
    profile, words = lead.profile, Words.of(fit.tail)
    shown = [x for x in profile.table_places if not (profile.is_factor and profile.outside(x))]
    places = np.union1d(shown, lead.places)
    table = _measured(fit, profile.at(places)).set_axis([*map(profile.label, places)])
    sentences = [
        f"{_verdict(tested, fit, lead)}: {_two_values(lead, table, words)}.",
        _difference(tested, lead),
        *_lines(tested),
        *_extrapolation(lead),
    ]
    if spoilers:
        spoiled = f"this p-value and {words.short}"
        sentences.append(
            f"But {listed([*dict.fromkeys(spoilers)])}, so {spoiled} cannot be trusted."
        )
    table.loc["overall"] = _measured(constant, constant.data.rows.take(np.zeros(1, int))).iloc[0]
    return {
        "conclusion": " ".join(sentences),
        "tau": {line[0]: line[1:] for line in table.itertuples(name=None)},
        "tail": fit.tail,
        "held": profile.held_text,
        "differences": {_title(c): (c.difference, c.lower, c.upper) for c in (lead, *others)},
    }


def _verdict(tested: Tested, fit: Fit, lead: Comparison) -> str:
    subject, covariates = (
        f"{Words.of(fit.tail).dependence} between {listed(fit.outcome_names())}",
        fit.data.terms.covariates,
    )
    p = _p(tested.tests["constant"])
    used = {n for term in tested.clear_terms(terms_of(fit.data.terms)) for n in causes_in(term)}
    causes = listed([name for name in covariates if name in used])
    if tested.form == "constant":
        start = f"There is no evidence that the {subject} changes with {listed(covariates, 'or')}"
        return f"{start} ({p})" + (f", though {causes} would pass a test alone" if causes else "")
    causes = causes or listed(covariates) + " taken together" * (len(covariates) > 1)
    if abs(lead.difference) < _SMALLEST_SHOWN:
        return f"The {subject} may change with {causes} ({p}), but too faintly for the fit to show"
    start = f"The {subject} changes with {causes} ({p})"
    if lead.profile.is_factor or "linear" not in tested.tests:
        return start
    if tested.form == "nonlinear":
        return f"{start}, but not in a steady trend"
    return start if lead.is_chosen else f"{start}, in a steady trend"


def _two_values(lead: Comparison, table: pd.DataFrame, words: Words) -> str:
    quoted = table.loc[[*map(lead.profile.label, lead.places)]].itertuples()
    first, second = (
        f"{tau:z.2f} ({title}{low:z.2f} to {high:z.2f}) at {place}"
        for title, (place, tau, low, high) in zip(("95% CI ", ""), quoted, strict=True)
    )
    held = lead.profile.held_text
    return f"{words.name} is {first} and {second}" + f", for {held}" * bool(held)


def _difference(tested: Tested, lead: Comparison) -> str:
    text = (
        f"That is a difference of {lead.difference:z.2f} ({lead.lower:z.2f} to {lead.upper:z.2f})"
    )
    if tested.form == "constant":
        largest = np.ceil(100 * max(abs(lead.lower), abs(lead.upper))) / 100
        if largest > _LARGE:
            return f"{text}, so the data cannot rule out even a large one."
        return f"{text}, so the data rule out one of more than {largest:.2f} between these two."
    if not lead.is_chosen:
        return f"{text}."
    if lead.profile.is_factor:
        return f"{text}, between the two groups that differ most clearly."
    return f"{text}, between the extremes of the fitted curve{lead.profile.stretch}."


def _lines(tested: Tested) -> list[str]:
    """Say what a formula that is straight in some covariates has left untested."""

    def advice(names: list[str]) -> str:
        return "write " + listed([f"s({as_term(column(name))})" for name in names])

    if curved := [name for name, pvalue in tested.curves.items() if pvalue < CURVE_LEVEL]:
        p = _p(max(tested.curves[name] for name in curved))
        text = (
            f"The formula has only a line in {listed(curved)}, and the data show a curve ({p}), so "
            f"this is not the whole story: {advice(curved)}."
        )
        report(Finding("missed curve", tuple(curved), text))
        return [text]
    if tested.form == "constant" and (straight := list(tested.curves)):
        return [f"Only a line in {listed(straight)} was tested. For a curve, {advice(straight)}."]
    return []


def _extrapolation(lead: Comparison) -> list[str]:
    profile = lead.profile
    levels = lead.places if profile.is_factor else ()
    if not (names := sorted({name for level in levels for name in profile.outside(level)})):
        return []
    text = f"These groups do not overlap in {listed(names)}, so their comparison extrapolates."
    report(Finding("no overlap", (profile.name, *names), text))
    return [text]


def _title(comparison: Comparison) -> str:
    profile = comparison.profile
    first, second = map(profile.label, comparison.places)
    title = f"{second} vs {first.removeprefix(f'{profile.name} = ')}"
    return title + f", at {profile.held_text}" * bool(profile.held)


def _p(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"


def _measured(fit: Fit, rows: Rows) -> pd.DataFrame:
    return fit.interval(rows, fit.measure(None), 0.95, False, "estimated")
