"""The Joe family."""

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import digamma, zeta

from copulareg._arrays import Array, Derivatives
from copulareg.families._archimedean import log_concavity, log_growth
from copulareg.families._base import Family, Statistics
from copulareg.families._links import ExpLink
from copulareg.families._numerics import (
    log1mexp,
    log_sum,
    log_union,
    log_union_derivatives,
    softplus,
    solve_increasing,
)
from copulareg.families._unit import Side, Unit

_DIGAMMA_SERIES = zeta(np.arange(2, 16), 2)


class Joe(Family):
    """The Joe copula: positive dependence, almost all of it in the upper tail.

    Theta is at least 1, and the default link is ``theta = 1 + exp(eta)``. The parameters
    are those of `Family`.

    Examples
    --------
    >>> from copulareg.families import Joe
    >>> print(f"{Joe().tau(2.0):.4f}")
    0.3551
    """

    _default_link = ExpLink(1.0)
    _theta_range = (1.0, np.inf)
    _closed_below = True

    def _prepare(self, a: Unit, b: Unit) -> Statistics:
        # Factor out the larger of (1 - u)^theta and (1 - v)^theta: both can underflow.
        s, t = a.flip().minus_log(), b.flip().minus_log()
        return np.minimum(s, t), np.abs(s - t)

    def _log_density(self, statistics: Statistics, theta: Array) -> Array:
        low, gap = statistics
        union, excess = log_union(low, gap, theta), theta - 1
        last = excess + np.exp(union - theta * low)
        return low - excess * gap + (1 / theta - 2) * union + np.log(last)

    def _derivatives(self, statistics: Statistics, theta: Array) -> Derivatives:
        low, gap = statistics
        union, union1, union2 = log_union_derivatives(low, gap, theta)
        ratio = union / theta
        ratio1 = (union1 - ratio) / theta
        ratio2 = (union2 - 2 * ratio1) / theta
        total, rate, excess = np.exp(union - theta * low), union1 - low, theta - 1
        last = excess + total
        last1 = (1 + total * rate) / last
        return (
            low - excess * gap + ratio - 2 * union + np.log(last),
            ratio1 - gap - 2 * union1 + last1,
            ratio2 - 2 * union2 + total * (rate * rate + union2) / last - last1 * last1,
        )

    def _prepare_sides(self, a: Side, b: Side) -> Statistics:
        ends = (end.flip().minus_log() for end in (a.high, b.high, a.low, b.low))
        spreads = (np.log(side.width / side.high.q) for side in (a, b))
        return *ends, *spreads, np.log(a.width) + np.log(b.width)

    def _log_mean_density(self, statistics: Statistics, theta: Array) -> Array:
        s, t, s_low, t_low, s_spread, t_spread, log_area = statistics

        def log_total(s: Array, t: Array) -> Array:
            return log_union(np.minimum(s, t), np.abs(s - t), theta) - theta * np.minimum(s, t)

        # 1 - C is total^k. The lower ends add the shares a and b to the total, less a product.
        upper, lower, k = log_total(s, t), log_total(s_low, t_low), 1 / theta
        s_rise, t_rise = (
            log_growth(s_spread, theta) - theta * s,
            log_growth(t_spread, theta) - theta * t,
        )
        log_a, log_b = s_rise + log1mexp(theta * t) - upper, t_rise + log1mexp(theta * s) - upper
        bend = k * upper + log_concavity(log_a, log_b, k)
        return log_sum(bend, k * lower + log_growth(s_rise + t_rise - lower, k)) - log_area

    def _cdf(self, a: Unit, b: Unit, theta: Array) -> Array:
        low, gap = self._prepare(a, b)
        product = np.expm1(-theta * low) * np.expm1(-theta * (low + gap))
        lower_corner = np.log1p(-np.minimum(product, 0.5))
        log_total = np.where(product < 0.5, lower_corner, log_union(low, gap, theta) - theta * low)
        return -np.expm1(log_total / theta)

    def _conditional_cdf(self, known: Unit, other: Unit, theta: Array, given: int) -> Unit:
        s, t = known.flip().minus_log(), other.flip().minus_log()
        log_share = softplus(theta * (s - t) + log1mexp(theta * s))
        return Unit.from_log((1 / theta - 1) * log_share + log1mexp(theta * t))

    def _tau(self, theta: Array) -> Array:
        # The digamma difference quotient is 0 / 0 at theta = 2.
        shift = 2 / theta - 1
        near = np.abs(shift) < 0.1
        quotient = (digamma(2 + shift) - digamma(2)) / np.where(near, 1.0, shift)
        quotient = np.where(near, polyval(-shift, _DIGAMMA_SERIES), quotient)
        return np.where(theta == 1, 0.0, 1 - 2 / theta * quotient)

    def _theta_from_tau(self, tau: Array) -> Array:
        return solve_increasing(lambda t, s: self._tau(t) - s, 1.0, 3 / (1 - tau), tau)

    def _tails(self, theta: Array) -> tuple[Array, Array, Array]:
        return np.zeros_like(theta), 2 - 2 ** (1 / theta), np.zeros_like(theta)
