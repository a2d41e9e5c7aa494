"""The error of the local estimator, which is linear in the scores to first order.

On the stabilised scale, row i's working response is phi_i + s_i / I_i: the true curve plus noise.
A local polynomial through those, weighted by the information I, estimates phi at a point x by

    sum_i w_i g_i(x) (I_i phi_i + s_i / kappa(x)),

where g is the smoother's equivalent kernel and kappa is the window's observed over its expected
information. So row i's influence is g_i(x) s_i / kappa(x).

A polynomial of higher degree removes the leading bias, and its variance includes the cost of doing
so. Cross-validation errs either way. With too wide a window, that corrected interval is the right
one. With too narrow a window there is no bias, and the correction only chases the noise that misled
the choice, so the plain interval is right. The limits therefore enclose both.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array, blocks, thinned
from copulareg._kernels import Kernel
from copulareg._solvers.designs.units import Units
from copulareg._solvers.inference.scores import Scores
from copulareg._solvers.inference.uncertainty import ScoreBlock, design_effect
from copulareg._solvers.local.batch import window_rows
from copulareg._solvers.local.windows import Windows

# A window's variances are pooled with the whole sample's, which count as this many rows: about
# what it takes to estimate the variance of a skewed score to within a fifth.
_PRIOR_ROWS = 200
# Beyond this many points, limits are interpolated: they are smooth at that resolution.
_MOST_POINTS = 2000
# A design's effect changes slowly, so it is measured at this many points. Each is pooled with
# their mean, which counts as this many units: enough to know a variance to a third.
_DESIGN_POINTS, _PRIOR_UNITS = 24, 20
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
        self._weights, self._scores = weights, scores
        bulk = x[-1 - len(x) // 100] - x[len(x) // 100]
        width = min(self._bandwidth, bulk or self._bandwidth)
        cells = x
        if len(self._windows.values) > _MOST_VALUES:
            cells = np.floor((x - x[0]) / width * _BINS_PER_BANDWIDTH)
        starts = np.flatnonzero(np.diff(cells, prepend=-np.inf))
        self._rows_in_bin = np.diff(starts, append=len(x))
        # Scores at a fit are smaller than at the truth, by the mean leverage.
        square = scores.score**2 / max(1 - edf / weights.sum(), 0.5)
        weighted_phi = scores.expected * scores.phi
        terms = x - x[0], 1.0, scores.expected, scores.observed, weighted_phi, scores.score, square
        sums = [np.add.reduceat(weights * term, starts) for term in terms]
        self._bins = _Bins(x[0] + sums[0] / sums[1], *sums[1:])

    def estimate(self, points: Array) -> tuple[Array, Array]:
        """Return the estimate of phi, and its standard error for independent rows.

        The variance is that of the influences, sum_i w_i g_i^2 s_i^2 / kappa^2. A window has too
        few rows to trust their s_i^2, so those become I_i times a pooled dispersion.
        """
        grid = np.unique(points)
        if len(grid) > _MOST_POINTS:
            grid = np.unique(np.r_[self.grid(), grid[:: len(grid) // _MOST_POINTS]])
        centre, error = np.empty((2, len(grid)))
        for batch in self._batches(grid):
            bins = _Bins(*(column[batch.bins] for column in self._bins))
            curvature = self._curvature(batch)
            dispersion = self._pooled_ratio(batch, self._bins.square)
            centre[batch.points] = batch.gains @ bins.weighted_phi
            centre[batch.points] += batch.gains @ bins.score / curvature
            error[batch.points] = np.sqrt(batch.gains**2 @ bins.expected * dispersion) / curvature
        return np.interp(points, grid, centre), np.interp(points, grid, error)

    def loadings(self, grid: Array) -> Array:
        """Return g_i(x) / kappa(x) at each row and point of a sorted grid, in shape (n, m)."""
        loadings = np.zeros((len(self._bins.x), len(grid)))
        for batch in self._batches(grid):
            loadings[batch.bins, batch.points] = batch.gains.T / self._curvature(batch)
        return loadings.repeat(self._rows_in_bin, axis=0)

    def design_effect(self, points: Array, left_out: Scores, units: Units) -> tuple[Array, float]:
        """Return how much a design multiplies the variance at each point, and its df.

        Each unit's scores are taken at the fit without it, as in a jackknife.
        """
        grid = thinned(self.grid(), _DESIGN_POINTS)
        loadings = self.loadings(grid)
        effect = design_effect(ScoreBlock(loadings, left_out.score), self._weights, units)
        # The errors that this will multiply come from the scores at the whole fit.
        squares = self._weights * self._scores.score**2
        independent = np.einsum("i,ij,ij->j", squares, loadings, loadings)
        ratio, count = effect.design / np.maximum(independent, 1e-300), effect.effective_units
        pooled = (count * ratio + _PRIOR_UNITS * ratio.mean()) / (count + _PRIOR_UNITS)
        return np.interp(points, grid, pooled), effect.df

    def path_length(self) -> float:
        """Return the length of the normalised g(x) sqrt(I) over the range, for the tube formula."""
        length = 0.0
        for batch in self._batches(self.grid(), overlap=1):
            path = batch.gains * np.sqrt(self._bins.expected[batch.bins])
            path /= np.linalg.norm(path, axis=1, keepdims=True)
            length += np.arccos(np.clip((path[1:] * path[:-1]).sum(axis=1), -1, 1)).sum()
        return length

    def grid(self) -> Array:
        """Return twelve points a bandwidth over the range, and some where the rows are."""
        values = self._windows.values
        count = np.clip(12 * (values[-1] - values[0]) / self._bandwidth, 40, _MOST_POINTS)
        among_rows = values[:: max(1, len(values) // 100)] if count == _MOST_POINTS else values[:1]
        return np.unique(np.r_[np.linspace(values[0], values[-1], int(count)), among_rows])

    def _curvature(self, batch: _Batch) -> Array:
        """Return c at each point."""
        return np.maximum(self._pooled_ratio(batch, self._bins.observed), _LEAST_CURVATURE)

    def _pooled_ratio(self, batch: _Batch, sums: Array) -> Array:
        """Return a window's sum over its expected information, shrunk to the overall ratio."""
        information = self._bins.expected
        prior_share = _PRIOR_ROWS * self._scores.design_effect / self._bins.weight.sum()
        numerator = batch.kernel @ sums[batch.bins] + prior_share * sums.sum()
        return numerator / (
            batch.kernel @ information[batch.bins] + prior_share * information.sum()
        )

    def _batches(self, grid: Array, overlap: int = 0) -> Iterator[_Batch]:
        """Yield g(x) = e_1' (sum_b K_b I_b p_b p_b')^-1 p K, for the powers p of the distance."""
        radius = self._windows.radius(grid, self._bandwidth)
        first, stop = window_rows(self._bins.x, grid, radius * self._kernel.support)
        for block in blocks(len(grid), 64):
            points = slice(max(block.start - overlap, 0), block.stop)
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
