"""The Plackett family."""

from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import Chebyshev

from copulareg._arrays import Array, Derivatives
from copulareg.families._base import Family, Statistics
from copulareg.families._jets import differentiated
from copulareg.families._links import LogLink
from copulareg.families._numerics import solve_increasing, tanh_sinh
from copulareg.families._unit import Side, Unit

# Tau is interpolated up to this log odds ratio. Beyond, 1 - tau falls as the odds ratio's root.
_LARGEST_LOG_ODDS, _DEGREE = 16.0, 48


class Plackett(Family):
    """The Plackett copula: either sign of dependence, and none in the tails.

    Theta is the odds ratio of the 2 x 2 table, wherever the responses are cut. The default link
    is ``theta = exp(eta)``, so coefficients are log odds ratios. The parameters are those of
    `Family`.

    Examples
    --------
    >>> from copulareg.families import Plackett
    >>> Plackett().cdf([[0.5, 0.5]], 9.0)
    array([0.375])
    """

    _default_link = LogLink()
    _theta_range = (0.0, np.inf)

    def _prepare(self, a: Unit, b: Unit) -> Statistics:
        return *_quadratic(a, b), a.p * b.q + a.q * b.p, a.p * b.p + a.q * b.q

    def _log_density(self, statistics: Statistics, theta: Any) -> Any:
        """The density is theta (theta (u v' + u' v) + u v + u' v') / R^3, where u' = 1 - u."""
        *quadratic, apart, together = statistics
        return np.log(theta * (theta * apart + together)) - 1.5 * np.log(_square(quadratic, theta))

    def _derivatives(self, statistics: Statistics, theta: Array) -> Derivatives:
        return differentiated(partial(self._log_density, statistics), theta)

    def _prepare_sides(self, a: Side, b: Side) -> Statistics:
        return *a.low, *a.high, *b.low, *b.high

    def _log_mean_density(self, statistics: Statistics, theta: Array) -> Array:
        """C is -R / (2 (theta - 1)) plus a plane, and R^2 is a quadratic in u and in v.

        So each difference of R is one of R^2 over a sum of R, and the widths divide out.
        """
        u0, u1, v0, v1 = (Unit(*statistics[k : k + 2]) for k in (0, 2, 4, 6))
        # Flipping one response inverts the odds ratio.
        is_negative, theta = np.asarray(theta < 1), np.maximum(theta, 1 / theta)
        u0, u1 = u0.flip(is_negative), u1.flip(is_negative)
        u, v = (Unit((a.p + b.p) / 2, (a.q + b.q) / 2) for a, b in ((u0, u1), (v0, v1)))
        r00, r01, r10, r11 = (
            np.sqrt(_square(_quadratic(a, b), theta)) for a in (u0, u1) for b in (v0, v1)
        )
        low, high = r00 + r10, r01 + r11
        change = _linear(v, u0, theta) / (r00 + r01) + _linear(v, u1, theta) / (r10 + r11)
        top = (1 + theta) * (low + high) / 2 + 2 * (theta - 1) * _linear(u, v, theta) * change
        return np.log(np.maximum(top, 1e-300) / (low * high))

    def _cdf(self, a: Unit, b: Unit, theta: Array) -> Array:
        total = a.q * b.q - a.p * b.p + theta * (a.p + b.p)
        both = np.abs(total) + np.sqrt(_square(_quadratic(a, b), theta))
        return np.where(
            total > 0, 2 * theta * a.p * b.p / both, both / np.maximum(2 - 2 * theta, 1e-300)
        )

    def _conditional_cdf(self, known: Unit, other: Unit, theta: Array, given: int) -> Unit:
        spread = 2 * np.sqrt(theta * other.p * other.q)
        return Unit.from_logit(-2 * np.arcsinh(_linear(known, other, theta) / spread))

    def _conditional_quantile(self, level: Unit, known: Unit, theta: Array, given: int) -> Unit:
        a, square = level.p * level.q, (theta - 1) ** 2
        root = np.abs(level.q - level.p) * np.sqrt(
            theta * (theta + 4 * a * known.p * known.q * square)
        )

        def lower_part(level: Unit, u: Unit) -> Array:
            """Take the root of a quadratic in the form that does not cancel."""
            both = 2 * a * (u.p * theta**2 + u.q) + theta * (1 - 2 * a) + root
            lesser = 2 * a * (u.q + theta * u.p) ** 2 / both
            return np.where(level.p < 0.5, lesser, both / (2 * (theta + a * square)))

        return Unit(lower_part(level, known), lower_part(level.flip(), known.flip()))

    def _tau(self, theta: Array) -> Array:
        return np.tanh(_fisher_tau(np.log(theta)))

    def _theta_from_tau(self, tau: Array) -> Array:
        return np.exp(
            solve_increasing(lambda eta, z: _fisher_tau(eta) - z, -80, 80, np.arctanh(tau))
        )


def _quadratic(a: Unit, b: Unit) -> tuple[Array, Array, Array]:
    """Return the coefficients of R^2 in theta: (u - v)^2, 2 (u u' + v v') and (1 - u - v)^2."""
    return (a.p * b.q - a.q * b.p) ** 2, 2 * (a.p * a.q + b.p * b.q), (a.q * b.q - a.p * b.p) ** 2


def _square(quadratic: Any, theta: Any) -> Any:
    return (quadratic[0] * theta + quadratic[1]) * theta + quadratic[2]


def _linear(a: Unit, b: Unit, theta: Array) -> Array:
    """Return L = 1 - u - v + theta (u - v). Then dC/du is (1 - L / R) / 2."""
    return a.q * b.q - a.p * b.p + theta * (a.p * b.q - a.q * b.p)


def _fisher_tau(eta: Array) -> Array:
    """Return atanh(tau) at the log odds ratio eta."""
    size = np.minimum(np.abs(eta), _LARGEST_LOG_ODDS)
    return np.sign(eta) * (size * _tau_series()(size) + (np.abs(eta) - size) / 4)


@cache
def _tau_series() -> Chebyshev:
    """Interpolate atanh(tau) / eta. Tau is minus the integral of L(u, v) L(v, u) / R^2.

    R^2 is M^2 + D for M = L(v, u), which is linear in v. So M = sqrt(D) sinh(s) smooths its ridge.
    """
    (u, outer), (nodes, inner) = tanh_sinh(1 / 16), np.polynomial.legendre.leggauss(96)

    def ratio(eta: float) -> float:
        theta, rise = np.exp(eta), np.expm1(eta)
        root, first = 2 * np.sqrt(theta * u.p * u.q), u.q - theta * u.p
        low, high = np.arcsinh(np.array([first, first + rise]) / root)
        s = low + (high - low) * (nodes[:, None] + 1) / 2
        v = (root * np.sinh(s) - first) / rise
        along = inner @ ((1 - u.p - v + theta * (u.p - v)) * np.tanh(s)) * (high - low) / 2
        return float(np.arctanh(-outer @ along / rise) / eta)

    return Chebyshev.interpolate(np.vectorize(ratio), _DEGREE, [0, _LARGEST_LOG_ODDS])
