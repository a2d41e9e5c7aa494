"""The spline h of a transformation model, as a function of the normal scores of the cuts."""

import numpy as np
from scipy.interpolate import CubicSpline

from copulareg._arrays import Array
from copulareg._formula.splines import cubic_values

# Up to this many cuts, a table of the basis stays in the cache, and is faster than its cubics.
_MOST_TABULATED = 20_000


def knot_positions(cuts: Array, n_obs: float, has_entry: bool = False) -> Array:
    """Choose the cuts where the spline h has its knots: evenly in both score and rank.

    Their number grows as the fourth root of the rows, so the spline's bias stays below its noise.
    It is 10 at 1,000 rows. Under delayed entry the first few events come while few are at risk, and
    must not get knots of their own, so only the ranks count.
    """
    count = int(np.clip(1.8 * n_obs**0.25, 4, 16))
    if len(cuts) <= count:
        return np.arange(len(cuts))
    places = (cuts - cuts[0]) / np.ptp(cuts) + np.linspace(0, 1, len(cuts))
    places = np.linspace(0, 2, len(cuts)) if has_entry else places
    positions = np.interp(np.linspace(0, 2, count), places, np.arange(len(cuts)))
    return np.unique(np.round(positions).astype(int))


class KnotBasis:
    """The natural cubic splines that are 1 at one knot, and 0 at the others."""

    def __init__(self, cuts: Array, knots: Array) -> None:
        self._cuts = cuts
        self._table: Array | None = np.eye(len(knots))
        if len(knots) < len(cuts):
            self._spline = CubicSpline(cuts[knots], self._table, bc_type="natural")
            self._table = self._spline(cuts) if len(cuts) <= _MOST_TABULATED else None

    def at(self, positions: Array) -> Array:
        """Return the basis at some of the cuts, with a column for each knot."""
        if self._table is not None:
            return self._table.take(positions, axis=0)
        return cubic_values(self._spline.x, self._spline.c, self._cuts[positions])

    def heights(self, at_knots: Array) -> Array:
        """Return h at every cut, from its values at the knots."""
        if self._table is not None:
            return self._table @ at_knots
        return CubicSpline(self._spline.x, at_knots, bc_type="natural")(self._cuts)
