"""A formula's right side as one well-conditioned model matrix, with its smoothing penalties."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import solve_triangular

from copulareg._arrays import BLOCK, Array, blocks
from copulareg._formula.limits import MAX_COLUMNS, check_size
from copulareg._formula.linear import LinearColumns, linear_columns
from copulareg._formula.recipe import Columns, Factor, Recipe
from copulareg._formula.rows import Rows, too_few_rows
from copulareg._formula.splines import Spline, Surface, fit_spline, fit_surface
from copulareg._formula.terms import Smooth
from copulareg._messages import brief, quoted

# Knots in a smooth: room for about three waves, with the penalty to do the rest.
CURVE_KNOTS = 10
# Knots along each side of a surface, which then has 35 coefficients.
SURFACE_KNOTS = 6
# The most that automatic margins give one, as their cost grows with the sixth power of this.
FINE_SURFACE_KNOTS = 9


@dataclass(frozen=True)
class Component:
    """One smooth function: term `smooth` of the formula, at one `level` of a by-factor."""

    label: str
    smooth: int
    level: int | None
    spline: Spline | Surface
    start: int

    @property
    def columns(self) -> slice:
        return slice(self.start, self.start + len(self.spline.roughness))


@dataclass(frozen=True)
class Basis:
    """The parametric columns, as (linear - centre) @ rotation, and then each component's columns.

    Solvers see columns of unit size whatever the offsets and units of the covariates.
    """

    names: list[str]
    terms: list[str]
    centre: Array
    rotation: Array
    components: list[Component]

    @property
    def size(self) -> int:
        return self.components[-1].columns.stop if self.components else len(self.names)

    @property
    def splines(self) -> list[slice]:
        """The columns of each component."""
        return [component.columns for component in self.components]

    @property
    def to_coefficients(self) -> Array:
        """Return the matrix that maps the solver's parametric coefficients to the user's."""
        matrix = self.rotation.copy()
        matrix[0] -= self.centre @ self.rotation
        return matrix

    def penalties(self, lines: bool = True) -> list[Array]:
        """Penalise each component's curvature and, so that all of it can vanish, its line."""
        diagonals = []
        for component in self.components:
            spline = component.spline
            for part in (*spline.penalties, (spline.roughness == 0) * float(lines)):
                if part.any():
                    diagonals.append(np.zeros(self.size))
                    diagonals[-1][component.columns] = part
        return diagonals

    def positions_of(self, smaller: "Basis") -> Array | None:
        """Return where the columns of a basis for the same rows stand here; None if any is not."""
        spans = {(c.label, len(c.spline.roughness)): c.columns for c in self.components}
        wanted = [(c.label, len(c.spline.roughness)) for c in smaller.components]
        if self.names[: len(smaller.names)] != smaller.names or not {*wanted} <= {*spans}:
            return None
        return np.r_[(slice(len(smaller.names)), *(spans[key] for key in wanted))]

    def with_free_waves(self) -> "Basis":
        components = [replace(c, spline=c.spline.with_free_wave()) for c in self.components]
        return replace(self, components=components)

    def prior(self) -> Array:
        """Return how plausible a departure along each column is, before seeing any data."""
        prior = np.ones(self.size)
        for component in self.components:
            prior[component.columns] = component.spline.prior
        return prior

    def shared_prior(self) -> Array:
        """A term's columns share its prior, so that many levels do not drown a trend."""
        prior, terms = self.prior(), np.array(self.terms)
        prior[: len(terms)] /= (terms[:, None] == terms).sum(axis=1)
        return prior

    def matrix(self, recipe: Recipe, columns: Columns, n_rows: int) -> Array:
        out = np.empty((n_rows, self.size))
        for rows in blocks(n_rows, 2 * BLOCK):
            part = {name: values[rows] for name, values in columns.items()}
            linear = linear_columns(recipe, part, rows.stop - rows.start).matrix
            out[rows, : len(self.names)] = (linear - self.centre).dot(self.rotation)
            for component in self.components:
                x, factor = component_inputs(recipe, part, component.smooth, component.level)
                out[rows, component.columns] = component.spline(x) * factor[:, None]
        return out

    def at(self, recipe: Recipe, rows: Rows) -> Array:
        """Return the model matrix at some rows, and keep it with them if they have room."""
        kept = {} if rows.matrices is None else rows.matrices
        if id(self) not in kept:
            # Keeping the basis itself keeps its id from being given to another.
            kept[id(self)] = self, self.matrix(recipe, rows.columns, len(rows))
        return kept[id(self)][1]

    def apply(self, recipe: Recipe, rows: Rows, coefficients: Array) -> Array:
        """Return the model matrix @ coefficients, and build that matrix only to keep it."""
        if rows.matrices is not None:
            return self.at(recipe, rows) @ coefficients
        table = coefficients.reshape(len(coefficients), -1)
        out, on_linear = np.empty((len(rows), table.shape[1])), table[: len(self.names)]
        for part in blocks(len(rows), 4 * BLOCK):
            columns = {name: values[part] for name, values in rows.columns.items()}
            linear = linear_columns(recipe, columns, part.stop - part.start).matrix
            out[part] = (linear - self.centre).dot(self.rotation @ on_linear)
            for component in self.components:
                x, factor = component_inputs(recipe, columns, component.smooth, component.level)
                out[part] += component.spline.apply(x, table[component.columns]) * factor[:, None]
        return out.reshape(len(rows), *coefficients.shape[1:])


def learn_basis(recipe: Recipe, rows: Rows, spare_knots: int = 0, lenient: bool = False) -> Basis:
    """A smooth with no `k` may add `spare_knots` where its covariate is sparse.

    If `lenient`, so may one with more knots than usual, and a level of a by-factor that has too few
    values gets no curve.
    """
    linear = linear_columns(recipe, rows.columns, len(rows))
    if len(rows) < len(linear.names) + 2:
        subject = f"a formula with {len(linear.names)} coefficients"
        widest, width = Counter(linear.terms).most_common(1)[0]
        advice = f"The term {brief(widest)} alone takes {width:,}. Remove it if it is an ID column."
        is_wide = width > max(len(rows) / 2, 10)
        raise ValueError(too_few_rows(rows, len(linear.names) + 2, subject, advice * is_wide))
    wanted: list[tuple[str, int, int | None]] = []
    widths = {term: linear.terms.count(term) for term in linear.terms}
    for k, smooth in enumerate(recipe.terms.smooths):
        by = smooth.by and recipe.evaluate(smooth.by, rows.columns)
        levels = by.levels if isinstance(by, Factor) else ()
        each = [(f"{smooth.label}[{level}]", k, code) for code, level in enumerate(levels)]
        # As in mgcv, the first level of an ordered factor has the common curve, if there is one.
        if not lenient and any(is_difference(recipe, smooth, s) for s in recipe.terms.smooths):
            each = each[1:]
        wanted += each or [(smooth.label, k, None)]
        size = (smooth.k or SURFACE_KNOTS) ** 2 if smooth.other else smooth.k or CURVE_KNOTS
        widths[smooth.label] = max(len(levels), 1) * (size - 1)
    check_size(len(rows), widths)
    spare_knots = min(spare_knots, (MAX_COLUMNS - sum(widths.values())) // max(len(wanted), 1))
    basis = Basis(linear.names, linear.terms, *_whiten(linear, rows.weights), [])
    for label, k, level in wanted:
        smooth = recipe.terms.smooths[k]
        x, factor = component_inputs(recipe, rows.columns, k, level)
        has_spare = not smooth.k or (lenient and smooth.k > CURVE_KNOTS)
        spline = _fit_smooth(smooth, x, rows.weights * factor**2, spare_knots * has_spare)
        if spline is None and lenient and level is not None:
            continue
        if spline is None:
            raise ValueError(
                f"{' or '.join(brief(axis.label) for axis in smooth.axes)} takes too few distinct "
                f"values for the smooth {label}. Remove it, or merge its by-factor's levels."
            )
        spline = spline.scaled(np.sqrt(rows.weights.sum() / (rows.weights @ factor**2)))
        basis.components.append(Component(label, k, level, spline, basis.size))
    return basis


def is_difference(recipe: Recipe, term: object, common: object) -> bool:
    """Tell whether a term holds the differences of an ordered factor's levels from a curve."""
    if not isinstance(term, Smooth) or not isinstance(common, Smooth) or not term.by:
        return False
    return replace(term, by=None, k=common.k) == common and recipe.type_of(term.by).ordered


def _fit_smooth(smooth: Smooth, x: Array, weights: Array, spare: int) -> Spline | Surface | None:
    if smooth.other:
        return fit_surface(
            x, weights, smooth.k or SURFACE_KNOTS, (smooth.period, smooth.other_period)
        )
    return fit_spline(x, weights, smooth.k or CURVE_KNOTS, smooth.period, spare)


def smooth_inputs(recipe: Recipe, columns: Columns, term: Smooth) -> Array:
    """Return a smooth's covariate, or a surface's two in shape (n, 2)."""
    axes = [recipe.vector(axis, columns, "the covariate of a smooth") for axis in term.axes]
    return np.column_stack(axes) if term.other else axes[0]


def component_inputs(
    recipe: Recipe, columns: Columns, smooth: int, level: int | None
) -> tuple[Array, Array]:
    """Return a component's covariate, and the factor by which each row multiplies the spline."""
    term = recipe.terms.smooths[smooth]
    x = smooth_inputs(recipe, columns, term)
    if term.by is None:
        return x, np.ones(len(x))
    if level is None:
        return x, recipe.vector(term.by, columns, "a by-variable that is not a factor")
    return x, (recipe.evaluate(term.by, columns)[0] == level).astype(float)


def _whiten(linear: LinearColumns, weights: Array) -> tuple[Array, Array]:
    """Return the centre and rotation that make the columns orthonormal, or name the culprits."""
    matrix, shares = linear.matrix, weights / weights.sum()
    if linear.terms == ["Intercept"]:
        return np.zeros(1), np.ones((1, 1))
    centre = np.zeros(matrix.shape[1])
    if linear.terms[0] == "Intercept":
        centre[1:] = shares @ matrix[:, 1:]
    scale = np.maximum(matrix.max(axis=0) - centre, centre - matrix.min(axis=0))
    # Rounding in a column with a large offset must not pass for variation of its own.
    noise = 1e-9 + 1e-15 * np.abs(centre) / np.maximum(scale, 1e-300)
    scale[scale == 0] = 1.0
    triangle: Any = np.zeros((0, len(centre)))
    for rows in blocks(len(matrix)):
        part = (matrix[rows] - centre) / scale * np.sqrt(shares[rows, None])
        triangle = np.linalg.qr(np.vstack([triangle, part]), mode="r")
    if len(lost := np.flatnonzero(np.abs(triangle.diagonal()) <= noise)):
        k = lost[0]
        makeup = solve_triangular(triangle[:k, :k], triangle[:k, k]) if k else np.zeros(0)
        others = dict.fromkeys(linear.terms[j] for j in np.flatnonzero(np.abs(makeup) > 1e-6))
        cause = f"is determined by {quoted(others)}" if others else "is constant"
        raise ValueError(
            f"The model matrix is collinear: column {brief(linear.names[k])} of the term "
            f"{brief(linear.terms[k])} {cause}. Remove a term, merge empty categories, or use "
            "poly(x, 2) for the powers of a covariate with a large offset."
        )
    # The signs of a QR factor follow the first rows, and seeded draws would follow those signs.
    triangle *= np.sign(triangle.diagonal())[:, None]
    return centre, np.linalg.inv(triangle) / scale[:, None]
