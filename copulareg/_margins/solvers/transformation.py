"""The transformation model P(Y <= y | x) = G((h(y) - mu(x)) / sigma(x)), for several responses.

A row says only that its error lies between two ends a < b, so its log-likelihood is
log(G(b) - G(a)), less log(1 - G(e)) if it entered late, at e. That one form serves continuous,
tied, ordered and censored values, and an outlier is no more than the outermost rank. As in the
location-scale margins, the responses share their smoothing.
"""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy.special import ndtr

from copulareg._arrays import Array, blocks, largest_sizes, thinned
from copulareg._design.design import Design
from copulareg._design.sums import ScoreBlock
from copulareg._inference.smoothing import penalised_influence
from copulareg._inference.uncertainty import Influence
from copulareg._margins.solvers.error_laws import ERROR_LAWS, PROBIT, ErrorLaw
from copulareg._margins.solvers.knots import KnotBasis, knot_positions
from copulareg._margins.solvers.newton import maximise, split
from copulareg._repeats import DistinctRows, row_keys

# Weak priors keep a level with a few rows finite: no column should move the location by much
# more than this many standard deviations, or the log of the scale by much more than one.
_LOCATION_PRIOR, _SCALE_PRIOR = 100.0, 1.0
# With several times so many rows, fits to these shares of them give the start and save sweeps.
_PILOT_ROWS = 10_000, 100_000
_LAST_GAIN, _ROWS_FOR_LAST_GAIN = 1.0, 200_000


class Cells(NamedTuple):
    """A response's rows, each between two of the increasing normal scores in `cuts`.

    Positions of -1 and `len(cuts)` stand for no lower and no upper end. With delayed `entry`, each
    row also has the last cut before that.
    """

    cuts: Array
    below: Array
    above: Array
    entry: Array | None = None

    def take(self, rows: Array | slice) -> "Cells":
        return Cells(self.cuts, *(None if ends is None else ends[rows] for ends in self[1:]))  # type: ignore[arg-type]

    def middles(self) -> Array:
        """Return a normal score inside each row's cell; an open end counts as one unit long."""
        padded = np.r_[self.cuts, self.cuts[-1] + 1, self.cuts[0] - 1]
        return (padded[self.below] + padded[self.above]) / 2


class Transformation(NamedTuple):
    """A response's h at its cuts, the coefficients of mu and log sigma, and their penalties."""

    heights: Array
    location: Array
    log_scale: Array
    penalties: Array


def fit_transformations(
    matrix: Array,
    responses: Sequence[Cells],
    weights: Array,
    penalties: Sequence[Array],
    design_effect: float,
    kind: str = PROBIT,
    starts: Sequence[Transformation] = (),
) -> tuple[list[Transformation], bool]:
    """Return the fits, and whether they converged.

    The columns of `matrix` are centred, since h carries the level and the unit. The smoothing
    takes the noise as `design_effect` times that of independent rows.
    """
    keys = row_keys(matrix)
    models = [_without_repeats(matrix, keys, cells, weights, kind) for cells in responses]
    # Each smooth has one penalty in all locations, and another in all scales.
    stacked = [
        np.concatenate([model.on_parameters(*pair) for model in models])
        for penalty in penalties
        for pair in ((penalty, 0 * penalty), (0 * penalty, penalty))
    ]
    stacked = [diagonal for diagonal in stacked if diagonal.any()]
    beta, multipliers = np.concatenate([model.start for model in models]), None
    if starts:
        beta, precision = np.hstack([m.pack(fit) for m, fit in zip(models, starts, strict=True)])
        # Some coefficient bears each penalty alone, and so shows its multiplier.
        multipliers = np.array([np.min(precision[d > 0] / d[d > 0]) for d in stacked])
    n_rows = min(model.n_rows for model in models)
    for count in (count for count in _PILOT_ROWS if n_rows >= 4 * count):
        pilots = [model.pilot(count) for model in models]
        found = maximise(pilots, stacked, design_effect, beta, 1e-2)[0]
        # A share of the rows does not keep h increasing at the cuts that it lacks.
        parts = zip(models, split(models, found), strict=True)
        beta = found if all((np.diff(m.unpack(part)[0]) > 0).all() for m, part in parts) else beta
    # With so many rows, a step leaves a tiny share of its gain, and no sweep need confirm that.
    tolerance = _LAST_GAIN if n_rows >= _ROWS_FOR_LAST_GAIN else 1e-4 if stacked else 1e-9
    beta, precision, converged = maximise(
        models, stacked, design_effect, beta, tolerance, multipliers=multipliers
    )
    each = zip(models, split(models, beta), split(models, precision), strict=True)
    fits = [
        Transformation(*model.unpack(estimate), np.stack(model.unpack(penalty)[1:]))
        for model, estimate, penalty in each
    ]
    return fits, converged


def _without_repeats(
    matrix: Array, keys: Array, cells: Cells, weights: Array, kind: str
) -> "TransformationModel":
    """Take rows with the same covariates and the same cell as one, of their total weight."""
    if len(cells.cuts) > len(weights) / 2 or cells.entry is not None:
        return TransformationModel(matrix, cells, weights, kind)
    distinct = DistinctRows.of([keys, cells.below, cells.above])
    once = distinct.first
    return TransformationModel(matrix[once], cells.take(once), distinct.total(weights), kind)


class _Ends(NamedTuple):
    """Some rows' ends a and b, the basis of h at both, 1 / sigma and G(b) - G(a).

    An open end has the finite value of the nearest cut in `a` or `b`, and is infinite in `limits`.
    """

    a: Array
    b: Array
    limits: tuple[Array, Array]
    bases: Array
    inverse_scale: Array
    mass: Array

    def hazards(self, law: ErrorLaw) -> Array:
        """Return g(a) / mass and g(b) / mass."""
        return law.density(np.array(self.limits)) / self.mass


class Sides(NamedTuple):
    """Some rows' `ends` a and b, which of them are open, and their `jacobians` in the parameters.

    The shapes are (2, n), (2, n) and (2, n, p). An open end has the values of the other one.
    """

    ends: Array
    is_open: Array
    jacobians: Array


class TransformationModel:
    """One response. Its parameters are h at the knots, and the coefficients of mu and log sigma.

    Between the knots, h is a natural cubic spline in the response's marginal normal scores.
    """

    def __init__(self, matrix: Array, cells: Cells, weights: Array, kind: str = PROBIT) -> None:
        self._matrix, self._cells, self._weights = matrix, cells, weights
        self.law = ERROR_LAWS[kind]
        self._knots = knot_positions(cells.cuts, weights.sum(), cells.entry is not None)
        self._spline = KnotBasis(cells.cuts, self._knots)
        # A single cut cannot tell the scale from the location, and leaves a probit.
        p = matrix.shape[1]
        self._n_scale = p * (len(self._knots) > 1 and kind == PROBIT)
        at_knots = cells.cuts[self._knots]
        at_knots = at_knots if kind == PROBIT else self.law.quantile(ndtr(at_knots))
        self.start = np.r_[at_knots, np.zeros(p + self._n_scale)]
        # The location does not change a cell's width.
        self._widening = np.flatnonzero(self.on_parameters(np.ones(p), np.zeros(p)) == 0)
        reach = largest_sizes(matrix) ** 2
        self._prior = self.on_parameters(reach / _LOCATION_PRIOR**2, reach / _SCALE_PRIOR**2)

    @property
    def n_rows(self) -> int:
        return len(self._weights)

    def pilot(self, count: int) -> Self:
        """Return the model of some rows, with the knots of all. They are even in the response."""
        rows = np.sort(thinned(self._by_response, count))
        pilot = copy.copy(self)
        pilot._matrix, pilot._weights = self._matrix[rows], self._weights[rows]
        pilot._cells = self._cells.take(rows)
        return pilot

    @property
    def signed_parts(self) -> list[tuple[int, Self]]:
        """This model with the sign 1, and with -1 that of outliving any entry."""
        cuts, _, _, entry = self._cells
        if entry is None:
            return [(1, self)]
        entered = copy.copy(self)
        entered._cells = Cells(cuts, entry, np.full(len(entry), len(cuts)))
        entered._prior = 0 * self._prior
        return [(1, self), (-1, entered)]

    def width_in_cuts(self, rows: slice) -> Array:
        """Return each cell's width in marginal normal scores, or 0 if an end is open."""
        cuts, below, above, _ = self._cells.take(rows)
        padded = np.r_[cuts, np.nan]
        return np.nan_to_num(padded[above] - padded[below])

    def sides(self, beta: Array, rows: slice) -> Sides:
        x, ends = self._matrix[rows], self._ends(self._split(beta), rows)
        z, is_open = np.array([ends.a, ends.b]), np.isinf(ends.limits)
        jacobians = np.array(
            [
                np.hstack([basis * s, -x * s, -x[:, : self._n_scale] * end[:, None]])
                for basis, end, s in zip(
                    ends.bases, z, [ends.inverse_scale[:, None]] * 2, strict=True
                )
            ]
        )
        return Sides(
            np.where(is_open, z[::-1], z),
            is_open,
            np.where(is_open[..., None], jacobians[::-1], jacobians),
        )

    def row_scores(self, beta: Array) -> tuple[Array, Array]:
        """Return each row's scores for the parameters, and for a shift of both its ends."""
        scores, shifts = np.zeros((self.n_rows, len(beta))), np.zeros(self.n_rows)
        for sign, part in self.signed_parts:
            f_a, f_b = sign * part._ends(self._split(beta), slice(None)).hazards(self.law)
            d_a, d_b = part.sides(beta, slice(None)).jacobians
            scores += f_b[:, None] * d_b - f_a[:, None] * d_a
            shifts += f_b - f_a
        return scores, shifts

    @cached_property
    def _by_response(self) -> Array:
        return np.argsort(np.where(self._cells.below < 0, self._cells.above, self._cells.below))

    def on_parameters(self, on_location: Array, on_scale: Array) -> Array:
        """Lay out two vectors over the columns as one over the parameters, with zeros for h."""
        return np.r_[np.zeros(len(self._knots)), on_location, on_scale[: self._n_scale]]

    def pack(self, fit: Transformation) -> Array:
        """Return a fit's parameters and their penalties, in shape (2, p)."""
        beta = self.on_parameters(fit.location, fit.log_scale)
        beta[: len(self._knots)] = fit.heights[self._knots]
        return np.stack([beta, self.on_parameters(*fit.penalties)])

    def unpack(self, beta: Array) -> tuple[Array, Array, Array]:
        """Return h at every cut, and the coefficients of mu and of log sigma."""
        at_knots, location, log_scale = self._split(beta)
        return self._spline.heights(at_knots), location, log_scale

    def _split(self, beta: Array) -> tuple[Array, Array, Array]:
        n_knots, p = len(self._knots), self._matrix.shape[1]
        at_knots, location, log_scale = np.split(beta, [n_knots, n_knots + p])
        return at_knots, location, log_scale if self._n_scale else np.zeros(p)

    def totals(self, beta: Array, full: bool) -> tuple[float, Array, Array]:
        """Return the log-posterior and, if `full`, its gradient and Gauss-Newton information."""
        value, gradient, information = self._seen_totals(beta, full)
        for _, entered in self.signed_parts[1:] if np.isfinite(value) else ():
            less = entered._seen_totals(beta, full)
            value, gradient = (
                value - less[0] if np.isfinite(less[0]) else -np.inf,
                gradient - less[1],
            )
            information = information - less[2]
        return value, gradient, information

    def _seen_totals(self, beta: Array, full: bool) -> tuple[float, Array, Array]:
        """Return `totals` as if every row had been followed from the start.

        Derivatives are taken in a cell's shift, which moves a and b together, and in its width,
        which moves b alone. Unlike those in a and b, they do not cancel in a thin cell. With the
        hazards f_a and f_b, the scores are f_b - f_a for the shift, and f_b for the width.
        """
        fit = self._split(beta)
        value = -self._prior @ beta**2 / 2
        gradient, information = -self._prior * beta, np.diag(self._prior)
        for rows in blocks(self.n_rows, 4096):
            x, w, ends = self._matrix[rows], self._weights[rows], self._ends(fit, rows)
            if not (ends.mass > 0).all():
                return -np.inf, gradient, information
            value += w @ np.log(ends.mass)
            if not full:
                continue
            (f_a, f_b), g_a, g_b = ends.hazards(self.law), *map(self.law.score, (ends.a, ends.b))
            shift_score = f_b - f_a
            d_shift, d_width = self._jacobians(x, ends)
            gradient += d_shift @ (w * shift_score)
            gradient[self._widening] += d_width @ (w * f_b)
            # Minus the Hessian in (shift, width), as L D L' with the one entry `coupling` in L.
            in_shift = np.maximum(shift_score**2 + g_b * f_b - g_a * f_a, 1e-12)
            coupling = f_b * (shift_score + g_b) / in_shift
            in_width = np.maximum(f_b * (f_b + g_b) - coupling**2 * in_shift, 0)
            n_knots, n_scale = len(self._knots), self._n_scale
            d_shift[:n_knots] += coupling * d_width[:n_knots]
            d_shift[len(beta) - n_scale :] += coupling * d_width[n_knots:]
            d_shift *= np.sqrt(w * in_shift)
            d_width *= np.sqrt(w * in_width)
            information += d_shift @ d_shift.T
            information[np.ix_(self._widening, self._widening)] += d_width @ d_width.T
        return float(value), gradient, information

    def influence(
        self, beta: Array, penalties: Array, curvatures: Sequence[Array], design: Design
    ) -> Influence:
        """Return the rows' scores, and the inverse penalised information."""
        ends, matrix = self._ends(self._split(beta), slice(None)), self._matrix
        (f_a, f_b), (at_a, at_b) = ends.hazards(self.law), ends.bases
        for_h = (f_b[:, None] * at_b - f_a[:, None] * at_a) * ends.inverse_scale[:, None]
        for_location = (f_a - f_b) * ends.inverse_scale
        for_scale = ends.a * f_a - ends.b * f_b
        ones = np.ones((self.n_rows, 1))
        scores = [ScoreBlock(ones, column) for column in for_h.T]
        scores += [ScoreBlock(matrix, for_location)] * bool(matrix.shape[1])
        scores += [ScoreBlock(matrix, for_scale)] * bool(self._n_scale)
        if self._cells.entry is not None:
            scores = [ScoreBlock.of_matrix(self.row_scores(beta)[0])]
        information = self.totals(beta, True)[2]
        penalty = self.on_parameters(*penalties)
        each = [self.on_parameters(*pair) for c in curvatures for pair in ((c, 0 * c), (0 * c, c))]
        each = [diagonal for diagonal in each if diagonal.any()]
        return penalised_influence(scores, design, beta, penalty, information, each)

    def _ends(self, fit: tuple[Array, ...], rows: slice) -> _Ends:
        (at_knots, location, log_scale), x = fit, self._matrix[rows]
        below, above = self._cells.below[rows], self._cells.above[rows]
        last = len(self._cells.cuts) - 1
        positions = np.concatenate([np.maximum(below, 0), np.minimum(above, last)])
        bases = self._spline.at(positions).reshape(2, len(x), -1)
        inverse_scale = np.exp(-np.clip(x @ log_scale, -30, 30))
        a, b = (bases @ at_knots - x @ location) * inverse_scale
        low, high = np.where(below < 0, -np.inf, a), np.where(above > last, np.inf, b)
        return _Ends(a, b, (low, high), bases, inverse_scale, self.law.mass(low, high))

    def _jacobians(self, x: Array, ends: _Ends) -> tuple[Array, Array]:
        """Return the derivatives of a, and of b - a in what widens it, a column for each row."""
        n_knots, p = len(self._knots), x.shape[1]
        columns, (at_a, at_b) = x.T, ends.bases.transpose(0, 2, 1)
        d_shift, d_width = (np.empty((len(k), len(x))) for k in (self.start, self._widening))
        np.multiply(at_a, ends.inverse_scale, out=d_shift[:n_knots])
        np.multiply(columns, -ends.inverse_scale, out=d_shift[n_knots : n_knots + p])
        np.multiply(columns[: self._n_scale], -ends.a, out=d_shift[n_knots + p :])
        np.multiply(at_b - at_a, ends.inverse_scale, out=d_width[:n_knots])
        np.multiply(columns[: self._n_scale], ends.a - ends.b, out=d_width[n_knots:])
        return d_shift, d_width
