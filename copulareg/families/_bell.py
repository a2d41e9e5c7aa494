"""The standard normal and Student t distributions over intervals, on the log scale."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import betaln, log_ndtr, stdtr

from copulareg._arrays import Array

# The table of the t distribution has this many pieces, even in asinh(t), good to 1e-12.
_PIECES = 2048
# Over this share of the density's own scale, four Gauss points are good to about 1e-10.
_THIN = 0.3
_NODES, _SHARES = np.polynomial.legendre.leggauss(4)


def log_density(t: Array, df: float) -> Array:
    """Return the log-density; an infinite `df` is the normal."""
    if df == np.inf:
        return -0.5 * t * t - 0.5 * np.log(2 * np.pi)
    return -(df + 1) / 2 * np.log1p(t * t / df) - betaln(df / 2, 0.5) - np.log(df) / 2


def log_mean_density(low: Array, high: Array, df: float) -> Array:
    """Return the log of the mean density from `low` to `high`, which may be equal."""
    # By symmetry, work in the lower tail, where the distribution function keeps its digits.
    near, far = np.minimum(high, -low), np.minimum(low, -high)
    # The log-density changes on this scale, which in a t's tail grows with the distance.
    scale = 1 / (1 - far) if df == np.inf else (df + near * near) / (df + 1) / (1 - far)
    is_thin, out = near - far < _THIN * scale, np.empty(near.shape)
    for rows, method in ((is_thin, _by_gauss), (~is_thin, _by_difference)):
        if rows.all():
            return method(far, near, df)
        if rows.any():
            out[rows] = method(far[rows], near[rows], df)
    return out


def _by_gauss(low: Array, high: Array, df: float) -> Array:
    """Use Gauss's rule, which is fast, and serves where a difference would cancel."""
    logs = log_density((low + high + np.multiply.outer(_NODES, high - low)) / 2, df)
    return logs[0] + np.log(np.tensordot(_SHARES / 2, np.exp(logs - logs[0]), 1))


def _by_difference(low: Array, high: Array, df: float) -> Array:
    upper = _log_cdf(high, df)
    gap = upper - _log_cdf(low, df)
    return upper + np.log(np.maximum(-np.expm1(-gap), 1e-300) / (high - low))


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
