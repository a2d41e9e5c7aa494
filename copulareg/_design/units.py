"""What clusters and a series share: a sum over the rows splits into independent pieces."""

from abc import abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from copulareg._arrays import Array, quadratic_forms, sums_by, weighted_gram
from copulareg._design.batches import PairBatch, UnitPieces
from copulareg._design.design import Design, Result
from copulareg._design.folds import FoldMaker, Folds
from copulareg._design.independent import MODELLED_LEVERAGE
from copulareg._design.signs import MOST_TERMS_TO_FLIP, flipped_sums
from copulareg._design.sums import DesignEffect, Meat, ScoreBlock
from copulareg._likelihood import Scores
from copulareg._matrices import normal_draws, square_root

# Strata can bring a design effect below 1, but an estimate far below it is noise.
_LEAST_DESIGN_EFFECT = 0.5


class Pieces(NamedTuple):
    """Independent terms whose squares estimate the variance of a sum, with that estimate's df."""

    values: Array
    df: float


@dataclass(frozen=True)
class Units(Design):
    """Each row is a `member` of one unit. The meat is the sum of the pieces' outer products.

    A unit stands for so many independent `copies`, which is 1 unless it is a counted row. A row
    stands for so many `counts` of rows in its unit.
    """

    member: Array
    copies: Array
    counts: Array

    test_methods = ("robust",)
    statistic_name, left_out_name = "t", "Leave-units-out"

    @abstractmethod
    def pieces(self, block: ScoreBlock, leverage: Array | None = None) -> Pieces:
        """Split sum_i w_i psi_i into independent terms."""

    @abstractmethod
    def folds(self, scores: Array) -> Folds:
        """Return the folds for cross-validation, given the rows' weighted scores."""

    @property
    def n_units(self) -> float:
        return float(self.copies.sum())

    @property
    def df(self) -> float:
        return max(self.n_units - 1, 1.0)

    @property
    def piece_copies(self) -> Array:
        """How many independent copies each piece stands for."""
        return self.copies

    def take(self, rows: Array | slice) -> Self:
        arrays: Any = {name: getattr(self, name)[rows] for name in ("weights", "member", "counts")}
        return replace(self, **arrays)

    def total(self, values: Array) -> Array:
        """Sum the rows of an array within each unit."""
        return sums_by(self.member, values, len(self.copies))

    def meat(
        self,
        scores: Sequence[ScoreBlock],
        leverage: Array | None = None,
        metrics: Sequence[tuple[slice, Array]] = (),
    ) -> Meat:
        split = [self.pieces(block, leverage) for block in scores]
        pieces = np.hstack([block.values for block in split])
        lowered = (_satterthwaite_df(pieces[:, part], m, self.piece_copies) for part, m in metrics)
        # A df is the inverse of a variance's noise. The least of many noisy ones would be too low.
        noise = np.mean([1 / block.df for block in split])
        return Meat(pieces.T @ pieces, min([1 / noise if noise else np.inf, *lowered]))

    def resample(
        self, block: ScoreBlock, leverage: Array, key: Array, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        pieces = self.pieces(block, leverage).values
        covariance = pieces.T @ pieces
        if len(pieces) > MOST_TERMS_TO_FLIP:
            return covariance, normal_draws(covariance, count, rng)
        # A stratum's two centred pieces differ only in sign, which must not depend on the order.
        copies = self.piece_copies
        terms = pieces * np.copysign(1 / np.sqrt(copies), pieces[:, 0])[:, None]
        order = np.argsort(terms[:, 0].astype(np.float32), kind="stable")
        return covariance, flipped_sums(terms[order], copies[order], count, rng)

    def effect(self, block: ScoreBlock) -> DesignEffect:
        (covariance, df), loadings = self.meat([block]), block.loadings_at()
        independent = np.einsum("i,ij,ij->", self.weights * block.residuals**2, loadings, loadings)
        return DesignEffect(float(np.trace(covariance) / max(independent, 1e-300)), df)

    def effective_units(self, kernel: Array, n_rows: float) -> float:
        totals = self.total(kernel * self.weights)
        return float(totals.sum() ** 2 / (totals**2 @ (1 / self.copies)))

    def dependence_effect(self, uniform: Callable[[], Array]) -> float:
        """Take the design effect of Spearman's rho: of the mean of (u1 - 1/2)(u2 - 1/2)."""
        product = np.prod(uniform() - 0.5, axis=1)
        product -= np.average(product, weights=self.weights)
        return max(self.effect(ScoreBlock.of_vector(product)).ratio, _LEAST_DESIGN_EFFECT)

    def smoothing_effect(
        self, matrix: Array, splines: Sequence[slice], scores: Callable[[], Array]
    ) -> float:
        """Take the design effect of the splines' coefficients, in a regression of the scores."""
        if not splines:
            return 1.0
        n_linear, responses = splines[0].start, scores()
        columns = [np.arange(matrix.shape[1])[spline] for spline in splines]
        # A pilot fit takes out the trend, with at most one coefficient for every four units.
        depth = max(int((self.df / 4 - n_linear) / len(splines)), 1)
        pilot = matrix[:, np.concatenate([range(n_linear), *(c[:depth] for c in columns)])]
        weighted = pilot.T * self.weights
        coefficients = np.linalg.lstsq(weighted @ pilot, weighted @ responses, rcond=1e-10)[0]
        residuals = responses - pilot @ coefficients
        # The smoothest few directions are the ones that the penalty has to decide on.
        smoothest = matrix[:, np.concatenate([c[:3] for c in columns])]
        effect = np.mean([self.effect(ScoreBlock(smoothest, r)).ratio for r in residuals.T])
        # The pilot took this share of the units' degrees of freedom out of the residuals.
        used = min(pilot.shape[1] / (self.df + 1), 0.5)
        return max(float(effect) / (1 - used), _LEAST_DESIGN_EFFECT)

    @property
    def squared_weights(self) -> Array:
        return self.weights**2 / (self.copies[self.member] * self.counts)

    def corrected_scores(
        self, fitted: Callable[[], Scores], left_out: Callable[[], Scores]
    ) -> Scores:
        return left_out()

    def variance_floors(self, matrix: Array, inverse: Array, scores: Scores) -> list[Array]:
        """Add a floor for units of high leverage h_g.

        It sums, with the factors min(h_g / 0.2, 1), the covariances that they would have under one
        dispersion and one correlation within units.
        """
        information = self.weights * scores.expected * scores.rate**2
        leverage = self.total(information * quadratic_forms(matrix, inverse)) / self.copies
        share = np.minimum(leverage / MODELLED_LEVERAGE, 1)
        # Rows with more information have larger scores, so the correlation is that of their ratios.
        deviations = np.sqrt(scores.dispersion(self.weights) * scores.expected)
        correlation = min(self._mean_product(scores.score / deviations), 1)
        variances = self.squared_weights * (scores.rate * deviations) ** 2
        alone = weighted_gram(matrix, share[self.member] * variances)
        totals = self.total(matrix * (self.weights * scores.rate * deviations)[:, None])
        floor = (1 - correlation) * alone + correlation * weighted_gram(totals, share)
        return [*self.rare_event_floors(matrix, scores), floor]

    def shared_variance(self, loadings: Array, residuals: Array) -> float:
        weighted = loadings * self.weights[:, None]
        together = np.sum(self.total(weighted) ** 2) - np.sum(weighted.T**2 / self.counts)
        return float(together * self._mean_product(residuals))

    def leave_out(
        self, by_row: Callable[[], Result], by_fold: Callable[[FoldMaker], Result]
    ) -> Result:
        return by_fold(self.folds)

    def effective_df(self, edf: float, optimism: float) -> float:
        return max(optimism, 0)

    def share_of_distinct_units(self, x: Array) -> float:
        return len(pd.unique(x - x.min() + 2 * np.ptp(x) * self.member)) / len(x)

    def undeclared(self, checks: Iterable[Result]) -> Iterable[Result]:
        return ()

    def batch(self, columns: Array) -> PairBatch:
        ones, share = np.ones(len(columns)), self.weights / self.weights.sum()
        unweighted = columns.T / self.weights

        def pieces(scores: Array) -> UnitPieces:
            blocks = (ScoreBlock(scores.T * column[:, None], ones) for column in unweighted)
            each = np.array([self.pieces(block, share).values for block in blocks])
            return UnitPieces(each.transpose(2, 1, 0).copy())

        return pieces

    def _mean_product(self, residuals: Array) -> float:
        """Return the mean product of two rows of one unit, or 0 if that is negative."""
        sizes, repeated = self.total(self.counts), (residuals.T * self.counts).T
        products = np.sum(self.total(repeated) ** 2) - np.sum(repeated * residuals)
        return max(float(products / max(sizes @ (sizes - 1), 1)), 0)


def _satterthwaite_df(pieces: Array, metric: Array, copies: Array) -> float:
    """Return the df of a Wishart matrix that is as noisy as S = sum_g t_g t_g'.

    The pieces t are first scaled to unit information, by the root of `metric`. Matching the total
    variance of the entries gives df = ((tr S)^2 + tr S^2) / (sum_g |t_g|^4 - tr S^2 / G), for G
    units. A few large units make it far less than G.
    """
    scaled = pieces @ square_root(metric)
    lengths = np.einsum("ij,ij->i", scaled, scaled)
    trace_of_square = np.sum((scaled.T @ scaled) ** 2)
    noise = np.sum(lengths**2 / copies) - trace_of_square / copies.sum()
    return float((lengths.sum() ** 2 + trace_of_square) / noise) if noise > 0 else np.inf
