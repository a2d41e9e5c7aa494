"""From the rows' influences to a covariance: the one source of uncertainty.

An estimate that solves sum_i w_i psi_i = 0 errs, to first order, by B sum_i w_i psi_i. Here psi_i
is row i's estimating function and B is the inverse of minus the sum's derivative. A fitted part
gives psi and B as an `Influence`, and knows nothing of the sampling design. `uncertainty_of` knows
the design, and nothing of the parts.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self

import numpy as np
from scipy.linalg import block_diag

from copulareg._arrays import Array, blocks
from copulareg._solvers.designs.units import Units


class ScoreBlock(NamedTuple):
    """Some columns of psi, as `loadings` in shape (n, q) times `residuals` in shape (n,).

    The loadings are fixed by the covariates, and the residuals have mean zero.
    """

    loadings: Array
    residuals: Array


class FurtherError(NamedTuple):
    """The `second_moment` of the truth about an estimate, in shape (p, p), and its mean."""

    second_moment: Array
    shift: Array


@dataclass(frozen=True)
class Influence:
    """Each row's first-order effect, B psi_i for a unit of its weight, on p parameters.

    Attributes
    ----------
    bread
        B, in shape (p, q).
    scores
        The q columns of psi, in blocks.
    further_error
        Maps the covariance of the summed psi to any error that is not from sampling them, such as
        the bias of smoothing.
    least_meats
        Covariances of the summed psi that a model implies. The sandwich is raised to each of them.
    inverse_information
        If given, a design's df is lowered where a few units dominate in this metric.
    """

    bread: Array
    scores: Sequence[ScoreBlock]
    further_error: Callable[[Array], FurtherError] | None = None
    inverse_information: Array | None = None
    least_meats: Sequence[Array] = ()

    def psi(self, rows: slice = slice(None)) -> Array:
        """Return the estimating function at some rows, with q columns."""
        return np.hstack([b.loadings[rows] * b.residuals[rows, None] for b in self.scores])

    def then(
        self,
        carried: Array,
        bread: Array,
        scores: Sequence[ScoreBlock],
        further_error: Callable[[Array], FurtherError] | None = None,
    ) -> "Influence":
        """Add a second stage, whose parameters also move by `carried` times the errors of these.

        The joint bread is [[B1, 0], [carried B1, B2]].
        """
        p, q = self.bread.shape
        onward = np.vstack([np.eye(p), carried])

        def both(meat: Array) -> FurtherError:
            moment, shift = _further(self.further_error, meat[:q, :q], p)
            moment, shift = onward @ moment @ onward.T, onward @ shift
            own = _further(further_error, meat[q:, q:], len(bread))
            moment[p:, p:] += own.second_moment + np.outer(shift[p:], own.shift)
            moment[:p, p:] += np.outer(shift[:p], own.shift)
            moment[p:] += np.outer(own.shift, shift)
            return FurtherError(moment, shift + np.r_[np.zeros(p), own.shift])

        joint = np.hstack([onward @ self.bread, np.vstack([np.zeros((p, bread.shape[1])), bread])])
        return Influence(joint, [*self.scores, *scores], both)

    def among(self, index: Array, weights: Array, all_weights: Array) -> "Influence":
        """Restate this for more rows, of which those at `index` were fitted with `weights`."""

        def spread(values: Array) -> Array:
            out = np.zeros((len(all_weights), *values.shape[1:]))
            out[index] = values
            return out

        ratio = weights / all_weights[index]
        scores = [ScoreBlock(spread(b.loadings), spread(b.residuals * ratio)) for b in self.scores]
        return replace(self, scores=scores)


class FittedPart(Protocol):
    """A margin or a curve, which knows its own error."""

    @property
    def parameters(self) -> Array: ...

    def influence(self) -> Influence:
        """Return the training rows' influence on `parameters`."""

    def with_parameters(self, parameters: Array) -> Self:
        """Return a copy that predicts from other parameters. It is not for further inference."""


class Uncertainty(NamedTuple):
    """The mean squared error of some estimates, and the degrees of freedom with which it is known.

    Smoothing biases them, so the truth is expected at a `shift` from them. That is part of the
    `covariance`.
    """

    covariance: Array
    df: float
    shift: Array | float = 0.0

    @property
    def about_centre(self) -> "Uncertainty":
        """The error that is left once the estimates are moved by `shift`."""
        return Uncertainty(self.covariance - np.outer(self.shift, self.shift), self.df)

    @property
    def root(self) -> Array:
        """The symmetric root R, so that the standard error of d'beta is the length of d'R."""
        return square_root(self.covariance)

    def draws(self, count: int, rng: np.random.Generator) -> Array:
        """Draw errors of the estimates, in shape (count, p), from the multivariate t."""
        normal = rng.standard_normal((count, len(self.covariance))) @ self.root
        if self.df == np.inf:
            return normal
        return normal / np.sqrt(rng.chisquare(self.df, (count, 1)) / self.df)


def uncertainty_of(
    influences: Sequence[Influence], weights: Array, units: Units | None
) -> Uncertainty:
    """Return the joint covariance V = B M B' of several parts, plus each one's further error.

    B holds the parts' breads on its diagonal. M is the covariance of their stacked sums of psi:
    sum_i w_i psi_i psi_i' for independent rows, whose weights are counts, and under a design the
    sum of the outer products of `Units.pieces`.
    """
    score_slices = _consecutive([part.bread.shape[1] for part in influences])
    if units is None:
        meat, df = np.zeros(()), np.inf
        for rows in blocks(len(weights)):
            psi = np.hstack([part.psi(rows) for part in influences])
            meat = meat + (psi.T * weights[rows]) @ psi
    else:
        split = [
            units.pieces(block.loadings * weights[:, None], block.residuals)
            for part in influences
            for block in part.scores
        ]
        pieces = np.hstack([block.values for block in split])
        meat = pieces.T @ pieces
        df = min(block.df for block in split)
        for part, columns in zip(influences, score_slices, strict=True):
            if (metric := part.inverse_information) is not None:
                df = min(df, _satterthwaite_df(pieces[:, columns], metric, units.copies))
    for part, columns in zip(influences, score_slices, strict=True):
        meat[columns, columns] += shortfall(meat[columns, columns], part.least_meats)
    bread = block_diag(*(part.bread for part in influences))
    further = [
        _further(part.further_error, meat[columns, columns], len(part.bread))
        for part, columns in zip(influences, score_slices, strict=True)
    ]
    moments, shifts = zip(*further, strict=True)
    return Uncertainty(bread @ meat @ bread.T + block_diag(*moments), df, np.concatenate(shifts))


class DesignEffect(NamedTuple):
    """The variances of q weighted sums under a `design`, and if the rows were `independent`.

    `effective_units` is (sum_g t_g^2)^2 / sum_g t_g^4 for each sum's pieces t, and `df` is the
    design's own.
    """

    design: Array
    independent: Array
    effective_units: Array
    df: float

    @property
    def overall(self) -> float:
        """Kish's design effect, for all the sums together."""
        return float(self.design.sum() / max(self.independent.sum(), 1e-300))


def design_effect(block: ScoreBlock, weights: Array, units: Units) -> DesignEffect:
    """Compare the variance of sum_i w_i psi_i under a design with sum_i w_i psi_i^2."""
    pieces = units.pieces(block.loadings * weights[:, None], block.residuals)
    squares = pieces.values**2
    variances = squares.sum(axis=0)
    independent = np.einsum("i,ij,ij->j", weights * block.residuals**2, *[block.loadings] * 2)
    shares = squares / np.maximum(variances, 1e-300)
    effective_units = 1 / np.maximum(np.einsum("ij,ij->j", shares, shares), 1 / len(squares))
    return DesignEffect(variances, independent, effective_units, pieces.df)


def shortfall(covariance: Array, floors: Sequence[Array]) -> Array:
    """Return what raises a covariance to each floor, in just the directions where it is below.

    Those are the eigenvectors of floor - covariance relative to their sum, so the result does not
    depend on the coordinates.
    """
    added = np.zeros(covariance.shape)
    for floor in floors:
        values, vectors = np.linalg.eigh(floor + covariance + added)
        keep = values > 1e-12 * values[-1]
        roots, vectors = np.sqrt(values[keep]), vectors[:, keep]
        gaps, axes = np.linalg.eigh(
            (vectors / roots).T @ (floor - covariance - added) @ (vectors / roots)
        )
        directions = (vectors * roots) @ axes
        added += (directions * np.maximum(gaps, 0)) @ directions.T
    return added


def square_root(matrix: Array) -> Array:
    """Return the symmetric root of a covariance; negative eigenvalues count as zero."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def _further(error: Callable[[Array], FurtherError] | None, meat: Array, size: int) -> FurtherError:
    return error(meat) if error else FurtherError(np.zeros((size, size)), np.zeros(size))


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


def _consecutive(sizes: Sequence[int]) -> list[slice]:
    stops = np.cumsum(sizes)
    return [slice(stop - size, stop) for stop, size in zip(stops, sizes, strict=True)]
