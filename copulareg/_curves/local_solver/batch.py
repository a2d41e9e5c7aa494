"""Many local polynomial problems laid end to end, so that NumPy evaluates them at once."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from copulareg._arrays import Array
from copulareg._curves.kernels import EDGE_SLACK, Kernel
from copulareg._likelihood import Likelihood

# The windows are evaluated in strips of about this many rows: long enough to hide the cost of a
# NumPy call, and short enough to stay in the cache.
_STRIP = 12_000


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


def window_rows(x: Array, centre: Array, reach: Array) -> tuple[Array, Array]:
    """Return the first row of each window and the row after its last; none is empty."""
    reach = reach * (1 + EDGE_SLACK)
    first = np.minimum(x.searchsorted(centre - reach, "left"), len(x) - 1)
    return first, np.maximum(x.searchsorted(centre + reach, "right"), first + 1)


def end_to_end(first: Array, counts: Array) -> tuple[Array, Array]:
    """Return the rows of several runs in one array, and where in it each run starts."""
    offsets = counts.cumsum() - counts
    return np.arange(counts.sum()) + (first - offsets).repeat(counts), offsets


def hankel(moments: Array) -> Array:
    """Arrange moments of orders 0 to 2 d as matrices of shape (d + 1, d + 1, m)."""
    order = np.arange((len(moments) + 1) // 2)
    return moments[order[:, None] + order]


def runs(counts: Array, length: int) -> Iterator[slice]:
    """Cut consecutive windows with these `counts` into runs of about `length` rows."""
    ends = counts.cumsum() // length
    bounds = [0, *(np.flatnonzero(ends[1:] != ends[:-1]) + 1).tolist(), len(counts)]
    return map(slice, bounds[:-1], bounds[1:]) if len(counts) else iter(())


class Batch:
    """The windows of some targets, from row `first` to `stop`, with z = (x - centre) / scale."""

    def __init__(
        self, sample: Sample, kernel: Kernel, targets: Targets, first: Array, stop: Array
    ) -> None:
        self._source, self._targets = (sample, kernel, first, stop), targets
        self.counts, self.domain = stop - first, sample.likelihood.domain
        centre, radius = targets.centre, targets.radius
        farthest = np.maximum(centre - sample.x[first], sample.x[stop - 1] - centre)
        self.scale = np.where(farthest > 0, np.minimum(farthest, kernel.core * radius), radius)
        places = np.array([centre, 1 / self.scale, 1 / radius])
        self._strips = [
            (run, _Strip(sample, kernel, first[run], self.counts[run], places[:, run]))
            for run in runs(self.counts, _STRIP)
        ]

    def take(self, index: Array) -> "Batch":
        """Keep only some windows, so that finished ones cost no more work."""
        sample, kernel, first, stop = self._source
        return Batch(sample, kernel, self._targets.take(index), first[index], stop[index])

    def evaluate(self, beta: Array) -> tuple[Array, Array, Array]:
        """Return each objective, its gradient and minus its Hessian."""
        size, ridge, left_out = len(beta), self._targets.ridge, self._targets.left_out
        sums = np.concatenate([strip.sums(beta[:, run]) for run, strip in self._strips], axis=1)
        objective, gradient, information = sums[0], sums[1 : size + 1], -hankel(sums[size + 1 :])
        for k in range(1, size if ridge.any() else 1):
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
        step = 0.2 * np.minimum(np.sqrt(variance), self.domain.unit)
        information = self.evaluate(beta + step * direction)[2]
        return (1 - variance * np.einsum("im,ijm,jm->m", direction, information, direction)) / step


class _Strip:
    """Windows laid end to end. `places` holds their centres, 1 / scale and 1 / radius."""

    def __init__(
        self, sample: Sample, kernel: Kernel, first: Array, counts: Array, places: Array
    ) -> None:
        rows, self._offsets = end_to_end(first, counts)
        self._counts, self._likelihood = counts, sample.likelihood.take(rows)
        distance = sample.x[rows] - places[0].repeat(counts)
        self._z = distance * places[1].repeat(counts)
        self._weights = kernel(distance * places[2].repeat(counts)) * sample.weights[rows]

    def sums(self, beta: Array) -> Array:
        """Sum each window's values, then its slopes and its curvatures times the powers of z."""
        eta, size = beta[-1].repeat(self._counts), len(beta)
        for coefficient in beta[-2::-1]:
            eta *= self._z
            eta += coefficient.repeat(self._counts)
        terms, starts = np.empty((3 * size, len(eta))), (0, 1, size + 1)
        for k, values in zip(starts, self._likelihood.derivatives(eta), strict=True):
            np.multiply(values, self._weights, out=terms[k])
        for k in range(2, 3 * size):
            if k not in starts:
                np.multiply(terms[k - 1], self._z, out=terms[k])
        return np.add.reduceat(terms, self._offsets, axis=1)
