"""The terms of an additive fit, one at a time: their effects and their tests."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._curves.linear import LinearCurve
from copulareg._curves.penalised import refit
from copulareg._data.grids import even_steps, grid
from copulareg._formula.basis import Component, smooth_inputs
from copulareg._formula.linear import linear_columns
from copulareg._formula.recipe import Columns
from copulareg._formula.terms import Expression
from copulareg._inference.directions import Departures
from copulareg._inference.estimands import LIMITS, Estimand, interval_table
from copulareg._inference.score_test import score_test
from copulareg._inference.uncertainty import Uncertainty

# A p-value near 0.05 then has a Monte Carlo error of 0.003.
TERM_RESAMPLES = 4999


def effects(curve: LinearCurve) -> dict[str, tuple[list[str], Component | None]]:
    """Map each term with one covariate, and each surface, to its covariates and any spline."""
    terms = curve.data.terms
    entries: list[tuple[str, tuple[Expression, ...], Component | None]] = [
        (c.label, terms.smooths[c.smooth].axes, c) for c in curve.basis.components
    ]
    entries += [(term[0].label, term, None) for term in terms.linear if len(term) == 1]
    return {
        label: (list(dict.fromkeys(axis.variables[0] for axis in axes)), component)
        for label, axes, component in entries
        if all(len(axis.variables) == 1 for axis in axes)
    }


def partial_effect(
    curve: LinearCurve,
    uncertainty: Uncertainty,
    term: str,
    x: Columns | None,
    level: float,
    band: bool,
) -> pd.DataFrame:
    """Tabulate one of `effects` with its intervals, at x or else on a grid."""
    names, component = effects(curve)[term]
    if x is None:
        sides = [
            _grid(curve, term, name, component, 100 if len(names) == 1 else 40) for name in names
        ]
        x = {name: side.ravel() for name, side in zip(names, np.meshgrid(*sides), strict=True)}
    effect, centre = _effect_rows(curve, term, component, x)
    estimand = Estimand.of(effect @ curve.parameters, effect, uncertainty)
    estimand = replace(estimand, gradient=effect + centre)
    table = interval_table(estimand, level, estimand if band else None)[LIMITS]
    for k, name in enumerate(names):
        table.insert(k, name, curve.data.recipe.types[name].restore(x[name]), allow_duplicates=True)
    return table


def smooth_tests(curve: LinearCurve, matrix: Array, margins: str) -> pd.DataFrame:
    """Give each smooth the robust score test, against the fit without it."""
    data, basis, fit, lines = curve.data, curve.basis, curve.solution, {}
    likelihood = data.likelihood(curve.family)
    for component in basis.components:
        tested = component.columns
        null, beta, precision = (
            np.delete(a, tested, -1) for a in (matrix, fit.beta, fit.precision)
        )
        held = replace(fit, beta=beta, precision=precision)
        eta = null @ refit(likelihood, null, data.weights, held).beta
        departures = Departures(matrix[:, tested].__getitem__, basis.prior()[tested])
        scores, rng = data.scores(curve.family, eta, margins), np.random.default_rng(0)
        test = score_test(scores, data.design, null, departures, TERM_RESAMPLES, rng)
        edf = round(float(fit.edf[tested].sum()), 6)
        lines[component.label] = edf, tested.stop - tested.start, *(test or (np.nan, np.nan))[:2]
    return pd.DataFrame(lines.values(), list(lines), ["edf", "Max. df", "Statistic", "p-value"])


def _grid(
    curve: LinearCurve, term: str, name: str, component: Component | None, count: int
) -> Array:
    """Return a term's levels, or even steps over the rows that it applies to."""
    data = curve.data
    rows: Array | slice = slice(None)
    by = component and data.terms.smooths[component.smooth].by
    if component and by and component.level is not None:
        rows = data.recipe.evaluate(by, data.rows.columns)[0] == component.level
    # A term such as I(x > 0) has no steps between the values that were seen.
    most_values = 0 if component else np.inf if term in data.recipe.levels else 2
    return grid(data, name, partial(even_steps, count=count), most_values, rows)


def _effect_rows(
    curve: LinearCurve, term: str, component: Component | None, x: Columns
) -> tuple[Array, Array]:
    """Return the rows that give a term's effect at x, and the row that gives its centre."""
    recipe, basis, length = curve.data.recipe, curve.basis, len(next(iter(x.values())))
    effect = np.zeros((length, basis.size))
    if component is not None:
        smooth = recipe.terms.smooths[component.smooth]
        effect[:, component.columns] = component.spline(smooth_inputs(recipe, x, smooth))
        # Without the level's error, an effect that is shrunk to a line would have an
        # interval of zero width where it crosses zero. mgcViz's manual credits this remedy to
        # Marra and Wood (2012).
        return effect, np.eye(basis.size)[0] * (smooth.by is None)
    rows = {key: np.full(length, seen[0]) for key, seen in curve.data.rows.columns.items()}
    linear = linear_columns(recipe, rows | x, length)
    is_of_term = np.array(linear.terms) == term
    effect[:, : len(is_of_term)] = (linear.matrix * is_of_term) @ basis.to_coefficients
    return effect, np.zeros(basis.size)
