"""The BB1 family."""

import numbers
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from copulareg._arrays import Array, Derivatives
from copulareg.families._archimedean import log_concavity, log_growth, log_log1p, log_mass
from copulareg.families._base import Family, Statistics
from copulareg.families._jets import differentiated
from copulareg.families._links import ExpLink
from copulareg.families._numerics import log1mexp, log_sum, softplus
from copulareg.families._unit import TINY, Side, Unit

# Nearer to independence than this, rounding would swamp the second derivative.
_LEAST_FOR_DERIVATIVES = 1 + 1e-6


class BB1(Family):
    """Joe's BB1 copula: positive dependence, with a strength of its own in each tail.

    With the textbook parameters t and d, the copula is
    ``(1 + ((u**-t - 1)**d + (v**-t - 1)**d)**(1 / d))**(-1 / t)``. Theta here is 1 / (1 - tau),
    which is ``d * (t + 2) / 2``, and ``d = theta**share``. The default link is
    ``theta = 1 + exp(eta)``.

    Parameters
    ----------
    share : float, optional
        The upper tail's share of the dependence, from 0 for Clayton's copula to 1 for Gumbel's.
        If left out, an estimator chooses it by profile likelihood, and reports it as
        ``family_.share``.
    rotation, link
        As in `Family`.

    Examples
    --------
    >>> from copulareg.families import BB1
    >>> print("{:.3f} {:.3f}".format(*BB1(share=0.5).textbook_parameters(4.0)))
    2.000 2.000
    """

    _default_link = ExpLink(1.0)
    _theta_range = (1.0, np.inf)
    _closed_below = True
    _has_slow_derivatives = True
    _shape_range = (0.005, 0.995)

    def __init__(
        self, share: float | None = None, *, rotation: int = 0, link: str = "default"
    ) -> None:
        if share is not None and not (isinstance(share, numbers.Real) and 0 <= share <= 1):
            raise ValueError(f"share must lie in [0, 1], or be None to estimate it; got {share!r}.")
        self.share = None if share is None else float(share)
        super().__init__(rotation=rotation, link=link)

    def textbook_parameters(self, theta: ArrayLike) -> tuple[Array, Array]:
        """Return the two parameters that Joe and other programs call theta and delta."""
        t, excess = self._powers(self._fold(theta)[0])
        return t - TINY, 1 + excess

    def _powers(self, theta: Any) -> tuple[Any, Any]:
        """Return t and d - 1."""
        if self.share is None:
            raise ValueError(
                "This BB1 family has no share yet. Give one, as in BB1(share=0.5), or use the "
                "family_ of a fitted estimator."
            )
        log_theta = np.log(theta)
        return 2 * np.expm1((1 - self.share) * log_theta) + TINY, np.expm1(self.share * log_theta)

    @property
    def _shape(self) -> float | None:
        return self.share

    def _with_shape(self, shape: float) -> Self:
        return type(self)(shape, rotation=self.rotation, link=self.link)

    def _prepare(self, a: Unit, b: Unit) -> Statistics:
        first, second = a.minus_log(), b.minus_log()
        return np.maximum(first, second), np.minimum(first, second)

    def _log_density(self, statistics: Statistics, theta: Any) -> Any:
        """With x = u^-t - 1, y likewise, and the norm N = (x^d + y^d)^(1 / d), the density is

        (1 + N)^(-1 / t - 2) N^(1 - 2 d) (t (d - 1) + (t d + 1) N) (x y)^(d - 1) (u v)^(-t - 1).
        """
        (high, low), (t, excess) = statistics, self._powers(theta)
        d, log_x = 1 + excess, _log_generator(high, t)
        log_ratio = _log_generator(low, t) - log_x
        stretch = np.log1p(np.exp(d * log_ratio)) / d
        log_norm = log_x + stretch
        last = np.log(t * d + 1 + excess * np.exp(-log_norm))
        outer = (1 / t + 2) * np.logaddexp(0.0, np.log(t) + log_norm)
        return excess * (log_ratio - 2 * stretch) + last + (t + 1) * (high + low) - outer

    def _derivatives(self, statistics: Statistics, theta: Array) -> Derivatives:
        held = np.maximum(theta, _LEAST_FOR_DERIVATIVES)
        value, slope, curvature = differentiated(partial(self._log_density, statistics), held)
        return (
            self._log_density(statistics, theta) if (held > theta).any() else value,
            slope,
            curvature,
        )

    def _prepare_sides(self, a: Side, b: Side) -> Statistics:
        spreads = (np.log(side.width / side.low.p) for side in (a, b))
        return a.high.minus_log(), b.high.minus_log(), *spreads, np.log(a.width) + np.log(b.width)

    def _log_mean_density(self, statistics: Statistics, theta: Array) -> Array:
        first, second, first_spread, second_spread, log_area = statistics
        t, excess = self._powers(theta)
        d, k, log_t = 1 + excess, 1 / (1 + excess), np.log(t)
        log_x, log_y = _log_generator(first, t), _log_generator(second, t)
        log_total = log_sum(d * log_x, d * log_y)
        # The lower ends add the shares a and b to the total x^d + y^d.
        log_a, log_b = (
            d * log_z + log_growth(t * s + log_growth(spread, t) - log_t - log_z, d) - log_total
            for s, spread, log_z in ((first, first_spread, log_x), (second, second_spread, log_y))
        )
        # C is (1 + N)^(-1 / t). A share a raises 1 + N by the factor 1 + r ((1 + a)^k - 1).
        log_norm = log_t + k * log_total
        log_r = -softplus(-log_norm)
        by_a, by_b, by_both = (
            log_r + log_growth(share, k) for share in (log_a, log_b, log_sum(log_a, log_b))
        )
        overlap = log_sum(by_a + by_b, log_r + log_concavity(log_a, log_b, k))
        drops = (log_log1p(rise) - log_t for rise in (by_a, by_b, overlap - softplus(by_both)))
        return log_mass(*drops) - softplus(log_norm) / t - log_area

    def _cdf(self, a: Unit, b: Unit, theta: Array) -> Array:
        t, excess = self._powers(theta)
        log_x, log_y = ((1 + excess) * _log_generator(u.minus_log(), t) for u in (a, b))
        return np.exp(-softplus(np.log(t) + log_sum(log_x, log_y) / (1 + excess)) / t)

    def _conditional_cdf(self, known: Unit, other: Unit, theta: Array, given: int) -> Unit:
        (t, excess), s = self._powers(theta), known.minus_log()
        log_ratio = _log_generator(other.minus_log(), t) - _log_generator(s, t)
        stretch = np.maximum(softplus((1 + excess) * log_ratio) / (1 + excess), 1e-300)
        rise = softplus(log1mexp(t * s) + stretch + log1mexp(stretch))
        return Unit.from_log(-(1 + 1 / t) * rise - excess * stretch)

    def _tau(self, theta: Array) -> Array:
        return 1 - 1 / theta

    def _theta_from_tau(self, tau: Array) -> Array:
        return 1 / (1 - tau)

    def _tails(self, theta: Array) -> tuple[Array, Array, Array]:
        t, excess = self._powers(theta)
        return 2 ** (-1 / (t * (1 + excess))), 2 - 2 ** (1 / (1 + excess)), np.zeros_like(theta)


def _log_generator(minus_log_u: Array, t: Any) -> Any:
    """Return log((u^-t - 1) / t), which neither overflows nor vanishes with t."""
    power = t * minus_log_u
    return power + np.log(-np.expm1(-power) / t)
