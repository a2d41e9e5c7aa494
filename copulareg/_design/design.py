"""What every sampling design offers. No code outside this folder asks which design it has."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from copulareg._arrays import Array, weighted_gram
from copulareg._design.batches import PairBatch
from copulareg._design.folds import FoldMaker
from copulareg._design.sums import Correlation, DesignEffect, Meat, ScoreBlock
from copulareg._findings import Finding
from copulareg._likelihood import Scores

Result = TypeVar("Result")


class Blocks(NamedTuple):
    """A `design` of independent blocks of rows, which stands in for another in a screen.

    Any `inflation` maps a column's position, and those of others, to the factors by which each
    pair's variance exceeds what the blocks show.
    """

    design: "Design"
    inflation: Callable[[int, Array], Array] | None = None


@dataclass(frozen=True)
class Design(ABC):
    """Which rows depend on each other, and so how much a sum over them errs.

    A *unit* is what was sampled independently: a row, a cluster, or in a series an innovation. The
    `weights` w are the rows' counts times any sampling weights. A `leverage` is a row's share of
    a fit, which shrank its residual, with its weight included.
    """

    weights: Array

    # The methods of `glrt_test` that allow for the design, with the default first.
    test_methods: ClassVar[tuple[str, ...]]
    # How a summary names its Wald statistics, and its cross-validation.
    statistic_name: ClassVar[str]
    left_out_name: ClassVar[str]

    @property
    @abstractmethod
    def n_units(self) -> float: ...

    @property
    @abstractmethod
    def df(self) -> float:
        """The units less the strata."""

    @property
    @abstractmethod
    def description(self) -> str:
        """The design in words; empty for plain independent rows."""

    @abstractmethod
    def take(self, rows: Array | slice) -> Self:
        """Follow some rows, or all of them into another order."""

    def window(self, rows: Array) -> Self:
        """Return the design for an estimate from some of the rows alone."""
        return self.take(rows)

    @abstractmethod
    def groups(self) -> tuple[Array, float]:
        """Return each row's group, where groups are all but independent, and their number."""

    def is_like(self, other: "Design") -> bool:
        """Tell whether two designs have groups of the same sizes, whatever their labels."""
        ours, theirs = (np.sort(np.bincount(design.groups()[0])) for design in (self, other))
        return np.array_equal(ours, theirs)

    # The error of a sum

    @abstractmethod
    def meat(
        self,
        scores: Sequence[ScoreBlock],
        leverage: Array | None = None,
        metrics: Sequence[tuple[slice, Array]] = (),
    ) -> Meat:
        """Return the covariance of sum_i w_i psi_i, and its degrees of freedom.

        Each of `metrics` is the inverse information of some columns of psi. The df is lowered
        where a few units dominate the sum in that metric.
        """

    @abstractmethod
    def resample(
        self, block: ScoreBlock, leverage: Array, key: Array, count: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the covariance of the sum, and `count` draws of it about zero.

        The `key` puts the rows in an order, so that a seed gives one answer however they stand.
        """

    @abstractmethod
    def effect(self, block: ScoreBlock) -> DesignEffect:
        """Compare the variances of the block's sums with sum_i w_i psi_i^2."""

    def effective_units(self, kernel: Array, n_rows: float) -> float:
        """Return Kish's effective number of units under a kernel, given that of the rows."""
        return n_rows

    def plain_covariance(
        self, from_information: Callable[[], Array], sandwich: Callable[[], Array]
    ) -> Array:
        """Return the covariance that trusts the model as far as the design lets it."""
        return sandwich()

    def dependence_effect(self, uniform: Callable[[], Array]) -> float:
        """Return how many rows tell as much about the dependence as one independent row."""
        return 1.0

    def smoothing_effect(
        self, matrix: Array, splines: Sequence[slice], scores: Callable[[], Array]
    ) -> float:
        """Return how many times over a design charges for a spline's degree of freedom."""
        return 1.0

    # Leverage, and floors for thin data

    @property
    @abstractmethod
    def squared_weights(self) -> Array:
        """What multiplies a row's variance in a sum: its count, or a squared sampling weight."""

    @abstractmethod
    def corrected_scores(
        self, fitted: Callable[[], Scores], left_out: Callable[[], Scores]
    ) -> Scores:
        """Return the scores from which to estimate the meat: at the fit, or as a jackknife."""

    def corrected_residuals(self, scores: Scores, variances: Callable[[], Array]) -> Array:
        """Undo any shrinking that is left in `corrected_scores`, given each row's var(phi)."""
        return scores.score

    def variance_floors(self, matrix: Array, inverse: Array, scores: Scores) -> list[Array]:
        """Return covariances of the sum of x_i r_i s_i, for where the scores cannot show theirs."""
        return self.rare_event_floors(matrix, scores)

    def rare_event_floors(self, matrix: Array, scores: Scores) -> list[Array]:
        """Return those that the model implies for events that did not happen."""
        factors = self.squared_weights * scores.rate**2
        return [weighted_gram(matrix, factors * floor) for floor in scores.variance_floors]

    def shared_variance(self, loadings: Array, residuals: Array) -> float:
        """Return what one correlation within units adds to the summed variances of some sums."""
        return 0.0

    # Cross-validation

    @abstractmethod
    def leave_out(
        self, by_row: Callable[[], Result], by_fold: Callable[[FoldMaker], Result]
    ) -> Result:
        """Cross-validate: row by row, or over the folds that the design makes of some scores."""

    def effective_df(self, edf: float, optimism: float) -> float:
        """Return the df that AIC charges, given what a fit gains on its own rows."""
        return edf

    def share_of_distinct_units(self, x: Array) -> float:
        """Return the share of rows that are not repeats of their unit at one value of x."""
        return 1.0

    # Checks and searches of the margins

    def rows_to_check(self, count: int) -> Array | slice:
        """Return about `count` rows that can stand for all in a check; all, if none can."""
        return slice(None)

    def with_copies_joined(self, copies: Callable[[], "Design | None"]) -> "Design":
        """Return the design in which any copies of a row are one unit."""
        return self

    @abstractmethod
    def pair_sums(self, scores: Array, cell: Array) -> tuple[float, float]:
        """Sum the weighted products of scores over pairs of units in one cell; and its variance."""

    def unpredictable(self, levels: list[Array], spreads: list[Array]) -> list[Array]:
        """Return the parts of the margins' scores that neighbouring units must not share."""
        return [*levels, *spreads]

    @property
    def neighbour_correlation(self) -> float:
        """The correlation that neighbours keep in `unpredictable`, though the margins are right."""
        return 0.0

    def noise(self, scores: Array, explained: Array, n_columns: int) -> Array:
        """Return the noise against which to test columns that have `explained` some scores."""
        return scores - explained

    def volatility_clustering(self, scores: Callable[[], Array]) -> Correlation | None:
        """Return how the size of a normal score follows the earlier ones; None with no order."""
        return None

    def undeclared(self, checks: Iterable[Result]) -> Iterable[Result]:
        """Pass on checks for dependent rows, unless the design has declared a dependence."""
        return checks

    def check_units(self) -> list[Finding]:
        """Find too few units for a test or an interval."""
        return []

    def check_support(self, columns: Array) -> list[Finding]:
        """Find a unit that all but decides some mix of these orthonormal columns."""
        return []

    # Screens

    def blocks(self, columns: Callable[[], Array], directions: Callable[[], Array]) -> Blocks:
        """Return independent blocks for a screen of `columns`, in shape (d, n)."""
        return Blocks(self)

    @abstractmethod
    def batch(self, columns: Array) -> PairBatch:
        """Prepare the sums of weighted `columns`, in shape (n, k), times many pairs' scores."""
