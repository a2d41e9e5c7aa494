"""The components of the robust test, and a fitted curve, for one column with many others."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from copulareg._arrays import Array, weighted_gram
from copulareg._design.batches import PairBatch
from copulareg._design.design import Design
from copulareg._inference.sums_of_squares import (
    COARSE_WIDTH,
    SumsOfSquares,
    principal_directions,
)
from copulareg._screening.scores import ScoredColumn, pair_scores
from copulareg._screening.tail import NullDistribution

# The covariance of the components is inverted, which needs this many units for each of them.
_UNITS_PER_DIRECTION, _MOST_DIRECTIONS = 5, 30
# The sizes that a curve's prior may have, in squared errors of its smoothest component.
_PRIOR_SIZES = np.r_[0, np.geomspace(0.3, 1e7, 24)]


class PairTests(NamedTuple):
    """For each pair: `rho`, the whitened `components`, their pieces' summed squared and cubed
    leverages in shape (P, 2), and the `coefficients` of rho(x) - rho in the directions.
    """

    rho: Array
    components: Array
    leverage_sums: Array
    coefficients: Array


@dataclass(frozen=True)
class PairTester:
    """What all pairs share. The k `directions`, in shape (n, k), are orthonormal under the weights.

    `to_directions` makes them from a model matrix.
    """

    directions: Array
    to_directions: Array
    prior_variances: Array
    design: Design

    @classmethod
    def of(cls, matrix: Array, prior: Array, design: Design) -> "PairTester":
        """The first column of the model `matrix` is the intercept."""
        gram = weighted_gram(matrix, design.weights) / design.weights.sum()
        variances, convert = principal_directions(gram, 1 / gram[:1, :1], prior[1:])
        k = int(np.clip((design.df + 1) // _UNITS_PER_DIRECTION, 1, _MOST_DIRECTIONS))
        return cls(matrix @ convert[:, :k], convert[:, :k], variances[:k], design)

    def test(
        self, first: ScoredColumn, others: ScoredColumn, inflation: Array | float = 1.0
    ) -> PairTests:
        """`inflation` multiplies each pair's covariance, for what its units still share."""
        rho, scores, slopes = pair_scores(first, others, self.design.weights)
        information = slopes @ self._weighted
        # Estimating rho takes each pair's own mean, by its information, out of the directions.
        k = self.directions.shape[1]
        centring = np.zeros((len(rho), k + 1, k))
        centring[:, 0] = -information[:, 1:] / np.maximum(information[:, :1], 1e-300)
        centring[:, 1:] = np.eye(k)
        totals = np.einsum("pi,pij->pj", scores @ self._weighted, centring)
        pieces = self._batch(scores)
        covariance = centring.transpose(0, 2, 1) @ pieces.covariance() @ centring
        # A direction in which a pair has no rows keeps a component of zero.
        ridge = 1e-10 * np.trace(covariance, axis1=1, axis2=2) + 1e-100
        root = np.linalg.cholesky(covariance + ridge[:, None, None] * np.eye(k))
        whiten = np.linalg.inv(root)
        # As in HC1, fitted margins leave the scores a little smaller than the error of their sum.
        inflation = inflation / (1 - np.minimum((first.leverage + others.leverage) / 2, 0.5))
        components = np.einsum("pij,pj->pi", whiten, totals) / np.sqrt(
            np.reshape(inflation, (-1, 1))
        )
        leverages = pieces.leverages(centring @ whiten.transpose(0, 2, 1))
        shrunk = self._shrinkage(components) * totals / np.maximum(information[:, :1], 1e-300)
        squares = leverages * leverages
        sums = np.column_stack([squares.sum(axis=1), np.einsum("pg,pg->p", squares, leverages)])
        return PairTests(rho, components, sums, shrunk)

    def statistics(self, components: Array, widths: Array) -> Array:
        out = np.empty(len(widths))
        for rows, sums in self._by_width(widths):
            out[rows] = sums.statistic(components[rows])
        return out

    def pvalues(self, statistics: Array, leverage_sums: Array, widths: Array, seed: int) -> Array:
        """Return p-values; NaN where the width is."""
        out = np.full(len(widths), np.nan)
        for rows, sums in self._by_width(widths):
            tail = NullDistribution.of(sums, np.random.default_rng(seed))
            out[rows] = tail.pvalues(statistics[rows], *leverage_sums[rows].T)
        return out

    def _by_width(self, widths: Array) -> Iterator[tuple[Array, SumsOfSquares]]:
        """The statistic follows the cells' width. That is rounded, so that few tables serve."""
        steps = np.round(np.minimum(widths / COARSE_WIDTH, 1) * (len(self._sums) - 1))
        return ((steps == j, sums) for j, sums in enumerate(self._sums) if (steps == j).any())

    @cached_property
    def _sums(self) -> list[SumsOfSquares]:
        identity, widths = np.eye(len(self.prior_variances)), np.linspace(0, COARSE_WIDTH, 3)
        return [SumsOfSquares.of(self.prior_variances, identity, width) for width in widths]

    def _shrinkage(self, components: Array) -> Array:
        """Return v / (1 + v), for the prior variances v of highest marginal likelihood."""
        factors, costs = self._priors
        return factors[np.argmax(components**2 @ factors.T - costs, axis=1)]

    @cached_property
    def _priors(self) -> tuple[Array, Array]:
        """The variances are multiples of the weights in each of the statistic's sums."""
        variances = np.vstack([np.outer(_PRIOR_SIZES, a / a[0]) for a in self._sums[0].a])
        return variances / (1 + variances), np.log1p(variances).sum(axis=1)

    @cached_property
    def _weighted(self) -> Array:
        """The intercept and the directions, times the weights."""
        return (
            np.column_stack([np.ones(len(self.design.weights)), self.directions])
            * self.design.weights[:, None]
        )

    @cached_property
    def _batch(self) -> PairBatch:
        return self.design.batch(self._weighted)

    def __getstate__(self) -> dict[str, Any]:
        """A worker prepares its own batch, which is a function."""
        return {name: value for name, value in vars(self).items() if name != "_batch"}
