"""The Frank family."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import bernoulli, factorial, spence

from copulareg._arrays import Array, Derivatives
from copulareg.families._archimedean import log_log1p
from copulareg.families._base import Family, Statistics
from copulareg.families._links import IdentityLink
from copulareg.families._numerics import log1mexp, softplus, solve_increasing
from copulareg.families._series import cumulants, powers
from copulareg.families._unit import TINY, Side, Unit

# Below minus this theta, the square of exp(-theta) is about to overflow.
_OVERFLOW = 300
_EVEN = np.arange(2, 24, 2)
_TAU_SERIES = 4 * bernoulli(22)[_EVEN] / factorial(_EVEN + 1)


class Frank(Family):
    """The Frank copula: either sign of dependence, and none in the tails.

    Theta is any real number, and the default link is ``theta = eta``. The parameters are
    those of `Family`.

    Examples
    --------
    >>> from copulareg.families import Frank
    >>> Frank().tau([0.0, 8.0]).round(3)
    array([0.   , 0.603])
    """

    _default_link = IdentityLink()

    def _prepare(self, a: Unit, b: Unit) -> Statistics:
        return np.maximum(a.p, b.p), np.abs(a.p - b.p)

    def _log_density(self, statistics: Statistics, theta: Array) -> Array:
        if theta.min() < -_OVERFLOW:
            return self._log_density(_flip_negative(statistics, theta), np.abs(theta))
        high, gap = statistics
        rate, inner, outer, whole = _exponentials(theta, high)
        decay = rate * gap
        # Tables of the likelihood spend most of their time here, so the work is done in place.
        outer *= np.exp(decay)
        outer += inner
        outer *= outer
        decay += np.log(rate * whole / outer)
        return decay

    def _derivatives(self, statistics: Statistics, theta: Array) -> Derivatives:
        if theta.min() < -_OVERFLOW:
            flipped = _flip_negative(statistics, theta)
            value, slope, curvature = self._derivatives(flipped, np.abs(theta))
            return value, np.where(theta < 0, -slope, slope), curvature
        high, gap = statistics
        rate, inner, outer, whole = _exponentials(theta, high)
        rest, decay = 1 - high, rate * gap
        near = np.exp(decay)
        # The density is theta (1 - e^-theta) e^(-theta gap) / mass^2, where mass has three
        # exponentials, with rates high, gap and reach. Its two terms never cancel.
        mass = near * outer
        mass += inner
        reach = rest + gap
        term1, term2, term3 = high * (inner + 1), gap * near, reach * near
        term3 *= outer + 1
        mean = term1 - term2
        mean += term3
        mean /= mass
        square = high * term1
        square -= gap * term2
        square += reach * term3
        square /= mass
        value = np.log(rate * whole / (mass * mass))
        value += decay
        inverse, odds = 1 / rate, 1 / whole
        slope = 2 * mean - gap - (inverse + odds + 1)
        curvature = 2 * (mean * mean - square) - (inverse * inverse + odds * (odds + 1))
        small = np.abs(theta) < 2e-3
        if small.any():
            small = np.broadcast_to(small, slope.shape)
            parts = (np.broadcast_to(a, slope.shape)[small] for a in (high, gap, reach, theta))
            slope[small], curvature[small] = _near_independence(*parts)
        return value, slope, curvature

    def _prepare_sides(self, a: Side, b: Side) -> Statistics:
        return a.low.p, a.high.p, a.width, b.low.p, b.high.p, b.width

    def _log_mean_density(self, statistics: Statistics, theta: Array) -> Array:
        u0, u1, u_width, v0, v1, v_width = statistics
        if (is_negative := theta < 0).any():
            u0, u1 = np.where(is_negative, 1 - u1, u0), np.where(is_negative, 1 - u0, u1)
        rate = -np.maximum(np.abs(theta), 1e-30)

        def corner(u: Array, v: Array) -> Array:
            high = np.maximum(u, v)
            return np.expm1(rate * high) + np.exp(rate * np.abs(u - v)) * np.expm1(
                rate * (1 - high)
            )

        # The four logarithms of the corners' C combine into one: the mass is log1p(ratio) / theta.
        sides = np.expm1(rate * u_width) / u_width * np.expm1(rate * v_width) / v_width
        density = sides * np.expm1(rate) / (rate * corner(u0, v0) * corner(u1, v1))
        overlap = np.minimum(u1, v1) - np.maximum(u0, v0)
        log_area = np.log(-rate * u_width) + np.log(v_width)
        return log_log1p(np.log(density) - rate * overlap + log_area) - log_area

    def _cdf(self, a: Unit, b: Unit, theta: Array) -> Array:
        size = np.maximum(np.abs(theta), TINY)
        high, gap = self._prepare(a, b)
        mass = -np.expm1(-size * high) - np.exp(-size * gap) * np.expm1(-size * (1 - high))
        positive = size * np.minimum(a.p, b.p) - np.log(mass)
        negative = size * (a.p - b.q) - log1mexp(size)
        shared = log1mexp(size * a.p) + log1mexp(size * b.p)
        return softplus(shared + np.where(theta < 0, negative, positive)) / size

    def _conditional_cdf(self, known: Unit, other: Unit, theta: Array, given: int) -> Unit:
        size, known = np.maximum(np.abs(theta), TINY), known.flip(theta < 0)
        odds = np.expm1(-size * other.p) / np.expm1(-size * other.q)
        return Unit.from_logit(size * (other.p - known.p) + np.log(odds))

    def _conditional_quantile(self, level: Unit, known: Unit, theta: Array, given: int) -> Unit:
        size, known = np.maximum(np.abs(theta), TINY), known.flip(theta < 0)

        def lower_part(logit: Array, u: Array) -> Array:
            return softplus(log1mexp(size) - np.logaddexp(-size, -logit - size * u)) / size

        # The family is radially symmetric, which gives the complement without a subtraction.
        return Unit(lower_part(level.logit(), known.p), lower_part(-level.logit(), known.q))

    def _tau(self, theta: Array) -> Array:
        size = np.maximum(np.abs(theta), 1.0)
        debye = np.pi**2 / 6 + size * log1mexp(size) - spence(-np.expm1(-size))
        closed_form = np.sign(theta) * (1 - 4 / size * (1 - debye / size))
        small = np.clip(theta, -1, 1)
        return np.where(size > 1, closed_form, small * polyval(small**2, _TAU_SERIES))

    def _theta_from_tau(self, tau: Array) -> Array:
        size = np.abs(tau)
        theta = solve_increasing(lambda t, s: self._tau(t) - s, 8 * size, 9 / (1 - size), size)
        return np.sign(tau) * theta


def _flip_negative(statistics: Statistics, theta: Array) -> Statistics:
    """Flip one response where theta is negative, which is the same as negating theta."""
    high, gap = statistics
    low = high - gap
    return (
        np.where(theta < 0, np.maximum(1 - high, low), high),
        np.where(theta < 0, np.abs(1 - high - low), gap),
    )


def _exponentials(theta: Array, high: Array) -> tuple[Array, Array, Array, Array]:
    """Return rate = -theta, and expm1 of it times high, 1 - high and 1."""
    size = np.abs(theta)
    if size.min() > 0.1 and size.max() <= _OVERFLOW:
        # Away from independence nothing cancels, so two plain exponentials serve for all three.
        rate = -theta
        part, whole = np.exp(rate * high), np.exp(rate)
        return rate, part - 1, whole / part - 1, whole - 1
    rate = np.where(size < TINY, TINY, -theta)
    return rate, np.expm1(rate * high), np.expm1(rate * (1 - high)), np.expm1(rate)


def _near_independence(high: Array, gap: Array, reach: Array, theta: Array) -> tuple[Array, Array]:
    """Return the two derivatives by Taylor series, where the closed forms cancel."""
    a, b, c = powers(high, 5), powers(reach, 5), powers(gap, 5)
    k1, k2, k3, k4 = cumulants([(a[k] + b[k] - c[k]) / (k + 1) for k in range(1, 5)])
    c1, c2, c3, c4 = 2 * k1 - 0.5 - gap, 1 / 12 - 2 * k2, 2 * k3, -1 / 120 - 2 * k4
    slope = c1 + theta * (c2 + theta * (c3 / 2 + theta * c4 / 6))
    return slope, c2 + theta * (c3 + theta * c4 / 2)
