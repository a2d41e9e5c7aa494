"""The error of the local estimator, which is linear in the scores to first order.

On the stabilised scale, row i's working response is phi_i + s_i / I_i: the true curve plus noise.
A local polynomial through those, weighted by the information I, estimates phi at a point x by

    sum_i w_i g_i(x) (I_i phi_i + s_i / kappa(x)),

where g is the smoother's equivalent kernel and kappa is the window's observed over its expected
information. So row i's influence is g_i(x) s_i / kappa(x).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array, blocks, thinned
from copulareg._curves.kernels import Kernel
from copulareg._curves.local_solver.batch import window_rows
from copulareg._curves.local_solver.windows import Windows
from copulareg._likelihood import Scores

# A window's variances are pooled with the whole sample's, which count as this many rows: about
# what it takes to estimate the variance of a skewed score to within a fifth.
_PRIOR_ROWS = 200
# Between this many points in a window's radius, the error is so nearly a straight line that its
# standard deviation is at most 2% too low. Their number is held within these limits.
_POINTS_PER_RADIUS, _GRID_POINTS = 10, (20, 2000)
# Beyond this many distinct values, x is binned this finely, where the kernel is all but constant.
_MOST_VALUES, _BINS_PER_BANDWIDTH = 1000, 32
# This floor on kappa keeps a window where the likelihood is almost flat from dividing by zero.
_LEAST_CURVATURE = 0.2

# The kernel, the degree and the bandwidth of a local fit.
Window = tuple[Kernel, int, float]


def bias_corrected(window: Window) -> Window:
    """Raise the degree to the next even one; an odd degree has the bias of the even one below."""
    kernel, degree, bandwidth = window
    return kernel, degree + 2 - degree % 2, bandwidth


def error_grid(x: Array, weights: Array, window: Window) -> Array:
    """Return points over sorted x at which to hold the error; fewer where windows are widened."""
    kernel, degree, bandwidth = window
    fine = np.union1d(np.linspace(x[0], x[-1], _GRID_POINTS[1]), thinned(x, _GRID_POINTS[1]))
    radius = Windows(x, weights, kernel, degree).radius(fine, bandwidth)
    radii = np.r_[0, np.cumsum(np.diff(fine) / np.minimum(radius[1:], x[-1] - x[0]))]
    count = int(np.clip(_POINTS_PER_RADIUS * radii[-1], *_GRID_POINTS))
    return np.interp(np.linspace(0, radii[-1], count), radii, fine)


class _Bins(NamedTuple):
    """The mean x of narrow bins, and their sums of w times 1, I, -l'', I phi, s and s^2."""

    x: Array
    weight: Array
    expected: Array
    observed: Array
    weighted_phi: Array
    score: Array
    square: Array


class _Batch(NamedTuple):
    """Some `points` of a grid and the `bins` in reach, with the kernel and g between them."""

    points: slice
    bins: slice
    kernel: Array
    gains: Array


class Smoother:
    """A local polynomial through the working responses, for rows sorted by x."""

    def __init__(
        self, x: Array, weights: Array, scores: Scores, window: Window, edf: float
    ) -> None:
        self._kernel, degree, self._bandwidth = window
        self._windows = Windows(x, weights, self._kernel, degree)
        self._degree = min(degree, len(self._windows.values) - 1)
        self._design_effect = scores.design_effect
        bulk = x[-1 - len(x) // 100] - x[len(x) // 100]
        width = min(self._bandwidth, bulk or self._bandwidth)
        cells = x
        if len(self._windows.values) > _MOST_VALUES:
            cells = np.floor((x - x[0]) / width * _BINS_PER_BANDWIDTH)
        starts = np.flatnonzero(np.diff(cells, prepend=-np.inf))
        self.bin_of_row = np.arange(len(starts)).repeat(np.diff(starts, append=len(x)))
        # Scores at a fit are smaller than at the truth, by the mean leverage.
        square = scores.score**2 / max(1 - edf / weights.sum(), 0.5)
        weighted_phi = scores.expected * scores.phi
        terms = x - x[0], 1.0, scores.expected, scores.observed, weighted_phi, scores.score, square
        sums = [np.add.reduceat(weights * term, starts) for term in terms]
        self._bins = _Bins(x[0] + sums[0] / sums[1], *sums[1:])

    def at(self, grid: Array) -> tuple[Array, Array, Array]:
        """Return phi, g / kappa for each bin in shape (bins, m), and the dispersion, on a grid.

        A window has too few rows to trust their s_i^2, so the dispersion sum s^2 / sum I is pooled.
        """
        phi, dispersion = np.empty((2, len(grid)))
        loadings = np.zeros((len(self._bins.x), len(grid)))
        for batch in self._batches(grid):
            bins = _Bins(*(column[batch.bins] for column in self._bins))
            kappa = np.maximum(self._pooled_ratio(batch, self._bins.observed), _LEAST_CURVATURE)
            phi[batch.points] = batch.gains @ bins.weighted_phi + batch.gains @ bins.score / kappa
            loadings[batch.bins, batch.points] = batch.gains.T / kappa
            dispersion[batch.points] = self._pooled_ratio(batch, self._bins.square)
        return phi, loadings, dispersion

    def _pooled_ratio(self, batch: _Batch, sums: Array) -> Array:
        """Return a window's sum over its expected information, shrunk to the overall ratio."""
        information = self._bins.expected
        prior_share = _PRIOR_ROWS * self._design_effect / self._bins.weight.sum()
        numerator = batch.kernel @ sums[batch.bins] + prior_share * sums.sum()
        return numerator / (
            batch.kernel @ information[batch.bins] + prior_share * information.sum()
        )

    def _batches(self, grid: Array) -> Iterator[_Batch]:
        """Yield g(x) = e_1' (sum_b K_b I_b p_b p_b')^-1 p K, for the powers p of the distance."""
        radius = self._windows.radius(grid, self._bandwidth)
        first, stop = window_rows(self._bins.x, grid, radius * self._kernel.support)
        for points in blocks(len(grid), 64):
            bins = slice(first[points].min(), stop[points].max())
            t = (self._bins.x[bins] - grid[points, None]) / radius[points, None]
            kernel = self._kernel(t)
            # Any unit of distance gives the same g. This one keeps the powers well conditioned.
            t = np.where(kernel > 1e-12, t, 0.0)
            t /= np.abs(t * kernel).max(axis=1, keepdims=True) * 2.5 + 1e-300
            powers = np.polynomial.polynomial.polyvander(t, self._degree)
            weighted = powers * (kernel * self._bins.expected[bins])[..., None]
            gram = weighted.transpose(0, 2, 1) @ powers
            first_row = np.linalg.pinv(gram, rcond=1e-14, hermitian=True)[:, :, :1]
            yield _Batch(points, bins, kernel, (powers @ first_row)[..., 0] * kernel)
