"""A kernel estimate of how the distribution of residual ranks changes with the covariates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from copulareg._arrays import Array, blocks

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
    """Cumulative counts of the responses' ranks, in cells of the covariates.

    Coordinates are ranks from 0 to 1, or a factor's codes, whose levels all lie 1/2 apart.
    `counts` has shape (cells, responses, edges).
    """

    cells: Array
    is_factor: Array
    counts: Array
    bandwidth: float

    @classmethod
    def of(
        cls, coordinates: Array, is_factor: Array, ranks: Array, weights: Array, removed: float
    ) -> "KernelDistribution":
        """Choose the bandwidth that predicts each row's rank best, without `removed` like it."""
        for steps in (128, 32, 12, 6, 3, 1):
            rounded = np.where(is_factor, coordinates, np.round(coordinates * steps) / steps)
            cells, member = np.unique(rounded, axis=0, return_inverse=True)
            if len(cells) <= _MOST_CELLS:
                break
        histogram = np.zeros((len(cells), ranks.shape[1], _BINS + 1))
        for k in range(ranks.shape[1]):
            slots = member.ravel() * (_BINS + 1) + _bin(ranks[:, k]) + 1
            counts = np.bincount(slots, weights, histogram[:, k].size)
            histogram[:, k] = counts.reshape(len(cells), -1)
        widest = cls(cells, is_factor, histogram.cumsum(axis=2), 1.0)
        candidates = [replace(widest, bandwidth=h) for h in _BANDWIDTHS if h * steps >= 0.7]
        return min(candidates, key=lambda candidate: candidate._left_out_error(removed))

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
            index = (table[..., 1:-1] <= u[rows, :, None]).sum(axis=2)
            low, high = _around(table, index)
            out[rows] = (index + (u[rows] - low) / (high - low)) / _BINS
        return out

    def _tables(self, coordinates: Array) -> Iterator[tuple[slice, Array]]:
        """Yield blocks of rows, with their distribution functions at the bins' edges."""
        for rows in blocks(len(coordinates), 1024):
            totals = self._smooth(coordinates[rows])
            yield rows, totals / totals[..., -1:]

    def _smooth(self, points: Array) -> Array:
        """Return the kernel-weighted cumulative counts at each point."""
        distance = np.zeros((len(points), len(self.cells)))
        for k, is_factor in enumerate(self.is_factor):
            gap = points[:, k, None] - self.cells[:, k]
            distance += 0.25 * (gap != 0) if is_factor else gap * gap
        window = np.exp(-distance / (2 * self.bandwidth**2))
        return np.tensordot(window, self.counts, axes=1) + _PRIOR_ROWS * _EDGES

    def _left_out_error(self, removed: float) -> float:
        """Return the squared error of 1{rank <= edge}, summed over rows and edges."""
        smooth = self._smooth(self.cells)
        total, below, above = smooth[..., -1:], self.counts, self.counts[..., -1:] - self.counts
        return float(
            (
                (below * (total - smooth) ** 2 + above * smooth**2)
                / np.maximum(total - removed, 1) ** 2
            ).sum()
        )


def _bin(ranks: Array) -> Array:
    """Return the bin that holds each rank."""
    return np.minimum((ranks * _BINS).astype(int), _BINS - 1)


def _around(table: Array, index: Array) -> tuple[Array, Array]:
    """Return the table's values at both edges of each indexed bin."""
    pair = np.take_along_axis(table, np.stack([index, index + 1], axis=-1), axis=2)
    return pair[..., 0], pair[..., 1]
