"""The fast path for the uniform kernel, whose estimate is too rough to interpolate.

Nearby windows differ by a few rows. So from the solution at one anchor, running sums of the
rows' derivatives give one Newton step to the solution of every window close to it.
"""

import numpy as np

from copulareg._arrays import Array
from copulareg._likelihood import sweep
from copulareg._solvers.local.newton import Sample, hankel, solve_positive, window_rows
from copulareg._solvers.local.problem import FAST, LocalProblem

# The largest predicted error of that one step, in standard errors. The prediction is rough, so
# this is about a tenth of the 0.05 that the fast solver promises.
_TOLERANCE = 0.004


def slide(
    problem: LocalProblem, sample: Sample, points: Array, bandwidth: float
) -> tuple[Array, Array]:
    """Return rows of eta, variance and skew at sorted points, and which are still unsolved."""
    x = problem.rows.x
    out = np.zeros((3, len(points)))
    widened = problem.windows.radius(points, bandwidth) > bandwidth
    pending = np.flatnonzero(~widened)
    for spacing in min(bandwidth, x[-1] - x[0]) / (6 * 3.0 ** np.arange(8)):
        if not len(pending):
            break
        cell = np.floor((points[pending] - x[0]) / spacing)
        bounds = np.flatnonzero(np.diff(cell, prepend=-1, append=np.inf))
        # With hardly more points than anchors, solving at each costs no more.
        if len(pending) < 2 * (len(bounds) - 1):
            break
        anchors = points[pending[(bounds[:-1] + bounds[1:]) // 2]]
        found = problem.solve(anchors, bandwidth, FAST, sample=sample, with_skew=True)
        accurate = np.zeros(len(pending), bool)
        for k, anchor in enumerate(anchors):
            group = slice(bounds[k], bounds[k + 1])
            index = pending[group]
            beta = found.coefficients[:, k]
            eta, variance, mean_square = _step(problem, anchor, beta, points[index], bandwidth)
            out[0, index], out[1, index], out[2, index] = eta, variance, found.skew[k]
            bend = np.maximum(abs(found.skew[k]), 1 / problem.domain.longest_step(eta))
            accurate[group] = bend * mean_square / 2 < _TOLERANCE * np.sqrt(variance)
        pending = pending[~accurate]
    widened[pending] = True
    return out, widened


def _step(
    problem: LocalProblem, anchor: float, coefficients: Array, points: Array, bandwidth: float
) -> tuple[Array, Array, Array]:
    """Return eta and its variance after one Newton step, and the step's mean square."""
    rows, size = problem.rows, len(coefficients)
    first, stop = window_rows(rows.x, points, np.asarray(bandwidth))
    near = slice(first[0], stop[-1])
    scale = min(bandwidth, rows.x[-1] - rows.x[0])
    z, beta = (rows.x[near] - anchor) / scale, coefficients * scale ** np.arange(size)
    _, slope, curvature = sweep(rows.likelihood.take(near), np.polyval(beta[::-1], z))

    def window_sums(terms: Array, count: int) -> Array:
        """Return each window's sums of terms times the first `count` powers of z."""
        sums, running = np.empty((count, len(points))), np.zeros(len(z) + 1)
        for k in range(count):
            np.cumsum(terms, out=running[1:])
            sums[k] = running[stop - first[0]] - running[first - first[0]]
            terms *= z
        return sums

    gradient = window_sums(slope * rows.weights[near], size)
    information = hankel(window_sums(-curvature * rows.weights[near], 2 * size - 1))
    powers = np.vander((points - anchor) / scale, size, increasing=True).T
    step, column = solve_positive(information, gradient, powers)
    variance = (powers * column).sum(axis=0)
    eta = (powers * (beta[:, None] + step)).sum(axis=0)
    return eta, variance, (step * gradient).sum(axis=0) * variance
