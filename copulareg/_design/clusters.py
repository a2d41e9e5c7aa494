"""Clusters of rows, which may have been sampled within strata and with weights."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.sparse import csr_array

from copulareg._arrays import Array, sums_by
from copulareg._design.design import Result
from copulareg._design.folds import MOST_FOLDS, Folds
from copulareg._design.independent import MOST_LEVERAGE
from copulareg._design.sums import ScoreBlock
from copulareg._design.units import Pieces, Units
from copulareg._findings import Finding
from copulareg._messages import counted

# The fewest clusters, less any strata but one, at which the level and coverage were measured.
_FEWEST_CLUSTERS = 15
# A cluster with more leverage than this all but decides some mix of the coefficients.
_DECIDING_LEVERAGE = 0.8


class Strata(NamedTuple):
    """Each unit's `stratum`. Each stratum has `n_empty` more units, outside a subpopulation."""

    stratum: Array
    n_empty: Array


@dataclass(frozen=True)
class Clusters(Units):
    """A piece is a cluster's sum, centred within its stratum."""

    strata: Strata | None = None

    @classmethod
    def of(cls, weights: Array, member: Array) -> Self:
        return cls(weights, member, np.ones(member.max() + 1), np.ones(len(member)))

    @property
    def df(self) -> float:
        return max(self.n_units - (len(self.strata.n_empty) if self.strata else 1), 1.0)

    @property
    def description(self) -> str:
        return counted(len(self.copies), "cluster") + self._in_strata

    def groups(self) -> tuple[Array, float]:
        return self.member, self.n_units

    def pieces(self, block: ScoreBlock, leverage: Array | None = None) -> Pieces:
        sums, copies = self.total(block.psi() * self.weights[:, None]), self.copies[:, None]
        if leverage is not None:
            sums /= np.sqrt(1 - np.clip(self.total(leverage)[:, None] / copies, 0, MOST_LEVERAGE))
        if self.strata:
            # Differences between strata are fixed by the design, so only those within count.
            stratum, n_empty = self.strata
            size, total = (sums_by(stratum, part)[stratum] for part in (copies, sums))
            sampled = size + n_empty[stratum, None]
            # This centre gives the same sum of squares as the mean would with the empty units in.
            centre = total / size * (1 - np.sqrt(1 - size / sampled))
            sums = (sums - copies * centre) * np.sqrt(sampled / (sampled - 1))
        return Pieces(sums / np.sqrt(copies), self.df)

    def folds(self, scores: Array) -> Folds:
        """Deal the clusters out at random from the order of their scores, not of their labels."""
        totals = self.total(scores)
        fold = np.empty(len(totals), int)
        fold[np.argsort(totals)] = np.random.default_rng(0).permutation(len(totals)) % MOST_FOLDS
        share = 1 / np.maximum(self.copies, 1)[self.member]
        return Folds(fold[self.member], min(len(totals), MOST_FOLDS), (0,), share)

    def pair_sums(self, scores: Array, cell: Array) -> tuple[float, float]:
        """With R_gc the weighted sum of cluster g in cell c, sum (R R')_gh over g != h.

        The variance is twice the sum of those entries squared.
        """
        member, copies = self.member, self.copies
        each = csr_array((self.weights * scores / copies[member], (member, cell)))
        lengths = np.ravel((each**2).sum(axis=1))
        total = np.sum((each.T @ copies) ** 2) - copies @ lengths
        # R'R and R R' have the same sum of squares, so the one with fewer entries is formed.
        root = csr_array(each * np.sqrt(copies)[:, None])
        side = min(root, csr_array(root.T), key=_most_products)
        return float(total), float(2 * (((side.T @ side) ** 2).sum() - copies @ lengths**2))

    @property
    def _in_strata(self) -> str:
        return f" in {len(self.strata.n_empty):,} strata" if self.strata else ""


@dataclass(frozen=True)
class DeclaredClusters(Clusters):
    """The clusters of a formula's `cluster(column)`, about which the user can be advised."""

    column: str = ""

    def check_units(self) -> list[Finding]:
        if self.df + 1 >= _FEWEST_CLUSTERS:
            return []
        message = (
            f"There are only {len(self.copies)} clusters, with {self.df:g} df. "
            f"P-values and intervals are unreliable below {_FEWEST_CLUSTERS} clusters."
        )
        return [Finding("few clusters", (self.column,), message, {"df": self.df})]

    def check_support(self, columns: Array) -> list[Finding]:
        sums, sizes = self.total(columns * self.weights[:, None]), self.total(self.weights)
        leverage = np.max(np.einsum("ij,ij->i", sums, sums) / (sizes * sizes.sum()))
        if leverage <= _DECIDING_LEVERAGE or self.df <= 2:
            return []
        message = (
            "A coefficient rests on one cluster, which shows no variance, so its standard error is "
            "unreliable. Merge the levels that only one cluster has, or remove the term."
        )
        return [Finding("deciding cluster", (self.column,), message, {"leverage": leverage})]


@dataclass(frozen=True)
class SampledRows(Clusters):
    """Rows that were sampled one by one, with weights or in strata. Each is its own cluster."""

    @property
    def description(self) -> str:
        return "independent rows" + self._in_strata

    def undeclared(self, checks: Iterable[Result]) -> Iterable[Result]:
        return checks


def _most_products(matrix: csr_array) -> float:
    """Bound the number of entries in M'M."""
    return min(float(np.sum(np.diff(matrix.indptr) ** 2.0)), float(matrix.shape[1]) ** 2)
