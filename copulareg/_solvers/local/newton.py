"""Safeguarded Newton iterations on many local polynomial problems at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array
from copulareg._kernels import EDGE_SLACK, Kernel
from copulareg._likelihood import Likelihood

# The windows of a batch are laid end to end, in arrays of about this length: long enough to
# hide the cost of a NumPy call, and short enough to stay in the cache.
_BATCH = 12_000
# A smooth problem takes under ten steps. The rest are for the zigzag along a kink.
_MAX_ITERATIONS = 300


@dataclass(frozen=True)
class Sample:
    """Rows sorted by the covariate."""

    x: Array
    weights: Array
    likelihood: Likelihood

    def take(self, rows: Array | slice) -> "Sample":
        """Select rows, with repeats if need be."""
        return Sample(self.x[rows], self.weights[rows], self.likelihood.take(rows))

    def once(self) -> "Sample":
        """Return what leave-one-out removes: at most one unit of each row's weight."""
        return Sample(self.x, np.minimum(self.weights, 1), self.likelihood)


@dataclass(frozen=True)
class Targets:
    """The local problems to solve, one for each centre.

    Attributes
    ----------
    ridge
        The precision of a penalty on every coefficient but the intercept.
    start
        Starting coefficients of (x - centre)^k, shape (degree + 1, m).
    left_out
        A row at each centre whose weight is taken out of the window.
    """

    centre: Array
    radius: Array
    ridge: Array
    start: Array
    left_out: Sample | None = None

    def take(self, index: Array | slice) -> "Targets":
        """Select some of the problems."""
        parts = self.centre[index], self.radius[index], self.ridge[index], self.start[:, index]
        return Targets(*parts, self.left_out and self.left_out.take(index))


class Solutions(NamedTuple):
    """Local estimates.

    At a distance d from the estimate, the profile log-likelihood of the intercept has the
    slope (-d + skew d^2 / 2) / variance.
    """

    coefficients: Array
    variance: Array
    skew: Array
    converged: Array


def maximise(
    sample: Sample, kernel: Kernel, targets: Targets, tolerance: float, with_skew: bool = False
) -> Solutions:
    """Solve each problem until a Newton step would gain less than `tolerance`."""
    size, count = targets.start.shape
    zeros = np.zeros((size + 2, count))
    out = Solutions(zeros[:size], zeros[-2], zeros[-1], np.empty(count, bool))
    first, stop = window_rows(sample.x, targets.centre, targets.radius * kernel.support)
    for batch in _batches(stop - first):
        problems = _Problems(sample, kernel, targets.take(batch), first[batch], stop[batch])
        scale = problems.scale ** np.arange(size)[:, None]
        start = targets.start[:, batch] * scale
        beta, column, out.converged[batch] = _iterate(problems, start, tolerance)
        out.coefficients[:, batch], out.variance[batch] = beta / scale, column[0]
        if with_skew:
            out.skew[batch] = problems.skew(beta, column)
    return out


def window_rows(x: Array, centre: Array, reach: Array) -> tuple[Array, Array]:
    """Return the first row of each window and the row after its last; none is empty."""
    reach = reach * (1 + EDGE_SLACK)
    first = np.minimum(x.searchsorted(centre - reach, "left"), len(x) - 1)
    return first, np.maximum(x.searchsorted(centre + reach, "right"), first + 1)


def _batches(counts: Array) -> Iterator[slice]:
    """Cut consecutive windows of these lengths into batches of about `_BATCH` rows."""
    ends = np.flatnonzero(np.diff(np.cumsum(counts) // _BATCH)) + 1
    bounds = [0, *ends, len(counts)] if len(counts) else []
    return map(slice, bounds[:-1], bounds[1:])


class _Problems:
    """A batch of windows laid end to end, with z = (x - centre) / scale."""

    def __init__(
        self, sample: Sample, kernel: Kernel, targets: Targets, first: Array, stop: Array
    ) -> None:
        self._source = sample, kernel, first, stop
        self.targets, self.counts = targets, stop - first
        self.offsets = np.cumsum(self.counts) - self.counts
        rows = np.arange(self.counts.sum()) + (first - self.offsets).repeat(self.counts)
        self.likelihood = sample.likelihood.take(rows)
        centre, radius = targets.centre, targets.radius
        farthest = np.maximum(centre - sample.x[first], sample.x[stop - 1] - centre)
        self.scale = np.where(farthest > 0, np.minimum(farthest, kernel.core * radius), radius)
        distance = sample.x[rows] - centre.repeat(self.counts)
        self.z = distance / self.scale.repeat(self.counts)
        self.moments = np.empty((2 * len(targets.start) - 1, len(rows)))
        self.moments[0] = kernel(distance / radius.repeat(self.counts)) * sample.weights[rows]
        for k in range(1, len(self.moments)):
            np.multiply(self.moments[k - 1], self.z, out=self.moments[k])

    def take(self, index: Array) -> "_Problems":
        """Keep only some windows, so that finished ones cost no more work."""
        sample, kernel, first, stop = self._source
        return _Problems(sample, kernel, self.targets.take(index), first[index], stop[index])

    def polynomial(self, beta: Array) -> Array:
        """Return eta at every row of every window, by Horner's rule."""
        eta = beta[-1].repeat(self.counts)
        for coefficient in beta[-2::-1]:
            eta *= self.z
            eta += coefficient.repeat(self.counts)
        return eta

    def evaluate(self, beta: Array) -> tuple[Array, Array, Array]:
        """Return each objective, its gradient and minus its Hessian."""
        size = len(beta)
        value, slope, curvature = self.likelihood.derivatives(self.polynomial(beta))
        objective = np.add.reduceat(self.moments[0] * value, self.offsets)
        gradient = np.add.reduceat(self.moments[:size] * slope, self.offsets, axis=1)
        information = -hankel(np.add.reduceat(self.moments * curvature, self.offsets, axis=1))
        ridge, left_out = self.targets.ridge, self.targets.left_out
        for k in range(1, size):
            objective -= ridge * beta[k] ** 2 / 2
            gradient[k] -= ridge * beta[k]
            information[k, k] += ridge
        if left_out is not None:
            value, slope, curvature = left_out.likelihood.derivatives(beta[0])
            objective -= left_out.weights * value
            gradient[0] -= left_out.weights * slope
            information[0, 0] += left_out.weights * curvature
        return objective, gradient, information

    def skew(self, beta: Array, column: Array) -> Array:
        """Difference the curvature along the direction in which the profile moves."""
        variance, direction = column[0], column / column[0]
        step = 0.2 * np.minimum(np.sqrt(variance), self.likelihood.domain.unit)
        information = self.evaluate(beta + step * direction)[2]
        return (1 - variance * np.einsum("im,ijm,jm->m", direction, information, direction)) / step


def _iterate(problems: _Problems, start: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Return the coefficients, the first column of the inverse information, and success."""
    domain = problems.likelihood.domain
    size, count = start.shape
    result, result_column = start.copy(), np.ones((size, count))
    converged, index = np.zeros(count, bool), np.arange(count)
    beta, step, column = start, np.zeros_like(start), np.ones_like(start)
    best, promise, active = np.full(count, -np.inf), np.zeros(count), np.ones(count, bool)
    shortened = np.zeros(count, bool)
    earlier = np.full(count, -np.inf)
    for iteration in range(_MAX_ITERATIONS):
        trial = beta + step
        objective, gradient, information = problems.evaluate(trial)
        rounding = 1e-13 * np.abs(objective)
        better = objective >= best - rounding
        newton, inverse = solve_positive(information, gradient)
        decrement = (newton * gradient).sum(axis=0)
        longest = domain.longest_step(np.abs(trial).sum(axis=0))
        damping = longest / np.maximum(np.abs(newton).sum(axis=0), longest)
        # At a kink of the likelihood the decrement never vanishes, but the gains do.
        stalled = shortened & better & (objective - best < tolerance + rounding)
        beta, best = np.where(better, trial, beta), np.where(better, objective, best)
        if iteration % 30 == 29:
            # Along a ridge of kinks the steps zigzag, with gains that never quite stop.
            stalled |= best - earlier[index] < 1e-4
            earlier[index] = best
        column = np.where(better, inverse, column)
        step = np.where(better, damping * newton, step / 3)
        promise = np.where(better, damping * decrement, promise / 3)
        smooth = better & (decrement < tolerance + rounding)
        done = active & (smooth | stalled | (~better & (promise < tolerance / 100 + rounding)))
        shortened = ~better
        if done.any():
            result[:, index[done]] = (beta + step * smooth)[:, done]
            result_column[:, index[done]] = column[:, done]
            converged[index[done]] = True
            active = active & ~done
            if not active.any():
                break
            # Laying out a smaller batch pays once it sheds two fifths of the rows.
            if problems.counts[active].sum() < 0.6 * len(problems.z) - 500:
                keep = np.flatnonzero(active)
                problems, index, active = problems.take(keep), index[keep], active[keep]
                beta, step, column = beta[:, keep], step[:, keep], column[:, keep]
                best, promise, shortened = best[keep], promise[keep], shortened[keep]
    else:
        result[:, index[active]] = beta[:, active]
        result_column[:, index[active]] = column[:, active]
    return result, result_column, converged


def hankel(moments: Array) -> Array:
    """Arrange moments of orders 0 to 2 d as matrices of shape (d + 1, d + 1, m)."""
    order = np.arange((len(moments) + 1) // 2)
    return moments[order[:, None] + order]


def solve_positive(matrix: Array, vector: Array, other: Array | None = None) -> tuple[Array, Array]:
    """Solve small symmetric systems for `vector` and for `other` (default: the first axis).

    Pivots are replaced by their absolute values. A copula's log-density need not be concave,
    and this keeps every Newton step pointing uphill.
    """
    size = len(vector)
    matrix = matrix.copy()
    sides = np.zeros((size, 2, vector.shape[1]))
    sides[:, 0] = vector
    if other is None:
        sides[0, 1] = 1.0
    else:
        sides[:, 1] = other
    floor = 1e-12 * np.abs(matrix).max(axis=(0, 1)) + 1e-30
    for k in range(size):
        pivot = np.maximum(np.abs(matrix[k, k]), floor)
        for j in range(k + 1, size):
            factor = matrix[k, j] / pivot
            matrix[j, j:] -= factor * matrix[k, j:]
            sides[j] -= factor * sides[k]
            matrix[k, j] = factor
        sides[k] /= pivot
    for k in range(size - 2, -1, -1):
        for j in range(k + 1, size):
            sides[k] -= matrix[k, j] * sides[j]
    return sides[:, 0], sides[:, 1]
