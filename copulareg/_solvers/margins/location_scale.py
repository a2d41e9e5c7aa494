"""Penalised regressions for the location and the scale of several responses.

They share their smoothing parameters. Their errors then move together as the responses
do, and so disturb the dependence far less than separately smoothed curves would.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from copulareg._arrays import Array, blocks
from copulareg._solvers.penalised import penalised_inverse, tune


@dataclass(frozen=True)
class LocationScale:
    """Coefficients, a column for each response, and the range of the fitted log-scales."""

    location: Array
    log_scale: Array
    offset: Array
    unit: Array
    bounds: Array

    @property
    def coefficients(self) -> Array:
        """The locations' coefficients, and then the log-scales'."""
        return np.hstack([self.location, self.log_scale])

    def unpack(self, fitted: Array) -> tuple[Array, Array]:
        """Turn design @ coefficients into locations and scales."""
        location, log_scale = np.split(fitted, 2, axis=1)
        return self.offset + location, self.unit * np.exp(np.clip(log_scale, *self.bounds))


def fit_location_scale(
    design: Array,
    y: Array,
    weights: Array,
    penalties: Sequence[Array],
    leverage: Array,
    has_intercept: bool,
    constant_scale: bool,
    inflation: float,
) -> LocationScale:
    """A row of high `leverage` is fitted all but exactly, so it counts as a typical residual.

    The smoothing takes the noise as `inflation` times that of independent rows.
    """
    offset = np.average(y, axis=0, weights=weights) * has_intercept
    y = y - offset
    regress = _regression(design, weights, penalties, inflation)
    location = regress(y)
    log_scale = np.zeros_like(location)
    residuals = y - design.dot(location)
    unit = np.sqrt(weights @ residuals**2 / (weights.sum() - min(weights.mean(), 1)))
    is_exact = (unit <= 1e-12 * np.abs(y).max(axis=0)).any()
    if constant_scale or is_exact or (has_intercept and design.shape[1] == 1):
        return LocationScale(location, log_scale, offset, unit, np.zeros((2, len(unit))))
    unit = np.average(np.abs(residuals), axis=0, weights=weights)

    def fit_scale(residuals: Array, coefficients: Array, steps: int) -> Array:
        """Take Fisher steps in a gamma regression of absolute residuals, which resist outliers."""
        # The floor keeps a group that is fitted exactly from a scale of zero.
        size = np.hypot(residuals / unit, leverage[:, None]) + 1e-3
        for step in range(1, steps + 21):
            fitted, previous = design.dot(coefficients), coefficients
            # The cap keeps an outlier from throwing the step far past the solution.
            coefficients = regress(fitted + np.minimum(size * np.exp(-fitted) - 1, 8))
            if step >= steps and np.abs(coefficients - previous).max() < 0.02:
                break
        return coefficients

    log_scale = fit_scale(residuals, log_scale, steps=3)
    # Rows with less noise say more about the location.
    precision = np.exp(-2 * design.dot(log_scale).mean(axis=1))
    precision = np.minimum(precision / np.average(precision, weights=weights), 100)
    location = _regression(design, weights, penalties, inflation, precision)(y)
    log_scale = fit_scale(y - design.dot(location), log_scale, steps=2)
    fitted = design.dot(log_scale)
    bounds = np.stack([fitted.min(axis=0), fitted.max(axis=0)])
    return LocationScale(location, log_scale, offset, unit, bounds)


def _regression(
    design: Array,
    weights: Array,
    penalties: Sequence[Array],
    inflation: float,
    precision: Array | float = 1.0,
) -> Callable[[Array], Array]:
    """Return a function from responses to their penalised least-squares coefficients."""
    precise = weights * precision
    gram = np.sum([(design[r].T * precise[r]).dot(design[r]) for r in blocks(len(design))], axis=0)

    def regress(y: Array) -> Array:
        """Tune the penalties against the noise about the unpenalised fit, and solve."""
        moment, penalty = design.T.dot(y * precise[:, None]), np.zeros(len(gram))
        if len(penalties):
            residuals = y - design.dot(penalised_inverse(gram, penalty) @ moment)
            spare = max(weights.sum() - len(gram), weights.sum() / 4)
            noise = np.sqrt(precise @ residuals**2 / spare) + 1e-15 * np.abs(y).max(axis=0) + 1e-300
            penalty = tune(gram, moment / noise, inflation, penalties) @ np.asarray(penalties)
        return penalised_inverse(gram, penalty) @ moment

    return regress
