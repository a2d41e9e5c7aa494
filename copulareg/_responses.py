"""The responses of some rows: exact values, or intervals from ties and censoring."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from copulareg._arrays import Array

# Intervals whose mean width is under this hide almost none of the order: taking them at their
# middles adds a variance of width^2 / 12, which moves Kendall's tau by under 0.005.
NARROW = 0.05


@dataclass(frozen=True)
class Responses:
    """Each of d responses lies from `lower` to `upper` in each row, and the two are equal if exact.

    A censored value has an infinite end, or on the uniform scale one at 0 or 1. The `table` is the
    layout that families and storage take: the upper ends, and then the lower ends if any differ.
    Any times of `entry` stand between the two. A missing value has both ends open.
    """

    table: Array
    d: int = 2

    @classmethod
    def exact(cls, values: Array) -> Self:
        return cls(values, values.shape[1])

    @classmethod
    def between(cls, lower: Array, upper: Array, entry: Array | None = None) -> Self:
        return cls(
            np.hstack([upper, lower] if entry is None else [upper, entry, lower]), upper.shape[1]
        )

    def __len__(self) -> int:
        return len(self.table)

    @property
    def has_intervals(self) -> bool:
        return self.table.shape[1] > self.d

    @property
    def lower(self) -> Array:
        return self.table[:, -self.d :]

    @property
    def upper(self) -> Array:
        return self.table[:, : self.d]

    @property
    def entry(self) -> Array | None:
        """The values that a row's responses had to pass for it to be seen at all, if any had."""
        return self.table[:, self.d : -self.d] if self.table.shape[1] > 2 * self.d else None

    @property
    def is_missing(self) -> Array:
        return np.isneginf(self.lower) & np.isposinf(self.upper)

    @property
    def ends(self) -> tuple[Array, Array]:
        return self.lower, self.upper

    @property
    def middles(self) -> Array:
        """The exact values, and the middles of any intervals, in shape (n, d)."""
        return (self.upper + self.lower) / 2 if self.has_intervals else self.table

    def mean_widths(self, weights: Array) -> Array:
        return np.average(self.upper - self.lower, axis=0, weights=weights)

    def take(self, rows: Array | slice) -> Self:
        return replace(self, table=self.table[rows])

    def one(self, k: int) -> Self:
        """Return one response without its entry, as a view."""
        step = self.d if self.entry is None else 2 * self.d
        return replace(self, table=self.table[:, k::step], d=1)

    def select(self, order: Sequence[int]) -> Self:
        """Keep the responses at some positions."""
        if len(order) == 1 and self.entry is None:
            return self.one(order[0])
        columns = [start + k for start in range(0, self.table.shape[1], self.d) for k in order]
        return replace(self, table=self.table[:, columns], d=len(order))

    def simplest(self) -> Self:
        """Return these as exact values if no interval has any width."""
        is_exact = self.has_intervals and np.array_equal(*self.ends)
        return replace(self, table=self.upper) if is_exact else self
