"""The model matrix of the margins, and its penalties."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array
from copulareg._checks.support import check_row_support
from copulareg._data.observations import Observations
from copulareg._findings import report
from copulareg._formula.basis import CURVE_KNOTS, Basis, learn_basis
from copulareg._formula.limits import MAX_MARGIN_CELLS, check_size
from copulareg._formula.terms import Smooth

# A trend that the margins miss in a covariate's long tail would pass for a change in dependence.
SPARE_KNOTS = 12
# Shrinking pays from three coefficients, as James and Stein showed.
_FEWEST_TO_POOL = 3
# A band of frequencies is half an octave wide.
_BAND_RATIO = np.sqrt(2)


class MarginBasis(NamedTuple):
    """A basis, its `matrix` at the training rows, and the diagonals of its `penalties`."""

    basis: Basis
    matrix: Array
    penalties: list[Array]


def margin_basis(data: Observations, pooled: bool) -> MarginBasis:
    """If `pooled`, the levels of a factor borrow from each other, as random effects do."""
    basis = learn_basis(data.recipe, data.rows, SPARE_KNOTS, lenient=pooled)
    widths = Counter(basis.terms) | Counter(
        {c.label: len(c.spline.prior) for c in basis.components}
    )
    check_size(len(data.rows), widths, most_cells=MAX_MARGIN_CELLS)
    matrix = basis.matrix(data.recipe, data.rows.columns, len(data.rows))
    penalties = _pooled_penalties(data, basis) if pooled else basis.penalties(lines=False)
    # A pooled level does not rest on its own rows alone.
    is_free = ~np.any([np.zeros(basis.size), *penalties], axis=0)
    free = matrix[:, : len(basis.names)] * is_free[: len(basis.names)]
    report(*check_row_support(basis, free, data.weights, "the margins there are"))
    return MarginBasis(basis, matrix, penalties)


def is_pooled(data: Observations, name: str) -> bool:
    """Tell whether pooling would shrink the levels of this covariate."""
    return data.recipe.is_factor(name) and len(np.unique(data.rows.columns[name])) > _FEWEST_TO_POOL


def _pooled_penalties(data: Observations, basis: Basis) -> list[Array]:
    """A term of several levels gets a ridge, and the curves of a by-factor share their smoothing.

    Beside a common curve, they are departures from it, so their lines are shrunk too.
    """
    diagonals: dict[object, Array] = {}

    def penalise(key: object, columns: Array | slice, values: Array | float) -> None:
        diagonals.setdefault(key, np.zeros(basis.size))[columns] = values

    for term in data.terms.linear:
        label = ":".join(part.label for part in term)
        columns = np.flatnonzero(np.array(basis.terms) == label)
        if len(columns) >= _FEWEST_TO_POOL and any(map(data.recipe.is_factor, term)):
            penalise(label, columns, 1.0)
    smooths = data.terms.smooths
    for component in basis.components:
        smooth, spline = smooths[component.smooth], component.spline
        for k, diagonal in enumerate(spline.penalties):
            for band, is_inside in enumerate(_bands(smooth, len(diagonal))):
                penalise((component.smooth, k, band), component.columns, diagonal * is_inside)
        if _is_departure(smooth, smooths):
            penalise((component.smooth, "line"), component.columns, spline.roughness == 0)
    return [diagonal for diagonal in diagonals.values() if diagonal.any()]


def _bands(smooth: Smooth, size: int) -> list[Array]:
    """Split a detailed curve's functions, from smoothest to roughest, into bands of frequency.

    Each band gets its own smoothing parameter, as in blockwise shrinkage. Under a single one, a
    fast wave is smoothed away because the slower ones are absent.
    """
    order = np.arange(size)
    if smooth.other or (smooth.k or 0) <= CURVE_KNOTS:
        return [order >= 0]
    band = np.floor(np.log(np.maximum((order + 1) / CURVE_KNOTS, 1)) / np.log(_BAND_RATIO))
    return [band == each for each in np.unique(band)]


def _is_departure(smooth: Smooth, smooths: tuple[Smooth, ...]) -> bool:
    """Tell whether a plainer smooth already holds part of this one."""
    return any(set(other.parts) < set(smooth.parts) for other in smooths)
