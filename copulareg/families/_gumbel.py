"""The Gumbel family."""

import numpy as np

from copulareg._arrays import Array, Derivatives
from copulareg.families._archimedean import log_concavity, log_growth, log_mass
from copulareg.families._base import Family, Statistics
from copulareg.families._links import ExpLink
from copulareg.families._numerics import log_sum, softplus
from copulareg.families._unit import Side, Unit

# Four corners give a larger mass than this to 1e-11 of it, which a second difference can bear.
_LEAST_MASS = 2e-5


class Gumbel(Family):
    """The Gumbel copula: positive dependence, strongest in the upper tail.

    Theta is at least 1, and the default link is ``theta = 1 + exp(eta)``. The parameters
    are those of `Family`.

    Examples
    --------
    >>> from copulareg.families import Gumbel
    >>> lower, upper = Gumbel(rotation=180).tail_dependence(2.0)
    >>> print(f"{lower:.3f} {upper:.3f}")
    0.586 0.000
    """

    _default_link = ExpLink(1.0)
    _theta_range = (1.0, np.inf)
    _closed_below = True

    def _prepare(self, a: Unit, b: Unit) -> Statistics:
        # With s = -log u and t = -log v, the norm (s^theta + t^theta)^(1 / theta) is
        # high * exp(stretch), which cannot overflow.
        s, t = a.minus_log(), b.minus_log()
        high = np.maximum(s, t)
        return high, np.log(np.minimum(s, t) / high), s + t - np.log(high)

    def _log_density(self, statistics: Statistics, theta: Array) -> Array:
        high, log_ratio, constant = statistics
        stretch = np.log1p(np.exp(theta * log_ratio)) / theta
        norm, excess = high * np.exp(stretch), theta - 1
        powers = excess * log_ratio + (1 - 2 * theta) * stretch
        return constant - norm + powers + np.log(norm + excess)

    def _derivatives(self, statistics: Statistics, theta: Array) -> Derivatives:
        high, log_ratio, constant = statistics
        power = np.exp(theta * log_ratio)
        pull = log_ratio * power / (1 + power)
        stretch = np.log1p(power) / theta
        stretch1 = (pull - stretch) / theta
        stretch2 = (pull * (log_ratio - pull) - 2 * stretch1) / theta
        norm, excess, weight = high * np.exp(stretch), theta - 1, 1 - 2 * theta
        norm1, norm2 = norm * stretch1, norm * (stretch2 + stretch1 * stretch1)
        last = norm + excess
        last1 = (norm1 + 1) / last
        return (
            constant - norm + excess * log_ratio + weight * stretch + np.log(last),
            log_ratio - norm1 - 2 * stretch + weight * stretch1 + last1,
            weight * stretch2 - norm2 - 4 * stretch1 + norm2 / last - last1 * last1,
        )

    def _prepare_sides(self, a: Side, b: Side) -> Statistics:
        log_s, log_t = (np.log(side.high.minus_log()) for side in (a, b))
        s_step, t_step = (np.log(np.log1p(side.width / side.low.p)) for side in (a, b))
        return log_s, log_t, s_step - log_s, t_step - log_t, np.log(a.width) + np.log(b.width)

    def _log_mean_density(self, statistics: Statistics, theta: Array) -> Array:
        """Take the difference of the four corners where it keeps its digits."""
        *arrays, theta = np.broadcast_arrays(*statistics, theta)
        log_s, log_t, s_spread, t_spread, log_area = arrays
        top = np.maximum(log_s, log_t)
        with np.errstate(all="ignore"):
            s, t = (
                np.exp(theta * (np.array([end, end + softplus(spread)]) - top))
                for end, spread in ((log_s, s_spread), (log_t, t_spread))
            )
            corners = np.exp(-np.exp(top + np.log(s[:, None] + t) / theta))
            mass = corners[0, 0] - corners[0, 1] - corners[1, 0] + corners[1, 1]
            out = np.log(mass) - log_area
        if (is_left := ~(mass > _LEAST_MASS) | (np.maximum(s[1], t[1]) > 1e300)).any():
            out[is_left] = self._without_cancelling(
                [array[is_left] for array in arrays], theta[is_left]
            )
        return out

    def _without_cancelling(self, statistics: list[Array], theta: Array) -> Array:
        log_s, log_t, s_spread, t_spread, log_area = statistics
        # -log C is total^(1 / theta), and the lower ends add the shares a and b to the total.
        log_total, k = log_sum(theta * log_s, theta * log_t), 1 / theta
        log_a = theta * log_s + log_growth(s_spread, theta) - log_total
        log_b = theta * log_t + log_growth(t_spread, theta) - log_total
        drops = log_growth(log_a, k), log_growth(log_b, k), log_concavity(log_a, log_b, k)
        log_norm = k * log_total
        return log_mass(*(log_norm + drop for drop in drops)) - np.exp(log_norm) - log_area

    def _cdf(self, a: Unit, b: Unit, theta: Array) -> Array:
        high, log_ratio, _ = self._prepare(a, b)
        return np.exp(-high * np.exp(softplus(theta * log_ratio) / theta))

    def _conditional_cdf(self, known: Unit, other: Unit, theta: Array, given: int) -> Unit:
        s = known.minus_log()
        stretch = softplus(theta * np.log(other.minus_log() / s)) / theta
        return Unit.from_log(-s * np.expm1(stretch) - (theta - 1) * stretch)

    def _tau(self, theta: Array) -> Array:
        return 1 - 1 / theta

    def _theta_from_tau(self, tau: Array) -> Array:
        return 1 / (1 - tau)

    def _tails(self, theta: Array) -> tuple[Array, Array, Array]:
        return np.zeros_like(theta), 2 - 2 ** (1 / theta), np.zeros_like(theta)
