"""Penalised regressions for y = mu(x) + sigma(x) e, for several responses.

They share their smoothing parameters. Their errors then move together as the responses do, and so
disturb the dependence far less than separately smoothed curves would.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from copulareg._arrays import Array, weighted_gram
from copulareg._curves.penalised import tune
from copulareg._design.design import Design
from copulareg._design.sums import ScoreBlock
from copulareg._inference.smoothing import penalised_influence
from copulareg._inference.uncertainty import Influence
from copulareg._matrices import penalised_inverse

# An absolute residual counts as at most this far above its mean, in units of that mean. Normal
# errors never get there, and an outlier cannot throw a step far past the solution.
_LARGEST_EXCESS = 8
_TRACE = 1e-8
# No row counts for more than this many average ones in the location, however small its scale.
_LARGEST_PRECISION = 100
# Several standard errors of a log-scale, in all but the thinnest data.
_ROOM = 0.5


@dataclass(frozen=True)
class LocationScale:
    """One response's mu = offset + X location, and sigma = unit exp(X log_scale).

    Attributes
    ----------
    bounds
        The range of X log_scale on the training rows, within which it is held.
    penalties
        The diagonal penalties on `location` and on `log_scale`, in shape (2, p).
    """

    location: Array
    log_scale: Array
    offset: float
    unit: float
    bounds: Array
    penalties: Array

    @property
    def coefficients(self) -> Array:
        """Both sets of coefficients, in shape (p, 2)."""
        return np.column_stack([self.location, self.log_scale])

    @property
    def loosened(self) -> Array:
        """Bounds that leave other coefficients room to move the training rows' scales."""
        return self.bounds + [-_ROOM, _ROOM]

    def unpack(self, fitted: Array) -> tuple[Array, Array]:
        """Turn X @ coefficients into mu and sigma."""
        return self.offset + fitted[:, 0], self.unit * np.exp(np.clip(fitted[:, 1], *self.bounds))


def fit_location_scale(
    matrix: Array,
    y: Array,
    weights: Array,
    penalties: Sequence[Array],
    leverage: Array,
    has_intercept: bool,
    constant_scale: bool,
    design_effect: float,
) -> tuple[list[LocationScale], Array]:
    """Fit each column of y, and also return the log-scale by which `row_precision` weights rows.

    The location is a weighted least-squares fit. The log-scale is a gamma regression of the
    absolute residuals, which resist outliers. A row of high `leverage` is fitted all but exactly,
    so it counts as a typical residual. The smoothing takes the noise as `design_effect` times that
    of independent rows.
    """
    offset = np.average(y, axis=0, weights=weights) * has_intercept
    y = y - offset
    regress = _regression(matrix, weights, penalties, design_effect)
    location, location_penalty = regress(y)
    log_scale, scale_penalty = np.zeros_like(location), np.zeros(len(location))
    weighting = np.zeros(len(location))
    residuals = y - matrix.dot(location)
    unit = np.sqrt(weights @ residuals**2 / (weights.sum() - min(weights.mean(), 1)))

    def fit_scale(residuals: Array, coefficients: Array, least_steps: int) -> tuple[Array, Array]:
        """Take Fisher steps, which regress log sigma + |residual| / sigma - 1."""
        # The floor keeps a group that is fitted exactly from a scale of zero.
        size = np.hypot(residuals / unit, leverage[:, None]) + 1e-3
        for step in range(1, least_steps + 21):
            fitted, previous = matrix.dot(coefficients), coefficients
            working = fitted + np.minimum(size * np.exp(-fitted) - 1, _LARGEST_EXCESS)
            coefficients, penalty = regress(working)
            if step >= least_steps and np.abs(coefficients - previous).max() < 0.02:
                break
        return coefficients, penalty

    is_exact = (unit <= 1e-12 * np.abs(y).max(axis=0)).any()
    if not (constant_scale or is_exact or (has_intercept and matrix.shape[1] == 1)):
        unit = np.average(np.abs(residuals), axis=0, weights=weights)
        log_scale, _ = fit_scale(residuals, log_scale, least_steps=3)
        weighting = log_scale.mean(axis=1)
        precision = row_precision(matrix.dot(weighting), weights)
        regress_weighted = _regression(matrix, weights, penalties, design_effect, precision)
        location, location_penalty = regress_weighted(y)
        log_scale, scale_penalty = fit_scale(y - matrix.dot(location), log_scale, least_steps=2)
    fitted, both = matrix.dot(log_scale), np.stack([location_penalty, scale_penalty])
    bounds = np.column_stack([fitted.min(axis=0), fitted.max(axis=0)])
    fits = [
        LocationScale(location[:, k], log_scale[:, k], offset[k], unit[k], bounds[k], both)
        for k in range(y.shape[1])
    ]
    return fits, weighting


def row_precision(log_scale: Array, weights: Array) -> Array:
    """Return 1 / sigma^2, scaled to a mean of 1: rows with less noise say more of the location."""
    precision = np.exp(-2 * log_scale)
    return np.minimum(precision / np.average(precision, weights=weights), _LARGEST_PRECISION)


def location_scale_influence(
    fit: LocationScale,
    matrix: Array,
    y: Array,
    design: Design,
    precision: Array,
    curvatures: Sequence[Array],
) -> Influence:
    """Return the influence on the location's p coefficients, and on the log-scale's.

    With the residual r = y - mu and the row's `precision` v, the estimating functions are

        x v r    and    x (|r| / sigma - 1).

    Skewed errors make the second depend on the location, through the mean sign of r. A scale that
    is constant has the one parameter log(unit) instead, and the function (r^2 / sigma^2 - 1) / 2.
    """
    location, scale = fit.unpack(matrix @ fit.coefficients)
    residuals, p, weights = y - location, matrix.shape[1], design.weights
    for_location = ScoreBlock(matrix, precision * residuals)
    on_location = weighted_gram(matrix, weights * precision)
    if fit.log_scale.any():
        excess = np.abs(residuals) / scale - 1
        for_scale = ScoreBlock(matrix, np.minimum(excess, _LARGEST_EXCESS))
        is_uncapped = excess < _LARGEST_EXCESS
        on_scale = weighted_gram(matrix, weights * is_uncapped * (excess + 1))
        across = weighted_gram(matrix, weights * is_uncapped * np.sign(residuals) / scale)
    else:
        for_scale = ScoreBlock(np.ones((len(y), 1)), ((residuals / scale) ** 2 - 1) / 2)
        on_scale, across = np.full((1, 1), weights.sum()), np.zeros((1, p))
    # Terms such as x + s(x) leave a direction that no row sees, and that must get no variance.
    on_location, on_scale = (m + _TRACE * np.diag(m.diagonal()) for m in (on_location, on_scale))
    first = penalised_influence(
        [for_location], design, fit.location, fit.penalties[0], on_location, curvatures
    )
    penalty = fit.penalties[1][: len(on_scale)]
    second = penalised_influence([for_scale], design, fit.log_scale, penalty, on_scale, curvatures)
    return first.then(second, -second.bread @ across)


def _regression(
    matrix: Array,
    weights: Array,
    penalties: Sequence[Array],
    design_effect: float,
    precision: Array | float = 1.0,
) -> Callable[[Array], tuple[Array, Array]]:
    """Return a function from responses to their penalised coefficients, and the penalty."""
    row_weights = weights * precision
    gram = weighted_gram(matrix, row_weights)

    def regress(y: Array) -> tuple[Array, Array]:
        """Tune the penalties against the noise about the unpenalised fit, and solve."""
        moment, penalty = matrix.T.dot(y * row_weights[:, None]), np.zeros(len(gram))
        if len(penalties):
            residuals = y - matrix.dot(penalised_inverse(gram, penalty) @ moment)
            df = max(weights.sum() - len(gram), weights.sum() / 4)
            noise = (
                np.sqrt(row_weights @ residuals**2 / df) + 1e-15 * np.abs(y).max(axis=0) + 1e-300
            )
            penalty = tune(gram, moment / noise, design_effect, penalties) @ np.asarray(penalties)
        return penalised_inverse(gram, penalty) @ moment, penalty

    return regress
