"""Inverse links: from the calibration function eta to the copula parameter theta."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
from scipy.interpolate import PPoly, make_interp_spline
from scipy.special import expit

from copulareg._arrays import Array, Derivatives
from copulareg._likelihood import Domain, Scale
from copulareg.families._numerics import log1mexp, softplus
from copulareg.families._unit import TINY

# Fits stop at about this Kendall's tau: beyond it the responses are all but identical.
MAX_TAU = 0.995


class Link(Protocol):
    @property
    def domain(self) -> Domain: ...

    def theta(self, eta: Array) -> Array: ...

    def derivatives(self, eta: Array) -> Derivatives:
        """Return theta and its first two derivatives in eta."""


def _arcsinh(eta: Array) -> Derivatives:
    slope = 1 / np.hypot(6, eta)
    return np.arcsinh(eta / 6), slope, -eta * slope**3


def _softplus(eta: Array) -> Derivatives:
    slope = expit(eta)
    return softplus(eta), slope, slope * (1 - slope)


def _inverse_softplus(phi: Array) -> Array:
    phi = np.maximum(phi, TINY)
    return phi + log1mexp(phi)


class IdentityLink:
    """theta = eta, on the scale of Frank's parameter."""

    domain = Domain(
        6 * np.sinh(np.linspace(-5.6, 5.6, 12)),
        unit=6.0,
        start=1.0,
        stabilised=Scale(_arcsinh, lambda phi: 6 * np.sinh(np.clip(phi, -50, 50))),
    )

    def theta(self, eta: Array) -> Array:
        return eta

    def derivatives(self, eta: Array) -> Derivatives:
        return eta, np.ones(()), np.zeros(())


class ExpLink:
    """theta = offset + exp(eta)."""

    domain = Domain(
        np.linspace(-12.0, 6.0, 16),
        unit=1.5,
        start=-0.5,
        stabilised=Scale(_softplus, _inverse_softplus),
        irregular=(-np.inf, -3.5),
    )

    def __init__(self, offset: float) -> None:
        self.offset = offset

    def theta(self, eta: Array) -> Array:
        return self.offset + np.exp(eta)

    def derivatives(self, eta: Array) -> Derivatives:
        growth = np.exp(eta)
        return self.offset + growth, growth, growth


class LogLink(ExpLink):
    """theta = exp(eta), for an odds ratio: independence lies at eta = 0."""

    domain = Domain(np.linspace(-12.4, 12.4, 14), unit=3.0, start=0.5)

    def __init__(self) -> None:
        super().__init__(0.0)


class TanhLink:
    """theta = tanh(eta)."""

    domain = Domain(np.linspace(-5.5, 5.5, 13), unit=1.0, start=0.1)

    def theta(self, eta: Array) -> Array:
        return np.tanh(eta)

    def derivatives(self, eta: Array) -> Derivatives:
        theta = np.tanh(eta)
        slope = 1 - theta * theta
        return theta, slope, -2 * theta * slope


class TauLink:
    """Kendall's tau = sign * tanh(eta), for any family.

    Most families have no closed form for theta given tau, so a quintic spline holds it, to
    about 1e-13. A one-sided family is mirrored: negative theta marks the far side.
    """

    def __init__(self, invert: Callable[[Array], Array], tau_range: Any, sign: float) -> None:
        """`invert` gives the unrotated theta for any tau in `tau_range`."""
        mirrored = tau_range[0] == 0
        low, high = np.arctanh(np.clip(tau_range, -MAX_TAU, MAX_TAU))
        grid = np.linspace(low, high, 600 if mirrored else 1201)
        spline = PPoly.from_spline(make_interp_spline(grid, invert(np.tanh(grid)), k=5))
        orders = [np.pad(spline.derivative(k).c, ((k, 0), (0, 0))) for k in range(3)]
        self._spline = PPoly(np.stack(orders, axis=-1), spline.x)
        self._sign, self._mirrored = sign, mirrored
        if mirrored:
            # Tail-dependent densities change fastest next to independence.
            half = np.r_[0.4 * 3.0 ** np.arange(-9, 0), np.linspace(0.4, max(high, 0.5), 6)]
            half = np.r_[half[half < high], high]
            edges = np.r_[-half[::-1], 0.0, half]
        else:
            edges = np.sort(sign * np.linspace(low, high, 12))
        kink = (-0.05, 0.05) if mirrored else None
        self.domain = Domain(edges, unit=0.67, start=0.1, irregular=kink)

    def theta(self, eta: Array) -> Array:
        return self.derivatives(eta)[0]

    def derivatives(self, eta: Array) -> Derivatives:
        signed = self._sign * eta
        if not self._mirrored:
            theta, slope, curvature = np.moveaxis(self._spline(signed), -1, 0)
            return theta, self._sign * slope, curvature
        side = np.where(signed < 0, -1.0, 1.0)
        theta, slope, curvature = np.moveaxis(self._spline(side * signed), -1, 0)
        return side * np.maximum(theta, self._spline(0.0)[0]), self._sign * slope, side * curvature
