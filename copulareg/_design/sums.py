"""Sums of estimating functions over the rows, and what a design says of their error."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array


class ScoreBlock(NamedTuple):
    """Some columns of psi, as `loadings` in shape (n, q) times `residuals` in shape (n,).

    The loadings are fixed by the covariates, and the residuals have mean zero. If many rows share
    their loadings, those stand once, and `position` gives each row's among them.
    """

    loadings: Array
    residuals: Array
    position: Array | None = None

    def loadings_at(self, rows: slice = slice(None)) -> Array:
        return self.loadings[rows if self.position is None else self.position[rows]]

    def psi(self, rows: slice = slice(None)) -> Array:
        return self.loadings_at(rows) * self.residuals[rows, None]

    def weighted_loadings(self, weights: Array) -> Array:
        """Return the sum of the rows' loadings, each times its weight."""
        if self.position is not None:
            weights = np.bincount(self.position, weights, len(self.loadings))
        return weights @ self.loadings

    @classmethod
    def of_matrix(cls, psi: Array) -> "ScoreBlock":
        """Return the block of columns that share no residual."""
        return cls(psi, np.ones(len(psi)))

    @classmethod
    def side_by_side(cls, blocks: Sequence["ScoreBlock"]) -> "ScoreBlock":
        return (
            cls.of_matrix(np.hstack([block.psi() for block in blocks])) if blocks[1:] else blocks[0]
        )

    @classmethod
    def of_vector(cls, psi: Array) -> "ScoreBlock":
        """Return the block of one column."""
        return cls(np.ones((len(psi), 1)), psi)


class Meat(NamedTuple):
    """The `covariance` of sum_i w_i psi_i, and the degrees of freedom with which it is known."""

    covariance: Array
    df: float


class DesignEffect(NamedTuple):
    """Kish's `ratio` of a sum's variance to that for independent rows, and the ratio's df."""

    ratio: float
    df: float


class Correlation(NamedTuple):
    """A correlation between neighbours, and its z-value."""

    correlation: float
    z: float
