"""The last step of an analysis: its numbers in words, as a record of plain values."""

from typing import Any, NamedTuple

from copulareg._analysis.choices import Choices
from copulareg._analysis.code import code
from copulareg._analysis.comparisons import Comparison
from copulareg._analysis.conclusion import conclusion
from copulareg._analysis.models import Models
from copulareg._analysis.notes import cautions, describe_all_columns, describe_choices
from copulareg._analysis.numbers import Results
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import Finding, distinct
from copulareg._hypothesis.diagnostics import margins_miss_something

_MARGINS_MISS = "the margins still miss something that follows the covariates"

# An estimate and its limits.
Line = tuple[float, float, float]


class AnalysisReport(NamedTuple):
    """What an `Analysis` prints and stores.

    Attributes
    ----------
    tau, differences
        The lines of the two tables, by their labels.
    held
        The values at which the first table holds the other covariates, in words.
    test_table
        The heading of the table of tests, and its p-values.
    choices, cautions, columns
        Sentences on what was chosen, on what calls for caution, and on how each column was read.
    """

    formula: str
    form: str
    conclusion: str
    tail: float | None
    tau: dict[str, Line]
    differences: dict[str, Line]
    held: str
    tests: dict[str, float]
    terms: dict[str, float]
    test_table: tuple[str, dict[str, float]]
    choices: list[str]
    cautions: list[str]
    columns: list[str]
    n_checks: int
    code: str


def report_of(
    choices: Choices,
    models: Models,
    numbers: Results,
    findings: list[Finding],
    arguments: dict[str, Any],
) -> AnalysisReport:
    """`findings` has what the earlier steps reported, and gains what this one does."""
    fit = fit_of(models.whole)
    reasons = [f.invalidating_reason for f in distinct(findings) if f.invalidating_reason]
    if margins_miss_something(numbers.checks):
        reasons.append(_MARGINS_MISS)
    return AnalysisReport(
        formula=arguments["formula"],
        form=numbers.form,
        conclusion=conclusion(fit, numbers, reasons),
        tail=fit.tail,
        tau={line[0]: line[1:] for line in numbers.table.itertuples(name=None)},
        differences={_title(c): (c.difference, c.lower, c.upper) for c in numbers.comparisons},
        held=numbers.comparisons[0].profile.held_text,
        tests=numbers.tests,
        terms=numbers.terms,
        test_table=_test_table(numbers),
        choices=describe_choices(fit, choices, numbers),
        cautions=[*(f.message for f in distinct(findings)), *cautions(choices, numbers.checks)],
        columns=describe_all_columns(fit, choices),
        n_checks=len(numbers.checks),
        code=code(choices, models, numbers, arguments),
    )


def _title(comparison: Comparison) -> str:
    profile = comparison.profile
    first, second = map(profile.label, comparison.places)
    title = f"{second} vs {first.removeprefix(f'{profile.name} = ')}"
    return title + f", at {profile.held_text}" * bool(profile.held)


def _test_table(numbers: Results) -> tuple[str, dict[str, float]]:
    """Return the heading of the table of tests, and its rows, which must not read as findings."""
    names = {"constant": "any change", "linear": "a bend, beyond a steady trend"}
    rows = {names[null]: pvalue for null, pvalue in numbers.tests.items()}
    if len(numbers.terms) > 1:
        rows |= {f"{term}, beyond the other terms": p for term, p in numbers.terms.items()}
    return "test for", rows
