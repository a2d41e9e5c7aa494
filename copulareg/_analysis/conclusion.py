"""The answer of an analysis, in a few sentences."""

from collections.abc import Iterator
from typing import cast

import numpy as np
import pandas as pd

from copulareg._analysis.comparisons import Comparison, causes_in
from copulareg._analysis.measure_words import Words
from copulareg._analysis.models import ALPHA
from copulareg._analysis.numbers import CURVE_LEVEL, Planned, Results
from copulareg._curves.breaks import jump_gradients
from copulareg._curves.linear import LinearCurve
from copulareg._findings import Finding, report
from copulareg._fits.fit import Fit
from copulareg._fits.measures import CELL_KINDS
from copulareg._formula.rewrite import label_of, terms_of
from copulareg._formula.terms import as_term, column
from copulareg._inference.estimands import Estimand, interval_table
from copulareg._messages import listed
from copulareg._reporting import describe_value

# A smaller difference than this may not show in two decimals.
_SMALLEST_SHOWN = 0.01
# A difference in tau that is as large as from independence to a strong dependence.
_LARGE = 0.5
# A sentence lists at most this many covariates.
_MOST_NAMED = 4


def conclusion(fit: Fit, numbers: Results, subject: str, invalidating_reasons: list[str]) -> str:
    """The `invalidating_reasons` name any faults that no result survives."""
    words = Words.of(fit.measure(None), fit.tail)
    if not numbers.comparisons:
        sentences = [_without_covariates(numbers, subject, words)]
    elif planned := numbers.planned:
        sentences = [*_planned(fit, planned, subject, words)]
        if not numbers.is_one_difference:
            verdict = _verdict(fit, numbers, words.dependence)
            sentences.append(f"Over the whole formula, {verdict[0].lower()}{verdict[1:]}.")
        sentences += [*_breaks(fit, numbers), *_lines(fit, numbers)]
    else:
        lead = numbers.comparisons[0]
        values = _two_values(numbers.table.loc[[*map(lead.profile.label, lead.places)]], words)
        held = f", for {lead.profile.held_text}" * bool(lead.profile.held)
        held = ", at typical values of the others" if len(lead.profile.held) > _MOST_NAMED else held
        sentences = [
            f"{_verdict(fit, numbers, subject)}: {values}{held}.",
            _difference(fit, numbers, words),
            *_breaks(fit, numbers),
            *_lines(fit, numbers),
            *_extrapolation(lead),
        ]
    if numbers.comparisons and fit.measure(None) in CELL_KINDS:
        sentences.append(
            f"The {words.short} follows how common the outcomes are too, and the test of the "
            "dependence does not."
        )
    if invalidating_reasons:
        reasons = listed([*dict.fromkeys(invalidating_reasons)])
        sentences.append(f"But {reasons}, so this p-value and {words.short} cannot be trusted.")
    return " ".join(sentences)


def _without_covariates(numbers: Results, subject: str, words: Words) -> str:
    (value, low, high), pvalue = numbers.table.loc["overall"], numbers.tests["constant"]
    return (
        f"There is {'no ' * bool(pvalue > ALPHA)}evidence of {subject} ({p_in_words(pvalue)}): "
        f"{words.name} is {value:z.2f} (95% CI {low:z.2f} to {high:z.2f})."
    )


def _planned(fit: Fit, planned: Planned, subject: str, words: Words) -> Iterator[str]:
    value, _, low, high, pvalue = planned.contrast
    others = [name for name in fit.data.terms.covariates if name != planned.name]
    first, second = planned.lines.index
    subject = words.short if fit.measure(None) in CELL_KINDS else subject
    start = (
        f"The {subject} differs"
        if pvalue <= ALPHA
        else f"There is no evidence that the {subject} differs"
    )
    yield (
        f"{start} between {first} and {second} ({p_in_words(pvalue)}): "
        f"{_two_values(planned.lines, words)}{f', averaged over {_some(others)}' * bool(others)}."
    )
    yield f"That is a {words.relation} of {value:z.2f} ({low:z.2f} to {high:z.2f})."


def _some(names: list[str], word: str = "and") -> str:
    """List a few covariates, or count many."""
    if len(names) <= _MOST_NAMED:
        return listed(names, word)
    return f"{'any of ' * (word == 'or')}the {len(names)} covariates"


def _verdict(fit: Fit, numbers: Results, subject: str) -> str:
    """Each p-value stands beside the hypothesis that it tests."""
    covariates, lead = fit.data.terms.covariates, numbers.comparisons[0]
    p, causes = p_in_words(numbers.tests["constant"]), _clear_terms(fit, numbers)
    if numbers.form == "constant" and causes:
        return (
            f"There is no evidence that the {subject} changes with {_some(covariates)} taken "
            f"together ({p}), but term by term it changes with {causes}"
        )
    if numbers.form == "constant":
        return (
            f"There is no evidence that the {subject} changes with {_some(covariates, 'or')} ({p})"
        )
    together = _some(covariates) + (" taken together" if len(covariates) > 1 else "")
    if abs(lead.difference) < _SMALLEST_SHOWN and fit.measure(None) == fit.own_measure:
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
    """List the terms that pass once adjusted. A covariate's only term goes by its name."""
    terms, clear = terms_of(fit.data.terms), []
    for term in terms:
        label, names = label_of(term), [*dict.fromkeys(causes_in(term))]
        is_only = sum(bool({*names} & {*causes_in(other)}) for other in terms) == 1
        if (pvalue := numbers.terms["adjusted_pvalue"][label]) <= ALPHA:
            name = " with ".join(names) if is_only else f"the term {label}"
            clear.append(f"{name} ({'adjusted ' * (len(terms) > 1)}{p_in_words(pvalue)})")
    return listed(clear)


def _two_values(lines: pd.DataFrame, words: Words) -> str:
    first, second = (
        f"{value:z.2f} ({title}{low:z.2f} to {high:z.2f}) at {place}"
        for title, (place, value, low, high) in zip(
            ("95% CI ", ""), lines.itertuples(), strict=True
        )
    )
    return f"{words.name} is {first} and {second}"


def _difference(fit: Fit, numbers: Results, words: Words) -> str:
    """Give the leading difference. Where it seems to contradict the test, say why it does not."""
    lead, is_constant = numbers.comparisons[0], numbers.form == "constant"
    is_constant &= not (numbers.terms["adjusted_pvalue"] <= ALPHA).any()
    limits = f"{lead.lower:z.2f} to {lead.upper:z.2f}"
    text = f"That is a {words.relation} of {lead.difference:z.2f} ({limits})"
    if fit.measure(None) in (*CELL_KINDS, "theta", "eta") and not lead.is_chosen:
        return f"{text}."
    if is_constant and lead.pvalue <= ALPHA:
        ways = "any of the covariates" if len(fit.data.terms.covariates) > 1 else "any pattern"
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


def _breaks(fit: Fit, numbers: Results) -> Iterator[str]:
    """Date the breaks of each step whose test passes, and name any that could be chance."""
    for step in fit.data.terms.steps:
        (name,), errors = step.variables, fit.curve_uncertainty()
        lines = numbers.breaks[numbers.breaks.index == name].map(describe_value)
        if lines.empty or not numbers.terms["adjusted_pvalue"][step.label] <= ALPHA:
            yield f"The fit shows the likeliest break in {name}, which the data do not establish."
            continue
        each = [f"{at} (95% CI {low} to {high})" for at, low, high in lines.to_numpy()]
        yield f"It breaks at {name} = {listed(each)}."
        if numbers.may_be_gradual:
            yield f"A steady trend in {name} fits as well, so the change may have been gradual."
        gradients = jump_gradients(cast(LinearCurve, fit.curve), step)
        jumps = interval_table(Estimand.of(gradients @ fit.curve.parameters, gradients, errors))
        if len(lines) > 1 and (
            weak := lines["estimate"][jumps["pvalue"].to_numpy() > ALPHA].tolist()
        ):
            yield f"The data do not establish a jump at {listed(weak, 'or')}."


def _lines(fit: Fit, numbers: Results) -> list[str]:
    """Say what a formula that is straight in some covariates has left untested."""

    def advice(names: list[str]) -> str:
        return "write " + listed([f"s({as_term(column(name))})" for name in names])

    jumping = {step.variables[0] for step in fit.data.terms.steps}
    if curved := [
        name
        for name, pvalue in numbers.curves.items()
        if pvalue < CURVE_LEVEL / len(numbers.curves)
    ]:
        p = p_in_words(max(numbers.curves[name] for name in curved))
        shape = "a step" if jumping >= {*curved} else "a line"
        text = (
            f"The formula has only {shape} in {listed(curved)}, and the data show a curve ({p}), "
            f"so this is not the whole story: {advice(curved)}."
        )
        report(Finding("missed curve", tuple(curved), text))
        return [text]
    if numbers.form == "constant" and (straight := [n for n in numbers.curves if n not in jumping]):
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


def p_in_words(pvalue: float) -> str:
    return "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
