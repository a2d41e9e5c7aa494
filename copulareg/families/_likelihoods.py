"""A family bound to data: the likelihood that the solvers maximise."""

from dataclasses import dataclass
from typing import cast

import numpy as np

from copulareg._arrays import BLOCK, Array, Derivatives, blocks
from copulareg._likelihood import Domain, Likelihood
from copulareg.families._base import Family, Statistics
from copulareg.families._links import IdentityLink, Link

# The step of central differences, in the domain's units. It leaves a relative error of 1e-6 in
# a slope, and is large enough that the error of a quadrature does not show.
_STEP = 2e-3


def likelihood_of(family: Family, u: Array) -> Likelihood:
    """Bind a family to points in shape (n, 2), or to rectangles in shape (n, 4).

    In shape (n, 6), the middle two columns are the entries beyond which a pair had to lie.
    """
    if u.shape[1] == 6:
        beyond_entry = np.hstack([np.ones((len(u), 2)), u[:, 2:4]])
        return TruncatedLikelihood(
            *(likelihood_of(family, r) for r in (u[:, [0, 1, 4, 5]], beyond_entry))
        )
    kind = PointLikelihood if u.shape[1] == 2 else RectangleLikelihood
    far_side = _statistics(family, u, mirror=True) if family._mirrored else ()
    return kind(family, family._link, _statistics(family, u, mirror=False), far_side)


@dataclass(frozen=True)
class PointLikelihood:
    """Each row's log-density as a function of eta.

    `far_side` holds the statistics for negative theta when the family is mirrored.
    """

    family: Family
    link: Link
    statistics: Statistics
    far_side: Statistics

    is_costly = False

    @property
    def is_worth_tabulating(self) -> bool:
        return self.is_costly or self.family._has_slow_derivatives

    @property
    def domain(self) -> Domain:
        return self.link.domain

    def take(self, rows: Array | slice) -> "PointLikelihood":
        near = tuple(column[rows] for column in self.statistics)
        far = tuple(column[rows] for column in self.far_side)
        return type(self)(self.family, self.link, near, far)

    def value(self, eta: Array) -> Array:
        return self.family._log_density(*self._sided(self.link.theta(self.domain.clip(eta))))

    def derivatives(self, eta: Array) -> Derivatives:
        theta, theta1, theta2 = self.link.derivatives(self.domain.clip(eta))
        value, slope, curvature = self.family._derivatives(*self._sided(theta))
        if self.far_side:
            slope = np.where(np.signbit(theta), -slope, slope)
        if not isinstance(self.link, IdentityLink):
            slope, curvature = slope * theta1, curvature * theta1 * theta1 + slope * theta2
        return value, *self.domain.flatten(eta, slope, curvature)

    def _sided(self, theta: Array) -> tuple[Statistics, Array]:
        if not self.far_side:
            return self.statistics, theta
        mirror = np.signbit(theta)
        pairs = zip(self.far_side, self.statistics, strict=True)
        return tuple(np.where(mirror, far, near) for far, near in pairs), np.abs(theta)


class RectangleLikelihood(PointLikelihood):
    """The log of the mean density over each row's rectangle.

    Derivatives are numerical, except where the family has a formula.
    """

    is_costly = True

    def value(self, eta: Array) -> Array:
        return self._at(self.domain.clip(eta))

    def derivatives(self, eta: Array) -> Derivatives:
        inside = self.domain.clip(eta)
        theta, theta1, theta2 = self.link.derivatives(inside)
        exact = (
            self.family._rectangle_derivatives(self.statistics, theta) if eta.ndim == 1 else None
        )
        if exact is None:
            value, slope, curvature = self._differences(inside)
            return value, *self.domain.flatten(eta, slope, curvature)
        value, slope, curvature = exact
        slope, curvature = slope * theta1, curvature * theta1 * theta1 + slope * theta2
        if len(rest := np.flatnonzero(np.isnan(slope))):
            others = cast(RectangleLikelihood, self.take(rest))
            at = np.broadcast_to(inside, value.shape)[rest]
            _, slope[rest], curvature[rest] = others._differences(at)
        return value, *self.domain.flatten(eta, slope, curvature)

    def _differences(self, eta: Array) -> Derivatives:
        step = _STEP * self.domain.unit
        etas = np.stack([eta - step, eta, eta + step])
        # A few rows cost little more than the calls themselves, so they go in one.
        below, value, above = self._at(etas) if etas.size <= BLOCK else map(self._at, etas)
        return value, (above - below) / (2 * step), (above - 2 * value + below) / step**2

    def _at(self, eta: Array) -> Array:
        return self.family._log_mean_density(*self._sided(self.link.theta(eta)))


@dataclass(frozen=True)
class TruncatedLikelihood:
    """The likelihood of what was `seen`, given that the pair outlived its `entry`."""

    seen: Likelihood
    entry: Likelihood

    is_costly = is_worth_tabulating = True

    @property
    def domain(self) -> Domain:
        return self.seen.domain

    def take(self, rows: Array | slice) -> "TruncatedLikelihood":
        return TruncatedLikelihood(self.seen.take(rows), self.entry.take(rows))

    def value(self, eta: Array) -> Array:
        return self.seen.value(eta) - self.entry.value(eta)

    def derivatives(self, eta: Array) -> Derivatives:
        value, slope, curvature = np.subtract(
            self.seen.derivatives(eta), self.entry.derivatives(eta)
        )
        return value, slope, curvature


def _statistics(family: Family, u: Array, mirror: bool) -> Statistics:
    if len(u) <= BLOCK:
        return family._statistics(u, mirror)
    out = np.empty((len(family._statistics(u[:1], mirror)), len(u)))
    for rows in blocks(len(u)):
        for column, part in enumerate(family._statistics(u[rows], mirror)):
            out[column, rows] = part
    return tuple(out)


def is_symmetric(family: Family) -> bool:
    """Tell whether the order within a pair means nothing to a family."""
    likelihood = likelihood_of(family, np.array([[0.2, 0.7], [0.7, 0.2]]))
    values = likelihood.value(likelihood.domain.edges[1:-1, None])
    return bool(np.allclose(values[:, 0], values[:, 1], rtol=1e-6))
