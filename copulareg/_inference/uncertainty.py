"""From estimating equations to the error of the parameters that solve them.

An estimate that solves sum_i w_i psi_i = 0 errs, to first order, by B sum_i w_i psi_i. Here psi_i
is row i's estimating function, and the bread B is the inverse of minus the sum's derivative. Each
fitted part gives psi and B as an `Influence`, and the design gives the covariance of the sum.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from scipy.linalg import block_diag

from copulareg._arrays import Array, sums_by
from copulareg._design.design import Design
from copulareg._design.sums import Meat, ScoreBlock
from copulareg._matrices import covariance_factor, shortfall


@dataclass(frozen=True)
class Influence:
    """Each row's first-order effect, B psi_i for a unit of its weight, on p parameters.

    Attributes
    ----------
    bread
        B, in shape (p, q).
    scores
        The q columns of psi, in blocks.
    bias
        What must be added to the estimate to take off its expected bias, in shape (p,).
    added_covariance
        The covariance, about that expectation, of any error that is not from sampling psi.
    variance_floors
        Some columns of psi, each with a covariance of their sum that a model implies.
    metrics
        Some columns of psi, each with the inverse information by which a design judges its df.
    """

    bread: Array
    scores: Sequence[ScoreBlock]
    bias: Array
    added_covariance: Array
    variance_floors: Sequence[tuple[slice, Array]] = ()
    metrics: Sequence[tuple[slice, Array]] = ()

    @classmethod
    def of(cls, bread: Array, scores: Sequence[ScoreBlock], **further: Any) -> Self:
        """Return an influence that by default has no error but that of sampling."""
        none: Any = {"bias": np.zeros(len(bread)), "added_covariance": np.zeros((len(bread),) * 2)}
        return cls(bread, scores, **(none | further))

    @classmethod
    def stacked(cls, parts: Sequence["Influence"]) -> Self:
        """Put the parameters of several parts one after another, with a block-diagonal bread."""
        starts = np.cumsum([0, *(part.bread.shape[1] for part in parts)])

        def moved(name: str) -> list[tuple[slice, Array]]:
            return [
                (slice(start + columns.start, start + columns.stop), matrix)
                for start, part in zip(starts, parts, strict=False)
                for columns, matrix in getattr(part, name)
            ]

        return cls(
            block_diag(*(part.bread for part in parts)),
            [block for part in parts for block in part.scores],
            np.concatenate([part.bias for part in parts]),
            block_diag(*(part.added_covariance for part in parts)),
            moved("variance_floors"),
            moved("metrics"),
        )

    def psi(self) -> Array:
        """Return the estimating function, in shape (n, q)."""
        return np.hstack([block.psi() for block in self.scores])

    def mapped(self, matrix: Array) -> Self:
        """Return the influence on `matrix` times the parameters."""
        added = matrix @ self.added_covariance @ matrix.T
        return replace(
            self, bread=matrix @ self.bread, bias=matrix @ self.bias, added_covariance=added
        )

    def then(self, second: "Influence", carried: Array | float = 0.0) -> "Influence":
        """Add a second stage, whose parameters also move by `carried` times the errors of these."""
        p = len(self.bread)
        matrix = np.eye(p + len(second.bread))
        matrix[p:, :p] = carried
        return Influence.stacked([self, second]).mapped(matrix)

    def with_bias_as_error(self) -> Self:
        """Count the bias in the mean squared error, for an estimate that is not moved by it."""
        added = self.added_covariance + np.outer(self.bias, self.bias)
        return replace(self, bias=np.zeros(len(self.bias)), added_covariance=added)

    def among(self, index: Array, weights: Array, all_weights: Array) -> Self:
        """Restate this for more rows, of which those at `index` were fitted with `weights`."""

        def padded(values: Array) -> Array:
            return sums_by(index, values, len(all_weights))

        ratio = weights / all_weights[index]
        scores = [
            ScoreBlock(padded(block.loadings_at()), padded(block.residuals * ratio))
            if (np.diff(index) > 0).all()
            else ScoreBlock.of_matrix(padded(block.psi() * ratio[:, None]))
            for block in self.scores
        ]
        return replace(self, scores=scores)

    def meat(self, design: Design) -> Meat:
        """Return M, the design's covariance of the summed psi, raised to each floor."""
        covariance, df = design.meat(self.scores, metrics=self.metrics)
        for columns, floor in self.variance_floors:
            covariance[columns, columns] += shortfall(covariance[columns, columns], [floor])
        return Meat(covariance, df)


class FittedPart(Protocol):
    """A margin, a curve or a whole fit, which knows its own error."""

    @property
    def parameters(self) -> Array: ...

    def influence(self) -> Influence:
        """Return the training rows' influence on `parameters`."""

    def with_parameters(self, parameters: Array) -> Self:
        """Return a copy that predicts from other parameters. It is not for further inference."""


class Uncertainty(NamedTuple):
    """The truth is expected at some estimates plus their `bias`, with a `covariance` about that.

    The covariance is known as well as a variance on `df` degrees of freedom.
    """

    covariance: Array
    df: float
    bias: Array

    @classmethod
    def none(cls, size: int) -> Self:
        return cls(np.zeros((size, size)), np.inf, np.zeros(size))

    @property
    def errors(self) -> Array:
        return np.sqrt(np.abs(self.covariance.diagonal()))

    @property
    def mean_squared_error(self) -> Array:
        return self.covariance + np.outer(self.bias, self.bias)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Draw errors about the expected truth, in shape (count, p), from the multivariate t."""
        normal = rng.standard_normal((count, len(self.bias))) @ covariance_factor(self.covariance).T
        if self.df == np.inf:
            return normal
        return normal / np.sqrt(rng.chisquare(self.df, (count, 1)) / self.df)


def uncertainty_of(influence: Influence, design: Design) -> Uncertainty:
    """Return V = B M B' + A: the sandwich covariance, plus any that is added."""
    meat, df = influence.meat(design)
    # At a family's boundary the bread is so large that the plain product would lose all digits.
    loadings = influence.bread @ covariance_factor(meat)
    return Uncertainty(loadings @ loadings.T + influence.added_covariance, df, influence.bias)
