"""The standard normal and Student t distributions over intervals, on the log scale."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import betaln, log_ndtr, stdtr

from copulareg._arrays import Array

# The table of the t distribution has this many pieces, even in asinh(t), good to 1e-12.
_PIECES = 2048


def log_density(t: Array, df: float) -> Array:
    """Return the log-density; an infinite `df` is the normal."""
    if df == np.inf:
        return -0.5 * t * t - 0.5 * np.log(2 * np.pi)
    return -(df + 1) / 2 * np.log1p(t * t / df) - betaln(df / 2, 0.5) - np.log(df) / 2


def log_mean_density(low: Array, high: Array, df: float) -> Array:
    """Return the log of the mean density from `low` to `high`, which may be equal."""
    # By symmetry, work in the lower tail, where the distribution function keeps its digits.
    near, far = np.minimum(high, -low), np.minimum(low, -high)
    upper, width = _log_cdf(near, df), near - far
    gap = upper - _log_cdf(far, df)
    out = upper + np.log(np.maximum(-np.expm1(-gap), 1e-300) / np.maximum(width, 1e-300))
    if (is_thin := gap < 1e-2).any():
        # Two Gauss points serve where the difference would cancel.
        middle, offset = (near + far)[is_thin] / 2, width[is_thin] / np.sqrt(12)
        pair = log_density(middle - offset, df), log_density(middle + offset, df)
        out[is_thin] = np.logaddexp(*pair) - np.log(2)
    return out


def _log_cdf(t: Array, df: float) -> Array:
    if df == np.inf:
        return log_ndtr(t)
    reach, pieces = _table(df)
    position = np.arcsinh(np.abs(t)) * (_PIECES / reach)
    piece = np.minimum(position, _PIECES - 1).astype(np.intp)
    inside, beyond = np.minimum(position - piece, 1), np.maximum(position - _PIECES, 0)
    c3, c2, c1, c0 = (row.take(piece) for row in pieces)
    tail = c0 + inside * (c1 + inside * (c2 + inside * c3)) - beyond * (df * reach / _PIECES)
    return np.where(t > 0, np.log1p(-np.exp(tail)), tail)


@lru_cache(maxsize=8)
def _table(df: float) -> tuple[float, Array]:
    """Tabulate the log of the lower tail, out to where it is a power law or would underflow."""
    reach = min(np.arcsinh(1e5 * df), np.arcsinh(np.sqrt(df * np.expm1(min(1300 / df, 600)))))
    t = np.sinh(np.linspace(0, reach, _PIECES + 1))
    tail = np.log(stdtr(df, -t))
    slope = -np.exp(log_density(t, df) - tail) * np.hypot(1, t) * reach / _PIECES
    return reach, CubicHermiteSpline(np.arange(_PIECES + 1), tail, slope).c
