"""The distribution of standardised residuals: mid-ranks, joined up, with exponential tails."""

from dataclasses import dataclass

import numpy as np

from copulareg._arrays import Array, sorting_order

# A new value gets at least this share of the outermost rank, however wild it is, so that it
# cannot dominate a log-likelihood.
_DEEPEST_TAIL = 1e-3


@dataclass(frozen=True)
class RankDistribution:
    """Distinct `values` with their mid-rank `shares`, and the scales of the two tails."""

    values: Array
    shares: Array
    tails: Array

    @classmethod
    def of(cls, residuals: Array, weights: Array, tie: float) -> "RankDistribution":
        """Rank the residuals; those closer than `tie` are tied, so rounding cannot order them."""
        order = sorting_order(residuals)
        ordered = residuals[order]
        starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > tie)
        counts = np.add.reduceat(weights[order], starts)
        # With weights that sum to less than the rows, n + 1 would squeeze the ranks inwards.
        one = min(counts.sum() / len(residuals), 1.0)
        shares = (np.cumsum(counts) - (counts - one) / 2) / (counts.sum() + one)
        values = ordered[starts]
        # Each tail's scale is its mean excess over the outer tenth.
        low, high = np.interp([0.1, 0.9], shares, values)
        excess = np.maximum([low - values, values - high], 0)
        beyond = np.maximum((excess > 0) @ counts, one)
        return cls(values, shares, np.maximum(excess @ counts / beyond, np.ptp(values) / 100))

    def cdf(self, residuals: Array) -> Array:
        """Interpolate the mid-ranks, and decay exponentially beyond them."""
        # Sorted queries keep the search in the cache, and the time linear.
        order = sorting_order(residuals)
        inside = np.empty(len(residuals))
        inside[order] = np.interp(residuals[order], self.values, self.shares)
        distances = np.maximum([self.values[0] - residuals, residuals - self.values[-1]], 0)
        below, above = np.maximum(np.exp(-distances / self.tails[:, None]), _DEEPEST_TAIL)
        return np.where(above < 1, 1 - (1 - inside) * above, inside * below)

    def quantile(self, u: Array) -> Array:
        """Invert `cdf`, with no floor on the tails."""
        below = np.log(np.clip(u / self.shares[0], 1e-300, 1))
        above = np.log(np.clip((1 - u) / (1 - self.shares[-1]), 1e-300, 1))
        beyond = self.tails[0] * below - self.tails[1] * above
        return np.interp(u, self.shares, self.values) + beyond
