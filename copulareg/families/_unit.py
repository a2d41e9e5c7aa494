"""Probabilities that keep their digits in both tails."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from copulareg._arrays import Array

# Stands in for an exact zero, where formulas of the form f(theta) / theta are 0 / 0.
TINY = 1e-100


class Unit(NamedTuple):
    """A probability `p` with its complement `q`, so that neither tail loses digits."""

    p: Array
    q: Array

    @classmethod
    def of(cls, p: Array) -> "Unit":
        return cls(np.maximum(p, TINY), np.maximum(1.0 - p, TINY))

    @classmethod
    def from_log(cls, log_p: Array) -> "Unit":
        return cls(np.exp(log_p), -np.expm1(log_p))

    @classmethod
    def from_logit(cls, logit: Array) -> "Unit":
        return cls(expit(logit), expit(-logit))

    def flip(self, where: Array | bool = True) -> "Unit":
        if isinstance(where, bool):
            return Unit(self.q, self.p) if where else self
        return Unit(np.where(where, self.q, self.p), np.where(where, self.p, self.q))

    def minus_log(self) -> Array:
        return np.log1p(self.q / self.p)

    def logit(self) -> Array:
        return np.log(np.maximum(self.p, 1e-300)) - np.log(np.maximum(self.q, 1e-300))


class Side(NamedTuple):
    """One side of a rectangle. Its `width` is kept apart, as the ends cannot hold a tiny one."""

    low: Unit
    high: Unit
    width: Array

    @classmethod
    def of(cls, low: Array, high: Array) -> "Side":
        """An exact value gets a width so small that the mean over it is the value there."""
        ends = Unit.of(low), Unit.of(high)
        return cls(*ends, np.maximum(high - low, 1e-25 * np.minimum(ends[1].p, ends[1].q)))

    def flip(self, where: Array | bool = True) -> "Side":
        if isinstance(where, bool):
            return Side(self.high.flip(), self.low.flip(), self.width) if where else self
        low, high = (
            np.where(where, self.high.flip(), self.low),
            np.where(where, self.low.flip(), self.high),
        )
        return Side(Unit(*low), Unit(*high), self.width)

    def trimmed(self, other: "Side") -> tuple[Unit, Unit]:
        """Return the ends, moved in from 0 or 1 by too little to matter in either side's mass."""
        least = 1e-11 * np.minimum(self.width, other.width)
        low = Unit(np.maximum(self.low.p, least), self.low.q)
        return low, Unit(self.high.p, np.maximum(self.high.q, least))
