"""Cubic regression splines, in a basis where the roughness penalty is diagonal."""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import null_space, solve_triangular
from scipy.sparse import csr_array

from copulareg._arrays import Array, blocks

# An analysis or a screen fits many models to one covariate, and a small one's basis is kept.
_MOST_ROWS_REMEMBERED = 50_000
# A covariate is skewed if one gap between its quantile knots is this many times another. Those of
# a million normal values differ by a factor of 13.
_SKEWED_GAPS = 20


@dataclass(frozen=True)
class Spline:
    """Basis functions, given by their `values` at the `knots`, from smoothest to roughest.

    They are centred and orthonormal on the training rows. `roughness` is proportional to each
    one's integrated squared second derivative, and is 0 for the straight line. For a skewed
    covariate it is measured in the ranks, and is 0 for a trend in those too.
    """

    knots: Array
    values: Array
    roughness: Array
    cyclic: bool

    def __call__(self, x: Array) -> Array:
        """Evaluate the basis. Beyond the knots it wraps around, or else holds its last value."""
        return cubic_values(self.pieces.x, self.pieces.c, self._places(x))

    def apply(self, x: Array, coefficients: Array) -> Array:
        """Return the basis @ coefficients, which is itself a spline for each of their columns."""
        return cubic_values(self.pieces.x, self.pieces.c @ coefficients, self._places(x))

    def _places(self, x: Array) -> Array:
        t = (x - self.knots[0]) / (self.knots[-1] - self.knots[0])
        return t % 1 if self.cyclic else np.clip(t, 0, 1)

    @cached_property
    def pieces(self) -> CubicSpline:
        t = (self.knots - self.knots[0]) / (self.knots[-1] - self.knots[0])
        return CubicSpline(t, self.values, bc_type="periodic" if self.cyclic else "natural")

    def scaled(self, factor: float) -> "Spline":
        return self if abs(factor - 1) < 1e-12 else replace(self, values=self.values * factor)

    @property
    def penalties(self) -> list[Array]:
        """The diagonal of each penalty on the basis."""
        return [self.roughness]

    def with_free_wave(self) -> "Spline":
        """A cycle has no line, so its first sine and cosine stand for one, and get no penalty."""
        is_wave = self.cyclic & (np.arange(len(self.roughness)) < 2)
        return replace(self, roughness=self.roughness * ~is_wave)

    @property
    def prior(self) -> Array:
        """How plausible each function is. A first bend counts 1/16, as cos(2 t) does to cos(t)."""
        return 1 / np.maximum(self.roughness * (1 if self.cyclic else 16), 1)


@dataclass(frozen=True)
class Surface:
    """The products of two splines' functions, with their constants, less each product's `centre`.

    Each spline's penalty is diagonal, so it stays diagonal when applied along one axis.
    """

    first: Spline
    second: Spline
    centre: Array
    factor: float = 1.0

    def __call__(self, x: Array) -> Array:
        """Evaluate the basis at points in shape (n, 2)."""
        a, b = (
            np.c_[np.ones(len(x)), side(x[:, k])]
            for k, side in enumerate((self.first, self.second))
        )
        return ((a[:, :, None] * b[:, None]).reshape(len(x), -1)[:, 1:] - self.centre) * self.factor

    def apply(self, x: Array, coefficients: Array) -> Array:
        return self(x) @ coefficients

    def scaled(self, factor: float) -> "Surface":
        return replace(self, factor=self.factor * factor)

    @property
    def penalties(self) -> list[Array]:
        grids = np.meshgrid(np.r_[0, self.first.roughness], np.r_[0, self.second.roughness])
        return [grid.T.ravel()[1:] for grid in grids]

    def with_free_wave(self) -> "Surface":
        return replace(self, first=self.first.with_free_wave(), second=self.second.with_free_wave())

    @property
    def roughness(self) -> Array:
        return np.sum(self.penalties, axis=0)

    @property
    def prior(self) -> Array:
        return np.outer(np.r_[1, self.first.prior], np.r_[1, self.second.prior]).ravel()[1:]


def cubic_values(breaks: Array, coefficients: Array, t: Array) -> Array:
    """Evaluate piecewise cubics, from the `x` and `c` of a SciPy spline, in shape (n, p).

    As a product with the sparse matrix of each point's four powers, it takes a third of the time.
    """
    table = coefficients.transpose(1, 0, 2).reshape(-1, coefficients.shape[-1])
    columns = np.arange(len(table), dtype=np.int32).reshape(-1, 4)
    out = np.empty((len(t), table.shape[1]))
    for rows in blocks(len(t)):
        # Counting the breaks has no branches to mispredict, as a binary search has.
        piece = (t[rows] >= breaks[1:-1, None]).sum(axis=0, dtype=np.uint16)
        offset, powers = t[rows] - breaks.take(piece), np.ones((len(piece), 4))
        for k in (2, 1, 0):
            np.multiply(powers[:, k + 1], offset, out=powers[:, k])
        starts = np.arange(0, powers.size + 1, 4, dtype=np.int32)
        entries = powers.ravel(), columns.take(piece, axis=0).ravel(), starts
        out[rows] = csr_array(entries, (len(piece), len(table))) @ table
    return out


def fit_surface(
    x: Array, weights: Array, size: int, periods: tuple[float | None, ...]
) -> Surface | None:
    """Give each column of x up to `size` knots; None if either has too few values."""
    first, second = (fit_spline(x[:, k], weights, size, periods[k]) for k in (0, 1))
    if first is None or second is None:
        return None
    plain = Surface(first, second, np.zeros(()))
    totals = [weights[rows] @ plain(x[rows]) for rows in blocks(len(x))]
    return replace(plain, centre=np.sum(totals, axis=0) / weights.sum())


def fit_spline(
    x: Array, weights: Array, size: int, period: float | None = None, spare_knots: int = 0
) -> Spline | None:
    """Place up to `size` knots at quantiles of the distinct x; None if there are too few.

    Spare knots go where those lie far apart, as in the tail of a skewed covariate.
    """
    x, weights = x[weights > 0], weights[weights > 0]
    if len(x) > _MOST_ROWS_REMEMBERED:
        return _fit_spline(x, weights, size, period, spare_knots)
    return _remembered(
        x.astype(float).tobytes(), weights.astype(float).tobytes(), size, period, spare_knots
    )


@lru_cache(maxsize=16)
def _remembered(x: bytes, weights: bytes, *options: Any) -> Spline | None:
    return _fit_spline(np.frombuffer(x), np.frombuffer(weights), *options)


def _fit_spline(
    x: Array, weights: Array, size: int, period: float | None, spare_knots: int
) -> Spline | None:
    cyclic, is_skewed = period is not None, False
    distinct = np.unique(x if period is None else np.round(x / period % 1, 12) % 1 * period)
    size = min(size, len(distinct))
    if size < 2 + cyclic:
        return None
    if period is None:
        knots = distinct[np.round(np.linspace(0, len(distinct) - 1, size)).astype(int)]
        is_skewed = np.diff(knots).max() > _SKEWED_GAPS * np.diff(knots).min()
        knots = _fill_in(knots, distinct, spare_knots)
        size = len(knots)
        free = np.eye(size)
        unpenalised = np.column_stack([np.ones(size), (knots - knots[0]) / (knots[-1] - knots[0])])
    else:
        knots = np.r_[distinct[np.arange(size) * len(distinct) // size], distinct[0] + period]
        free = np.eye(size)[np.arange(size + 1) % size]
        unpenalised = np.ones((size, 1))
    cardinal = Spline(knots, free, np.zeros(size), cyclic)
    root: Any = np.zeros((0, size))
    for rows in blocks(len(x)):
        part = cardinal(x[rows]) * np.sqrt(weights[rows, None])
        root = np.linalg.qr(np.vstack([root, part]), mode="r")
    # In the coordinates root @ values, the basis is orthonormal on the rows.
    flat, triangle = np.linalg.qr(root @ unpenalised)
    line = solve_triangular(root, (flat * np.sign(triangle.diagonal()))[:, 1:])
    curved, roughness = solve_triangular(root, null_space(flat.T)), np.zeros(0)
    if curved.shape[1]:
        penalty_root = _roughness_root(cardinal, is_skewed)
        _, singular, turn = np.linalg.svd(penalty_root @ curved, full_matrices=False)
        singular = np.maximum(singular[::-1], 1e-12 * singular[0])
        curved, roughness = curved @ turn[::-1].T, (singular / singular[0]) ** 2
        if is_skewed and len(roughness) > 1:
            # The first bend is then about a trend in the ranks, which is as plain as a line.
            roughness = np.r_[0, roughness[1:] / roughness[1]]
        # Round-off decides the sign of a singular vector, and seeded draws would follow it.
        curved *= np.where(np.sqrt(np.arange(size) + 1) @ curved < 0, -1, 1)
    values = free @ np.hstack([line, curved]) * np.sqrt(weights.sum())
    return Spline(knots, values, np.r_[np.zeros(line.shape[1]), roughness], cyclic)


def _fill_in(knots: Array, distinct: Array, count: int) -> Array:
    """Halve the longest intervals that hold a few values, until none is twice the usual length."""
    usual = np.median(np.diff(knots))
    for _ in range(count):
        places = distinct.searchsorted(knots)
        lengths = np.where(np.diff(places) >= 4, np.diff(knots), 0)
        if lengths[k := lengths.argmax()] <= 2 * usual:
            break
        middle = distinct.searchsorted(knots[k] + lengths[k] / 2)
        knots = np.insert(knots, k + 1, distinct[np.clip(middle, places[k] + 2, places[k + 1] - 2)])
    return knots


def _roughness_root(spline: Spline, in_ranks: bool) -> Array:
    """Return R with R'R the integrated squared second derivative; two Gauss points are exact.

    `in_ranks` weights each gap between knots by the cube of its length, so that a bump costs the
    same between any two knots, however close together they lie.
    """
    pieces = spline.pieces
    middle, half = (pieces.x[1:] + pieces.x[:-1]) / 2, np.diff(pieces.x) / 2
    points = np.r_[middle - half / np.sqrt(3), middle + half / np.sqrt(3)]
    weights = half**4 if in_ranks else half
    return pieces(points, 2) * np.sqrt(np.r_[weights, weights])[:, None]
