"""All that a solver knows about a model: each row's log-likelihood as a function of eta."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np

from copulareg._arrays import Array, Derivatives, blocks


class Scale(NamedTuple):
    """A transform of eta, with its first two derivatives, and its inverse."""

    forward: Callable[[Array], Derivatives]
    backward: Callable[[Array], Array]


UNCHANGED = Scale(lambda eta: (eta, np.ones_like(eta), np.zeros_like(eta)), lambda phi: phi)


@dataclass(frozen=True)
class Domain:
    """The values of eta that a solver may visit.

    Attributes
    ----------
    edges
        Increasing values from the lower bound to the upper. Between two neighbours the
        log-likelihood is smooth enough for one polynomial. Beyond the bounds it is flat.
    unit
        A change in eta that one row can just about detect.
    start
        A value with a healthy slope, from which to start iterating.
    stabilised
        A variance-stabilising scale, on which a row's information hardly depends on the parameter.
    irregular
        A stretch where the log-likelihood is flat or has a kink, if there is one.
    """

    edges: Array
    unit: float
    start: float
    stabilised: Scale = UNCHANGED
    irregular: tuple[float, float] | None = None

    @property
    def lower(self) -> float:
        return float(self.edges[0])

    @property
    def upper(self) -> float:
        return float(self.edges[-1])

    def clip(self, eta: Array) -> Array:
        return np.minimum(np.maximum(eta, self.edges[0]), self.edges[-1])

    def phi_and_rate(self, eta: Array) -> tuple[Array, Array]:
        """Return eta on the stabilised scale, and dphi / deta."""
        return self.stabilised.forward(self.clip(eta))[:2]

    def unit_at(self, eta: Array | float) -> Array:
        """Return the `unit` near some eta. It grows with eta where a row tells ever less of it."""
        rates = (self.stabilised.forward(at)[1] for at in (np.zeros(()), np.abs(eta)))
        return self.unit * np.maximum(np.divide(*rates), 1)

    def longest_step(self, eta: Array) -> Array:
        """Return how far one Newton step may move eta."""
        return np.maximum(1.5 * self.unit, 0.5 * np.abs(eta))

    def flatten(self, eta: Array, slope: Array, curvature: Array) -> tuple[Array, Array]:
        """Zero the derivatives beyond the bounds."""
        if eta.size and (eta.min() < self.edges[0] or eta.max() > self.edges[-1]):
            inside = (eta >= self.edges[0]) & (eta <= self.edges[-1])
            return slope * inside, curvature * inside
        return slope, curvature


class Likelihood(Protocol):
    """The log-likelihoods of a set of rows."""

    @property
    def domain(self) -> Domain: ...

    @property
    def is_costly(self) -> bool:
        """Whether the rows are intervals, of which a solver should evaluate as few as it can."""

    @property
    def is_worth_tabulating(self) -> bool:
        """Whether a solver that returns to each row many times should tabulate it."""

    def take(self, rows: Array | slice) -> "Likelihood":
        """Select rows, with repeats if need be."""

    def value(self, eta: Array) -> Array:
        """Return each row's log-likelihood; the last axis of `eta` runs over the rows."""

    def derivatives(self, eta: Array) -> Derivatives:
        """Return the log-likelihood and its first two derivatives in eta."""


def sweep(likelihood: Likelihood, eta: Array) -> Derivatives:
    """Evaluate `derivatives` on any number of rows, a block at a time."""
    out = np.empty((3, len(eta)))
    for rows in blocks(len(eta)):
        out[0, rows], out[1, rows], out[2, rows] = likelihood.take(rows).derivatives(eta[rows])
    return out[0], out[1], out[2]


class Nuisance(NamedTuple):
    """The derivatives of a joint likelihood in the m parameters of its margins.

    Attributes
    ----------
    scores
        S, each row's first derivatives, in shape (n, m).
    cross
        Minus each row's second derivatives in those and in eta, in shape (n, m).
    inverse, precision, gradient
        K, the inverse of their penalised information; that penalty's diagonal; and the summed
        score less the penalty's gradient.
    shifts
        Each row's scores for a shift in either margin's location, in shape (n, 2).
    """

    scores: Array
    cross: Array
    inverse: Array
    precision: Array
    gradient: Array
    shifts: Array

    def projection(self, matrix: Array, weights: Array) -> tuple[Array, Array]:
        """Return A = K C and C'A, for the information C between the margins and eta's columns.

        The efficient score of those columns is their own less A'S, and C'A of their information
        is lost.
        """
        between = (self.cross.T * weights) @ matrix
        return self.inverse @ between, between.T @ self.inverse @ between


@dataclass(frozen=True)
class Scores:
    """Derivatives of each row's log-likelihood in phi. The arrays have shape (n,).

    Attributes
    ----------
    rate
        dphi/deta, so that the score in eta is `rate` times `score`.
    observed, expected
        The information: minus the second derivative, and an estimate of its mean.
    variance_floors
        For intervals, a lower bound on the score's variance from each margin, in shape (2, n).
        Unlike the squared score, it does not vanish where a rare event happens to be absent.
    width
        The mean width of the responses' intervals.
    design_effect
        How many rows of this sample tell as much as one independent row.
    nuisance
        In a joint fit, the margins' own derivatives, which take the place of W.
    """

    phi: Array
    rate: Array
    score: Array
    observed: Array
    expected: Array
    variance_floors: Array
    width: float
    design_effect: float
    nuisance: Nuisance | None = None

    def dispersion(self, weights: Array) -> float:
        """Return D = sum w s^2 / sum w I, which is 1 for the right family and known margins."""
        return float(weights @ self.score**2 / (weights @ self.expected))

    def take(self, rows: Array | slice) -> Self:
        names = "phi", "rate", "score", "observed", "expected", "variance_floors"
        return replace(self, **{name: getattr(self, name)[..., rows] for name in names})

    def with_variance(self, variance: Array) -> Self:
        """Keep each score's sign, and give it the size that a model implies."""
        return replace(self, score=np.copysign(np.sqrt(variance), self.score))

    def first_half(self) -> Self:
        """For pairs that stand in both orders, keep one. Both margins' floors become their mean."""
        n = len(self.score) // 2
        floors = (self.variance_floors[:1, :n] + self.variance_floors[1:, :n]) / 2
        return replace(self.take(slice(n)), variance_floors=floors)
