"""The transformation model P(Y <= y | x) = Phi((h(y) - mu(x)) / sigma(x)), for several responses.

A row says only that its normal score lies between two cuts, so one likelihood serves continuous,
tied, ordered and censored values, and an outlier is no more than the outermost rank. As in the
location-scale margins, the responses share their smoothing.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag
from scipy.special import ndtr

from copulareg._arrays import Array, blocks
from copulareg._solvers.penalised import penalised_inverse, tune

# Gauss and Newton's steps take about ten. The rest are for a start that is far off.
_MAX_ITERATIONS = 100
# Smoothing parameters are frozen after this many steps, in case they cycle.
_TUNING_ITERATIONS = 12
# Weak priors keep a level with a few rows finite: no column should move the location by much
# more than this many standard deviations, or the log of the scale by much more than one.
_LOCATION_PRIOR, _SCALE_PRIOR = 100.0, 1.0
# With several times this many rows, a fit to a share of them gives the start and saves sweeps.
_PILOT_ROWS = 10_000


class Cells(NamedTuple):
    """A response's rows, each between two of the increasing normal scores in `cuts`.

    Positions of -1 and `len(cuts)` stand for no lower and no upper end.
    """

    cuts: Array
    below: Array
    above: Array

    def middles(self) -> Array:
        """Return a normal score inside each row's cell; an open end counts as one unit long."""
        padded = np.r_[self.cuts, self.cuts[-1] + 1, self.cuts[0] - 1]
        return (padded[self.below] + padded[self.above]) / 2


class Transformation(NamedTuple):
    """A response's h at its cuts, and the coefficients of its location and its log-scale."""

    heights: Array
    location: Array
    log_scale: Array


def fit_transformations(
    design: Array,
    responses: Sequence[Cells],
    weights: Array,
    penalties: Sequence[Array],
    inflation: float,
) -> tuple[list[Transformation], bool]:
    """Return the fits, and whether they converged.

    The columns of `design` are centred, since h carries the level and the unit. The smoothing
    takes the noise as `inflation` times that of independent rows.
    """
    models = [_Model(design, cells, weights) for cells in responses]
    # Each smooth has one penalty in all locations, and another in all scales.
    stacked = [
        np.concatenate([m.place(p, part) for m in models]) for p in penalties for part in (0, 1)
    ]
    stacked = [diagonal for diagonal in stacked if diagonal.any()]
    beta = np.concatenate([model.start for model in models])
    if (stride := len(weights) // _PILOT_ROWS) >= 4:
        pilot = _maximise(models, slice(None, None, stride), stacked, inflation, beta, 1e-2)[0]
        # A share of the rows does not keep h increasing at the cuts that it lacks.
        beta = pilot if np.isfinite(_totals(models, slice(None), pilot, False)[0]) else beta
    beta, converged = _maximise(
        models, slice(None), stacked, inflation, beta, 1e-4 if stacked else 1e-9
    )
    parts = np.split(beta, np.cumsum([len(model.start) for model in models[:-1]]))
    return [model.unpack(part) for model, part in zip(models, parts, strict=True)], converged


def _maximise(
    models: list["_Model"],
    rows: slice,
    penalties: list[Array],
    inflation: float,
    beta: Array,
    tolerance: float,
) -> tuple[Array, bool]:
    """Take damped steps on some rows, tuning the penalties on each step's quadratic model."""
    multipliers, precision = None, np.zeros(len(beta))
    for iteration in range(_MAX_ITERATIONS):
        value, gradient, information = _totals(models, rows, beta, True)
        if penalties and iteration < _TUNING_ITERATIONS:
            multipliers = tune(
                information, gradient + information @ beta, inflation, penalties, multipliers
            )
            precision = multipliers @ np.asarray(penalties)
        uphill = gradient - precision * beta
        step = penalised_inverse(information, precision) @ uphill
        promise, objective = step @ uphill, value - precision @ beta**2 / 2
        while step @ uphill > tolerance / 100:
            trial = beta + step
            if _totals(models, rows, trial, False)[0] - precision @ trial**2 / 2 >= objective:
                beta = trial
                break
            step /= 2
        else:
            return beta, bool(promise < 1e-2)
        if promise < tolerance + 1e-12 * abs(value):
            return beta, True
    return beta, False


def _totals(
    models: list["_Model"], rows: slice, beta: Array, full: bool
) -> tuple[float, Array, Array]:
    """Return the log-posterior of all responses and, if `full`, its gradient and information."""
    parts = np.split(beta, np.cumsum([len(model.start) for model in models[:-1]]))
    found = [model.totals(rows, part, full) for model, part in zip(models, parts, strict=True)]
    values, gradients, informations = zip(*found, strict=True)
    return sum(values), np.concatenate(gradients), block_diag(*informations)


class _Model:
    """One response, with the parameters h at the knots, the location and the log-scale."""

    def __init__(self, design: Array, cells: Cells, weights: Array) -> None:
        # In the order of their cells, the rows read the basis from the cache.
        order = np.argsort(np.where(cells.below < 0, cells.above, cells.below))
        self._design, self._weights = design[order], weights[order]
        self._cells = Cells(cells.cuts, cells.below[order], cells.above[order])
        knots = _knots(cells.cuts, weights.sum())
        self._basis = np.eye(len(knots))
        if len(knots) < len(cells.cuts):
            self._basis = CubicSpline(knots, self._basis, bc_type="natural")(cells.cuts)
        # A single cut cannot tell the scale from the location, and leaves a probit.
        self._sizes = len(knots), design.shape[1], design.shape[1] * (len(knots) > 1)
        self.start = np.r_[knots, np.zeros(sum(self._sizes[1:]))]
        reach = np.abs(design).max(axis=0) ** 2
        self._prior = self.place(reach / _LOCATION_PRIOR**2, 0) + self.place(
            reach / _SCALE_PRIOR**2, 1
        )

    def place(self, diagonal: Array, part: int) -> Array:
        """Spread a penalty on the design over this response's location (0) or log-scale (1)."""
        scale = diagonal[: self._sizes[2]] * part
        return np.r_[np.zeros(self._sizes[0]), diagonal * (1 - part), scale]

    def unpack(self, beta: Array) -> Transformation:
        """Split a vector of parameters, and evaluate h at every cut."""
        at_knots, location, log_scale = np.split(beta, np.cumsum(self._sizes[:2]))
        log_scale = log_scale if self._sizes[2] else np.zeros(len(location))
        return Transformation(self._basis @ at_knots, location, log_scale)

    def totals(self, some: slice, beta: Array, full: bool) -> tuple[float, Array, Array]:
        """Return the log-posterior, its gradient, and Gauss and Newton's information."""
        fit, last = self.unpack(beta), len(self._basis) - 1
        value, gradient, information = (
            -self._prior @ beta**2 / 2,
            -self._prior * beta,
            np.diag(self._prior),
        )
        design, weights, cells = self._design[some], self._weights[some], self._cells
        for rows in blocks(len(weights), 4096):
            x, w, below, above = (
                design[rows],
                weights[rows],
                cells.below[some][rows],
                cells.above[some][rows],
            )
            first, second = np.maximum(below, 0), np.minimum(above, last)
            rate = np.exp(-np.clip(x @ fit.log_scale, -30, 30))
            low, high = (fit.heights[[first, second]] - x @ fit.location) * rate
            ends = np.where(below < 0, -np.inf, low), np.where(above > last, np.inf, high)
            # The tail nearer to the cell keeps the digits of its probability.
            mass = ndtr(np.minimum(ends[1], -ends[0])) - ndtr(np.minimum(ends[0], -ends[1]))
            if not (mass > 0).all():
                return -np.inf, gradient, information
            value += w @ np.log(mass)
            if not full:
                continue
            at_low, at_high = np.exp(-np.square(ends) / 2) / (np.sqrt(2 * np.pi) * mass)
            # Derivatives in the cell's shift and in its width, which stay apart in a thin cell.
            slope, scaled = at_high - at_low, x[:, : self._sizes[2]]
            stiffness = np.maximum(slope**2 + high * at_high - low * at_low, 1e-12)
            lean = at_high * (slope + high) / stiffness
            rest = np.maximum(at_high * (at_high + high) - lean**2 * stiffness, 0)
            lower = self._basis[first]
            shift = np.hstack([lower * rate[:, None], x * -rate[:, None], scaled * -low[:, None]])
            widen = np.zeros_like(shift)
            widen[:, : self._sizes[0]] = (self._basis[second] - lower) * rate[:, None]
            widen[:, len(beta) - self._sizes[2] :] = scaled * (low - high)[:, None]
            gradient += (w * slope) @ shift + (w * at_high) @ widen
            shift += lean[:, None] * widen
            shift *= np.sqrt(w * stiffness)[:, None]
            widen *= np.sqrt(w * rest)[:, None]
            information += shift.T @ shift + widen.T @ widen
        return float(value), gradient, information


def _knots(cuts: Array, n_obs: float) -> Array:
    """Choose the cuts where the spline h has its knots: evenly in both score and rank.

    Their number grows as the fourth root of the rows, so the spline's bias stays below its noise.
    """
    count = int(np.clip(1.8 * n_obs**0.25, 4, 16))
    if len(cuts) <= count:
        return cuts
    places = (cuts - cuts[0]) / np.ptp(cuts) + np.linspace(0, 1, len(cuts))
    return cuts[
        np.unique(
            np.round(np.interp(np.linspace(0, 2, count), places, range(len(cuts)))).astype(int)
        )
    ]
