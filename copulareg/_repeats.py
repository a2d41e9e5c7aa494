"""Rows that repeat, so that costly work on them is done once."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from copulareg._arrays import Array, scattered

# Rows are merged only if that leaves at most this share of them.
_WORTH_MERGING = 0.9
_SAMPLED_ROWS = 25_000


class DistinctRows(NamedTuple):
    """The position of the `first` of each set of equal rows, and the set of each row, as `member`.

    Both are slices of everything if too few rows repeat.
    """

    first: Array | slice = slice(None)
    member: Array | slice = slice(None)

    @classmethod
    def of(cls, columns: Sequence[Array]) -> "DistinctRows":
        """Compare rows exactly. This is soonest done if the columns with most values come first."""
        length = len(columns[0])
        # In a long table, a sample shows whether that is worth its time.
        samples = [scattered(length, _SAMPLED_ROWS)] if length > 2 * _SAMPLED_ROWS else []
        for rows in (*samples, slice(None)):
            for member in _ever_finer_sets(column[rows] for column in columns):
                if member.max() >= _WORTH_MERGING * len(member):
                    return cls()
        return cls(first_rows(member), member)

    def total(self, weights: Array) -> Array:
        """Return the weight of each set."""
        return weights if isinstance(self.member, slice) else np.bincount(self.member, weights)


def row_numbers(table: Array) -> Array:
    """Number the distinct rows of a table as they first occur."""
    *_, numbers = _ever_finer_sets(table.T)
    return numbers


def first_rows(numbers: Array) -> Array:
    """Return where each of the `row_numbers` first occurs."""
    return np.maximum.accumulate(numbers).searchsorted(np.arange(numbers.max() + 1))


def _ever_finer_sets(columns: Iterable[Array]) -> Iterator[Array]:
    """Yield each row's set, where sets agree in the first column, the first two, and so on."""
    member = None
    for column in columns:
        codes, values = pd.factorize(column)
        member = codes if member is None else pd.factorize(member * len(values) + codes)[0]
        yield member


def row_keys(matrix: Array) -> Array:
    """Return a number for each row of a model matrix, which only equal rows share."""
    return matrix @ np.cos(np.arange(matrix.shape[1]))
