"""What the search for a break does to the error of its jump, and the interval of its place."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import log_ndtr, logsumexp, ndtri, ndtri_exp, stdtrit

from copulareg._arrays import Array
from copulareg._curves.breaks import (
    SMALLEST_SHARE,
    Places,
    design_effect,
    jump_columns,
    jump_gradients,
    jump_sizes,
    state_of,
)
from copulareg._curves.linear import LinearCurve
from copulareg._formula.rows import Rows
from copulareg._formula.terms import Expression
from copulareg._inference.estimands import LIMITS, Estimand
from copulareg._inference.uncertainty import Influence, uncertainty_of

_LEVEL = 0.95
# At this rate, a break's interval takes in all places.
_LEAST_RATE = 1e-4


def with_search(influence: Influence, curve: LinearCurve) -> Influence:
    """Widen each jump's error by z / z*, where z* has alone the p-value that z has as a maximum.

    A jump's interval then leaves out zero about when the test of the step rejects. The factor falls
    to 1 as the jump gets clear. With the covariance V, a jump g'beta and the factor f, it adds
    (f^2 - 1) V g g' V / g'V g.
    """
    covariance, added = uncertainty_of(influence, curve.data.design).covariance, 0.0
    for step in curve.data.terms.steps:
        n_places = len(Places.of(curve.data, step).between(0, -1))
        for gradient, size in zip(
            jump_gradients(curve, step), jump_sizes(curve, step), strict=True
        ):
            moves = covariance[:, : len(gradient)] @ gradient
            variance = max(moves[: len(gradient)] @ gradient, 1e-300)
            factor = _widening(abs(size) / np.sqrt(variance), n_places)
            added = added + (factor**2 - 1) * np.outer(moves, moves) / variance
    return replace(influence, added_covariance=influence.added_covariance + added)


def _widening(z: float, n_places: int) -> float:
    """A maximum over thresholds passes z about z^2 log((1 - s) / s) times as often as one test.

    That is the tail of a standardised Brownian bridge, from the share s to 1 - s.
    """

    def alone(z: float) -> float:
        tried = min(n_places, 1 + z**2 * np.log(1 / SMALLEST_SHARE - 1))
        return float(-ndtri_exp(np.log(tried) + log_ndtr(-z)))

    z = np.clip(z, brentq(lambda z: alone(z) - ndtri((1 + _LEVEL) / 2), 1.9, 9), 1e3)
    return z / alone(z)


def near_breaks(
    found: Estimand, rows: Rows, name: str, limits: Array, at: Callable[[Rows], Estimand]
) -> Estimand:
    """Within a break's `limits`, make an interval reach the level on the break's other side.

    If that differs by d, with the gradient g and the error s, the gradient gains (1 + |d| / 1.96 s)
    g.
    """
    x, gradient = rows.columns[name], found.gradient.copy()
    for place, lower, upper in limits:
        if (is_near := (x > lower) & (x < upper)).any():
            across = np.where(x < place, place, np.nextafter(place, -np.inf))
            columns = rows.columns | {name: np.where(is_near, across, x)}
            other = at(replace(rows, columns=columns, matrices=None))
            jump = replace(found, gradient=other.gradient - found.gradient)
            z = np.abs(other.centre - found.centre) / np.maximum(jump.deviation, 1e-12)
            gradient += (1 + z / 1.96)[:, None] * jump.gradient
    return replace(found, gradient=gradient)


def break_table(curve: LinearCurve) -> pd.DataFrame:
    """Return the first value after each break, and its limits, in the covariate's own type."""
    tables = []
    for step in curve.data.terms.steps:
        lines = (
            break_limits(curve, step)
            if state_of(curve.data, step)["is_found"]
            else np.empty((0, 3))
        )
        kind = curve.data.recipe.types[step.variables[0]]
        table = pd.DataFrame(dict(zip(LIMITS, map(kind.restore, lines.T), strict=True)))
        tables.append(table.set_axis([step.variables[0]] * len(table)))
    whole = pd.concat(tables) if tables else pd.DataFrame(columns=LIMITS)
    return whole.rename_axis("covariate")


def break_limits(curve: LinearCurve, step: Expression) -> Array:
    """Take the range of the places whose profile likelihood is within c / r of the best.

    Away from a break the log-likelihood is a random walk, whose maximum on either side is about
    exponential with a rate r. Both stay under c / r with the chance 0.95 if c = -log(1 -
    sqrt(0.95)).
    """
    data, places = curve.data, Places.of(curve.data, step)
    likelihood, eta = data.likelihood(curve.family), curve.fitted()
    ends = np.r_[0, places.values.searchsorted(state_of(data, step)["breaks"]), len(places.values)]
    widening = max(design_effect(curve), 1) * (stdtrit(data.design.df, 0.975) / 1.96) ** 2
    lines = []
    for k, size in enumerate(jump_sizes(curve, step)):
        (start, best, stop), side = ends[k : k + 3], 0.5 - jump_columns(data, step)[:, k]
        running = places.running_likelihood(data, curve.family, eta + size * side)
        inner = places.between(start, stop)
        profile = (running[inner] - running[start]).max(axis=1)
        profile += (running[stop] - running[inner]).max(axis=1)
        gains = likelihood.value(eta + 2 * size * side) - likelihood.value(eta)
        stretches = [
            (places.member >= i) & (places.member < j) for i, j in pairwise(ends[k : k + 3])
        ]
        rates = [_rate(gains[rows], data.weights[rows]) for rows in stretches]
        allowance = -np.log(1 - np.sqrt(_LEVEL)) * widening / min(rates)
        held = inner[profile >= profile.max() - allowance]
        # The break may lie anywhere after the last value before it, or where none was sought.
        lower = start if held[0] == inner[0] else min(held[0], best) - 1
        upper = stop - 1 if held[-1] == inner[-1] else max(held[-1], best)
        lines.append(places.values[[best, lower, upper]])
    return np.array(lines)


def _rate(gains: Array, weights: Array) -> float:
    """Return Lundberg's root r of mean(exp(r g)) = 1, for the rows' gains g on the wrong side.

    It is 1 if the family is right, and is taken to be no more than that.
    """

    def excess(rate: float) -> float:
        return float(logsumexp(rate * gains, b=weights / weights.sum()))

    if excess(1) <= 0:
        return 1.0
    return brentq(excess, _LEAST_RATE, 1) if excess(_LEAST_RATE) < 0 else _LEAST_RATE
