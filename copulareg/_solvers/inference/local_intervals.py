"""Intervals for the local estimator, which hold whether or not its smoothing bias matters.

The fitted curve plus each row's score over its information is, to first order, the true curve
plus noise. Smoothing that again with a polynomial of higher degree removes the leading bias,
and the variance of this second smoother includes the cost of doing so.

Cross-validation errs either way. With too wide a window, the corrected interval is the right
one. With too narrow a window there is no bias, and the correction only chases the noise that
misled the choice, so the plain interval is right. The limits therefore enclose both.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array, blocks, thinned
from copulareg._kernels import Kernel
from copulareg._solvers.designs.units import Units
from copulareg._solvers.inference.scores import Scores
from copulareg._solvers.local.batch import window_rows
from copulareg._solvers.local.windows import Windows

# A window's own variances are pooled with the whole sample's, which count as this many rows:
# about what it takes to estimate the variance of a skewed score to within a fifth.
_PRIOR_ROWS = 200
# Beyond this many points, limits are interpolated: they are smooth at that resolution.
_MOST_POINTS = 2000
# A design's effect changes slowly, so it is measured at this many points. Each is pooled with
# their mean, which counts as this many units: enough to know a variance to a third.
_DESIGN_POINTS, _PRIOR_UNITS = 24, 20

# The kernel, the degree and the bandwidth of a local fit.
Window = tuple[Kernel, int, float]


def bias_corrected(window: Window) -> Window:
    """Raise the degree to the next even one; an odd degree has the bias of the even one below."""
    kernel, degree, bandwidth = window
    return kernel, degree + 2 - degree % 2, bandwidth


class _Bins(NamedTuple):
    """Weighted sums over the rows in narrow bins of x."""

    x: Array
    weight: Array
    expected: Array
    observed: Array
    level: Array
    slope: Array
    square: Array


class Smoother:
    """A local polynomial through the working responses on the steady scale, for sorted rows."""

    def __init__(
        self, x: Array, weights: Array, scores: Scores, window: Window, edf: float
    ) -> None:
        kernel, degree, bandwidth = window
        self._windows = Windows(x, weights, kernel, degree)
        self._kernel, self._bandwidth, self._worth = kernel, bandwidth, scores.worth
        self._degree = min(degree, len(self._windows.values) - 1)
        width = min(bandwidth, x[-1 - len(x) // 100] - x[len(x) // 100] or bandwidth)
        # Many distinct values are binned 32 to a bandwidth, where the kernel is all but constant.
        cells = x if len(self._windows.values) <= 1000 else np.floor((x - x[0]) / width * 32)
        starts = np.flatnonzero(np.diff(cells, prepend=-np.inf))
        # Scores at a fit are smaller than at the truth.
        square = scores.slope**2 / max(1 - edf / weights.sum(), 0.5)
        level = scores.expected * scores.phi
        terms = (x - x[0], 1.0, scores.expected, scores.observed, level, scores.slope, square)
        self._counts, self._rows = np.diff(starts, append=len(x)), (weights, scores.slope)
        sums = [np.add.reduceat(weights * term, starts) for term in terms]
        self._bins = _Bins(x[0] + sums[0] / sums[1], *sums[1:])

    def estimate(self, points: Array) -> tuple[Array, Array]:
        """Return the centre and its standard error."""
        grid = np.unique(points)
        if len(grid) > _MOST_POINTS:
            grid = np.unique(np.r_[self._grid(), grid[:: len(grid) // _MOST_POINTS]])
        centre, error = np.empty((2, len(grid)))
        for part, near, window, gains in self._batches(grid):
            bins = _Bins(*(column[near] for column in self._bins))
            # The floor keeps a window where the likelihood is almost flat from dividing by zero.
            curvature = np.maximum(self._pooled(window, "observed", near), 0.2)
            centre[part] = gains @ bins.level + gains @ bins.slope / curvature
            variance = gains**2 @ bins.expected * self._pooled(window, "square", near)
            error[part] = np.sqrt(variance) / curvature
        return np.interp(points, grid, centre), np.interp(points, grid, error)

    def inflation(self, points: Array, left_out: Scores, units: Units) -> tuple[Array, float]:
        """Return how much a design multiplies the variance at each point, and its df.

        Each unit's scores are taken at the fit without it, as in a jackknife.
        """
        grid, (weights, slope) = thinned(self._grid(), _DESIGN_POINTS), self._rows
        gains = np.zeros((len(self._bins.x), len(grid)))
        for part, near, _, found in self._batches(grid):
            gains[near, part] = found.T
        independent = (
            np.add.reduceat(weights * slope**2, np.cumsum(self._counts) - self._counts) @ gains**2
        )
        pieces = units.pieces(gains.repeat(self._counts, axis=0) * weights[:, None], left_out.slope)
        squares = pieces.values**2 / np.maximum(independent, 1e-300)
        ratio = squares.sum(axis=0)
        # A window with few units, by the spread of their squares, leans on the other windows.
        count = ratio**2 / np.maximum((squares**2).sum(axis=0), 1e-300)
        pooled = (count * ratio + _PRIOR_UNITS * ratio.mean()) / (count + _PRIOR_UNITS)
        return np.interp(points, grid, pooled), pieces.df

    def critical_value(self, level: float) -> float:
        """Return the multiplier of a band over the whole range, by Hotelling's tube formula."""
        length = 0.0
        for _, near, _, gains in self._batches(self._grid(), overlap=1):
            path = gains * np.sqrt(self._bins.expected[near])
            path /= np.linalg.norm(path, axis=1, keepdims=True)
            length += np.arccos(np.clip((path[1:] * path[:-1]).sum(axis=1), -1, 1)).sum()

        def excess(c: float) -> float:
            """Return the chance that the error exceeds c anywhere, less the chance allowed."""
            return 2 * ndtr(-c) + length / np.pi * np.exp(-c * c / 2) - (1 - level)

        return float(brentq(excess, ndtri(0.5 + level / 2) - 1e-9, 40))

    def _grid(self) -> Array:
        """Return twelve points a bandwidth over the range, and some where the rows are."""
        values = self._windows.values
        count = np.clip(12 * (values[-1] - values[0]) / self._bandwidth, 40, _MOST_POINTS)
        among_rows = values[:: max(1, len(values) // 100)] if count == _MOST_POINTS else values[:1]
        return np.unique(np.r_[np.linspace(values[0], values[-1], int(count)), among_rows])

    def _pooled(self, window: Array, name: str, near: slice) -> Array:
        """Return a sum's ratio to the expected information, shrunk to its overall value."""
        bins, sums = self._bins, getattr(self._bins, name)
        prior = _PRIOR_ROWS / (bins.weight.sum() * self._worth)
        local, expected = window @ sums[near], window @ bins.expected[near]
        return (local + prior * sums.sum()) / (expected + prior * bins.expected.sum())

    def _batches(
        self, grid: Array, overlap: int = 0
    ) -> Iterator[tuple[slice, slice, Array, Array]]:
        """Yield points, the bins in reach, the kernel, and each bin's gain per unit of score."""
        radius = self._windows.radius(grid, self._bandwidth)
        first, stop = window_rows(self._bins.x, grid, radius * self._kernel.support)
        for block in blocks(len(grid), 64):
            part = slice(max(block.start - overlap, 0), block.stop)
            near = slice(first[part].min(), stop[part].max())
            t = (self._bins.x[near] - grid[part, None]) / radius[part, None]
            window = self._kernel(t)
            t = np.where(window > 1e-12, t, 0.0)
            t /= np.abs(t * window).max(axis=1, keepdims=True) * 2.5 + 1e-300
            powers = np.polynomial.polynomial.polyvander(t, self._degree)
            weighted = powers * (window * self._bins.expected[near])[..., None]
            gram = weighted.transpose(0, 2, 1) @ powers
            first_row = np.linalg.pinv(gram, rcond=1e-14, hermitian=True)[:, :, :1]
            yield part, near, window, (powers @ first_row)[..., 0] * window
