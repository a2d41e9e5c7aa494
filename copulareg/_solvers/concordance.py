"""Kendall's tau-b with weights, and what each row contributes to it."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from copulareg._arrays import Array


def kendall(y: Array, weights: Array, removed: Array) -> tuple[float, Array]:
    """Return tau-b of the pairs y, and its value after each row loses the weight `removed`."""
    a, b = (np.unique(column, return_inverse=True)[1] for column in y.T)
    both = np.unique(a * len(y) + b, return_inverse=True)[1]
    same_a, same_b, same_both = (np.bincount(ranks, weights) for ranks in (a, b, both))
    order, earlier = np.argsort(both), np.empty(len(y))
    earlier[order] = _earlier_signs(b[order], weights[order])
    # Over all rows, sign(b_i - b_j) sums to the weight below less the weight above.
    every = (2 * np.cumsum(same_b) - same_b - weights.sum())[b]
    # The order counts as concordant those pairs that are tied in a alone.
    concordance = 2 * earlier - every - (same_a[a] - same_both[both])
    sums = np.stack([concordance, weights.sum() - same_a[a], weights.sum() - same_b[b]])
    whole = sums @ weights
    top, first, second = np.column_stack([whole, whole[:, None] - 2 * removed * sums])
    untied = np.maximum(first * second, 0)
    is_defined = untied > 1e-18 * weights.sum() ** 4
    tau = np.divide(top, np.sqrt(untied), out=np.full(len(top), np.nan), where=is_defined)
    return float(np.clip(tau[0], -1, 1)), tau[1:]


def _earlier_signs(ranks: Array, weights: Array) -> Array:
    """Return the sum of w_j sign(rank_i - rank_j) over j < i, in one sweep for each bit.

    Two ranks are ordered by the highest bit in which they differ. Sorting stably by one bit after
    another keeps the ranks that agree so far together, and in their first order.
    """
    out, places = np.zeros(len(ranks)), np.arange(len(ranks))
    rows = places
    for bit in reversed(range(int(ranks.max()).bit_length())):
        own, w = ranks[rows], weights[rows]
        is_set, is_first = own >> bit & 1 == 1, np.diff(own >> bit + 1, prepend=-1) != 0
        start = np.maximum.accumulate(places * is_first)
        ones, zeros = (np.cumsum(part) - part for part in (w * is_set, w * ~is_set))
        out[rows] += np.where(is_set, zeros - zeros[start], ones[start] - ones)
        rows = np.r_[rows[~is_set], rows[is_set]]
    return out


def tau_bandwidth(x: Array, y: Array, size: float) -> tuple[float, bool]:
    """Return a default bandwidth, and whether the responses' trends show among 25 neighbours.

    It shrinks as size^(-1/3), so its bias falls faster than its error. Within a window, a trend
    of b residual deviations for each unit of x is a share (b h)^2 / 5 of a response's variance.
    The bandwidth also keeps that share to about a quarter of tau's standard error.
    """
    spread = min(x.std(), np.ptp(np.quantile(x, [0.25, 0.75])) / 1.349 or np.inf)
    order = np.argsort(x, kind="stable")
    x, z = x[order], ndtri(rankdata(y[order], axis=0) / (len(x) + 1))
    # Under strong dependence, a trend shows most in the responses' difference or their sum.
    z = z @ [[1, 0, 1, 1], [0, 1, 1, -1]]
    # Two of 25 neighbours are typically ten rows apart.
    noise, apart = (np.mean((z[k:] - z[:-k]) ** 2, 0) / 2 + 1e-12 for k in (1, min(10, len(z) - 1)))
    cuts = np.unique(x.searchsorted(np.quantile(x, np.arange(10) / 10)))
    counts = np.diff(cuts, append=len(x))[:, None]
    steps = np.diff(np.add.reduceat(np.column_stack([x, z]), cuts) / counts, axis=0)
    # Chance alone seldom takes the squared steps past 2.5 times their variance.
    rises = steps[:, 1:] ** 2 / noise - 2.5 * (1 / counts[1:] + 1 / counts[:-1])
    slope = max((rises / steps[:, :1] ** 2).mean(axis=0).max() if len(steps) else 0, 1e-200)
    bandwidth = min(1.5 * spread * size ** (-1 / 3), (1.2 * spread / size) ** 0.2 / slope**0.4)
    is_steep = len(np.unique(x)) > len(x) / 10 and (apart / noise).max() > 1.25 + 6 / len(x) ** 0.5
    return float(bandwidth), bool(is_steep)
