"""What the Gaussian and Student t families share."""

from abc import abstractmethod

import numpy as np

from copulareg._arrays import Array, Derivatives
from copulareg.families._base import Family, Statistics
from copulareg.families._links import TanhLink
from copulareg.families._numerics import tanh_sinh
from copulareg.families._unit import Unit


class Elliptical(Family):
    """A copula whose density depends on the responses through one quadratic form."""

    _default_link = TanhLink()
    _theta_range = (-1.0, 1.0)

    @abstractmethod
    def _lower_quantile(self, p: Array) -> Array:
        """Return the margin's quantile, for p up to 1/2."""

    @abstractmethod
    def _radial_survival(self, form: Array) -> Array:
        """Return the probability that the quadratic form exceeds `form`."""

    def _quantile(self, a: Unit) -> Array:
        return np.copysign(self._lower_quantile(np.minimum(a.p, a.q)), a.p - a.q)

    def _cdf(self, a: Unit, b: Unit, theta: Array) -> Array:
        # Integrate dC/d(rho) upwards from rho = -1, with rho = -cos(2 angle). Every term is
        # positive, so small probabilities keep their relative accuracy.
        along, across = axes(self._quantile(a), self._quantile(b))
        end = np.arccos(-theta) / 2
        nodes, weights = tanh_sinh(1 / 48)
        total = np.zeros(())
        for node, weight in zip(nodes.p, weights, strict=True):
            form = along / (2 * np.sin(node * end) ** 2) + across / (2 * np.cos(node * end) ** 2)
            total = total + weight * self._radial_survival(form)
        return np.maximum(a.p - b.q, 0) + total * end / np.pi

    def _tau(self, theta: Array) -> Array:
        return 2 / np.pi * np.arcsin(theta)

    def _theta_from_tau(self, tau: Array) -> Array:
        below_one = np.nextafter(1.0, 0.0)
        return np.clip(np.sin(np.pi / 2 * tau), -below_one, below_one)


def axes(x: Array, y: Array) -> tuple[Array, Array]:
    """Return the squared coordinates along and across the diagonal."""
    return (x + y) ** 2 / 2, (x - y) ** 2 / 2


def density_terms(statistics: Statistics, rho: Array) -> tuple[Array, Array]:
    """Return -log(1 - rho^2) / 2, and (x^2 - 2 rho x y + y^2) / (1 - rho^2) without cancelling."""
    form = statistics[0] / (1 + rho) + statistics[1] / (1 - rho)
    return -0.5 * np.log((1 - rho) * (1 + rho)), form


def term_derivatives(statistics: Statistics, rho: Array) -> tuple[Derivatives, Derivatives]:
    """Return both `density_terms` with their first two derivatives in rho."""
    plus, minus = 1 / (1 + rho), 1 / (1 - rho)
    along, across, inverse = statistics[0] * plus, statistics[1] * minus, plus * minus
    along1, across1 = along * plus, across * minus
    scale = 0.5 * np.log(inverse), rho * inverse, (1 + rho * rho) * inverse * inverse
    return scale, (along + across, across1 - along1, 2 * (along1 * plus + across1 * minus))
