"""A check of the margins that needs no list of what they might have missed."""

from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from copulareg._arrays import Array, scattered
from copulareg._data.observations import Observations
from copulareg._solvers.inference.cell_scores import is_binary
from copulareg._solvers.inference.neighbourhoods import (
    partitions,
    shared_in_cells,
    without_memory,
)
from copulareg._solvers.inference.uniformity import legendre

# This many independent rows show a miss that adds 0.001 to a correlation.
_MOST_ROWS = 100_000


class NeighbourCheck(NamedTuple):
    """The clearest correlation between neighbours, its z-value, and a p-value for all tried."""

    correlation: float
    z: float
    pvalue: float


def check_neighbours(data: Observations) -> NeighbourCheck:
    """Look for a level or a spread that neighbours in the covariates share.

    The cells follow all the covariates together, and each number alone. A miss in one response, or
    in both, shows in their sum or their difference.
    """
    if data.units is None and len(data.rows) >= 2 * _MOST_ROWS:
        some = scattered(len(data.rows), _MOST_ROWS)
        data = replace(data, rows=data.rows.take(np.asarray(some)), responses=data.responses[some])
    columns, recipe = data.rows.columns, data.recipe
    factors = [columns[name] for name in data.terms.covariates if recipe.is_factor(name)]
    numbers = [columns[name] for name in data.terms.covariates if not recipe.is_factor(name)]
    spaces = [(numbers, factors)] + [([x], []) for x in numbers if len(numbers) > 1 or factors]
    cells = [cell for space in spaces for cell in partitions(*space)]
    scores = [without_memory(column, data.units) for column in _scores(data)]
    tried = [
        shared_in_cells(s, cell, data.weights, data.units) for s, cell in product(scores, cells)
    ]
    correlation, z = max(tried, key=lambda shared: shared.z)
    return NeighbourCheck(correlation, z, float(min(len(tried) * ndtr(-z), 1)))


def _scores(data: Observations) -> list[Array]:
    """Return the sum and the difference of the responses' scores, for level and for spread."""
    sides = [data.responses[:, k::2] for k in (0, 1)]
    shapes = [legendre(side) for side in sides]
    first, second = (
        shape[:, 1] / np.sqrt(np.average(shape[:, 1] ** 2, weights=data.weights))
        for shape in shapes
    )
    # A binary response has no spread, and a series' spread may have a long memory of its own.
    spreads = [
        shape[:, 2]
        for shape, side in zip(shapes, sides, strict=True)
        if not (side.shape[1] == 2 and is_binary(side))
        and not (data.units and data.units.is_serial)
    ]
    return [first + second, first - second, *([np.sum(spreads, axis=0)] if spreads else [])]
