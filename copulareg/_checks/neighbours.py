"""A check of the margins that needs no list of what they might have missed."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._findings import Finding
from copulareg._inference.cell_scores import is_binary
from copulareg._inference.neighbourhoods import CELL_SIZES, partitions, shared_in_cells
from copulareg._inference.uniformity import legendre
from copulareg._responses import Responses

# This many independent rows show a miss that adds 0.001 to a correlation.
CHECKED_ROWS = 100_000
# A miss that both responses share, with this correlation, adds about 0.03 to tau.
_LEARNER_LEVEL, _NOTABLE = 1e-3, 0.1


class NeighbourCheck(NamedTuple):
    """The clearest correlation between neighbours, its z-value, and a p-value for all tried."""

    correlation: float
    z: float
    pvalue: float


def check_neighbours(data: Observations) -> NeighbourCheck:
    """Look for a level or a spread that neighbours in the covariates share.

    A miss in one response, or in both, shows in their sum or their difference.
    """
    some = data.design.rows_to_check(CHECKED_ROWS)
    design = data.design.take(some)
    cells = cells_of(data, some)
    scores = design.unpredictable(*_scores(data.responses.take(some), design.weights))
    tried = [shared_in_cells(s, cell, design) for s, cell in product(scores, cells)]
    correlation, z = max(tried, key=lambda shared: shared.z)
    return NeighbourCheck(correlation, z, float(min(len(tried) * ndtr(-z), 1)))


def check_learner(data: Observations) -> list[Finding]:
    """Find that a learner's uniform responses still share something with their neighbours."""
    shared = check_neighbours(data)
    if shared.pvalue > _LEARNER_LEVEL or shared.correlation < _NOTABLE:
        return []
    message = (
        f"The learner misses something: rows with like covariates have residuals with a "
        f"correlation of {shared.correlation:.2f}. That passes for dependence. Tune it or try "
        "another, by the score of a JointRegressor."
    )
    return [Finding("missed trend", tuple(data.response_names), message)]


def cells_of(
    data: Observations, rows: Array | slice, sizes: tuple[int, ...] = CELL_SIZES
) -> list[Array]:
    """Return ever finer partitions of some rows: by all the covariates, and by each number."""
    columns, recipe = {n: data.rows.columns[n][rows] for n in data.terms.covariates}, data.recipe
    factors = [columns[name] for name in columns if recipe.is_factor(name)]
    numbers = [columns[name] for name in columns if not recipe.is_factor(name)]
    spaces = [(numbers, factors)] + [([x], []) for x in numbers if len(numbers) > 1 or factors]
    return [cell for space in spaces for cell in partitions(*space, sizes)]


def _scores(u: Responses, weights: Array) -> tuple[list[Array], list[Array]]:
    """Return the sum and the difference of the responses' levels, and the sum of their spreads."""
    sides = [u.one(k) for k in (0, 1)]
    shapes = [legendre(side) for side in sides]
    first, second = (
        shape[:, 1] / np.sqrt(np.average(shape[:, 1] ** 2, weights=weights)) for shape in shapes
    )
    # A binary response has no spread.
    spreads = [
        shape[:, 2]
        for shape, side in zip(shapes, sides, strict=True)
        if not (side.has_intervals and is_binary(side.table))
    ]
    return [first + second, first - second], [np.sum(spreads, axis=0)] if spreads else []
