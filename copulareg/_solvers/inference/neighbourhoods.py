"""Whether rows that are neighbours in the covariates share more than chance gives.

After a good margin, a row's score tells nothing of any other independent row's. So the products of
scores within small cells of the covariates have mean zero, whatever a margin might have missed.
This is a kernel test of lack of fit, with cells for its kernel.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.sparse import csr_array

from copulareg._arrays import Array
from copulareg._solvers.designs.autoregression import Autoregression
from copulareg._solvers.designs.units import Units

# Cells are halved down to these numbers of rows: for broad features, and for narrow ones.
_CELL_SIZES = (64, 16, 4)
# A series is whitened at up to this order. A higher one could forecast a missed season.
_MOST_LAGS = 2
# A longer memory, as of daily winds, then leaves neighbours a correlation of about this much.
_LEFT_BY_MEMORY = 0.01


class Shared(NamedTuple):
    """The correlation of neighbours' scores, and its z-value."""

    correlation: float
    z: float


def partitions(numbers: list[Array], factors: list[Array]) -> Iterator[Array]:
    """Yield each row's cell, in ever finer partitions. Equal values are never parted.

    The first cells are the combinations of the factors. They are halved at the median of each
    number in turn.
    """
    cell = np.zeros(len([*numbers, *factors][0]), int)
    for codes in factors:
        cell = pd.factorize(cell * (len(cell) + 1) + pd.factorize(codes)[0])[0]
    turn, n_cells, orders = 0, 0, [np.argsort(x) for x in numbers]
    for size in _CELL_SIZES:
        unchanged = 0
        while unchanged < len(numbers):
            k, turn = turn % len(numbers), turn + 1
            is_upper = _upper_halves(numbers[k], orders[k], cell)
            is_upper &= (np.bincount(cell) > 1.5 * size)[cell]
            finer = pd.factorize(2 * cell + is_upper)[0]
            unchanged, cell = (unchanged + 1) * (finer.max() == cell.max()), finer
        if cell.max() + 1 > n_cells:
            n_cells = cell.max() + 1
            yield cell


def _upper_halves(x: Array, order: Array, cell: Array) -> Array:
    """Tell which rows lie above the median of x in their cell; `order` sorts x.

    Rows at the median join the smaller side, so a tie there cannot block the cut.
    """
    counts = np.bincount(cell)
    # Short integers get a radix sort.
    by_cell = order[np.argsort(cell[order].astype(np.min_scalar_type(len(counts))), kind="stable")]
    medians = x[by_cell[np.cumsum(counts) - counts + counts // 2]]
    side = np.sign(x - medians[cell])
    return (side > 0) | ((side == 0) & (np.bincount(cell, side) < 0)[cell])


def without_memory(scores: Array, units: Units | None) -> Array:
    """Return a series' innovations, so that autocorrelation does not pass for a missed trend."""
    if units is None or not units.is_serial:
        return scores
    series = units.total(scores)
    return lfilter(Autoregression.of(series, _MOST_LAGS).whiten, 1, series)[units.member]


def shared_in_cells(scores: Array, cell: Array, weights: Array, units: Units | None) -> Shared:
    """Sum the products of scores over the pairs of rows in one cell and in different units.

    With R_gc the weighted sum of unit g in cell c, that is S = sum over g != h of (R R')_gh. Its
    variance is twice the sum of those entries squared. A counted row stands for so many units.
    """
    scores = scores - np.average(scores, weights=weights)

    def pair_sums(values: Array) -> tuple[float, float]:
        if units and not units.is_serial:
            return _sums_between_clusters(weights * values, cell, units)
        copies = weights if units is None else np.ones(len(cell))
        return _sums_between_rows(weights * values / copies, cell, copies)

    total, variance = pair_sums(scores)
    n_pairs = pair_sums(np.ones(len(cell)))[0]
    mean_square = np.average(scores**2, weights=weights)
    if n_pairs <= 0 or variance <= 0:
        return Shared(0.0, 0.0)
    # In few or uneven cells S is skewed, like a chi-squared on this many df. Wilson and Hilferty's
    # cube root undoes that.
    sizes = np.bincount(cell, weights) ** 2
    df = sizes.sum() ** 2 / (sizes @ sizes)
    allowed = _LEFT_BY_MEMORY * n_pairs * mean_square * bool(units and units.is_serial)
    ratio, c = max(1 + (total - allowed) / np.sqrt(variance) * np.sqrt(2 / df), 0), 2 / (9 * df)
    return Shared(total / n_pairs / mean_square, float((np.cbrt(ratio) - 1 + c) / np.sqrt(c)))


def _sums_between_clusters(terms: Array, cell: Array, units: Units) -> tuple[float, float]:
    """Return S and its variance, where a unit may have rows in several cells."""
    member, copies = units.member, units.copies
    each = csr_array((terms / copies[member], (member, cell)))
    within, lengths = (each.T * copies) @ each, np.ravel((each**2).sum(axis=1))
    total = np.sum((each.T @ copies) ** 2) - copies @ lengths
    return float(total), float(2 * ((within**2).sum() - copies @ lengths**2))


def _sums_between_rows(terms: Array, cell: Array, copies: Array) -> tuple[float, float]:
    """Return the same where each row is a unit, so that R'R is diagonal."""
    total, of_squares = (
        np.sum(np.bincount(cell, copies * values) ** 2) - copies @ values**2
        for values in (terms, terms**2)
    )
    return float(total), float(2 * of_squares)
