"""Independent rows, whose weights count how often each occurs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from copulareg._arrays import Array, blocks, scattered, weighted_gram
from copulareg._design.batches import PairBatch, RowPieces
from copulareg._design.design import Design, Result
from copulareg._design.folds import FoldMaker
from copulareg._design.signs import MOST_TERMS_TO_FLIP, flipped_sums
from copulareg._design.sums import DesignEffect, Meat, ScoreBlock
from copulareg._likelihood import Scores
from copulareg._matrices import normal_draws

# A residual is restored as for at most this leverage, since at 1 nothing is left of it.
MOST_LEVERAGE = 0.9
# At this leverage a coefficient rests on five units, whose own scores no longer show its variance.
MODELLED_LEVERAGE = 0.2


@dataclass(frozen=True)
class IndependentRows(Design):
    """The meat is M = sum_i w_i psi_i psi_i'."""

    test_methods = "asymptotic", "robust", "bootstrap"
    statistic_name, left_out_name = "z", "Leave-one-out"

    @property
    def n_units(self) -> float:
        return float(self.weights.sum())

    @property
    def df(self) -> float:
        return self.n_units - 1

    @property
    def description(self) -> str:
        return ""

    def take(self, rows: Array | slice) -> Self:
        return replace(self, weights=self.weights[rows])

    def groups(self) -> tuple[Array, float]:
        return np.arange(len(self.weights)), self.n_units

    def meat(
        self,
        scores: Sequence[ScoreBlock],
        leverage: Array | None = None,
        metrics: Sequence[tuple[slice, Array]] = (),
    ) -> Meat:
        factors = self.weights if leverage is None else self.weights / self._kept(leverage)
        if len(scores) == 1:
            loadings, residuals, position = scores[0]
            squares = factors * residuals**2
            if position is not None:
                squares = np.bincount(position, squares, len(loadings))
            return Meat(weighted_gram(loadings, squares), np.inf)
        covariance = np.zeros(())
        for rows in blocks(len(factors)):
            psi = np.hstack([block.psi(rows) for block in scores])
            psi *= np.sqrt(factors[rows, None])
            covariance = covariance + psi.T @ psi
        return Meat(covariance, np.inf)

    def resample(
        self, block: ScoreBlock, leverage: Array, key: Array, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        covariance = self.meat([block], leverage).covariance
        if len(key) > MOST_TERMS_TO_FLIP:
            return covariance, normal_draws(covariance, count, rng)
        terms = block.psi() / np.sqrt(self._kept(leverage))[:, None]
        order = np.argsort(key.astype(np.float32), kind="stable")
        return covariance, flipped_sums(terms[order], self.weights[order], count, rng)

    def effect(self, block: ScoreBlock) -> DesignEffect:
        return DesignEffect(1.0, np.inf)

    def plain_covariance(
        self, from_information: Callable[[], Array], sandwich: Callable[[], Array]
    ) -> Array:
        return from_information()

    @property
    def squared_weights(self) -> Array:
        return self.weights

    def corrected_scores(
        self, fitted: Callable[[], Scores], left_out: Callable[[], Scores]
    ) -> Scores:
        return fitted()

    def corrected_residuals(self, scores: Scores, variances: Callable[[], Array]) -> Array:
        """Rescale each s_i so that its square is

            (1 - a_i) s_i^2 / (1 - h_i) + a_i D (I_i + h_i e_i),    a_i = min(v_i I_i / 0.2, 1).

        The first term is the HC2 sandwich, and the second is the model's variance. I_i is the
        expected information, e_i is any excess of the observed over it, and D is the dispersion.
        With v_i for the variance of phi_i, the leverage is h_i = v_i (I_i + e_i). In the first
        term, e_i is multiplied by 1 less the mean width of any intervals, so that a 2 x 2 table
        keeps about the variance that Woolf's rule gives.

        The share a_i must not follow e_i. Rows with much observed information have the large
        scores, so to replace just those by the model's mean would understate the variance.
        """
        excess = np.maximum(scores.observed - scores.expected, 0)
        # A weight above 1 counts several rows, and each has the leverage of one.
        variance = np.minimum(self.weights, 1) * variances()
        leverage = np.minimum(variance * (scores.expected + excess), 1)
        expected_leverage = variance * scores.expected
        sandwich_leverage = expected_leverage + variance * excess * (1 - scores.width)
        empirical = scores.score**2 / (1 - np.minimum(sandwich_leverage, MODELLED_LEVERAGE))
        modelled = scores.dispersion(self.weights) * (scores.expected + leverage * excess)
        share_modelled = np.minimum(expected_leverage / MODELLED_LEVERAGE, 1)
        squares = (1 - share_modelled) * empirical + share_modelled * modelled
        return np.copysign(np.sqrt(squares), scores.score)

    def leave_out(
        self, by_row: Callable[[], Result], by_fold: Callable[[FoldMaker], Result]
    ) -> Result:
        return by_row()

    def rows_to_check(self, count: int) -> Array | slice:
        return scattered(len(self.weights), count)

    def with_copies_joined(self, copies: Callable[[], Design | None]) -> Design:
        return copies() or self

    def pair_sums(self, scores: Array, cell: Array) -> tuple[float, float]:
        total, of_squares = (
            np.sum(np.bincount(cell, self.weights * values) ** 2) - self.weights @ values**2
            for values in (scores, scores**2)
        )
        return float(total), float(2 * of_squares)

    def batch(self, columns: Array) -> PairBatch:
        i, j = np.triu_indices(columns.shape[1])
        products = columns[:, i] * columns[:, j]
        return lambda scores: RowPieces(scores**2, products)

    def _kept(self, leverage: Array) -> Array:
        """Return 1 - h, for the leverage h of one copy of each row."""
        return 1 - np.clip(leverage / np.maximum(self.weights, 1), 0, MOST_LEVERAGE)
