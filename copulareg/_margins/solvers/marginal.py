"""A response's distribution over all the rows, whatever their covariates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtri

from copulareg._arrays import Array, as_counts
from copulareg._margins.solvers.transformation import Cells

# If fewer than this share of the rows have a value of their own, the response is discrete, and
# those values are just its rare ones.
FEWEST_UNTIED = 0.05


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
    def of(
        cls, low: Array, high: Array, weights: Array, entry: Array | None = None
    ) -> "MarginalDistribution":
        """Rank values that are exact, or censored with an infinite upper or lower end.

        A row is not at risk before its `entry`.
        """
        if np.isneginf(low).any():
            mirror = cls.of(-high, -low, weights)
            return cls(-mirror.values[::-1], mirror.is_atom[::-1], 1 - mirror.shares[::-1], -1)
        is_exact = np.isfinite(high)
        values, position, ties = np.unique(low[is_exact], return_inverse=True, return_counts=True)
        events = np.bincount(position, weights[is_exact])
        # A row is at risk at every value up to its own, a censored one included.
        censored_at = places_among(values, low[~is_exact])[1]
        leaving = np.r_[0, events] + np.bincount(censored_at, weights[~is_exact], len(values) + 1)
        at_risk = np.cumsum(leaving[::-1])[::-1][1:]
        if entry is not None:
            entering = np.bincount(places_among(values, entry)[1], weights, len(values) + 1)
            # While others have yet to enter, the last row at risk must not end the distribution.
            fewest = np.minimum(at_risk, np.sqrt(weights.sum()))
            at_risk = np.maximum(at_risk - np.cumsum(entering[::-1])[::-1][1:], fewest)
        survival = np.cumprod(np.maximum(at_risk - events, 0) / at_risk)
        survival[-1] *= bool((low[~is_exact] >= values[-1]).any())
        is_atom = (ties if as_counts(weights) is None else events) > 1.5
        is_atom |= events[~is_atom].sum() < FEWEST_UNTIED * events.sum()
        return cls(values, is_atom, np.r_[0, 1 - survival], int(not is_exact.all()))

    @cached_property
    def is_inner(self) -> Array:
        """Tell which of `shares` are cuts between two cells, and not the ends of the scale."""
        return (self.shares > 0) & (self.shares < 1)

    @cached_property
    def cuts(self) -> Array:
        """The normal scores of the inner shares."""
        return ndtri(self.shares[self.is_inner])

    @cached_property
    def middles(self) -> Array:
        """The normal score of the middle of each value's cell."""
        return ndtri((self.shares[1:] + self.shares[:-1]) / 2)

    @cached_property
    def is_whole(self) -> bool:
        return bool((self.values == np.floor(self.values)).all())

    def heights_at(self, heights: Array, values: Array) -> Array:
        """Return a function at some values, from its `heights` at each of `shares`."""
        return heights[self.values.searchsorted(values, "right")]

    def steps(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the positions in `shares` of F(y-) and F(y); -1 or one too many if censored."""
        at_low = places_among(self.values, low)
        at_high = at_low if np.array_equal(low, high) else places_among(self.values, high)
        below = np.where(np.isinf(high), at_low[1], at_low[0])
        above = np.where(np.isinf(low), at_high[0], at_high[1])
        return np.where(np.isinf(low), -1, below), np.where(np.isinf(high), len(self.shares), above)

    def cells(self, low: Array, high: Array, entry: Array | None = None) -> Cells:
        """Return the training rows' cells among the normal scores of the inner shares."""
        cuts, skipped = self.cuts, int(not self.is_inner[0])
        below, above = (np.clip(step - skipped, -1, len(cuts)) for step in self.steps(low, high))
        if entry is None:
            return Cells(cuts, below, above)
        return Cells(cuts, below, above, self.cells(entry, np.full(len(entry), np.inf)).below)

    def is_continuous_at(self, values: Array) -> Array:
        """Tell where `value_at` joins two observed values, of which one at least is no atom."""
        above = np.clip(self.values.searchsorted(values, "right"), 1, len(self.values) - 1)
        is_inside = (values >= self.values[0]) & (values < self.values[-1])
        return is_inside & ~(self.is_atom[above - 1] & self.is_atom[above])

    def place_of(self, values: Array) -> Array:
        """Invert `value_at`: return the last position at which it gives at most each value."""
        above = np.clip(self.values.searchsorted(values, "right"), 1, len(self.values) - 1)
        reach = np.floor(values) + 0.5 if self.is_whole else values
        places = np.interp(reach, self.values, np.arange(len(self.values))) + 0.5
        places = np.where(self.is_atom[above - 1], np.maximum(places, above), places)
        return np.where(self.is_atom[above], np.minimum(places, above), places)

    def value_at(self, position: Array) -> Array:
        """Return the values at fractional positions in `shares`; infinite beyond the observed.

        An atom fills its cell. Any other value is joined to its neighbours by straight lines.
        """
        cell = np.clip(np.ceil(position) - 1, 0, len(self.values) - 1).astype(int)
        between = np.interp(position - 0.5, np.arange(len(self.values)), self.values)
        between = np.round(between) if self.is_whole else between
        values = np.where(self.is_atom[cell], self.values[cell], between)
        return np.where(
            position > len(self.values), np.inf, np.where(position < 0, -np.inf, values)
        )


def places_among(values: Array, keys: Array) -> Array:
    """Return how many of the rising values lie below each key, and how many at or below it."""
    # Sorted keys keep the search in the cache.
    order, places = np.argsort(keys), np.empty((2, len(keys)), int)
    ordered = keys[order]
    below = values.searchsorted(ordered)
    places[0, order] = below
    places[1, order] = below + (np.append(values, np.nan)[below] == ordered)
    return places


def smoothed_entry(entry: Array, ends: Array, weights: Array) -> Array:
    """Take the first sqrt(n) rows to enter as followed from the start.

    The rows at risk of the earliest events are then never fewer. Otherwise one event among a few
    could take any share of the distribution, which the later rows cannot contradict.
    """
    # Rows that enter together are put in an order by their ends' late digits.
    order = np.lexsort((np.sin(1e4 * np.nan_to_num(ends, neginf=0)), entry))
    order = order[np.isfinite(ends[order])]
    is_first = np.cumsum(weights[order]) <= np.sqrt(weights.sum())
    smoothed = entry.copy()
    smoothed[order[is_first]] = -np.inf
    return smoothed
