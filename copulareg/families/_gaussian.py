"""The Gaussian family."""

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array, Derivatives
from copulareg.families._base import Statistics
from copulareg.families._elliptical import Elliptical, axes, density_terms, term_derivatives
from copulareg.families._unit import Unit


class Gaussian(Elliptical):
    """The Gaussian copula: either sign of dependence, and none in the tails.

    Theta is the correlation, and the default link is ``theta = tanh(eta)``. The parameters
    are those of `Family`.

    Examples
    --------
    >>> from copulareg.families import Gaussian
    >>> Gaussian().cdf([[0.5, 0.5]], 0.5).round(6)
    array([0.333333])
    """

    _df = np.inf

    def _spread(self, x: Array, theta: Array) -> Array:
        return np.sqrt((1 - theta) * (1 + theta))

    def _lower_quantile(self, p: Array) -> Array:
        return ndtri(p)

    def _radial_survival(self, form: Array) -> Array:
        return np.exp(-form / 2)

    def _prepare(self, a: Unit, b: Unit) -> Statistics:
        along, across = axes(self._quantile(a), self._quantile(b))
        return along, across, (along + across) / 2

    def _log_density(self, statistics: Statistics, theta: Array) -> Array:
        scale, form = density_terms(statistics, theta)
        return scale + statistics[2] - form / 2

    def _derivatives(self, statistics: Statistics, theta: Array) -> Derivatives:
        (scale, scale1, scale2), (form, form1, form2) = term_derivatives(statistics, theta)
        return scale + statistics[2] - form / 2, scale1 - form1 / 2, scale2 - form2 / 2

    def _conditional_cdf(self, known: Unit, other: Unit, theta: Array, given: int) -> Unit:
        spread = self._spread(known.p, theta)
        z = (self._quantile(other) - theta * self._quantile(known)) / spread
        return Unit(ndtr(z), ndtr(-z))

    def _conditional_quantile(self, level: Unit, known: Unit, theta: Array, given: int) -> Unit:
        spread = self._spread(known.p, theta)
        z = theta * self._quantile(known) + spread * self._quantile(level)
        return Unit(ndtr(z), ndtr(-z))
