"""An autoregression for a series of scores, which splits their sums into independent pieces."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import solve_toeplitz, toeplitz
from scipy.signal import lfilter

from copulareg._arrays import Array, blocks

# The order is chosen on a stretch of this many rows, which shows any lag that matters.
_MOST_ROWS = 100_000
# A level and a slope are what a test looks for first, so they must not pass for memory. In
# simulations, keeping the slope made tests too cautious, and removing a bend too made them rash.
_DRIFT = 2


def detrended(series: Array, count: int) -> Array:
    """Return a series less its projection on the `count` slowest cosines, from the constant."""
    cosines = chebvander(np.cos(np.pi * (np.arange(len(series)) + 0.5) / len(series)), count - 1)
    return series - cosines @ (series @ cosines / np.einsum("ij,ij->j", cosines, cosines))


class Autoregression(NamedTuple):
    """`whiten` is the filter from the series to its innovations.

    `df` says how well the long-run variance is known: as well as a variance from that many values.
    """

    whiten: Array
    df: float

    @classmethod
    def of(cls, series: Array, most_lags: int = 100, is_window: bool = False) -> "Autoregression":
        """Solve Yule and Walker's equations, at the order that Akaike's criterion prefers.

        A window is too short to tell a trend from memory, or to show that there is no memory. So
        it keeps its slope, and gets at least one lag.
        """
        centred = detrended(series[:_MOST_ROWS], 1 if is_window else _DRIFT)
        n = len(centred)
        # Rows that a part did not use have scores of zero, and tell nothing of the order.
        n_used = max(int(np.count_nonzero(series[:_MOST_ROWS])), 1)
        lags = range(min(int(10 * np.log10(n_used)), n_used // 5, most_lags) + 1)
        moments = np.array([centred[k:] @ centred[: n - k] for k in lags]) / n
        # The diagonal of the Cholesky factor holds the error of prediction at every order.
        errors = np.linalg.cholesky(toeplitz(moments) + 1e-300 * np.eye(len(lags))).diagonal()
        order = int(np.argmin(n_used * np.log(errors) + np.arange(len(lags))))
        order = max(order, int(is_window and len(lags) > 1))
        if not order:
            return cls(np.ones(1), np.inf)
        whiten = np.r_[1, -solve_toeplitz(moments[:order], moments[1 : order + 1])]
        # The long-run variance goes as 1 / sum(whiten)^2. This is each row's influence on the sum.
        influence = lfilter(np.r_[0, solve_toeplitz(moments[:order], np.ones(order))], 1, centred)
        influence *= lfilter(whiten, 1, centred) / n
        return cls(whiten, whiten.sum() ** 2 / (2 * influence @ influence))

    def pieces(self, columns: Array, series: Array) -> Array:
        """Rewrite the sum of columns times series as a sum over the innovations, row by row."""
        out, state = np.empty(columns.shape), np.zeros((len(self.whiten), columns.shape[1]))
        # An innovation acts on all later rows, so the columns are filtered from the last row back.
        for rows in blocks(len(series)):
            part = columns[::-1][rows]
            out[::-1][rows], state = lfilter([1], np.r_[self.whiten, 0], part, axis=0, zi=state)
        out *= lfilter(self.whiten, 1, series)[:, None]
        return out

    def reach(self, most: int) -> int:
        """Return the lag, up to `most`, within which an innovation has 90% of its whole effect."""
        effect = np.cumsum(np.abs(lfilter([1], self.whiten, np.eye(1, 4 * most + 1)[0])))
        return min(int(effect.searchsorted(0.9 * effect[-1])), most)
