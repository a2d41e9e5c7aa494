"""The distribution of standardised residuals: mid-ranks, joined up, with exponential tails."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array, sorting_order
from copulareg._design.sums import ScoreBlock
from copulareg._inference.uncertainty import Influence

# A new value gets at least this share of the outermost rank, however wild it is, so that it
# cannot dominate a log-likelihood.
_DEEPEST_TAIL = 1e-3
# The distribution's error is carried by its values at knots this far apart in normal scores.
_KNOT_SPACING = 0.2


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

    @cached_property
    def knots(self) -> Array:
        """Positions in `values`, evenly spaced in normal scores from the first to the last."""
        reach = -ndtri(1 / (len(self.values) + 1))
        z = np.linspace(-reach, reach, int(2 * reach / _KNOT_SPACING) + 2)
        return np.unique(np.round(ndtr(z) * (len(self.values) + 1) - 1).astype(int))

    @cached_property
    def parameters(self) -> Array:
        """The normal scores of the shares at the knots."""
        return ndtri(self.shares[self.knots])

    @cached_property
    def slopes(self) -> Array:
        """The derivative of the normal score z in the residual e at each knot: G'(e) / phi(z)."""
        return 1 / np.gradient(self.values[self.knots], self.parameters)

    def with_parameters(self, parameters: Array) -> "RankDistribution":
        z = ndtri(self.shares)
        moved = z + np.interp(z, self.parameters, parameters - self.parameters)
        # Sorting keeps the shares increasing, which a random draw of them need not be.
        return replace(self, shares=np.sort(ndtr(moved)))


def with_shape_influence(
    regression: Influence,
    distribution: RankDistribution,
    residuals: Array,
    weights: Array,
    mean_by_location: Array,
    mean_by_scale: Array,
) -> Influence:
    """Add the influence on a distribution G of residuals to that on the regression behind them.

    At a knot e, the estimating function is 1{residual <= e} - G(e). Errors b in the location's
    coefficients and c in the log-scale's move G(e) by G'(e) (b' mean(x / sigma) + e c' mean(x)).
    The last two arguments are those means.
    """
    e, z = distribution.values[distribution.knots], distribution.parameters
    # Each knot is some row's own residual, which counts half, as it does in a mid-rank.
    is_below = (np.sign(np.round(e - residuals[:, None], 9)) + 1) / 2
    centred = is_below - np.average(is_below, axis=0, weights=weights)
    dz_de = distribution.slopes
    by_regression = np.hstack(
        [np.outer(dz_de, mean_by_location), np.outer(dz_de * e, mean_by_scale)]
    )
    direct = np.diag(np.sqrt(2 * np.pi) * np.exp(z * z / 2) / weights.sum())
    scores = [*map(ScoreBlock.of_vector, centred.T)]
    return regression.then(Influence.of(direct, scores), by_regression)
