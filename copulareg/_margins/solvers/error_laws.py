"""The law G of a transformation model's error, which makes it a probit, a logit or Cox's model."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from copulareg._arrays import Array

Function = Callable[[Array], Array]


class ErrorLaw(NamedTuple):
    """G as its `cdf`, `quantile` and `density` g, the `score` -g' / g, and the `mass` of a cell."""

    cdf: Function
    quantile: Function
    density: Function
    score: Function
    mass: Callable[[Array, Array], Array]


def _symmetric_mass(cdf: Function) -> Callable[[Array, Array], Array]:
    """The tail nearer to a cell keeps the digits of its probability."""
    return lambda low, high: cdf(np.minimum(high, -low)) - cdf(np.minimum(low, -high))


def _hazard(z: Array) -> Array:
    return np.exp(np.minimum(z, 50))


def _extreme_quantile(u: Array) -> Array:
    with np.errstate(divide="ignore"):
        return np.log(-np.log1p(-u))


ERROR_LAWS = {
    "transformation": ErrorLaw(
        ndtr,
        ndtri,
        lambda z: np.exp(-z * z / 2) / np.sqrt(2 * np.pi),
        lambda z: z,
        _symmetric_mass(ndtr),
    ),
    "proportional_odds": ErrorLaw(
        expit,
        logit,
        lambda z: expit(z) * expit(-z),
        lambda z: np.tanh(z / 2),
        _symmetric_mass(expit),
    ),
    # G = 1 - exp(-exp(z)), so exp(z) is the cumulative hazard.
    "proportional_hazards": ErrorLaw(
        lambda z: -np.expm1(-_hazard(z)),
        _extreme_quantile,
        lambda z: _hazard(z) * np.exp(-_hazard(z)),
        lambda z: _hazard(z) - 1,
        lambda low, high: -np.exp(-_hazard(low)) * np.expm1(_hazard(low) - _hazard(high)),
    ),
}
# Only this one lets the scale follow the covariates.
PROBIT = "transformation"
