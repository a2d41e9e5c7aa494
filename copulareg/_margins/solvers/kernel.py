"""A kernel estimate of how the distribution of residual ranks changes with the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from copulareg._arrays import Array, blocks
from copulareg._repeats import first_rows, row_numbers

# The ranks are already almost uniform, so a coarse histogram holds what the covariates change.
_BINS = 32
_EDGES = np.linspace(0, 1, _BINS + 1)
# Every window also holds this many uniform rows, so each estimate is strictly increasing.
_PRIOR_ROWS = 5.0
# In ranks of the covariates, from a few percent of the rows to all of them.
_BANDWIDTHS = np.geomspace(0.03, 1.0, 10)
# Choosing the bandwidth takes time and memory quadratic in the cells: 32 MB a matrix for this many.
_MOST_CELLS = 2000


@dataclass(frozen=True)
class KernelDistribution:
    """Cumulative counts of a response's ranks, in cells of the covariates.

    Coordinates are ranks from 0 to 1, or a factor's codes, whose levels all lie 1/2 apart.
    `counts` has shape (cells, edges).
    """

    cells: Array
    is_factor: Array
    counts: Array
    bandwidth: float

    def cdf(self, coordinates: Array, ranks: Array) -> Array:
        """Return the distribution function of the ranks, at each row's covariates."""
        out = np.empty(ranks.shape)
        for rows, table in self._tables(coordinates):
            index = _bin(ranks[rows])
            low, high = _around(table, index)
            out[rows] = low + (high - low) * (ranks[rows] * _BINS - index)
        return out

    def quantile(self, coordinates: Array, u: Array) -> Array:
        """Invert `cdf`."""
        out = np.empty(u.shape)
        for rows, table in self._tables(coordinates):
            index = (table[:, 1:-1] <= u[rows, None]).sum(axis=1)
            low, high = _around(table, index)
            out[rows] = (index + (u[rows] - low) / (high - low)) / _BINS
        return out

    def _tables(self, coordinates: Array) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of rows, with their distribution functions at the bins' edges."""
        for rows in blocks(len(coordinates), 1024):
            window = _window(coordinates[rows], self.cells, self.is_factor, self.bandwidth)
            totals = window @ self.counts + _PRIOR_ROWS * _EDGES
            yield rows, totals / totals[..., -1:]


def fit_kernel_distributions(
    coordinates: Array, is_factor: Array, ranks: Array, weights: Array, removed: float
) -> list[KernelDistribution]:
    """Fit each column of `ranks`, all at the bandwidth that predicts a row's ranks best.

    That prediction leaves out `removed` rows like it.
    """
    for steps in (128, 32, 12, 6, 3, 1):
        rounded = np.where(is_factor, coordinates, np.round(coordinates * steps) / steps)
        if (member := row_numbers(rounded)).max() < _MOST_CELLS:
            break
    cells, place = np.unique(rounded[first_rows(member)], axis=0, return_inverse=True)
    member = place.ravel()[member]
    counts = np.empty((ranks.shape[1], len(cells), _BINS + 1))
    for k, column in enumerate(ranks.T):
        slots = member * (_BINS + 1) + _bin(column) + 1
        counts[k] = np.bincount(slots, weights, counts[k].size).reshape(len(cells), -1).cumsum(1)

    def left_out_error(bandwidth: float) -> float:
        """Return the squared error of 1{rank <= edge}, summed over responses, rows and edges."""
        smooth = _window(cells, cells, is_factor, bandwidth) @ counts + _PRIOR_ROWS * _EDGES
        total, above = smooth[..., -1:], counts[..., -1:] - counts
        squares = counts * (total - smooth) ** 2 + above * smooth**2
        return float((squares / np.maximum(total - removed, 1) ** 2).sum())

    # A window much narrower than a cell would only repeat the next one.
    best = min((h for h in _BANDWIDTHS if h * steps >= 0.7), key=left_out_error)
    return [KernelDistribution(cells, is_factor, table, best) for table in counts]


def _window(points: Array, cells: Array, is_factor: Array, bandwidth: float) -> Array:
    """Return the Gaussian kernel between each point and each cell."""
    distance = np.zeros((len(points), len(cells)))
    for k, is_coded in enumerate(is_factor):
        gap = points[:, k, None] - cells[:, k]
        distance += 0.25 * (gap != 0) if is_coded else gap * gap
    return np.exp(-distance / (2 * bandwidth**2))


def _bin(ranks: Array) -> Array:
    """Return the bin that holds each rank. One on an edge goes above it, whatever its round-off."""
    return np.minimum((ranks * _BINS + 1e-7).astype(int), _BINS - 1)


def _around(table: Array, index: Array) -> tuple[Array, Array]:
    """Return the table's values at both edges of each indexed bin."""
    pair = np.take_along_axis(table, np.stack([index, index + 1], axis=-1), axis=1)
    return pair[..., 0], pair[..., 1]
