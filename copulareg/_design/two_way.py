"""Rows that are clustered in two crossed ways, as by firm and by year."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._design.clusters import Clusters, DeclaredClusters
from copulareg._design.sums import Meat, ScoreBlock
from copulareg._design.units import Pieces
from copulareg._matrices import shortfall

# For independent rows, V_1 + V_2 - V_12 is half of V_1 + V_2. Under half of that, it is noise.
_LEAST_SHARE = 0.25


@dataclass(frozen=True)
class TwoWayClusters(DeclaredClusters):
    """The meat is V_1 + V_2 - V_12, with V_1 and V_2 first raised to V_12 where they are below it.

    V_12 clusters by both at once. `member` is the way with fewer clusters, which gives the folds
    and the degrees of freedom, and `second` is the other.
    """

    second: Array = field(kw_only=True)

    @classmethod
    def crossing(cls, weights: Array, counts: Array, ways: dict[str, Array]) -> Self:
        (name, member), (_, second) = sorted(ways.items(), key=lambda way: (way[1].max(), way[0]))
        return cls(weights, member, np.ones(member.max() + 1), counts, column=name, second=second)

    @property
    def description(self) -> str:
        return f"{len(self.copies):,} clusters crossed with {self.second.max() + 1:,}"

    def take(self, rows: Array | slice) -> Self:
        return replace(super().take(rows), second=self.second[rows])

    def pieces(self, block: ScoreBlock, leverage: Array | None = None) -> Pieces:
        """Their squares sum to V_1 + V_2, which bounds the meat where pieces are needed."""
        each = [way.pieces(block, leverage).values for way in self._ways[:2]]
        return Pieces(np.vstack(each), self.df)

    def meat(
        self,
        scores: Sequence[ScoreBlock],
        leverage: Array | None = None,
        metrics: Sequence[tuple[slice, Array]] = (),
    ) -> Meat:
        first, second, both = (way.meat(scores, leverage, metrics) for way in self._ways)
        excess = [shortfall(both.covariance, [way.covariance]) for way in (first, second)]
        return Meat(both.covariance + excess[0] + excess[1], min(first.df, second.df))

    def resample(
        self, block: ScoreBlock, leverage: Array, key: Array, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Flip the clusters of each way, and scale each sum to its variance in V_1 + V_2 - V_12.

        The meat's floors would add up over a test's many directions, and cost most of its power.
        """
        first, second = (way.resample(block, leverage, key, count, rng) for way in self._ways[:2])
        covariance, cells = first[0] + second[0], self._ways[2].meat([block], leverage).covariance
        share = 1 - cells.diagonal() / np.maximum(covariance.diagonal(), 1e-300)
        scale = np.sqrt(np.maximum(share, _LEAST_SHARE))
        return covariance * np.outer(scale, scale), (first[1] + second[1]) * scale

    def pair_sums(self, scores: Array, cell: Array) -> tuple[float, float]:
        """Sum over the pairs of rows that share neither cluster."""
        first, second, both = (way.pair_sums(scores, cell) for way in self._ways)
        return first[0] + second[0] - both[0], max(first[1], second[1])

    @cached_property
    def _ways(self) -> list[Clusters]:
        both = pd.factorize(self.member * (self.second.max() + 1) + self.second)[0]
        return [
            Clusters(self.weights, member, np.ones(member.max() + 1), self.counts)
            for member in (self.member, self.second, both)
        ]
