"""What a pair copula and a vine share: their rows, their margins, and the user's model."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from copulareg._arguments import Seed
from copulareg._arrays import Array, thinned
from copulareg._data.observations import Observations
from copulareg._formulas.responses import response_values
from copulareg._formulas.rows import Rows
from copulareg._formulas.terms import outcome_of
from copulareg._margins.margins import Margins
from copulareg._rectangles import middles

KINDS = ("theta", "eta", "tau", "lower_tail", "upper_tail")


class Origin(NamedTuple):
    """The user's `model` taken apart. A clone of it fits the same model to other responses.

    `steps` come before the `estimator`, and `margins` is the one that makes its responses.
    """

    model: Any = None
    estimator: Any = None
    steps: tuple[Any, ...] = ()
    searches: tuple[Any, ...] = ()
    margins: Any = None

    def prepare(self, X: Any) -> Any:
        """Pass input through the steps before the estimator."""
        for step in self.steps:
            X = step.transform(X)
        return X


@dataclass(frozen=True)
class Dependence(ABC):
    """A copula fitted to `data`. A vine's theta has a column for each edge.

    An estimator knows nothing of what surrounds it, so `fit_of` adds `margins` and `origin`.
    """

    data: Observations
    margins: Margins | None = field(default=None, kw_only=True)
    origin: Origin = field(default=Origin(), kw_only=True)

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
        if self.margins is None or (index := self.margin_rows()) is None:
            return self.data
        return self.data.with_covariates_of(self.margins.data, index)
