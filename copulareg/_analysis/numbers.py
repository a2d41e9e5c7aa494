"""The third step of an analysis: its tests, its differences, its table and its checks."""

from collections.abc import Iterator
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd

from copulareg._analysis.comparisons import Comparison, compare, in_users_measure, plain_comparison
from copulareg._analysis.harm import HiddenDependence, hidden_dependence, missed_means
from copulareg._analysis.models import ALPHA, Models, size_of
from copulareg._analysis.term_tests import (
    all_components,
    components_against,
    independence_pvalue,
    score_pvalue,
    term_tests,
)
from copulareg._curves.breaks import trend_fits_as_well
from copulareg._curves.effects import TERM_RESAMPLES
from copulareg._curves.linear import LinearCurve
from copulareg._estimators.wrappers import ModelHolder, fit_of
from copulareg._fits.breaks import break_table
from copulareg._fits.fit import Fit
from copulareg._fits.measures import CELL_KINDS
from copulareg._formula.rewrite import label_of, parts_of, terms_of
from copulareg._hypothesis.diagnostics import run_checks
from copulareg._inference.directions import rank_cosines
from copulareg._inference.estimands import LIMITS
from copulareg._inference.score_test import Components, score_test
from copulareg._messages import listed
from copulareg._prediction.averages import average, cell_measure_at, contrast
from copulareg._reporting import describe_value

# The level of the checks, at which a line is said to miss a curve.
CURVE_LEVEL = 0.01


class Planned(NamedTuple):
    """The measure at two values of a covariate, and their `contrast`, over the other covariates."""

    name: str
    lines: pd.DataFrame
    contrast: pd.Series


class Results(NamedTuple):
    """All that a report states.

    Attributes
    ----------
    tests
        The p-value of a "constant" and, if it was tested, of a "linear" form.
        With no covariate, the first is that of independence.
    terms
        The `pvalue` and the `adjusted_pvalue` of the model without each term.
    curves
        A p-value for a bend in each number that the formula takes as a straight line.
    breaks
        The breaks of any step, with their limits.
    may_be_gradual
        Whether a steady trend fits as well as those.
    components
        Those of each term's score test, and under None of the test of a constant.
    comparisons
        One for each covariate, with the one that the conclusion quotes first.
    is_one_difference
        Whether the question has one degree of freedom, so that its test is that first comparison's.
    table, places
        The measure at some places along each covariate, and overall; and the covariates there.
    precision
        Half the width of the interval for the overall tau, against which faults are weighed.
    checks
        The table of `diagnose`.
    missed_means, hidden_dependence
        What a miss in the margins adds to tau, and any dependence of rows that was not declared.
    """

    form: str
    tests: dict[str, float]
    terms: pd.DataFrame
    curves: dict[str, float]
    breaks: pd.DataFrame
    may_be_gradual: bool
    components: dict[str | None, Components]
    comparisons: list[Comparison]
    is_one_difference: bool
    planned: Planned | None
    table: pd.DataFrame
    places: pd.DataFrame
    precision: float
    checks: pd.DataFrame
    missed_means: float
    hidden_dependence: HiddenDependence | None


def numbers_of(models: Models, planned: tuple[str, list[Any]] | None, seed: int) -> Results:
    """A question with one degree of freedom gets the test that its interval inverts."""
    whole, fit = models.whole, fit_of(models.whole)
    terms = terms_of(fit.data.terms)

    singles = {label: plain_comparison(whole, name) for label, name in _single_columns(models)}
    components = all_components(models)
    by_term = term_tests(
        models, components, {label: c.pvalue for label, c in singles.items()}, seed
    )
    if not terms:
        tests = {"constant": independence_pvalue(fit)}
    elif alone := [label for label, null in models.without.items() if null is models.constant]:
        tests = {"constant": float(by_term["pvalue"][alone[0]])}
    else:
        tests = {"constant": score_pvalue(components.get(None), fit, seed)}
    if models.straight:
        tests["linear"] = score_pvalue(components_against(models.straight, fit), fit, seed)
    form = "linear" if models.has_line and tests.get("linear", 1) > ALPHA else "nonlinear"
    form = "constant" if tests["constant"] > ALPHA or not terms else form
    clear = [term for term in terms if by_term["adjusted_pvalue"][label_of(term)] <= ALPHA]
    searched = clear if form == "constant" else clear or terms
    comparisons = [
        in_users_measure(whole, c) for c in compare(whole, searched, [*singles.values()])
    ]
    overall = average(whole, kind=fit.own_measure, progress=False).iloc[0]
    return Results(
        form,
        tests,
        by_term,
        _curve_tests(fit, seed),
        break_table(_curve_of(whole)),
        models.trend is not None and trend_fits_as_well(_curve_of(whole), _curve_of(models.trend)),
        components,
        comparisons,
        len(terms) == len(singles) == 1 and fit.measure(None) not in CELL_KINDS,
        planned and _planned(whole, *planned),
        *_table(whole, comparisons, overall),
        float(overall["upper"] - overall["lower"]) / 2,
        run_checks(fit, fit.outcome_names()),
        missed_means(fit),
        hidden_dependence(models, seed),
    )


def _curve_of(model: Any) -> LinearCurve:
    return cast(LinearCurve, fit_of(model).curve)


def _single_columns(models: Models) -> Iterator[tuple[str, str]]:
    """Yield the label and the covariate of each term that is one column, and its only one."""
    terms = terms_of(fit_of(models.whole).data.terms)
    names = [{name for part in parts_of(term) for name in part.variables} for term in terms]
    for term, own in zip(terms, names, strict=True):
        null, is_alone = models.without[label_of(term)], sum(bool(own & n) for n in names) == 1
        is_alone &= not any(part.is_step for part in parts_of(term))
        if null and is_alone and len(own) == 1 and size_of(models.whole) - size_of(null) == 1:
            yield label_of(term), min(own)


def _planned(model: ModelHolder, name: str, values: list[Any]) -> Planned:
    lines = average(model, at={name: values}, progress=False)[LIMITS]
    lines.index = pd.Index([f"{name} = {describe_value(value)}" for value in values])
    difference = contrast(model, {name: values}, progress=False).iloc[0]
    if np.isnan(difference["pvalue"]) and difference["lower"] == difference["upper"]:
        raise ValueError(
            f"The formula gives {listed([*lines.index])} the same dependence, so contrast cannot "
            "compare them. Choose other values, or a term that tells them apart."
        )
    return Planned(name, lines, difference)


def _table(
    model: ModelHolder, comparisons: list[Comparison], overall: pd.Series
) -> tuple[pd.DataFrame, pd.DataFrame]:
    fit, lines, covariates = fit_of(model), [], []
    kind = fit.measure(None)
    for profile, compared, *_ in comparisons:
        shown = [x for x in profile.table_places if not (profile.is_factor and profile.outside(x))]
        places = np.union1d(shown, compared)
        labels = pd.Index([*map(profile.label, places)])
        if kind in CELL_KINDS:
            table = cell_measure_at(fit, profile.frame(places), kind, 0.95, False)
        else:
            table = fit.interval(profile.at(places), kind, 0.95, False, "estimated")
        lines.append(table.set_axis(labels))
        covariates.append(pd.DataFrame({profile.name: places} | profile.held, labels))
    overall = overall if kind == fit.own_measure else average(model, progress=False).iloc[0]
    table = pd.concat([*lines, overall[LIMITS].to_frame("overall").T])
    places = pd.concat([pd.DataFrame(index=[]), *covariates])
    names = [name for name in fit.with_margin_covariates().terms.covariates if name in places]
    return table, places.reindex(table.index, columns=names)


def _curve_tests(fit: Fit, seed: int) -> dict[str, float]:
    """Test for any smooth departure in each number whose only terms are lines or steps."""
    data, curve = fit.data, cast(LinearCurve, fit.curve)
    bent = {
        n for e in data.terms.expressions() if not (e.is_column or e.is_step) for n in e.variables
    }
    bent |= {n for smooth in data.terms.smooths for axis in smooth.axes for n in axis.variables}
    names = [n for n in data.terms.covariates if n not in bent and not data.recipe.is_factor(n)]
    if not names:
        return {}
    scores, matrix = curve.scores(fit.margins_as("estimated")), curve.matrix()
    tests = {
        name: score_test(
            scores,
            data.design,
            matrix,
            rank_cosines(data.rows.columns[name], data.weights),
            TERM_RESAMPLES,
            np.random.default_rng(seed),
        )
        for name in names
        if len(np.unique(data.rows.columns[name])) > 2
    }
    return {name: test.pvalue for name, test in tests.items() if test}
