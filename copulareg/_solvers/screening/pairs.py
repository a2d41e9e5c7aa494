"""The components of the robust test, and a fitted curve, for one column with many others."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array, weighted_gram
from copulareg._solvers.designs.units import Units
from copulareg._solvers.inference.sums_of_squares import (
    COARSE_WIDTH,
    SumsOfSquares,
    principal_directions,
)
from copulareg._solvers.screening.scores import Column, pair_scores
from copulareg._solvers.screening.tail import Tail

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
    """What all pairs share. The k `directions`, in shape (n, k), are orthonormal under `weights`.

    `to_directions` makes them from a model matrix. With no `units`, each row is one.
    """

    directions: Array
    to_directions: Array
    prior_variances: Array
    weights: Array
    units: Units | None

    @classmethod
    def of(cls, matrix: Array, prior: Array, weights: Array, units: Units | None) -> "PairTester":
        """The first column of the model `matrix` is the intercept."""
        gram = weighted_gram(matrix, weights) / weights.sum()
        variances, convert = principal_directions(gram, 1 / gram[:1, :1], prior[1:])
        n_units = len(weights) if units is None else units.df + 1
        k = int(np.clip(n_units // _UNITS_PER_DIRECTION, 1, _MOST_DIRECTIONS))
        return cls(matrix @ convert[:, :k], convert[:, :k], variances[:k], weights, units)

    def test(self, first: Column, others: Column, inflation: Array | float = 1.0) -> PairTests:
        """`inflation` multiplies each pair's covariance, for what its units still share."""
        rho, scores, slopes = pair_scores(first, others, self.weights)
        information = slopes @ self._weighted
        # Estimating rho takes each pair's own mean, by its information, out of the directions.
        k = self.directions.shape[1]
        centring = np.zeros((len(rho), k + 1, k))
        centring[:, 0] = -information[:, 1:] / np.maximum(information[:, :1], 1e-300)
        centring[:, 1:] = np.eye(k)
        totals = np.einsum("pi,pij->pj", scores @ self._weighted, centring)
        pieces = (
            _RowPieces(scores**2, self._products) if self.units is None else self._pieces(scores)
        )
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
            tail = Tail.of(sums, np.random.default_rng(seed))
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

    def _pieces(self, scores: Array) -> "_UnitPieces":
        assert self.units is not None
        ones, share = np.ones(scores.shape[1]), self.weights / self.weights.sum()
        each = [
            self.units.pieces(scores.T * d[:, None], ones, share).values for d in self._weighted.T
        ]
        return _UnitPieces(np.array(each).transpose(2, 1, 0).copy())

    @cached_property
    def _weighted(self) -> Array:
        """The intercept and the directions, times the weights."""
        return (
            np.column_stack([np.ones(len(self.weights)), self.directions]) * self.weights[:, None]
        )

    @cached_property
    def _products(self) -> Array:
        """The products of each two of those columns, in the order of an upper triangle."""
        i, j = np.triu_indices(self._weighted.shape[1])
        return self._weighted[:, i] * self._weighted[:, j]


class _UnitPieces(NamedTuple):
    """Each pair's independent pieces t, in shape (P, G, k + 1)."""

    values: Array

    def covariance(self) -> Array:
        return self.values.transpose(0, 2, 1) @ self.values

    def leverages(self, whiten: Array) -> Array:
        """Return the squared length of each piece times its pair's matrix."""
        whitened = self.values @ whiten
        return np.einsum("pgk,pgk->pg", whitened, whitened)


class _RowPieces(NamedTuple):
    """The same where each row is a piece, t = s w d. Then all pairs take one matrix product."""

    squares: Array
    products: Array

    def covariance(self) -> Array:
        size = int(np.sqrt(2 * self.products.shape[1]))
        out, (i, j) = np.empty((len(self.squares), size, size)), np.triu_indices(size)
        out[:, i, j] = out[:, j, i] = self.squares @ self.products
        return out

    def leverages(self, whiten: Array) -> Array:
        inverse, (i, j) = whiten @ whiten.transpose(0, 2, 1), np.triu_indices(whiten.shape[1])
        return self.squares * ((inverse[:, i, j] * (1 + (i != j))) @ self.products.T)
