"""The estimate as a curve: solved at adaptively chosen knots, and interpolated between."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from copulareg._arrays import Array
from copulareg._curves.local_solver.batch import Sample, end_to_end
from copulareg._curves.local_solver.problem import DRAFT, FAST, ROUGH, LocalProblem

# An interval is kept if it bends like its neighbours, to within this many standard errors at its
# middle. The parabola through its ends and its middle, which is what we use, does better still.
_TOLERANCE, _DRAFT_TOLERANCE = 0.02, 0.07
# Widths of an interval, in bandwidths. The first ones only give the others their starts. Within
# the widest, rows that enter the window bend the curve little. At the narrowest, what is left is
# a jump; on a flat likelihood, jumps are accepted sooner.
_FIRST, _WIDEST, _WIDEST_DRAFT = 2 / 3, 1 / 12, 1 / 6
_NARROWEST, _NARROWEST_IF_FLAT = 1 / 2048, 1 / 64
# An interval is cut into at most this many at a time, since most of it may hold no rows.
_MOST_PIECES = 8
# Each kept interval becomes eight knots on the parabola through its ends and its middle.
_T = np.linspace(0, 1, 9)[:-1]


@dataclass(frozen=True)
class Trace:
    """Local solutions on a fine grid.

    Attributes
    ----------
    values
        Rows of polynomial coefficients, then the log variance, then the skew.
    unresolved
        Sorted ends of the intervals where interpolation is not good enough.
    """

    knots: Array
    values: Array
    unresolved: Array

    def read(self, points: Array, row: int) -> Array:
        """Interpolate one row of `values`."""
        return np.interp(points, self.knots, self.values[row])

    def read_all(self, points: Array) -> Array:
        """Return rows of the local polynomial's coefficients, the variance and the skew."""
        out = np.array([self.read(points, row) for row in range(len(self.values))])
        np.exp(out[-2], out=out[-2])
        return out

    def needs_solving(self, points: Array) -> Array:
        """Tell which points lie in an unresolved interval."""
        if not len(self.unresolved):
            return np.zeros(len(points), bool)
        return self.unresolved.searchsorted(points, "right") % 2 == 1


def trace_bandwidths(
    problem: LocalProblem, sample: Sample, bandwidths: Array, draft: bool = False
) -> list[Trace]:
    """Cut intervals until interpolation is accurate, for all bandwidths in one batch.

    A `draft` is good enough for sums over the rows, and so for ranking the bandwidths. The
    uniform kernel's estimate is too rough to have a trace.
    """
    if problem.kernel.is_flat:
        return []
    settings = (DRAFT, _DRAFT_TOLERANCE, _WIDEST_DRAFT) if draft else (FAST, _TOLERANCE, _WIDEST)
    gain, tolerance, widest = settings
    x, finished = problem.rows.x, []
    # For each interval, its bandwidth's number and the states at its ends and middle.
    which, triples = np.arange(len(bandwidths)), np.zeros((problem.degree + 5, len(bandwidths), 3))
    triples[0] = np.linspace(x[0], x[-1], 3)
    pieces = np.minimum(np.ceil((x[-1] - x[0]) / (_FIRST * bandwidths)), 32).astype(int)
    span, is_first = np.full(len(which), np.inf), True
    while len(which):
        guess, parent, corners = _cut(triples, pieces)
        is_tame = problem.is_tame(triples[2:-2], bandwidths[which, None]).all(axis=1) & (span < 1)
        start = np.where(is_tame[parent], guess[2:-2], problem.cold_start(len(parent)))
        if is_first and problem.guide:
            start = problem.warm_start(problem.guide(guess[0])[:-2], bandwidths[which[parent]])
        # The skew only enters a second-order correction, so a coarse grid serves it.
        task, with_skew = (guess[0], bandwidths[which[parent]]), bool(span.max() > 1)
        solutions = problem.solve(
            *task, ROUGH if is_first else gain, start=start, sample=sample, with_skew=with_skew
        )
        solved = solutions.radius, solutions.coefficients, np.log(solutions.variance)
        states = np.vstack([guess[0], *solved, solutions.skew if with_skew else guess[-1]])
        parent = parent[corners[:, 0]]
        which, triples = which[parent], states[:, corners]
        span = (triples[0, :, 2] - triples[0, :, 0]) / triples[1].min(axis=1)
        excess = np.zeros(len(span))
        if not is_first:
            excess = _excess(problem, triples, parent, tolerance)
            good = (excess < 1) & (span < widest * 1.001)
            good, give_up = _exceptions(problem, sample, triples, span, good)
            done = good | give_up
            finished.append((np.column_stack([which, good])[done], triples[:, done]))
            which, triples, span = which[~done], triples[:, ~done], span[~done]
            excess = 1 + np.sqrt(excess[~done])
        wanted = np.fmax(np.fmax(excess, span / widest / 1.001), 1)
        pieces, is_first = np.ceil(np.fmin(wanted, _MOST_PIECES)).astype(int), False
    return _assemble(*(np.concatenate(parts, axis=-2) for parts in zip(*finished, strict=True)))


def _excess(problem: LocalProblem, triples: Array, parent: Array, tolerance: float) -> Array:
    """Return how far each interval's parabola may be off, as a multiple of what is allowed."""
    bend, variance_bend = np.array([problem.domain.clip(triples[2]), triples[-2]]) @ [-0.5, 1, -0.5]
    # A smooth curve bends alike in the neighbouring pieces of one interval.
    is_next = parent[1:] == parent[:-1]
    around, count = np.zeros((2, len(bend)))
    around[1:], count[1:] = is_next * bend[:-1], is_next
    around[:-1] += is_next * bend[1:]
    count[:-1] += is_next
    standard_error = np.exp(triples[-2].min(axis=1) / 2)
    # The straight lines between the final knots add a little of the bend itself.
    error = np.abs(bend - around / np.maximum(count, 1)) + np.abs(bend) / 32
    return np.maximum(error / standard_error / tolerance, np.abs(variance_bend) / 0.1)


def _exceptions(
    problem: LocalProblem, sample: Sample, triples: Array, span: Array, good: Array
) -> tuple[Array, Array]:
    """Return which intervals are good after all, and which are better solved row by row."""
    x, give_up = problem.rows.x, span < _NARROWEST
    n_rows = x.searchsorted(triples[0, :, 2], "right") - x.searchsorted(triples[0, :, 0], "left")
    if problem.domain.irregular:
        # Where the likelihood is flat, the estimate jumps between equally good maxima, and
        # solving at each of many rows would find no better ones.
        low, high = problem.domain.irregular
        is_flat = (triples[2].min(axis=1) > low) & (triples[2].max(axis=1) < high)
        good = good | (is_flat & (span < _NARROWEST_IF_FLAT) & (n_rows > 20))
    if sample is problem.rows:
        # Solving at a couple of rows costs no more than cutting once more.
        give_up |= n_rows <= 2
    return good, give_up


def _parabola(t: Array) -> Array:
    """Return the weights of an interval's left end, middle and right end at shares of its width."""
    return np.array([(1 - t) * (1 - 2 * t), 4 * t * (1 - t), t * (2 * t - 1)])


def _cut(triples: Array, pieces: Array) -> tuple[Array, Array, Array]:
    """Interpolate the ends and middles of each interval's pieces, in one run.

    Also return each point's interval, and the three points of each piece.
    """
    parent = np.arange(len(pieces)).repeat(2 * pieces + 1)
    step = end_to_end(np.zeros_like(pieces), 2 * pieces + 1)[0]
    t = step / (2 * pieces[parent])
    states = np.einsum("rpk,kp->rp", triples[:, parent], _parabola(t))
    return states, parent, np.flatnonzero((step % 2 == 0) & (t < 1))[:, None] + np.arange(3)


def _assemble(labels: Array, triples: Array) -> list[Trace]:
    """Turn the finished intervals into traces. Each is labelled by its trace, and if it is good."""
    order = np.lexsort([triples[0, :, 0], labels[:, 0]])
    (which, good), triples = labels[order].T, triples[:, order]
    fine, traces = triples @ _parabola(_T), []
    for first, stop in pairwise(which.searchsorted(np.arange(which[-1] + 2))):
        states = np.hstack([fine[:, first:stop].reshape(len(fine), -1), triples[:, stop - 1, 2:]])
        unresolved = triples[0, first:stop, ::2][good[first:stop] == 0]
        traces.append(Trace(states[0], states[2:], unresolved.ravel()))
    return traces
