"""The terms of an additive fit, one at a time: their effects and their tests."""

from dataclasses import replace

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._fits.linear import LinearCurve
from copulareg._formulas.basis import Component
from copulareg._formulas.linear import linear_design
from copulareg._solvers.inference.directions import Departures
from copulareg._solvers.inference.sandwich import critical_value, square_root, widened
from copulareg._solvers.inference.score_test import score_test
from copulareg._solvers.penalised import refit

# A p-value near 0.05 then has a Monte Carlo error of 0.003.
TERM_RESAMPLES = 4999


def effects(curve: LinearCurve) -> dict[str, tuple[str, Component | None]]:
    """Map each term that has a single covariate to that covariate, and to its spline if any."""
    terms = curve.data.terms
    found: list[tuple[str, tuple[str, ...], Component | None]] = [
        (c.label, terms.smooths[c.smooth].x.variables, c) for c in curve.basis.components
    ]
    found += [(t[0].label, t[0].variables, None) for t in terms.linear if len(t) == 1]
    return {label: (names[0], component) for label, names, component in found if len(names) == 1}


def partial_effect(
    curve: LinearCurve, term: str, x: Array | None, level: float, band: bool, margins: str
) -> pd.DataFrame:
    """Tabulate one of `effects` with its intervals, at x or else on a grid."""
    name, component = effects(curve)[term]
    x = _grid(curve, term, name, component) if x is None else x
    effect, centre = _effect_design(curve, term, name, component, x)
    covariance, df = curve.covariance(margins, curve.design())
    loadings = (effect + centre) @ square_root(covariance)
    half = widened(critical_value(level, loadings if band else None), df) * np.linalg.norm(
        loadings, axis=1
    )
    estimate = effect @ curve.solution.beta
    table = pd.DataFrame({"estimate": estimate, "lower": estimate - half, "upper": estimate + half})
    table.insert(0, name, curve.data.recipe.types[name].restore(x), allow_duplicates=True)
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


def _grid(curve: LinearCurve, term: str, name: str, component: Component | None) -> Array:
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
    return np.linspace(distinct[0], distinct[-1], 100)


def _effect_design(
    curve: LinearCurve, term: str, name: str, component: Component | None, x: Array
) -> tuple[Array, Array]:
    """Return the rows that give a term's effect at x, and the row that gives its centre."""
    recipe, basis, effect = curve.data.recipe, curve.basis, np.zeros((len(x), curve.basis.size))
    if component is not None:
        smooth = recipe.terms.smooths[component.smooth]
        effect[:, component.columns] = component.spline(recipe.vector(smooth.x, {name: x}, "x"))
        # Without the level's error, an effect that is shrunk to a line would have an
        # interval of zero width where it crosses zero (Marra and Wood, 2012).
        return effect, np.eye(basis.size)[0] * (smooth.by is None)
    rows = {key: np.full(len(x), seen[0]) for key, seen in curve.data.rows.columns.items()}
    linear = linear_design(recipe, rows | {name: x}, len(x))
    own = np.array(linear.terms) == term
    effect[:, : len(own)] = (linear.matrix * own) @ basis.to_coefficients
    return effect, np.zeros(basis.size)
