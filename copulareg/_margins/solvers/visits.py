"""The distribution over all the rows of a time that is seen only at visits."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array
from copulareg._margins.solvers.marginal import MarginalDistribution, places_among

# The first guess gives each open tail, and at most each gap between ends, this share of the time.
_TAIL_SHARE = 0.1
# These many steps move the mass to where the intervals overlap, and leave it smooth. Each cell
# keeps this share of an even one.
_CONSISTENCY_STEPS, _LEAST_MASS = 10, 1e-3


@dataclass(frozen=True)
class VisitDistribution(MarginalDistribution):
    """The same for values that are known only to lie in (low, high], as between two visits.

    The `values` are the finite ends, from the first that shows any value to lie at or below it, to
    the last that shows any to lie above. `shares` is a smooth first estimate, on which h builds.
    No interval reaches beyond the `bounds`, which are infinite if some are open.
    """

    bounds: tuple[float, float] = (-np.inf, np.inf)

    @classmethod
    def of(
        cls, low: Array, high: Array, weights: Array, entry: Array | None = None
    ) -> "VisitDistribution":
        """Take a few of Turnbull's self-consistency steps, from chances that are even in time.

        Run to the end, they would pile all the mass on a few points.
        """
        is_exact, ends = low == high, np.unique(np.r_[low, high])
        values = ends[(ends >= high.min()) & (ends <= low.max())]
        if not len(values):
            return cls(values, values > 0, np.zeros(1), 0)
        ties = np.bincount(values.searchsorted(low[is_exact]), weights[is_exact], len(values))
        has_tail = bool((high > values[-1]).any())
        is_atom, bounds = ties > 1.5 * min(weights.mean(), 1), (low.min(), high.max())
        first = cls(values, is_atom, np.zeros(len(values) + 1), int(has_tail), bounds)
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

    @property
    def known_range(self) -> tuple[float, float]:
        """Beyond these values, the open intervals hide the distribution."""
        is_hidden = np.isinf(self.bounds) & [not self.is_atom[0], self.side > 0]
        first, last = np.where(is_hidden, self.values[[0, -1]], [-np.inf, np.inf])
        return first, last

    def heights_at(self, heights: Array, values: Array) -> Array:
        """Between two ends nothing is seen, so the function runs straight.

        From the outermost ends to finite bounds, the marginal chance is spread evenly.
        """
        is_inner = self.is_inner[1:]
        between = np.interp(values, self.values[is_inner], heights[1:][is_inner])
        steps = super().heights_at(heights, values)
        out = np.where(np.isfinite(steps), between, steps)
        for sign, end, bound, share in self._outer_cells():
            left = np.clip((bound - values) / (bound - end), 0, 1)
            at_end = heights[1 if sign < 0 else -1]
            beyond = at_end - sign * (ndtri(share * left) - ndtri(share))
            out = np.where(sign * (values - end) > 0, beyond, out)
        return out

    def outer_values(self, heights: Array, wanted: Array, values: Array) -> Array:
        """Invert `heights_at` where the `wanted` heights lie in a bounded outer cell."""
        for sign, end, bound, share in self._outer_cells():
            excess = sign * (wanted - heights[1 if sign < 0 else -1])
            left = ndtr(ndtri(share) - excess) / share
            values = np.where(excess > 0, bound - left * (bound - end), values)
        return values

    def _outer_cells(self) -> Iterator[tuple[int, float, float, float]]:
        """Yield the side, the inner end, the bound and the share of each that has a bound."""
        for sign, k, share in ((-1, 0, self.shares[1]), (1, -1, 1 - self.shares[-1])):
            is_spread = sign > 0 or not self.is_atom[0]
            if is_spread and 0 < share < 1 and 0 < abs(self.bounds[k] - self.values[k]) < np.inf:
                yield sign, self.values[k], self.bounds[k], share

    def steps(self, low: Array, high: Array) -> tuple[Array, Array]:
        at_low, at_high = places_among(self.values, low), places_among(self.values, high)
        above = np.where(high > self.values[-1], len(self.shares), at_high[1])
        return np.where(low == high, at_low[0], at_low[1]), above

    def value_at(self, position: Array) -> Array:
        """The first cell has no lower end, so unless it is an atom its values are hidden."""
        cell = np.clip(np.ceil(position) - 1, 0, len(self.values) - 1).astype(int)
        between = np.interp(position - 1, np.arange(len(self.values)), self.values, -np.inf)
        values = np.where(self.is_atom[cell], self.values[cell], between)
        return np.where(position > len(self.values), np.inf, values)
