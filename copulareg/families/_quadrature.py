"""Means of many positive functions at once, on the log scale, so that none underflows."""

from collections.abc import Callable

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander

from copulareg._arrays import Array

# Takes points of shape (nodes, m) and the m problems that they belong to.
LogIntegrand = Callable[[Array, Array], Array]

_FEW, _MANY = leggauss(4), leggauss(16)
# The last two Legendre coefficients that 16 nodes resolve. Gauss's error is that of degree 32,
# so far smaller, unless a shoulder hides at an end. This tolerance leaves 1e-8 even then.
_TAIL = (legvander(_MANY[0], 15)[:, 14:] * _MANY[1][:, None] * [14.5, 15.5]).T
_TOLERANCE = 5e-7
# Halving this often narrows a piece a billion times, which is past any peak of a density.
_MOST_HALVINGS = 30


def log_mean(integrand: LogIntegrand, start: Array, stop: Array, is_short: Array) -> Array:
    """Return the log of the mean of exp(integrand) from each start to its stop.

    The two may be equal. A range that `is_short` is too short to hide a peak between four nodes.
    """
    out, pending = np.full(len(start), -np.inf), np.flatnonzero(~is_short)
    if len(points := np.flatnonzero(is_short & (start == stop))):
        out[points] = integrand(start[None, points], points)[0]
    if len(short := np.flatnonzero(is_short & (start != stop))):
        values = integrand(start[short] + (stop - start)[short] * (_FEW[0][:, None] + 1) / 2, short)
        top = values.max(axis=0)
        is_flat = top - values.min(axis=0) < 0.6
        out[short[is_flat]] = (top + np.log(_FEW[1] @ np.exp(values - top) / 2))[is_flat]
        pending = np.r_[pending, short[~is_flat]]
    left, share = np.zeros(len(pending)), 1.0
    for halving in range(_MOST_HALVINGS + 1):
        if not len(pending):
            break
        places = left + share * (_MANY[0][:, None] + 1) / 2
        values = integrand(start[pending] + (stop - start)[pending] * places, pending)
        top = values.max(axis=0)
        heights = np.exp(values - top)
        mass, total = top + np.log(_MANY[1] @ heights * share / 2), out.copy()
        np.logaddexp.at(total, pending, mass)
        error = np.abs(_TAIL @ heights).sum(axis=0) / (_MANY[1] @ heights / 2)
        # A piece may be as much rougher as it is a smaller part of the whole.
        is_done = error**2 * np.exp(mass - total[pending]) < _TOLERANCE**2
        is_done |= halving == _MOST_HALVINGS or ~np.isfinite(error)
        np.logaddexp.at(out, pending[is_done], mass[is_done])
        pending, share = np.tile(pending[~is_done], 2), share / 2
        left = np.r_[left[~is_done], left[~is_done] + share]
    return out
