"""A response's distribution over all the rows, whatever their covariates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from copulareg._arrays import Array, as_counts
from copulareg._solvers.margins.transformation import Cells

# If fewer than this share of the rows have a value of their own, the response is discrete, and
# those values are just its rare ones.
_FEWEST_UNTIED = 0.05
# The first guess gives each open tail, and at most each gap between ends, this share of the time.
_TAIL_SHARE = 0.1
# These many steps move the mass to where the intervals overlap, and leave it smooth. Each cell
# keeps this share of an even one.
_CONSISTENCY_STEPS, _LEAST_MASS = 10, 1e-3


@dataclass(frozen=True)
class MarginalDistribution:
    """The observed `values`, and which of them are atoms: values that rows can share.

    `shares` has the distribution function before the first value and at each. With censoring it
    is Kaplan and Meier's, so it may start above 0 or end below 1. `side` is 1 for right
    censoring, -1 for left and 0 for none.
    """

    values: Array
    is_atom: Array
    shares: Array
    side: int

    @classmethod
    def of(cls, low: Array, high: Array, weights: Array) -> "MarginalDistribution":
        """Rank values that are exact, or censored with an infinite upper or lower end."""
        if np.isneginf(low).any():
            mirror = cls.of(-high, -low, weights)
            return cls(-mirror.values[::-1], mirror.is_atom[::-1], 1 - mirror.shares[::-1], -1)
        is_exact = np.isfinite(high)
        values, position, ties = np.unique(low[is_exact], return_inverse=True, return_counts=True)
        events = np.bincount(position, weights[is_exact])
        # A row is at risk at every value up to its own, a censored one included.
        leaving = np.bincount(_places(values, low)[1], weights, len(values) + 1)
        at_risk = np.cumsum(leaving[::-1])[::-1][1:]
        survival = np.cumprod(np.maximum(at_risk - events, 0) / at_risk)
        survival[-1] *= bool((low[~is_exact] >= values[-1]).any())
        is_atom = (ties if as_counts(weights) is None else events) > 1.5
        is_atom |= events[~is_atom].sum() < _FEWEST_UNTIED * events.sum()
        return cls(values, is_atom, np.r_[0, 1 - survival], int(not is_exact.all()))

    @property
    def is_inner(self) -> Array:
        """Tell which of `shares` are cuts between two cells, and not the ends of the scale."""
        return (self.shares > 0) & (self.shares < 1)

    @cached_property
    def cuts(self) -> Array:
        """The normal scores of the inner shares."""
        return ndtri(self.shares[self.is_inner])

    def heights_at(self, heights: Array, values: Array) -> Array:
        """Return a function at some values, from its `heights` at each of `shares`."""
        return heights[self.values.searchsorted(values, "right")]

    def steps(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the positions in `shares` of F(y-) and F(y); -1 or one too many if censored."""
        at_low, at_high = _places(self.values, low), _places(self.values, high)
        below = np.where(np.isinf(high), at_low[1], at_low[0])
        above = np.where(np.isinf(low), at_high[0], at_high[1])
        return np.where(np.isinf(low), -1, below), np.where(np.isinf(high), len(self.shares), above)

    def cells(self, low: Array, high: Array) -> Cells:
        """Return the training rows' cells among the normal scores of the inner shares."""
        cuts, skipped = self.cuts, int(not self.is_inner[0])
        below, above = (np.clip(step - skipped, -1, len(cuts)) for step in self.steps(low, high))
        return Cells(cuts, below, above)

    def value_at(self, position: Array) -> Array:
        """Return the values at fractional positions in `shares`; infinite beyond the observed.

        An atom fills its cell. Any other value is joined to its neighbours by straight lines.
        """
        cell = np.clip(np.ceil(position) - 1, 0, len(self.values) - 1).astype(int)
        between = np.interp(position - 0.5, np.arange(len(self.values)), self.values)
        between = np.round(between) if (self.values % 1 == 0).all() else between
        values = np.where(self.is_atom[cell], self.values[cell], between)
        return np.where(
            position > len(self.values), np.inf, np.where(position < 0, -np.inf, values)
        )


class VisitDistribution(MarginalDistribution):
    """The same for values that are known only to lie in (low, high], as between two visits.

    The `values` are the finite ends, from the first that shows any value to lie at or below it, to
    the last that shows any to lie above. `shares` is a smooth first estimate, on which h builds.
    """

    @classmethod
    def of(cls, low: Array, high: Array, weights: Array) -> "VisitDistribution":
        """Take a few of Turnbull's self-consistency steps, from chances that are even in time.

        Run to the end, they would pile all the mass on a few points.
        """
        is_exact, ends = low == high, np.unique(np.r_[low, high])
        values = ends[(ends >= high.min()) & (ends <= low.max())]
        if not len(values):
            return cls(values, values > 0, np.zeros(1), 0)
        ties = np.bincount(values.searchsorted(low[is_exact]), weights[is_exact], len(values))
        has_tail = bool((high > values[-1]).any())
        first = cls(
            values, ties > 1.5 * min(weights.mean(), 1), np.zeros(len(values) + 1), int(has_tail)
        )
        below, above = first.steps(low, high)
        below, span = np.maximum(below, 0), np.ptp(values) or 1
        mass = np.r_[
            _TAIL_SHARE, np.minimum(np.diff(values) / span, _TAIL_SHARE), _TAIL_SHARE * has_tail
        ]
        for _ in range(_CONSISTENCY_STEPS):
            totals = np.r_[0, np.cumsum(mass)]
            ratios = weights / np.maximum(totals[above] - totals[below], 1e-300)
            change = np.bincount(below, ratios, len(totals)) - np.bincount(
                above, ratios, len(totals)
            )
            # The floor keeps every cell open, so that the cuts rise.
            mass = np.maximum(
                mass * np.cumsum(change)[:-1] / weights.sum(), _LEAST_MASS / len(mass)
            )
            mass[-1] *= has_tail
        totals = np.r_[0, np.cumsum(mass)]
        return replace(first, shares=totals[:-1] / totals[-1])

    def heights_at(self, heights: Array, values: Array) -> Array:
        """Between two ends nothing is seen, so the function runs straight."""
        is_inner = self.is_inner[1:]
        between = np.interp(values, self.values[is_inner], heights[1:][is_inner])
        steps = super().heights_at(heights, values)
        return np.where(np.isfinite(steps), between, steps)

    def steps(self, low: Array, high: Array) -> tuple[Array, Array]:
        at_low, at_high = _places(self.values, low), _places(self.values, high)
        above = np.where(high > self.values[-1], len(self.shares), at_high[1])
        return np.where(low == high, at_low[0], at_low[1]), above

    def value_at(self, position: Array) -> Array:
        """The first cell has no lower end, so unless it is an atom its values are hidden."""
        cell = np.clip(np.ceil(position) - 1, 0, len(self.values) - 1).astype(int)
        between = np.interp(position - 1, np.arange(len(self.values)), self.values, -np.inf)
        values = np.where(self.is_atom[cell], self.values[cell], between)
        return np.where(position > len(self.values), np.inf, values)


def _places(values: Array, keys: Array) -> Array:
    """Return how many of the sorted values lie below each key, and how many at or below it."""
    # Sorted keys keep the search in the cache.
    order, places = np.argsort(keys), np.empty((2, len(keys)), int)
    ordered = keys[order]
    places[0, order] = values.searchsorted(ordered, "left")
    places[1, order] = values.searchsorted(ordered, "right")
    return places
