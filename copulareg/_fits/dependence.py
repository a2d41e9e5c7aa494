"""What a pair copula and a vine share: their rows, their margins, and the user's model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np

from copulareg._arguments import Seed, check_choice
from copulareg._arrays import Array, thinned
from copulareg._data.observations import Observations
from copulareg._findings import Finding, report
from copulareg._fits.curve import Curve
from copulareg._formulas.responses import response_values
from copulareg._formulas.rows import Rows
from copulareg._formulas.terms import outcome_of
from copulareg._margins.margins import Margins
from copulareg._rectangles import middles
from copulareg._solvers.inference.uncertainty import Uncertainty, uncertainty_of

if TYPE_CHECKING:
    from copulareg._fits.fit import Fit

KINDS = ("theta", "eta", "tau", "spearman", "lower_tail", "upper_tail")
# This one rests on the margins too, which an estimator alone does not have.
ODDS_RATIO = "odds_ratio"
# The chance that both responses are beyond a quantile, over the chance for one. It is the measure
# of a model whose margins are cut there.
TAIL = "tail"


def check_kind(kind: Any) -> None:
    if isinstance(kind, str) and kind == ODDS_RATIO:
        raise ValueError(
            "The odds ratio needs the margins as well as the copula. Pass the pipeline to "
            "average or contrast, or use the predict of an Analysis."
        )
    check_choice("kind", kind, KINDS)


class Origin(NamedTuple):
    """The user's `model` taken apart. A clone of it fits the same model to other responses.

    `steps` come before the `estimator`, and `margins` is the one that makes its responses.
    That step reads the `raw_columns`, which may hold further responses.
    """

    model: Any = None
    estimator: Any = None
    steps: tuple[Any, ...] = ()
    searches: tuple[Any, ...] = ()
    margins: Any = None
    raw_columns: tuple[str, ...] = ()

    def prepare(self, X: Any) -> Any:
        """Pass input through the steps before the estimator."""
        for step in self.steps:
            X = step.transform(X)
        return X


@dataclass(frozen=True)
class Dependence(ABC):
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
    def copulas(self) -> "list[Fit]":
        """The fitted pair copulas: a vine's edges that are not independent, or else the fit."""

    @abstractmethod
    def with_curves(self, curves: Sequence[Curve]) -> Self:
        """Return a draw with another curve for each of `copulas`."""

    @abstractmethod
    def theta_of(self, etas: Sequence[Array]) -> Array:
        """Return theta, from an eta for each of `copulas`."""

    @abstractmethod
    def predict(self, rows: Rows, kind: str = "theta") -> Array:
        """Return any of `KINDS` at new rows."""

    @abstractmethod
    def logpdf(self, u: Array, theta: Array) -> Array: ...

    @abstractmethod
    def sample(self, theta: Array, seed: Seed) -> Array:
        """Draw the uniform responses once for each row."""

    @abstractmethod
    def mass(self, theta: Array, low: Array, high: Array) -> Array:
        """Return the chance that each row's responses all lie between their limits."""

    @property
    def parameters(self) -> Array:
        """Those of the margins, and then each curve's."""
        margins = [part.parameters for part in self.margins.parts] if self.margins else []
        return np.concatenate([*margins, *(copula.curve.parameters for copula in self.copulas)])

    def with_parameters(self, parameters: Array) -> Self:
        """Return a copy that predicts from other parameters."""
        start, curves = self.margins.spans[-1].stop if self.margins else 0, []
        for copula in self.copulas:
            stop = start + len(copula.curve.parameters)
            curves.append(copula.curve.with_parameters(parameters[start:stop]))
            start = stop
        margins = self.margins and self.margins.with_parameters(parameters)
        return replace(self.with_curves(curves), margins=margins)

    @property
    def tail(self) -> float | None:
        """The quantile at which the margins are cut, if they are."""
        return self.margins.tail if self.margins else None

    def measure(self, kind: Any, also: tuple[str, ...] = ()) -> str:
        """Check a kind, which may `also` be one of those. None is the model's own measure."""
        if kind is None:
            return TAIL if self.tail else "tau"
        if self.tail and isinstance(kind, str) and kind not in (TAIL, "theta", "eta"):
            raise ValueError(
                f"A model with tail={self.tail:g} assumes no family, so it says nothing of "
                f"kind={kind!r}. Leave out kind, or fit it again without tail."
            )
        if not self.tail and not (isinstance(kind, str) and kind in also):
            check_kind(kind)
        return kind

    def with_pareto_tails(self) -> Self:
        """Return the fit for answers on the data's scale."""
        return replace(self, margins=self.margins and self.margins.with_pareto_tails)

    def uncertainty(self) -> Uncertainty:
        """Return the joint error of `parameters`.

        A curve's influence already holds the margins' effect on it, so the two are only stacked.
        """
        if self.is_draw:
            return Uncertainty(np.zeros((len(self.parameters),) * 2), np.inf)
        for copula in self.copulas[:1]:
            copula.check_independence()
        margins = None if self.tail else self.margins
        if margins and margins.is_fixed:
            message = (
                "The intervals hold the CustomMargins fixed. If those were estimated, then "
                "intervals on the data's scale leave out their error, and are too narrow."
            )
            report(Finding("fixed margins", (), message))
            margins = None
        if margins is None and len(self.copulas) == 1:
            return self.copulas[0].curve.uncertainty()
        data, curves = self.data, [copula.curve.influence() for copula in self.copulas]
        if margins is None:
            return uncertainty_of(curves, data.weights, data.units)
        if (index := self.margin_rows()) is None:
            raise ValueError(
                "The margins were fitted to other rows than the copula, so their joint error is "
                "unknown. Give both steps the same rows and weights."
            )
        whole, index = margins.fitted_rows(index)
        influences = [margin.influence() for margin in margins.parts]
        influences += [curve.among(index, data.weights, whole.weights) for curve in curves]
        return uncertainty_of(influences, whole.weights, whole.units)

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
            left = margins.data.terms.responses
            names = [outcome_of(left[k]).label for k in self.margin_order()]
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
        some, d = thinned(np.arange(len(ours)), 200), self.data.terms.n_responses
        u = self.margins.to_uniform(
            theirs.take(index[some]), self.margins.data.responses[index[some]]
        )
        # The copula's left side may transform exact values; intervals are compared at the middle.
        columns = dict(zip(self.margins.output, middles(u, d).T, strict=True))
        u = response_values(self.data.recipe, columns)
        is_same = np.allclose(u, middles(self.data.responses[some], d), rtol=0, atol=1e-6)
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
