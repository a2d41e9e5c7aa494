"""A survey that gives replicate weights in place of its clusters and strata."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.stats import variation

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

    For a mean, that is exactly the replicate's deviation. `changes` has the factors
    sqrt(scale) (w_ri / w_i - 1). The clusters serve only folds, floors and checks.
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
        typical = ratios.mean(axis=1)
        if variation(typical) > 2 * variation(typical * weights / counts) + 0.01:
            raise ValueError(
                "The replicate weights do not follow the weights, and seem to be multipliers. "
                "Multiply each by the weights."
            )
        member = _clusters_in(ratios / totals.mean())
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


def _clusters_in(ratios: Array) -> Array:
    """Number the rows that the same replicates leave out as one cluster.

    A paired jackknife never leaves out one half of each stratum, which goes by the replicate that
    raises it. A row that no replicate moves stands alone.
    """
    is_out = ratios < _LEFT_OUT
    moves = np.where(is_out.any(axis=1, keepdims=True), -1.0 * is_out, ratios > 1 / _LEFT_OUT)
    alone = np.where(moves.any(axis=1), -1, np.arange(len(moves)))
    return row_numbers(np.column_stack([moves, alone]))
