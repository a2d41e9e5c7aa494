"""A family bound to data: the likelihood that the solvers maximise."""

from dataclasses import dataclass

import numpy as np

from copulareg._common import BLOCK, Array, Derivatives, blocks
from copulareg._likelihood import Domain
from copulareg.families._base import Family, Statistics
from copulareg.families._links import Link


@dataclass(frozen=True)
class CopulaLikelihood:
    """Each row's log-density as a function of eta.

    `far_side` holds the statistics for negative theta when the family is mirrored.
    """

    family: Family
    link: Link
    statistics: Statistics
    far_side: Statistics

    @classmethod
    def of(cls, family: Family, u: Array) -> "CopulaLikelihood":
        far_side = _statistics(family, u, mirror=True) if family._mirrored else ()
        return cls(family, family._link, _statistics(family, u, mirror=False), far_side)

    @property
    def domain(self) -> Domain:
        return self.link.domain

    def take(self, rows: Array | slice) -> "CopulaLikelihood":
        near = tuple(column[rows] for column in self.statistics)
        far = tuple(column[rows] for column in self.far_side)
        return CopulaLikelihood(self.family, self.link, near, far)

    def value(self, eta: Array) -> Array:
        return self.family._log_density(*self._sided(self.link.theta(self.domain.clip(eta))))

    def derivatives(self, eta: Array) -> Derivatives:
        theta, theta1, theta2 = self.link.derivatives(self.domain.clip(eta))
        value, first, second = self.family._derivatives(*self._sided(theta))
        if self.far_side:
            first = np.where(np.signbit(theta), -first, first)
        slope, curvature = first * theta1, second * theta1 * theta1 + first * theta2
        return value, *self.domain.flatten(eta, slope, curvature)

    def _sided(self, theta: Array) -> tuple[Statistics, Array]:
        if not self.far_side:
            return self.statistics, theta
        mirror = np.signbit(theta)
        pairs = zip(self.far_side, self.statistics, strict=True)
        return tuple(np.where(mirror, far, near) for far, near in pairs), np.abs(theta)


def _statistics(family: Family, u: Array, mirror: bool) -> Statistics:
    if len(u) <= BLOCK:
        return family._statistics(u[:, 0], u[:, 1], mirror)
    out = np.empty((len(family._statistics(u[:1, 0], u[:1, 1], mirror)), len(u)))
    for rows in blocks(len(u)):
        for column, part in enumerate(family._statistics(u[rows, 0], u[rows, 1], mirror)):
            out[column, rows] = part
    return tuple(out)


def theta_from_eta(family: Family, eta: Array) -> Array:
    """Apply the inverse link, holding eta inside its bounds."""
    link = family._link
    return link.theta(link.domain.clip(eta))
