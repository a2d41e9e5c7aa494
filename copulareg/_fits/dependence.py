"""What a pair copula and a vine share: their rows, their margins, and the user's model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Generic, NamedTuple, Self, TypeVar

import numpy as np

from copulareg._arguments import Seed
from copulareg._arrays import Array, thinned
from copulareg._checks.distribution import check_volatility
from copulareg._data.observations import Observations
from copulareg._findings import Finding, report
from copulareg._fits.measures import CELL_KINDS, TAIL, check_kind
from copulareg._formula.responses import response_values
from copulareg._formula.rows import Rows
from copulareg._inference.uncertainty import FittedPart, Influence, Uncertainty, uncertainty_of
from copulareg._margins.margins import Margins
from copulareg._responses import Responses
from copulareg._tables.frames import Frame, with_responses

# A fitted pair copula, which is itself a `Dependence`.
PairCopula = TypeVar("PairCopula", bound=FittedPart)


class Origin(NamedTuple):
    """The user's `model` taken apart. A clone of it fits the same model to other responses.

    `steps` come before the `estimator`, and `margins` is the one that makes its responses.
    That step reads the `raw_columns`, which may hold further responses. If the model
    `is_joint`, those may come as y.
    """

    model: Any = None
    estimator: Any = None
    steps: tuple[Any, ...] = ()
    searches: tuple[Any, ...] = ()
    margins: Any = None
    raw_columns: tuple[str, ...] = ()
    is_joint: bool = False

    def prepare(self, X: Any, y: Any = None) -> tuple[Any, Any]:
        """Pass input through the steps before the estimator."""
        for step in self.steps:
            if self.is_joint and step is self.margins and y is not None:
                X, y = with_responses(Frame(X), y, self.raw_columns), None
            X = step.transform(X)
        return X, y


@dataclass(frozen=True)
class Dependence(ABC, Generic[PairCopula]):
    """A copula fitted to `data`. A vine's theta has a column for each edge.

    An estimator knows nothing of what surrounds it, so `fit_of` adds `margins` and `origin`.
    One that `is_draw` has other parameters than were fitted, and no error of its own.
    """

    data: Observations
    margins: Margins | None = field(default=None, kw_only=True)
    origin: Origin = field(default=Origin(), kw_only=True)
    is_draw: bool = field(default=False, kw_only=True)

    @property
    @abstractmethod
    def copulas(self) -> list[PairCopula]:
        """The fitted pair copulas: a vine's edges that are not independent, or else the fit."""

    @abstractmethod
    def with_copulas(self, copulas: Sequence[PairCopula]) -> Self:
        """Return a draw with another fit for each of `copulas`."""

    @abstractmethod
    def theta_of(self, etas: Sequence[Array]) -> Array:
        """Return theta, from an eta for each of `copulas`."""

    @abstractmethod
    def predict(self, rows: Rows, kind: str = "theta") -> Array:
        """Return any of `KINDS` at new rows."""

    @abstractmethod
    def logpdf(self, u: Responses, theta: Array) -> Array: ...

    @abstractmethod
    def sample(self, theta: Array, seed: Seed) -> Array:
        """Draw the uniform responses once for each row."""

    @abstractmethod
    def mass(self, theta: Array, low: Array, high: Array) -> Array:
        """Return the chance that each row's responses all lie between their limits."""

    @property
    def all_parameters(self) -> Array:
        """Those of the margins, and then each pair copula's."""
        parts: list[FittedPart] = [*(self.margins.parts if self.margins else ()), *self.copulas]
        return np.concatenate([np.empty(0), *(part.parameters for part in parts)])

    @cached_property
    def copula_spans(self) -> list[slice]:
        """Where each pair copula's parameters stand among all."""
        first = self.margins.spans[-1].stop if self.margins else 0
        ends = np.cumsum([first, *(len(copula.parameters) for copula in self.copulas)])
        return [slice(start, stop) for start, stop in pairwise(ends)]

    def with_copula_parameters(self, parameters: Array) -> Self:
        """Return a draw whose pair copulas take their parts of all the parameters."""
        pairs = zip(self.copulas, self.copula_spans, strict=True)
        return self.with_copulas([fit.with_parameters(parameters[span]) for fit, span in pairs])

    def with_all_parameters(self, parameters: Array) -> Self:
        margins = self.margins and self.margins.with_parameters(parameters)
        return replace(self.with_copula_parameters(parameters), margins=margins)

    @property
    def tail(self) -> float | None:
        """The quantile at which the margins are cut, if they are."""
        return self.margins.tail if self.margins else None

    @property
    def own_measure(self) -> str:
        """The measure by which tests and checks go."""
        return TAIL if self.tail else "tau"

    def measure(self, kind: Any) -> str:
        """Check a kind, which may need the margins. None is the model's own measure."""
        if kind is None:
            return self.own_measure
        if self.tail and isinstance(kind, str) and kind not in (TAIL, "theta", "eta"):
            raise ValueError(
                f"A model with tail={self.tail:g} assumes no family, so it says nothing of "
                f"kind={kind!r}. Leave out kind, or fit it again without tail."
            )
        if not self.tail:
            check_kind(kind, CELL_KINDS)
        return kind

    def with_pareto_tails(self) -> Self:
        """Return the fit for answers on the data's scale."""
        return replace(self, margins=self.margins and self.margins.with_pareto_tails)

    @abstractmethod
    def check_independence(self) -> None:
        """Report rows that are less independent than the design declares."""

    def check_distribution(self) -> None:
        """Report what spoils probabilities, quantiles and draws."""
        report(*check_volatility(self.data, self.outcome_names()))

    def joint_uncertainty(self) -> Uncertainty:
        """Return the error of `all_parameters`.

        A curve's psi already holds the margins' effect on it, so the bread is block-diagonal. The
        margins made the copula's responses, so their bias counts as error, and moves nothing.
        """
        if self.is_draw:
            return Uncertainty.none(len(self.all_parameters))
        self.check_independence()
        margins = None if self.tail else self.margins
        if margins and margins.is_fixed:
            message = (
                "The intervals hold the CustomMargins fixed. If those were estimated, then "
                "intervals on the data's scale leave out their error, and are too narrow."
            )
            report(Finding("fixed margins", (), message))
            margins = None
        if margins and margins.has_learner:
            message = (
                "Intervals on the data's scale hold the learner fixed. They leave out its error, "
                "and so are too narrow. For such an interval, use margins with no learner."
            )
            report(Finding("fixed learner", (), message))
        influences = [copula.influence() for copula in self.copulas]
        if margins is None:
            return uncertainty_of(Influence.stacked(influences), self.data.design)
        if (index := self.margin_rows()) is None:
            raise ValueError(
                "The margins were fitted to other rows than the copula, so their joint error is "
                "unknown. Give both steps the same rows and weights."
            )
        whole, index = margins.fitted_rows(index)
        parts = [margin.influence().with_bias_as_error() for margin in margins.parts]
        parts += [part.among(index, self.data.weights, whole.weights) for part in influences]
        return uncertainty_of(Influence.stacked(parts), whole.design)

    def margin_order(self) -> list[int]:
        """Return the position of each of the copula's responses in the margins' output."""
        terms = self.data.terms
        if self.margins is None:
            return list(range(terms.n_responses))
        if not all(response.is_column for response in terms.responses):
            raise ValueError(
                f"The left side of {terms} transforms the margins' output, which cannot be "
                "undone. Use the columns as they are, and rotate the family to flip a response."
            )
        return [self.margins.output.index(response.label) for response in terms.responses]

    def outcome_names(self) -> list[str]:
        """Name the responses as the user does: by the raw outcomes, if there are margins."""
        names, margins = self.data.response_names, self.margins
        if margins is not None and set(names) == set(margins.output):
            names = [margins.data.terms.outcome_labels[k] for k in self.margin_order()]
        return names

    def margin_rows(self) -> Array | None:
        """Return where the copula's rows are among the margins'; None if not all are."""
        if self.margins is None:
            return None
        ours, theirs = self.data.rows, self.margins.data.rows
        if ours.n_input != theirs.n_input or not np.isin(ours.positions, theirs.positions).all():
            return None
        index = theirs.positions.searchsorted(ours.positions)
        if self.is_draw:
            return index
        # Positions agree in any table of the same length, so compare some of the responses too.
        some = thinned(np.arange(len(ours)), 200)
        u = self.margins.to_uniform(
            theirs.take(index[some]), self.margins.data.responses.take(index[some])
        )
        # The copula's left side may transform exact values; intervals are compared at the middle.
        columns = dict(zip(self.margins.output, u.middles.T, strict=True))
        made = response_values(self.data.recipe, columns).middles
        is_same = np.allclose(made, self.data.responses.take(some).middles, rtol=0, atol=1e-6)
        return index if is_same else None

    def with_margin_covariates(self) -> Observations:
        """Return the data, with the covariates that only the margins use."""
        if self.margins is None or {*self.margins.data.terms.covariates} <= {
            *self.data.terms.covariates
        }:
            return self.data
        if (index := self.margin_rows()) is None:
            return self.data
        return self.data.with_covariates_of(self.margins.data, index)
