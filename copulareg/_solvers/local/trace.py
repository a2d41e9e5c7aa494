"""The estimate as a curve: solved at adaptively chosen knots, and interpolated between."""

from dataclasses import dataclass

import numpy as np

from copulareg._arrays import Array
from copulareg._solvers.local.newton import Sample
from copulareg._solvers.local.problem import DRAFT, FAST, LocalProblem

# An interval is kept if a straight line misses its midpoint by less than this many standard
# errors. The parabola through all three points, which is what we use, does several times better.
_TOLERANCE, _DRAFT_TOLERANCE = 0.015, 0.07
# Widths of an interval, in bandwidths. A local estimate cannot turn twice within the widest. At
# the narrowest, what is left is a jump; on a flat likelihood, jumps are accepted sooner.
_WIDEST, _NARROWEST, _NARROWEST_IF_FLAT = 1 / 6, 1 / 2048, 1 / 64
# Each kept interval becomes eight knots on the parabola through its ends and its middle.
_T = np.linspace(0, 1, 9)[:-1]
_PARABOLA = np.stack([(1 - _T) * (1 - 2 * _T), 4 * _T * (1 - _T), _T * (2 * _T - 1)])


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

    def coefficients(self, points: Array) -> Array:
        """Interpolate the local polynomial, in shape (degree + 1, points)."""
        return np.stack([self.read(points, row) for row in range(len(self.values) - 2)])

    def needs_solving(self, points: Array) -> Array:
        """Tell which points lie in an unresolved interval."""
        if not len(self.unresolved):
            return np.zeros(len(points), bool)
        return self.unresolved.searchsorted(points, "right") % 2 == 1


def trace_bandwidths(
    problem: LocalProblem, sample: Sample, bandwidths: Array, draft: bool = False
) -> list[Trace]:
    """Halve intervals until interpolation is accurate, for all bandwidths in one batch.

    A `draft` is good enough for sums over the rows, and so for ranking the bandwidths.
    """
    gain, tolerance = (DRAFT, _DRAFT_TOLERANCE) if draft else (FAST, _TOLERANCE)
    # An outlying row bends the curve where it enters the window, which a midpoint can miss.
    widest = _WIDEST / 2 if sample is problem.rows and not draft else _WIDEST
    x = problem.rows.x

    def solve(points: Array, bandwidth: Array, start: Array | None, skew: bool) -> Array:
        """Return rows of position, radius, coefficients, log variance and skew."""
        found = problem.solve(points, bandwidth, gain, start=start, sample=sample, with_skew=skew)
        radius = problem.windows.radius(points, bandwidth)
        return np.vstack([points, radius, found.coefficients, np.log(found.variance), found.skew])

    counts = np.minimum(np.ceil(1.5 * (x[-1] - x[0]) / bandwidths), 32).astype(int)
    which = np.arange(len(bandwidths)).repeat(counts + 1)
    points = np.concatenate([np.linspace(x[0], x[-1], count + 1) for count in counts])
    states = solve(points, bandwidths[which], None, skew=True)
    inner = np.flatnonzero(np.diff(which) == 0)
    which, left, right = which[inner], states[:, inner], states[:, inner + 1]
    finished = []
    while len(which):
        bandwidth, width = bandwidths[which], right[0] - left[0]
        guess = (left + right) / 2
        radius = np.minimum(left[1], right[1])
        tame = problem.is_tame(left[2:-2], bandwidth) & problem.is_tame(right[2:-2], bandwidth)
        start = np.where(tame & (width < radius), guess[2:-2], problem.cold_start(len(which)))
        # The skew only enters a second-order correction, so a coarse grid serves it.
        with_skew = bool((width > 0.4 * radius).any())
        middle = solve(guess[0], bandwidth, start, with_skew)
        if not with_skew:
            middle[-1] = guess[-1]
        standard_error = np.exp(np.minimum(np.minimum(left[-2], right[-2]), middle[-2]) / 2)
        error = np.abs(problem.domain.clip(middle[2]) - problem.domain.clip(guess[2]))
        good = (error < tolerance * standard_error) & (width <= widest * radius * 1.001)
        good &= np.abs(middle[-2] - guess[-2]) < 0.1
        give_up = width < _NARROWEST * radius
        n_rows = x.searchsorted(right[0], "right") - x.searchsorted(left[0], "left")
        if problem.domain.treacherous:
            # Where the likelihood is flat, the estimate jumps between equally good maxima, and
            # solving at each of many rows would find no better ones.
            low, high = problem.domain.treacherous
            levels = np.stack([left[2], middle[2], right[2]])
            is_flat = (levels.min(axis=0) > low) & (levels.max(axis=0) < high)
            good |= is_flat & (width < _NARROWEST_IF_FLAT * radius) & (n_rows > 20)
        if sample is problem.rows:
            # Solving at a couple of rows costs no more than halving once more.
            give_up |= n_rows <= 2
        done = good | give_up
        finished.append((which[done], good[done], np.stack([left, middle, right], -1)[:, done]))
        which = np.tile(which[~done], 2)
        left, middle, right = left[:, ~done], middle[:, ~done], right[:, ~done]
        left, right = np.hstack([left, middle]), np.hstack([middle, right])
    which, good = (np.concatenate([level[k] for level in finished]) for k in (0, 1))
    triples = np.concatenate([level[2] for level in finished], axis=1)
    return [_assemble(triples[:, which == k], good[which == k]) for k in range(len(bandwidths))]


def _assemble(triples: Array, good: Array) -> Trace:
    """Turn the solutions at each interval's left end, middle and right end into a trace."""
    order = np.argsort(triples[0, :, 0])
    triples, good = triples[:, order], good[order]
    left, right = triples[0, :, 0], triples[0, :, 2]
    knots = np.r_[(left[:, None] + (right - left)[:, None] * _T).ravel(), right[-1]]
    values = (triples[2:] @ _PARABOLA).reshape(len(triples) - 2, -1)
    unresolved = np.column_stack([left[~good], right[~good]]).ravel()
    return Trace(knots, np.hstack([values, triples[2:, -1, 2:]]), unresolved)
