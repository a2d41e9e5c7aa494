"""The answer of an analysis, in a few sentences."""

import numpy as np
import pandas as pd

from copulareg._analysis.comparisons import Comparison, causes_in
from copulareg._analysis.measure_words import Words
from copulareg._analysis.models import ALPHA
from copulareg._analysis.numbers import CURVE_LEVEL, Results
from copulareg._findings import Finding, report
from copulareg._fits.fit import Fit
from copulareg._formula.rewrite import label_of, terms_of
from copulareg._formula.terms import as_term, column
from copulareg._messages import listed

# A smaller difference than this may not show in two decimals.
_SMALLEST_SHOWN = 0.01
# A difference in tau that is as large as from independence to a strong dependence.
_LARGE = 0.5


def conclusion(fit: Fit, numbers: Results, invalidating_reasons: list[str]) -> str:
    """The `invalidating_reasons` name any faults that no result survives."""
    lead, words = numbers.comparisons[0], Words.of(fit.tail)
    sentences = [
        f"{_verdict(fit, numbers)}: {_two_values(lead, numbers.table, words)}.",
        _difference(numbers, len(fit.data.terms.covariates)),
        *_lines(numbers),
        *_extrapolation(lead),
    ]
    if invalidating_reasons:
        reasons = listed([*dict.fromkeys(invalidating_reasons)])
        sentences.append(f"But {reasons}, so this p-value and {words.short} cannot be trusted.")
    return " ".join(sentences)


def _verdict(fit: Fit, numbers: Results) -> str:
    """Each p-value stands beside the hypothesis that it tests."""
    subject = f"{Words.of(fit.tail).dependence} between {listed(fit.outcome_names())}"
    covariates, lead = fit.data.terms.covariates, numbers.comparisons[0]
    p, causes = _p(numbers.tests["constant"]), _clear_terms(fit, numbers)
    if numbers.form == "constant":
        start = f"There is no evidence that the {subject} changes with {listed(covariates, 'or')}"
        return f"{start} ({p})" + (f", though {causes} would pass a test alone" if causes else "")
    together = listed(covariates) + (" taken together" if len(covariates) > 1 else "")
    if abs(lead.difference) < _SMALLEST_SHOWN:
        return (
            f"The {subject} may change with {together} ({p}), but too faintly for the fit to show"
        )
    start = f"The {subject} changes with {together} ({p})"
    if causes and len(covariates) > 1:
        start = f"The {subject} is not constant ({p}). It changes with {causes}"
    if lead.profile.is_factor or "linear" not in numbers.tests:
        return start
    if numbers.form == "nonlinear":
        return f"{start}, but not in a steady trend"
    return start if lead.is_chosen else f"{start}, in a steady trend"


def _clear_terms(fit: Fit, numbers: Results) -> str:
    """List the terms that pass their own tests. A covariate's only term goes by its name."""
    terms, clear = terms_of(fit.data.terms), []
    for term in terms:
        label, names = label_of(term), [*dict.fromkeys(causes_in(term))]
        is_only = sum(bool({*names} & {*causes_in(other)}) for other in terms) == 1
        if numbers.terms[label] <= ALPHA:
            name = " with ".join(names) if is_only else f"the term {label}"
            clear.append(f"{name} ({_p(numbers.terms[label])})")
    return listed(clear)


def _two_values(lead: Comparison, table: pd.DataFrame, words: Words) -> str:
    quoted = table.loc[[*map(lead.profile.label, lead.places)]].itertuples()
    first, second = (
        f"{tau:z.2f} ({title}{low:z.2f} to {high:z.2f}) at {place}"
        for title, (place, tau, low, high) in zip(("95% CI ", ""), quoted, strict=True)
    )
    held = lead.profile.held_text
    return f"{words.name} is {first} and {second}" + f", for {held}" * bool(held)


def _difference(numbers: Results, n_covariates: int) -> str:
    """Give the leading difference. Where it seems to contradict the test, say why it does not."""
    lead, is_constant = numbers.comparisons[0], numbers.form == "constant"
    text = (
        f"That is a difference of {lead.difference:z.2f} ({lead.lower:z.2f} to {lead.upper:z.2f})"
    )
    if is_constant and lead.pvalue <= ALPHA:
        ways = "any of the covariates" if n_covariates > 1 else "any pattern"
        return f"{text}, which is only a hint, since the test allows for a change in {ways}."
    if is_constant:
        largest = np.ceil(100 * max(abs(lead.lower), abs(lead.upper))) / 100
        if largest > _LARGE:
            return f"{text}, so the data cannot rule out even a large one."
        return f"{text}, so the data rule out one of more than {largest:.2f} between these two."
    if lead.is_chosen:
        places = "groups" if lead.profile.is_factor else "values"
        text += f", between the two {places} that differ most clearly{lead.profile.stretch}"
    if lead.pvalue > ALPHA:
        text += "; the evidence comes from all the rows together, and not from these two places"
    return f"{text}."


def _lines(numbers: Results) -> list[str]:
    """Say what a formula that is straight in some covariates has left untested."""

    def advice(names: list[str]) -> str:
        return "write " + listed([f"s({as_term(column(name))})" for name in names])

    if curved := [name for name, pvalue in numbers.curves.items() if pvalue < CURVE_LEVEL]:
        p = _p(max(numbers.curves[name] for name in curved))
        text = (
            f"The formula has only a line in {listed(curved)}, and the data show a curve ({p}), so "
            f"this is not the whole story: {advice(curved)}."
        )
        report(Finding("missed curve", tuple(curved), text))
        return [text]
    if numbers.form == "constant" and (straight := list(numbers.curves)):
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


def _p(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
