"""The Clayton family."""

import numpy as np

from copulareg._arrays import Array, Derivatives
from copulareg.families._archimedean import log_excess, log_growth, log_log1p, log_mass
from copulareg.families._base import Family, Statistics
from copulareg.families._links import ExpLink
from copulareg.families._numerics import log1mexp, log_union, log_union_derivatives, softplus
from copulareg.families._series import cumulants, powers
from copulareg.families._unit import TINY, Side, Unit


class Clayton(Family):
    """The Clayton copula: positive dependence, strongest in the lower tail.

    Theta is at least 0, and the default link is ``theta = exp(eta)``. The parameters are
    those of `Family`.

    Examples
    --------
    >>> from copulareg.families import Clayton
    >>> float(Clayton().theta_from_tau(0.5))
    2.0
    """

    _default_link = ExpLink(0.0)
    _theta_range = (0.0, np.inf)
    _closed_below = True

    def _prepare(self, a: Unit, b: Unit) -> Statistics:
        # Factor out the larger of u^-theta and v^-theta: their sum overflows.
        s, t = a.minus_log(), b.minus_log()
        return np.minimum(s, t), np.abs(s - t)

    def _log_density(self, statistics: Statistics, theta: Array) -> Array:
        low, gap = statistics
        theta = np.maximum(theta, TINY)
        return np.log1p(theta) + low - theta * gap - (2 + 1 / theta) * log_union(low, gap, theta)

    def _derivatives(self, statistics: Statistics, theta: Array) -> Derivatives:
        low, gap = statistics
        theta = np.maximum(theta, TINY)
        union, union1, union2 = log_union_derivatives(low, gap, theta)
        ratio = union / theta
        ratio1 = (union1 - ratio) / theta
        ratio2 = (union2 - 2 * ratio1) / theta
        small = (theta < 1e-2) & (theta * (low + gap) < 2e-3)
        if small.any():
            parts = (np.broadcast_to(a, small.shape)[small] for a in (low, gap, theta))
            ratio1[small], ratio2[small] = _near_independence(*parts)
        inverse = 1 / (1 + theta)
        return (
            np.log1p(theta) + low - theta * gap - 2 * union - ratio,
            inverse - gap - 2 * union1 - ratio1,
            -inverse * inverse - 2 * union2 - ratio2,
        )

    def _prepare_sides(self, a: Side, b: Side) -> Statistics:
        spreads = (np.log(side.width / side.low.p) for side in (a, b))
        return a.high.minus_log(), b.high.minus_log(), *spreads, np.log(a.width) + np.log(b.width)

    def _log_mean_density(self, statistics: Statistics, theta: Array) -> Array:
        s, t, s_spread, t_spread, log_area = statistics
        theta, high, low = np.maximum(theta, TINY), np.maximum(s, t), np.minimum(s, t)
        # C is total^(-1 / theta), and the lower ends add the shares a and b to the total.
        log_total = theta * high + log_union(low, high - low, theta)
        log_a = theta * s + log_growth(s_spread, theta) - log_total
        log_b = theta * t + log_growth(t_spread, theta) - log_total
        drops = log_log1p(log_a), log_log1p(log_b), log_excess(log_a, log_b)
        return log_mass(*(drop - np.log(theta) for drop in drops)) - log_total / theta - log_area

    def _cdf(self, a: Unit, b: Unit, theta: Array) -> Array:
        low, gap = self._prepare(a, b)
        theta = np.maximum(theta, TINY)
        return np.exp(-low - gap - log_union(low, gap, theta) / theta)

    def _conditional_cdf(self, known: Unit, other: Unit, theta: Array, given: int) -> Unit:
        s, t, theta = known.minus_log(), other.minus_log(), np.maximum(theta, TINY)
        return Unit.from_log(-(1 + 1 / theta) * softplus(theta * (t - s) + log1mexp(theta * t)))

    def _conditional_quantile(self, level: Unit, known: Unit, theta: Array, given: int) -> Unit:
        theta = np.maximum(theta, TINY)
        power = level.minus_log() * theta / (1 + theta)
        return Unit.from_log(-softplus(theta * known.minus_log() + power + log1mexp(power)) / theta)

    def _tau(self, theta: Array) -> Array:
        return theta / (theta + 2)

    def _theta_from_tau(self, tau: Array) -> Array:
        return 2 * tau / (1 - tau)

    def _tails(self, theta: Array) -> tuple[Array, Array, Array]:
        return 2 ** (-1 / np.maximum(theta, TINY)), np.zeros_like(theta), np.zeros_like(theta)


def _near_independence(low: Array, gap: Array, theta: Array) -> tuple[Array, Array]:
    """Return two derivatives of log_union / theta by Taylor series, where closed forms cancel."""
    near, far = powers(-gap, 5), powers(-low - gap, 5)
    _, k2, k3, k4, k5 = cumulants([a - b for a, b in zip(near, far, strict=True)])
    slope = k2 / 2 + theta * (k3 / 3 + theta * (k4 / 8 + theta * k5 / 30))
    return slope, k3 / 3 + theta * (k4 / 4 + theta * k5 / 10)
