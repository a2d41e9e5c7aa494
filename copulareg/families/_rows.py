"""What fits need of a family: its likelihood on data, its link, and any second parameter."""

from dataclasses import dataclass

import numpy as np

from copulareg._arrays import BLOCK, Array, Derivatives, blocks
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


def domain_of(family: Family) -> Domain:
    return family._link.domain


def is_one_sided(family: Family) -> bool:
    """Tell whether the unrotated family has only positive dependence."""
    return family._closed_below


def shape_range(family: Family) -> tuple[float, float] | None:
    """Return the range of a second parameter that is still to be estimated, if any."""
    return family._shape_range if family._shape is None else None


def with_shape(family: Family, shape: float) -> Family:
    return family._with_shape(shape)


def nearby_shapes(family: Family) -> list[Family]:
    """Return the family a small step either side of an estimated shape; none if on a bound."""
    (low, high), shape = family._shape_range, family._shape or 0.0
    return [family._with_shape(shape + step) for step in (-0.005, 0.005) if low < shape < high]


def describe_family(family: Family, estimated: bool = False) -> str:
    details = ["tau link"] if family.link == "tau" else []
    if df := getattr(family, "df", None):
        details.append(f"{df:.3g} df" + (", estimated" if estimated else ""))
    return family.name + (f" ({'; '.join(details)})" if details else "")
