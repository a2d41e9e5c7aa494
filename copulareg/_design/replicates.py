"""A survey that gives replicate weights in place of its clusters and strata."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from copulareg._arrays import Array
from copulareg._design.clusters import Clusters
from copulareg._design.sums import ScoreBlock
from copulareg._design.units import Pieces
from copulareg._repeats import row_numbers

# A replicate leaves a row out, or in Fay's method halves it, if it keeps under this share of it.
_LEFT_OUT = 0.8


@dataclass(frozen=True)
class ReplicateWeights(Clusters):
    """Piece r is sqrt(scale) sum_i (w_ri - w_i) psi_i, where each replicate has the weights' total.

    For a mean, that is exactly the replicate's deviation. `changes` has sqrt(scale) (w_ri / w_i -
    1).
    Rows that the same replicates leave out make one cluster, for folds and checks.
    """

    changes: Array = field(kw_only=True)

    @classmethod
    def from_ratios(cls, weights: Array, counts: Array, ratios: Array, scale: float) -> Self:
        totals = np.average(ratios, axis=0, weights=weights)
        if not totals.all():
            raise ValueError("A column of replicate weights is zero in all the rows that are used.")
        changes = np.sqrt(scale) * (ratios / totals - 1)
        if np.allclose(changes, 0):
            raise ValueError("The replicate weights equal the weights, so they show no variance.")
        member = row_numbers(1.0 * (ratios < _LEFT_OUT))
        member = member if member.any() else np.arange(len(member))
        return cls(weights, member, np.ones(member.max() + 1), counts, changes=changes)

    @cached_property
    def _rank(self) -> int:
        values = np.linalg.eigvalsh(self.changes.T @ self.changes)
        return int(np.sum(values > 1e-9 * values[-1]))

    @property
    def df(self) -> float:
        return float(max(min(self._rank, len(self.piece_copies) - 1), 1))

    @property
    def description(self) -> str:
        return f"a survey with {len(self.piece_copies):,} replicate weights"

    @property
    def piece_copies(self) -> Array:
        return np.ones(self.changes.shape[1])

    def take(self, rows: Array | slice) -> Self:
        return replace(super().take(rows), changes=self.changes[rows])

    def pieces(self, block: ScoreBlock, leverage: Array | None = None) -> Pieces:
        return Pieces(self.changes.T @ (block.psi() * self.weights[:, None]), self.df)
