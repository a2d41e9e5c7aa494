"""Whether rows that are neighbours in the covariates share more than chance gives.

After a good margin, a row's score tells nothing of any other independent row's. So the products of
scores within small cells of the covariates have mean zero, whatever a margin might have missed.
This is a kernel test of lack of fit, with cells for its kernel.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._design.design import Design
from copulareg._design.sums import Correlation

# Cells are halved down to these numbers of rows: for broad features, and for narrow ones.
CELL_SIZES = (64, 16, 4)


def partitions(
    numbers: list[Array], factors: list[Array], sizes: tuple[int, ...] = CELL_SIZES
) -> Iterator[Array]:
    """Yield each row's cell, in ever finer partitions. Equal values are never parted.

    The first cells are the combinations of the factors. They are halved at the median of each
    number in turn.
    """
    cell = np.zeros(len([*numbers, *factors][0]), int)
    for codes in factors:
        cell = pd.factorize(cell * (len(cell) + 1) + pd.factorize(codes)[0])[0]
    turn, n_cells, orders = 0, 0, [np.argsort(x) for x in numbers]
    for size in sizes:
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


def shared_in_cells(scores: Array, cell: Array, design: Design) -> Correlation:
    """Test the sum S of the products of scores, over pairs of rows in one cell and two units."""
    weights = design.weights
    scores = scores - np.average(scores, weights=weights)
    total, variance = design.pair_sums(scores, cell)
    n_pairs = design.pair_sums(np.ones(len(cell)), cell)[0]
    mean_square = np.average(scores**2, weights=weights)
    if n_pairs <= 0 or variance <= 0:
        return Correlation(0.0, 0.0)
    # In few or uneven cells S is skewed, like a chi-squared on this many df. Wilson and Hilferty's
    # cube root undoes that.
    sizes = np.bincount(cell, weights) ** 2
    df = sizes.sum() ** 2 / (sizes @ sizes)
    allowed = design.neighbour_correlation * n_pairs * mean_square
    ratio, c = max(1 + (total - allowed) / np.sqrt(variance) * np.sqrt(2 / df), 0), 2 / (9 * df)
    return Correlation(total / n_pairs / mean_square, float((np.cbrt(ratio) - 1 + c) / np.sqrt(c)))
