"""The last step of an analysis: its numbers in words, as a record of plain values."""

from typing import Any, NamedTuple

import numpy as np

from copulareg._analysis.cautions import limitations, weighed
from copulareg._analysis.choices import Choices
from copulareg._analysis.code import code
from copulareg._analysis.comparisons import Comparison
from copulareg._analysis.conclusion import conclusion
from copulareg._analysis.methods import methods
from copulareg._analysis.models import Models
from copulareg._analysis.notes import (
    describe_all_columns,
    describe_checks,
    describe_choices,
    describe_failures,
    describe_subject,
)
from copulareg._analysis.numbers import Results
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import Finding
from copulareg._inference.estimands import LIMITS

# A line of the table of differences names at most this many covariates that it holds.
_MOST_HELD = 2
# An estimate and its limits.
Line = tuple[float, float, float]
# A caution's kind, its columns, its message, and how far the fault may move the measure.
Caution = tuple[str, tuple[str, ...], str, float]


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
    choices, columns
        Sentences on what was chosen, and on how each column was read.
    places, shown
        The covariates at each line of the first table, as floats, and the lines that are printed.
    checks
        The section on the checks, in which a list is one of sentences.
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
    columns: list[str]
    reliable: bool
    cautions: list[Caution]
    checks: list[str | list[str]]
    notes: list[str]
    code: str
    kind: str
    adjusted: dict[str, float]
    places: dict[str, list[float]]
    shown: list[str]
    methods: str


def report_of(
    choices: Choices,
    models: Models,
    numbers: Results,
    findings: list[Finding],
    arguments: dict[str, Any],
) -> AnalysisReport:
    """`findings` has what the earlier steps reported. It is left with those to warn of."""
    fit = fit_of(models.whole)
    findings[:] = weighed(fit, choices, numbers, findings)
    reasons = [finding.invalidating_reason for finding in findings if finding.invalidating_reason]
    subject = describe_subject(fit, choices)
    answer, chosen = (
        conclusion(fit, numbers, subject, reasons),
        describe_choices(fit, choices, numbers),
    )
    lead = numbers.comparisons[0].profile if numbers.comparisons else None
    differences = {_title(c): (c.difference, c.lower, c.upper) for c in numbers.comparisons}
    if planned := numbers.planned:
        first, second = planned.lines.index
        title = f"{second} vs {first.removeprefix(f'{planned.name} = ')}"
        differences = {f"{title}, as planned": (*planned.contrast[LIMITS],)} | {
            name: line
            for name, line in differences.items()
            if not name.startswith(f"{planned.name} = ")
        }
        lead = next(c.profile for c in numbers.comparisons if c.profile.name == planned.name)
    labels = [
        label for label in numbers.table.index if lead and label.startswith(f"{lead.name} = ")
    ]
    cautions = [*findings, *limitations(fit, choices, numbers)]
    shown = [caution.message for caution in cautions if caution.message not in answer]
    summary = describe_checks(numbers.checks, cautions)
    return AnalysisReport(
        formula=arguments["formula"],
        form=numbers.form,
        conclusion=answer,
        tail=fit.tail,
        tau={line[0]: line[1:] for line in numbers.table.itertuples(name=None)},
        differences=differences,
        held=lead.held_text if lead else "",
        tests=numbers.tests,
        terms=numbers.terms["pvalue"].to_dict(),
        test_table=_test_table(numbers),
        choices=chosen,
        columns=describe_all_columns(fit, choices),
        reliable=not reasons,
        cautions=[(c.kind, c.columns, c.message, c.figures.get("shift", np.nan)) for c in cautions],
        checks=[shown, summary] if shown else [summary],
        notes=[*chosen, *(c.message for c in cautions), *describe_failures(numbers.checks)],
        code=code(choices, models, numbers, arguments),
        kind=fit.measure(None),
        adjusted=numbers.terms["adjusted_pvalue"].to_dict(),
        places=numbers.places.to_dict("list"),
        shown=[*labels, "overall"],
        methods=methods(fit, choices, numbers, subject),
    )


def _title(comparison: Comparison) -> str:
    profile = comparison.profile
    first, second = map(profile.label, comparison.places)
    title = f"{second} vs {first.removeprefix(f'{profile.name} = ')}"
    return title + f", at {profile.held_text}" * (0 < len(profile.held) <= _MOST_HELD)


def _test_table(numbers: Results) -> tuple[str, dict[str, float]]:
    """Return the heading of the table of tests, and its rows, which must not read as findings."""
    names = {"constant": "any change", "linear": "a bend, beyond a steady trend"}
    names |= {} if numbers.comparisons else {"constant": "any dependence"}
    rows = {names[null]: pvalue for null, pvalue in numbers.tests.items()}
    if len(numbers.terms) > 1:
        rows |= {
            f"{term}, beyond the other terms": p for term, p in numbers.terms["pvalue"].items()
        }
    return "test for", rows
