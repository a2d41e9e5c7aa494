"""What one response's margin offers, whatever its kind."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._formula.recipe import Columns
from copulareg._formula.rows import Rows
from copulareg._inference.uncertainty import Influence
from copulareg._tables.frames import Frame

# The closest that an exact response comes to 0 or 1; nearer to 1, floats would round to it.
EDGE = 1e-15


@dataclass(frozen=True)
class Margin(ABC):
    """The distribution of the one response in `data`, given the covariates. It is a `FittedPart`.

    Values are those of the formula's left side, in shape (n,).
    """

    data: Observations

    @property
    def has_cells(self) -> bool:
        """Whether a value may fill an interval of the uniform scale, as a tied one does."""
        return False

    @cached_property
    def is_whole(self) -> bool:
        """Whether it takes the response for a count, or for some other whole number."""
        return self.has_cells and bool((self.data.ends[0] % 1 == 0).all())

    @property
    @abstractmethod
    def is_smooth(self) -> bool:
        """Whether it was fitted with any smoothing."""

    @abstractmethod
    def cdf(self, rows: Rows, values: Array) -> Array:
        """Return the chance that the response is at most the values."""

    @abstractmethod
    def quantile(self, rows: Rows, u: Array) -> Array:
        """Return the values at which `cdf` reaches u; infinite where censoring hides them."""

    def cell(self, rows: Rows, low: Array, high: Array) -> Array:
        """Return the uniform response for values from `low` to `high`, which are equal if exact.

        That is one column, or else the upper and the lower end if the margin `has_cells`.
        """
        return self.cdf(rows, high)[:, None]

    def point(self, rows: Rows, values: Array) -> Array:
        """Return the `cell` of values that are given, and were not drawn from the data."""
        return self.cell(rows, values, values)

    def log_density(self, rows: Rows, values: Array) -> Array | None:
        """Return the log-density at some values, if it has a closed form."""
        return None

    def is_past_record(self, rows: Rows, values: Array, is_upper: bool) -> Array:
        """Tell where the chance of passing a value is 0 only because no row went that far."""
        return np.zeros(len(values), bool)

    @property
    def is_ranked(self) -> bool:
        """Whether it rests on the rows' ranks, and so knows little beyond the records."""
        return False

    def is_hidden(self, values: Array) -> Array:
        """Tell where censoring hides the distribution."""
        return np.zeros(len(values), bool)

    def is_unseen(self, values: Array) -> Array:
        """Tell where a value is like none that the margin knows, so that `cell` must guess."""
        return np.zeros(len(values), bool)

    def columns_from(self, frame: Frame) -> Columns:
        """Return any columns that the margin needs in its rows, besides the covariates."""
        return {}

    def training_cells(self, some: Array | slice = slice(None)) -> Array:
        (low, high), rows = self.data.ends, self.data.rows
        return self.cell(
            rows if isinstance(some, slice) else rows.take(some), low[some, 0], high[some, 0]
        )

    @property
    @abstractmethod
    def parameters(self) -> Array: ...

    @abstractmethod
    def influence(self) -> Influence: ...

    @abstractmethod
    def with_parameters(self, parameters: Array) -> Self: ...

    @property
    def censored_side(self) -> int:
        """1 if the response is censored on the right, -1 on the left, and 0 if it never is."""
        low, high = (ends[~self.data.responses.is_missing] for ends in self.data.ends)
        return -1 if np.isneginf(low).any() else int(np.isposinf(high).any())

    @property
    def seen_range(self) -> tuple[float, float]:
        """The lowest limit of detection, and the end of follow-up."""
        low, high = self.data.ends
        return high.min(), low.max()

    @property
    def right_side(self) -> str:
        """That of the formula by which the margin was fitted."""
        return self.data.terms.sides[1]

    @property
    def innermost(self) -> "Margin":
        """The margin that this one adapts, or else itself."""
        return self


class FixedMargin(Margin):
    """A margin whose own error enters no interval."""

    @property
    def parameters(self) -> Array:
        return np.empty(0)

    def influence(self) -> Influence:
        return Influence.of(np.empty((0, 0)), [])

    def with_parameters(self, parameters: Array) -> Self:
        return self


@dataclass(frozen=True)
class AdaptedMargin(Margin):
    """A margin that is a further step after a `first` one, of the same response and rows."""

    first: Margin

    @property
    def has_cells(self) -> bool:
        return self.first.has_cells

    @cached_property
    def is_whole(self) -> bool:
        return self.first.is_whole

    @property
    def is_smooth(self) -> bool:
        return self.first.is_smooth

    @property
    def seen_range(self) -> tuple[float, float]:
        return self.first.seen_range

    @property
    def innermost(self) -> Margin:
        return self.first.innermost

    def columns_from(self, frame: Frame) -> Columns:
        return self.first.columns_from(frame)

    def is_past_record(self, rows: Rows, values: Array, is_upper: bool) -> Array:
        return self.first.is_past_record(rows, values, is_upper)
