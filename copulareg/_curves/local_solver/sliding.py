"""The fast path for the uniform kernel, whose estimate is too rough to interpolate.

Nearby windows differ only by a few rows at their edges. So from the solution at one anchor,
running sums over those rows give one Newton step to the solution of every window close to it.
"""

from dataclasses import dataclass

import numpy as np

from copulareg._arrays import BLOCK, Array, blocks
from copulareg._curves.local_solver.batch import Sample, end_to_end, hankel, window_rows
from copulareg._curves.local_solver.newton import Solutions, solve_positive
from copulareg._curves.local_solver.problem import FAST, LocalProblem
from copulareg._likelihood import sweep

# The largest predicted error of that one step, in standard errors. The prediction is rough, so
# this is about a tenth of the 0.05 that the fast solver promises.
_TOLERANCE, _DRAFT_TOLERANCE = 0.005, 0.02
# Anchors to a bandwidth, in each round. A round takes the points that the last one missed.
_ANCHORS = 10 * 4 ** np.arange(6)
# An anchor serves at most this many points, so that a block of points holds whole groups.
_MOST_POINTS = BLOCK // 4


def slide(
    problem: LocalProblem, sample: Sample, points: Array, bandwidths: Array, draft: bool
) -> tuple[Array, Array]:
    """Return rows of coefficients, variance and skew, and which points are still unsolved.

    Each point has a bandwidth, and they are sorted by that first. Anchors are solved on `sample`.
    """
    x, tolerance = problem.rows.x, _DRAFT_TOLERANCE if draft else _TOLERANCE
    out = np.vstack([problem.cold_start(len(points)), np.zeros((2, len(points)))])
    unsolved = problem.windows.radius(points, bandwidths) > bandwidths
    place = (points - x[0]) / np.minimum(bandwidths, x[-1] - x[0])
    pending = np.flatnonzero(~unsolved)
    for density in _ANCHORS:
        cells = np.floor(density * place[pending]), bandwidths[pending]
        is_first = np.abs(np.diff(cells, prepend=-1)).sum(axis=0) > 0
        is_first[::_MOST_POINTS] = True
        bounds, group = np.r_[np.flatnonzero(is_first), len(pending)], is_first.cumsum() - 1
        # On the rows, an anchor costs as much as solving at a point.
        if not len(pending) or (sample is problem.rows and len(pending) < 2 * len(bounds)):
            break
        middle = pending[(bounds[:-1] + bounds[1:]) // 2]
        task = points[middle], bandwidths[middle]
        start = problem.warm_start(out[:-2, middle], task[1])
        solutions = problem.solve(*task, FAST, start=start, sample=sample, with_skew=True)
        anchors, error = (
            _Anchors(problem.rows, sample.x, task[0], solutions),
            np.empty(len(pending)),
        )
        for part in blocks(len(pending)):
            out[:, pending[part]], error[part] = anchors.step(points[pending[part]], group[part])
        pending = pending[~(error < tolerance)]
    unsolved[pending] = True
    return out, unsolved


@dataclass(frozen=True)
class _Anchors:
    """Solutions at some centres, found on `nodes` that stand in for the rows."""

    rows: Sample
    nodes: Array
    centre: Array
    solutions: Solutions

    def step(self, points: Array, anchor: Array) -> tuple[Array, Array]:
        """Return what `slide` does after one step from each point's anchor, and its error."""
        used, group = slice(anchor[0], anchor[-1] + 1), anchor - anchor[0]
        centre, radius, x = self.centre[used], self.solutions.radius[used], self.rows.x
        size, scale = len(self.solutions.coefficients), np.minimum(radius, x[-1] - x[0])
        scales = scale ** np.arange(size)[:, None]
        beta = self.solutions.coefficients[:, used] * scales
        at_anchor = solve_positive(
            self.solutions.covariance[..., used] * scales * scales[:, None], beta
        )
        edges = window_rows(x, points, radius[group]), window_rows(self.nodes, centre, radius)
        left, right = (
            self._passed(edge, node, group, centre, scale, beta)
            for edge, node in zip(*edges, strict=True)
        )
        gradient, moments = np.split(right - left, [size])
        step, covariance = solve_positive(at_anchor[1][..., group] - hankel(moments), gradient)
        shift = (points - centre[group]) / scale[group]
        powers = np.vander(shift, size, increasing=True).T
        variance = np.einsum("im,ijm,jm->m", powers, covariance, powers)
        moved, skew = _recentred(beta[:, group] + step, shift), self.solutions.skew[anchor]
        bend = np.maximum(np.abs(skew), 1 / self.rows.likelihood.domain.longest_step(moved[0]))
        error = bend * (step * gradient).sum(axis=0) * np.sqrt(variance) / 2
        return np.vstack([moved / scales[:, group], variance, skew]), error

    def _passed(
        self, edge: Array, node: Array, group: Array, centre: Array, scale: Array, beta: Array
    ) -> Array:
        """Sum the rows before each `edge`, less the nodes before its anchor's `node`.

        The terms are the slopes, and then the curvatures, times powers of the distance.
        """
        x, size, bounds = self.rows.x, len(beta), group.searchsorted(np.arange(len(node) + 1))
        # Only the rows between two nodes are shared between the two sides.
        low, high = self.nodes[np.maximum(node - 1, 0)], self.nodes.take(node, mode="clip")
        first = np.minimum(np.minimum(edge[bounds[:-1]], x.searchsorted(low, "right")), len(x) - 1)
        stop = np.maximum(np.maximum(edge[bounds[1:] - 1], x.searchsorted(high)), first + 1)
        index, offsets = end_to_end(first, stop - first)
        owner, rows = np.arange(len(node)).repeat(stop - first), self.rows.take(index)
        z = (rows.x - centre[owner]) / scale[owner]
        eta = np.polynomial.polynomial.polyval(z, beta[:, owner], tensor=False)
        _, slope, curvature = sweep(rows.likelihood, eta)
        powers = np.vander(z, 2 * size - 1, increasing=True).T * rows.weights
        terms = np.vstack([powers[:size] * slope, powers * curvature])
        at_nodes = np.interp(rows.x, self.nodes, np.arange(len(self.nodes)))
        before = np.add.reduceat(terms * np.clip(node[owner] - at_nodes, 0, 1), offsets, axis=1)
        running = np.zeros((len(terms), len(index) + 1))
        terms.cumsum(axis=1, out=running[:, 1:])
        before += running[:, offsets]
        return running.take(edge + (offsets - first)[group], axis=1) - before.take(group, axis=1)


def _recentred(coefficients: Array, shift: Array) -> Array:
    """Turn polynomials in z into polynomials in z - shift, in place."""
    for low in range(len(coefficients) - 1):
        for k in range(len(coefficients) - 2, low - 1, -1):
            coefficients[k] += shift * coefficients[k + 1]
    return coefficients
