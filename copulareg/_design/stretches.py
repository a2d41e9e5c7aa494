"""A series as stretches of time, which stand for independent units in a screen.

An autoregression for each pair would be slow, and its error would spoil far tails.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from copulareg._arrays import Array

# Stretches are long enough to hold all but this share of most columns' long-run variance, but
# there are at least this many of them, and none has fewer than this many rows.
_LOST_SHARE, _FEWEST_STRETCHES, _SHORTEST = 0.1, 30, 5
# Those are this share of the columns, and their memory is followed for at most this many rows.
_MOST_COLUMNS_SHARE, _LONGEST = 0.9, 200


class Stretches(NamedTuple):
    """Each row is a `member` of one. `memory` has each column's autocorrelations, in shape (d, L).

    At each lag, the directions have the autocorrelation `persistence`, and a share `parted` of the
    pairs of rows lies in two stretches.
    """

    member: Array
    memory: Array
    persistence: Array
    parted: Array

    @classmethod
    def of(cls, times: Array, columns: Array, directions: Array) -> "Stretches":
        """`times` counts from 0. `columns` has shape (d, n), and `directions` (n, k)."""
        order, n = np.argsort(times), columns.shape[1]
        longest = int(np.clip(n // _FEWEST_STRETCHES, _SHORTEST, _LONGEST))
        memory = _autocorrelations(columns[:, order], longest)
        persistence = _autocorrelations(directions.T[:3, order], longest).mean(axis=0)
        lags, own = np.arange(1, longest + 1), (memory**2 - 1 / n) * persistence
        reach = np.quantile(2 * own @ lags / (1 + 2 * own.sum(axis=1)), _MOST_COLUMNS_SHARE)
        count = n // int(np.clip(reach / _LOST_SHARE, _SHORTEST, longest))
        return cls(times * count // n, memory, persistence, np.minimum(lags * count / n, 1))

    def inflation(self, first: int, others: Array) -> Array:
        """Return a pair's long-run variance over the part of it that lies within stretches.

        For normal columns, the scores' autocorrelation is about the product of theirs.
        """
        each = self.memory[others] * (self.memory[first] * self.persistence)
        within = np.maximum(1 + 2 * each @ (1 - self.parted), 0.5)
        return np.maximum(1 + 2 * each @ self.parted / within, 1)


def _autocorrelations(rows: Array, n_lags: int) -> Array:
    size = next_fast_len(rows.shape[1] + n_lags)
    moments = np.array([irfft(np.abs(rfft(row, size)) ** 2, size)[: n_lags + 1] for row in rows])
    return moments[:, 1:] / np.maximum(moments[:, :1], 1e-300)
