"""Kendall's tau-b with weights, and what each row contributes to it."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from copulareg._arrays import Array, quantiles

# With this factor, the window of a uniform covariate holds 55 of 500 rows, and 400 of 10,000.
_RULE_OF_THUMB = 1.5
# A third of the 3.6 that `tau_bandwidth` derives.
_TREND_ALLOWANCE = 1.2
# Two of 25 neighbours are typically ten rows apart. Trends are steep if they add a quarter to the
# variance at that lag. The ratio's standard error is about 1 / sqrt(n), and six are allowed.
_TYPICAL_LAG, _STEEP_SHARE, _RATIO_ERRORS = 10, 0.25, 6
# With no trend, the mean of nine squared steps is near chi-squared over its 9 df, which passes 2.5
# in under 1% of samples.
_CHANCE_MULTIPLE = 2.5
# Two rows whose taus differ by d are concordant at their mean tau, less a term in d^2. Bins this
# wide leave under 0.001 of that. A bin needs this many rows and units for its pairs to be precise.
_BIN_WIDTH, _ROWS_PER_BIN, _UNITS_PER_BIN = 0.04, 50, 10
# On this grid, a tau of 0.95 errs by 1e-4, which is far below the error of so many rows.
_ROWS_FOR_GRID, _GRID = 20_000, 512


def kendall(y: Array, weights: Array, removed: Array) -> tuple[float, Array]:
    """Return tau-b of the pairs y, and its value after each row loses the weight `removed`."""
    sums = _pair_sums(y, weights)[:3]
    whole = sums @ weights
    top, first, second = np.column_stack([whole, whole[:, None] - 2 * removed * sums])
    untied = np.maximum(first * second, 0)
    is_defined = untied > 1e-18 * weights.sum() ** 4
    tau = np.divide(top, np.sqrt(untied), out=np.full(len(top), np.nan), where=is_defined)
    return float(np.clip(tau[0], -1, 1)), tau[1:]


def concordance_pseudo_values(
    u: Array, fitted: Array, weights: Array, unit: Array, n_units: float
) -> Array:
    """Return values whose mean is Kendall's tau of the pairs u, given a `fitted` tau for each row.

    Rows are compared within bins of like fitted tau, and never within a `unit`. With c_i a row's
    mean concordance, and c that of its bin, Hajek's projection 2 c_i - c is its pseudo-value.
    """
    n_rows = round(weights.sum())
    most_bins = int(max(min(n_rows // _ROWS_PER_BIN, n_units // _UNITS_PER_BIN), 1))
    n_bins = min(most_bins, int(np.ptp(fitted) / _BIN_WIDTH) + 1)
    member = quantiles(fitted, weights, np.arange(1, n_bins) / n_bins - 1e-9).searchsorted(fitted)
    concordance, partners = _within_groups(u, weights, member)
    if np.bincount(unit).max() > 1:
        same_unit = _within_groups(
            u, weights, np.unique(unit * n_bins + member, return_inverse=True)[1]
        )
        concordance, partners = concordance - same_unit[0], partners - same_unit[1]
    # A bin that holds one unit has no pairs, and leaves its rows at their fitted tau.
    has_pairs = partners > 1e-9 * weights.sum()
    mean = np.divide(concordance, partners, out=fitted.copy(), where=has_pairs)
    in_bin = np.bincount(member, weights * mean) / np.maximum(np.bincount(member, weights), 1e-300)
    return 2 * mean - in_bin[member]


def _within_groups(u: Array, weights: Array, group: Array) -> tuple[Array, Array]:
    """Return each row's concordance with its group, and the weight of the rows that differ from it.

    Moving each group up the diagonal makes all pairs across groups concordant, so one sweep serves.
    A large group is compared on a grid instead.
    """
    if len(u) > _ROWS_FOR_GRID * (group.max() + 1):
        return _on_grid(u, weights, group)
    concordance, *_, differs = _pair_sums(u + 2 * group[:, None], weights)
    outside = weights.sum() - np.bincount(group, weights)[group]
    return concordance - outside, differs - outside


def _on_grid(u: Array, weights: Array, group: Array) -> tuple[Array, Array]:
    """Round the pairs to a grid. Two in one row or column of it are as likely to agree as not."""
    shape = group.max() + 1, _GRID, _GRID
    cell = np.ravel_multi_index((group, *np.minimum(u * _GRID, _GRID - 1).astype(int).T), shape)
    signed = table = np.bincount(cell, weights, np.prod(shape)).reshape(shape)
    for axis in (1, 2):
        signed = 2 * signed.cumsum(axis) - signed - signed.sum(axis, keepdims=True)
    return signed.ravel()[cell], table.sum(axis=(1, 2))[group] - table.ravel()[cell]


def _pair_sums(y: Array, weights: Array) -> Array:
    """Return sum_j w_j sign(a_i - a_j) sign(b_i - b_j) for each pair (a_i, b_i), and the weights of
    the rows that differ from it in a, in b and in either, in shape (4, n).
    """
    a, b = (np.unique(column, return_inverse=True)[1] for column in y.T)
    both = np.unique(a * len(y) + b, return_inverse=True)[1]
    same_a, same_b, same_both = (np.bincount(ranks, weights) for ranks in (a, b, both))
    order, earlier = np.argsort(both), np.empty(len(y))
    earlier[order] = _earlier_signs(b[order], weights[order])
    # Over all rows, sign(b_i - b_j) sums to the weight below less the weight above.
    every = (2 * np.cumsum(same_b) - same_b - weights.sum())[b]
    # The order counts as concordant those pairs that are tied in a alone.
    concordance = 2 * earlier - every - (same_a[a] - same_both[both])
    tied = same_a[a], same_b[b], same_both[both]
    return np.stack([concordance, *(weights.sum() - same for same in tied)])


def _earlier_signs(ranks: Array, weights: Array) -> Array:
    """Return the sum of w_j sign(rank_i - rank_j) over j < i, in one sweep for each bit.

    Two ranks are ordered by the highest bit in which they differ. Sorting stably by one bit after
    another keeps the ranks that agree so far together, and in their first order.
    """
    out, places = np.zeros(len(ranks)), np.arange(len(ranks))
    rows = places
    for bit in reversed(range(int(ranks.max()).bit_length())):
        ordered, w = ranks[rows], weights[rows]
        is_set, is_first = ordered >> bit & 1 == 1, np.diff(ordered >> bit + 1, prepend=-1) != 0
        start = np.maximum.accumulate(places * is_first)
        ones, zeros = (np.cumsum(part) - part for part in (w * is_set, w * ~is_set))
        out[rows] += np.where(is_set, zeros - zeros[start], ones[start] - ones)
        rows = np.r_[rows[~is_set], rows[is_set]]
    return out


def tau_bandwidth(x: Array, y: Array, size: float) -> tuple[float, bool]:
    """Return a default bandwidth, and whether the responses' trends show among 25 neighbours.

    It is the smaller of two. The first, 1.5 s n^(-1/3) for a covariate of spread s, shrinks fast
    enough that the bias of smoothing tau falls faster than its error.

    The second limits the bias from the responses' trends. In an Epanechnikov window of half-width
    h, a trend of b residual deviations for each unit of x is a share (b h)^2 / 5 of a response's
    variance, and moves tau by up to 2 / pi of that. A uniform x puts 0.48 n h / s effective rows in
    the window, so tau's standard error is about sqrt(0.92 s / (n h)). A bias of a quarter of that
    allows h^5 = 3.6 s / (n b^4). A third of this leaves room for the error in b.
    """
    # Silverman's spread: a normal's quartiles are 1.349 standard deviations apart.
    spread = min(x.std(), np.ptp(np.quantile(x, [0.25, 0.75])) / 1.349 or np.inf)
    order = np.argsort(x, kind="stable")
    x, z = x[order], ndtri(rankdata(y[order], axis=0) / (len(x) + 1))
    # Under strong dependence, a trend shows most in the responses' difference or their sum.
    z = z @ [[1, 0, 1, 1], [0, 1, 1, -1]]
    noise = _semivariance(z, 1)
    for_smoothing = _RULE_OF_THUMB * spread * size ** (-1 / 3)
    for_trends = (_TREND_ALLOWANCE * spread / size) ** 0.2 / _squared_slope(x, z, noise) ** 0.4
    ratio = (_semivariance(z, min(_TYPICAL_LAG, len(z) - 1)) / noise).max()
    has_neighbours = len(np.unique(x)) > len(x) / _TYPICAL_LAG
    is_steep = has_neighbours and ratio > 1 + _STEEP_SHARE + _RATIO_ERRORS / np.sqrt(len(x))
    return float(min(for_smoothing, for_trends)), bool(is_steep)


def _semivariance(z: Array, lag: int) -> Array:
    """Return half the mean squared difference between rows `lag` apart, for each column."""
    return np.mean((z[lag:] - z[:-lag]) ** 2, axis=0) / 2 + 1e-12


def _squared_slope(x: Array, z: Array, noise: Array) -> float:
    """Return the largest b^2 among the columns, from the steps between the tenths of sorted x."""
    starts = np.unique(x.searchsorted(np.quantile(x, np.arange(10) / 10)))
    counts = np.diff(starts, append=len(x))[:, None]
    steps = np.diff(np.add.reduceat(np.column_stack([x, z]), starts) / counts, axis=0)
    by_chance = 1 / counts[1:] + 1 / counts[:-1]
    squared_rises = steps[:, 1:] ** 2 / noise - _CHANCE_MULTIPLE * by_chance
    return max((squared_rises / steps[:, :1] ** 2).mean(axis=0).max() if len(steps) else 0, 1e-200)
