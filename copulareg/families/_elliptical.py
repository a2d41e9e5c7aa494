"""What the Gaussian and Student t families share."""

from abc import abstractmethod

import numpy as np

from copulareg._arrays import Array, Derivatives
from copulareg.families._base import Family, Statistics
from copulareg.families._bell import log_density, log_mean_density
from copulareg.families._links import TanhLink
from copulareg.families._numerics import tanh_sinh
from copulareg.families._owen import has_closed_form, rectangle_mass
from copulareg.families._quadrature import log_mean
from copulareg.families._unit import Side, Unit

# Above this mass the closed form errs by under 1e-10 of it, which a second difference can bear.
# A thinner side than this is integrated in fewer steps, and the t's quantiles would not hold it.
_LEAST_MASS, _LEAST_WIDTH = 1e-5, 5e-3
# A mass with this share of its corners' terms has derivatives that are good to about 1e-7.
_LEAST_SHARE, _FARTHEST = 1e-9, 1e100


class Elliptical(Family):
    """A copula whose density depends on the responses through one quadratic form."""

    _default_link = TanhLink()
    _theta_range = (-1.0, 1.0)

    @property
    @abstractmethod
    def _df(self) -> float:
        """The margins' degrees of freedom, infinite if they are normal."""

    @abstractmethod
    def _spread(self, x: Array, theta: Array) -> Array:
        """Return the scale of one response given that the other is x."""

    @abstractmethod
    def _lower_quantile(self, p: Array) -> Array:
        """Return the margin's quantile, for p up to 1/2."""

    @abstractmethod
    def _radial_survival(self, form: Array) -> Array:
        """Return the probability that the quadratic form exceeds `form`."""

    def _quantile(self, a: Unit) -> Array:
        return np.copysign(self._lower_quantile(np.minimum(a.p, a.q)), a.p - a.q)

    def _prepare_sides(self, a: Side, b: Side) -> Statistics:
        # The family is exchangeable, so the thinner side can be the one that is integrated.
        whole = self._quantile(Unit(*np.stack([*a[:2], *b[:2]], axis=1)))
        thinner = Unit(
            *np.where(a.width <= b.width, np.stack(a[:2], axis=1), np.stack(b[:2], axis=1))
        )
        x0, x1 = ends = np.where(a.width <= b.width, whole[:2], whole[2:])
        # An end moves in from 0 or 1, by too little to matter in either side's mass.
        least = 10 ** np.floor(np.log10(np.minimum(a.width, b.width)) - 11)
        is_far = np.array([thinner.p[0], thinner.q[1]]) < least
        ends[is_far] = self._lower_quantile(np.array([least, least])[is_far]) * (
            1 - 2 * is_far.nonzero()[0]
        )
        y0, y1 = np.where(a.width <= b.width, whole[2:], whole[:2])
        start, stop = np.arcsinh(x0), np.arcsinh(x1)
        # The mean of dx / d asinh(x), in a form that holds for a side of no width.
        half = np.maximum((stop - start) / 2, 1e-30)
        stretch = np.log(np.cosh((start + stop) / 2) * np.sinh(half) / half)
        margins = log_mean_density(x0, x1, self._df) + log_mean_density(y0, y1, self._df)
        area = np.where(np.minimum(a.width, b.width) > _LEAST_WIDTH, a.width * b.width, 0)
        return start, stop, y0, y1, margins + stretch, area, *whole, a.width * b.width

    def _log_mean_density(self, statistics: Statistics, theta: Array) -> Array:
        """Take the closed form where it keeps its digits, and integrate the rest."""
        arrays = np.broadcast_arrays(*statistics[:-1], theta)
        *for_integral, area, x0, x1, y0, y1, rho = (array.ravel() for array in arrays)
        out, is_left = np.empty(len(rho)), np.ones(len(rho), bool)
        if has_closed_form(self._df) and len(wide := np.flatnonzero(area)):
            ends = np.array([x0, x1, y0, y1])[:, wide]
            mass = rectangle_mass(ends[:2], ends[2:], rho[wide], self._df)
            is_large = mass > _LEAST_MASS
            done = wide[is_large]
            out[done], is_left[done] = np.log(mass[is_large] / area[done]), False
        if is_left.any():
            out[is_left] = self._integrated(*(array[is_left] for array in (*for_integral, rho)))
        return out.reshape(arrays[0].shape)

    def _rectangle_derivatives(self, statistics: Statistics, theta: Array) -> Derivatives:
        """By Plackett's identity, dC/drho is S(Q) / (2 pi sqrt(1 - rho^2)) at each corner.

        Q is the quadratic form there, and S its survival function. Where the four corners cancel
        too far, the derivatives are NaN.
        """
        *_, x0, x1, y0, y1, area = statistics
        value = self._log_mean_density(statistics, theta)
        slope = curvature = size = np.zeros(())
        for sign, x, y in ((1, x0, y0), (-1, x0, y1), (-1, x1, y0), (1, x1, y1)):
            along, across = axes(
                np.clip(x, -_FARTHEST, _FARTHEST), np.clip(y, -_FARTHEST, _FARTHEST)
            )
            along, across = along / (1 + theta), across / (1 - theta)
            survival, rate = (
                self._radial_survival(along + across),
                across / (1 - theta) - along / (1 + theta),
            )
            slope, size = slope + sign * survival, size + survival
            curvature = curvature - sign * survival * rate / (2 + 2 * (along + across) / self._df)
        square = (1 - theta) * (1 + theta)
        mass = 2 * np.pi * np.sqrt(square) * area * np.exp(value)
        mass = np.where(mass > np.maximum(_LEAST_SHARE * size, 1e-200), mass, np.nan)
        slope = slope / mass
        return value, slope, curvature / mass + slope * (theta / square - slope)

    def _integrated(self, *arrays: Array) -> Array:
        """Integrate one side's conditional probability along asinh of the other."""
        start, stop, y0, y1, margins, rho = arrays

        def integrand(position: Array, rows: Array) -> Array:
            x = np.sinh(position)
            centre, spread = rho[rows] * x, self._spread(x, rho[rows])
            ends = (y0[rows] - centre) / spread, (y1[rows] - centre) / spread
            given = log_mean_density(*ends, self._df + 1)
            return given + log_density(x, self._df) + np.log(np.cosh(position) / spread)

        length = (stop - start) * np.cosh(start)
        is_short = length < 0.4 * self._spread(np.sinh(start), rho)
        return log_mean(integrand, start, stop, is_short) - margins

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
