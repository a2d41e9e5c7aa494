"""Maximum likelihood for an eta that is any smooth function of some parameters."""

from typing import Protocol

import numpy as np

from copulareg._arrays import Array
from copulareg._likelihood import Likelihood, sweep
from copulareg._matrices import make_positive, penalised_inverse

# A good start takes about ten steps. The rest are for a narrow, bent valley.
_MAX_ITERATIONS = 300
# The condition number of the effects that a covariate with a large offset, such as a date, passes.
_MOST_CONDITION = 1e5


class Predictor(Protocol):
    def __call__(self, values: Array) -> Array:
        """Return eta at each row."""

    @property
    def noise(self) -> float:
        """A mix of the jacobian's columns that is this much smaller than each is rounding."""

    def jacobian(self, values: Array) -> Array:
        """Return the derivatives of eta in the parameters, a column for each."""


def fit_nonlinear(
    likelihood: Likelihood, predictor: Predictor, weights: Array, start: Array
) -> tuple[Array, bool]:
    """Return the parameters and whether they converged, by Levenberg and Marquardt's steps."""
    values, damping, domain = start, 1e-3, likelihood.domain
    for _ in range(_MAX_ITERATIONS):
        eta, jacobian = predictor(values), predictor.jacobian(values)
        rotation = identified(jacobian, weights, predictor.noise)[0]
        if not rotation.size:
            return values, False
        value, gradient, information = expansion(likelihood, eta, jacobian @ rotation, weights)
        decrement = gradient @ penalised_inverse(information, np.zeros(len(gradient))) @ gradient
        if decrement < 1e-11 + 1e-14 * abs(value):
            return values, True
        # The damping measures each parameter by its own effect, so their units do not matter.
        sizes = np.sqrt(weights @ jacobian**2 / weights.sum())[:, None] * rotation
        metric = sizes.T @ sizes * information.diagonal().mean()
        # Where parameters all but offset each other, any such damping would bar the way.
        if np.linalg.cond(sizes) > _MOST_CONDITION:
            metric = np.eye(len(metric)) * information.diagonal().mean()
        while damping < 1e12:
            step = np.linalg.lstsq(information + damping * metric, gradient, rcond=None)[0]
            moved = predictor(trial := values + rotation @ step)
            is_near = (np.abs(moved - eta) < 4 * domain.longest_step(eta)).all()
            if is_near and weights @ likelihood.value(moved) > value:
                break
            damping = max(5 * damping, 1e-12)
        else:
            # Rounding hides any further gain. That is a maximum only if the decrement is small.
            return values, bool(decrement < 1e-4)
        # These steps leave out the form's own curvature, and overshoot where that matters.
        halfway = (values + trial) / 2
        gains = [weights @ likelihood.value(at) for at in (predictor(halfway), moved)]
        values, damping = halfway if gains[0] > gains[1] else trial, damping / 30
    return values, False


def expansion(
    likelihood: Likelihood, eta: Array, matrix: Array, weights: Array
) -> tuple[float, Array, Array]:
    """Return the log-likelihood at eta, with its gradient and information along a model matrix."""
    value, slope, curvature = sweep(likelihood, eta)
    information = make_positive(-(matrix.T * (weights * curvature)) @ matrix)
    return float(weights @ value), (weights * slope) @ matrix, information


def identified(jacobian: Array, weights: Array, noise: float) -> tuple[Array, Array]:
    """Return the mixes of the columns that are orthonormal, and which parameters are left loose."""
    scaled = jacobian * np.sqrt(weights / weights.sum())[:, None]
    sizes = np.linalg.norm(scaled, axis=0)
    sizes[sizes == 0] = 1
    _, singular, turn = np.linalg.svd(np.linalg.qr(scaled / sizes, mode="r"))
    is_kept = singular > noise
    rotation = turn[is_kept].T / singular[is_kept] / sizes[:, None]
    return rotation, np.linalg.norm(turn[~is_kept], axis=0) > 1e-3
