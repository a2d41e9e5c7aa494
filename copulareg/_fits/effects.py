"""The terms of an additive fit, one at a time: their effects and their tests."""

from dataclasses import replace

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._fits.linear import LinearCurve
from copulareg._formulas.basis import Component, smooth_inputs
from copulareg._formulas.linear import linear_design
from copulareg._formulas.recipe import Columns
from copulareg._formulas.terms import Expression
from copulareg._solvers.inference.directions import Departures
from copulareg._solvers.inference.sandwich import critical_value, square_root, widened
from copulareg._solvers.inference.score_test import score_test
from copulareg._solvers.penalised import refit

# A p-value near 0.05 then has a Monte Carlo error of 0.003.
TERM_RESAMPLES = 4999


def effects(curve: LinearCurve) -> dict[str, tuple[list[str], Component | None]]:
    """Map each term with one covariate, and each surface, to its covariates and any spline."""
    terms = curve.data.terms
    found: list[tuple[str, tuple[Expression, ...], Component | None]] = [
        (c.label, terms.smooths[c.smooth].axes, c) for c in curve.basis.components
    ]
    found += [(term[0].label, term, None) for term in terms.linear if len(term) == 1]
    return {
        label: (list(dict.fromkeys(axis.variables[0] for axis in axes)), component)
        for label, axes, component in found
        if all(len(axis.variables) == 1 for axis in axes)
    }


def partial_effect(
    curve: LinearCurve, term: str, x: Columns | None, level: float, band: bool, margins: str
) -> pd.DataFrame:
    """Tabulate one of `effects` with its intervals, at x or else on a grid."""
    names, component = effects(curve)[term]
    if x is None:
        sides = [
            _grid(curve, term, name, component, 100 if len(names) == 1 else 40) for name in names
        ]
        x = {name: side.ravel() for name, side in zip(names, np.meshgrid(*sides), strict=True)}
    effect, centre = _effect_design(curve, term, component, x)
    covariance, df = curve.covariance(margins, curve.design())
    loadings = (effect + centre) @ square_root(covariance)
    multiplier = widened(critical_value(level, loadings if band else None), df)
    estimate, half = effect @ curve.solution.beta, multiplier * np.linalg.norm(loadings, axis=1)
    table = pd.DataFrame({"estimate": estimate, "lower": estimate - half, "upper": estimate + half})
    for k, name in enumerate(names):
        table.insert(k, name, curve.data.recipe.types[name].restore(x[name]), allow_duplicates=True)
    return table


def smooth_tests(curve: LinearCurve, design: Array, margins: str) -> pd.DataFrame:
    """Give each smooth the robust score test, against the fit without it."""
    data, basis, fit, lines = curve.data, curve.basis, curve.solution, {}
    likelihood = data.likelihood(curve.family)
    for component in basis.components:
        own = component.columns
        null, beta, precision = (np.delete(a, own, -1) for a in (design, fit.beta, fit.precision))
        held = replace(fit, beta=beta, precision=precision)
        eta = null @ refit(likelihood, null, data.weights, held).beta
        departures = Departures(design[:, own].__getitem__, basis.prior()[own])
        scores, rng = data.scores(curve.family, eta, margins), np.random.default_rng(0)
        test = score_test(scores, data.weights, null, departures, TERM_RESAMPLES, rng, data.units)
        edf = round(float(fit.edf[own].sum()), 6)
        lines[component.label] = edf, own.stop - own.start, *(test or (np.nan, np.nan))[:2]
    return pd.DataFrame(lines.values(), list(lines), ["edf", "Max. df", "Statistic", "p-value"])


def _grid(
    curve: LinearCurve, term: str, name: str, component: Component | None, count: int
) -> Array:
    """Return a term's levels, or even steps over the rows that it applies to."""
    recipe, columns = curve.data.recipe, curve.data.rows.columns
    seen = columns[name]
    by = component and recipe.terms.smooths[component.smooth].by
    if component and by and component.level is not None:
        seen = seen[recipe.evaluate(by, columns)[0] == component.level]
    distinct = np.unique(seen)
    is_coded = component is None and (len(distinct) <= 2 or term in recipe.levels)
    if recipe.types[name].kind == "factor" or is_coded:
        return distinct
    return np.linspace(distinct[0], distinct[-1], count)


def _effect_design(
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
    linear = linear_design(recipe, rows | x, length)
    own = np.array(linear.terms) == term
    effect[:, : len(own)] = (linear.matrix * own) @ basis.to_coefficients
    return effect, np.zeros(basis.size)
