"""Named columns from a pandas or polars frame, a mapping or an array."""

import copy
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulareg._messages import brief, counted, quoted
from copulareg._tables.absent import TOP_ROWS, explain_absence
from copulareg._tables.columns import Column, read_column
from copulareg._tables.containers import as_series, as_table, from_polars, is_polars, to_polars


class Frame:
    """A read-only view of the user's table. The columns of an array are x0, x1, and so on."""

    def __init__(self, table: Any, argument: str = "X") -> None:
        self.argument = argument
        self.table = as_table(table, argument)
        self.is_polars = is_polars(self.table)
        labels = list(self.table.columns)
        self.is_named = labels != list(range(len(labels))) or not labels
        self.names = [str(label) if self.is_named else f"x{label}" for label in labels]
        self.has_index = isinstance(table, pd.DataFrame | pd.Series)
        if len(self) == 0:
            raise ValueError(f"{argument} has no rows.")

    def __len__(self) -> int:
        return len(self.table)

    @property
    def index(self) -> pd.Index:
        return pd.RangeIndex(len(self)) if self.is_polars else self.table.index

    def has(self, name: str) -> bool:
        return bool(self._positions(name))

    def column(self, name: str) -> Column:
        return read_column(name, self.labels(name))

    def labels(self, name: str) -> Any:
        """Return the one column of this name, as the pandas series that it is."""
        positions = self._positions(name)
        if not positions:
            raise ValueError(self._absent(name))
        if len(positions) > 1:
            raise ValueError(
                f"{self.argument} has {len(positions)} columns named {name!r}. "
                "Rename or drop the duplicates."
            )
        return self.series(positions[0])

    def series(self, position: int) -> Any:
        if self.is_polars:
            return from_polars(self.table.to_series(position))
        return self.table.iloc[:, position]

    def take(self, positions: Any) -> "Frame":
        part = copy.copy(self)
        part.table = self.table[positions] if self.is_polars else self.table.iloc[positions]
        return part

    def check_aligned(self, other: "Frame") -> None:
        """Refuse a companion whose rows cannot be matched to these by position."""
        if len(other) != len(self):
            raise ValueError(
                f"{self.argument} has {counted(len(self), 'row')}, but {other.argument} has "
                f"{len(other):,}. They must have the same length."
            )
        if not (self.has_index and other.has_index) or self.index.equals(other.index):
            return
        if self.index.nlevels == other.index.nlevels and self.index.isin(other.index).all():
            raise ValueError(
                f"{self.argument} and {other.argument} have the same index labels in a different "
                f"order. Reindex {other.argument}, or pass it as an array to match by position."
            )

    def with_columns(
        self, new: Mapping[str, Any], without: Sequence[str] = (), library: str = "default"
    ) -> Any:
        """Return a copy with columns set and removed, by default in the same library."""
        table = self.table
        # A polars frame with no columns would lose its rows.
        is_empty = not new and set(without) >= set(self.names)
        if not is_empty and (library == "polars" or (self.is_polars and library != "pandas")):
            import polars

            if not self.is_polars:
                named = enumerate(self.names)
                table = polars.DataFrame([to_polars(n, self.series(k).array) for k, n in named])
            added = [to_polars(name, new[name]) for name in new]
            return table.drop(*without).with_columns(added)
        table = self._to_pandas().drop(columns=list(without))
        for name, values in new.items():
            table[name] = values
        return table

    def _to_pandas(self) -> pd.DataFrame:
        if self.is_polars:
            return pd.DataFrame({name: self.series(k) for k, name in enumerate(self.names)})
        renamed = [str(label) for label in self.table.columns] != self.names
        return self.table.set_axis(self.names, axis=1) if renamed else self.table

    def _positions(self, name: str) -> list[int]:
        # Python normalises the names inside a formula's calls: a micro sign becomes a mu.
        same = [k for k, other in enumerate(self.names) if other == name]
        return same or [k for k, other in enumerate(self.names) if _normal(other) == _normal(name)]

    def _absent(self, name: str) -> str:
        start = f"Column {brief(name)} is not in {self.argument}"
        if not self.is_named:
            return (
                f"{start}, which has no column names and n_features={len(self.names)}. Call its "
                f"columns {quoted(self.names, 5)} in the formula, or pass a data frame."
            )
        top = self.table.head(TOP_ROWS)
        rows = top.rows() if self.is_polars else top.to_numpy(object)
        labels = [
            label if isinstance(label, tuple) else (label,) for label in self.index[:TOP_ROWS]
        ]
        cells = [(*label, *row[:100]) for label, row in zip(labels, rows, strict=True)]
        hint = explain_absence(name, self.names, self.index.names, cells)
        return f"{start}, whose columns are {quoted(self.names, 15)}. {hint}"


def vector_frame(values: Any, argument: str) -> Frame:
    """Wrap a single column, in any container."""
    series = as_series(values)
    frame = Frame(values if series is None else series.to_frame(), argument)
    frame.has_index = isinstance(values, pd.DataFrame | pd.Series)
    if len(frame.names) != 1:
        raise ValueError(f"{argument} must be a single column; got {len(frame.names)} columns.")
    frame.names, frame.is_named = [argument], False
    return frame


def with_responses(frame: Frame, y: Any, names: Sequence[str]) -> Any:
    """Return the table with the columns of y as `names`: by their own names, or else in order."""
    if y is None:
        return frame.with_columns({})
    given = Frame(y, "y") if len(np.shape(y)) == 2 or isinstance(y, Mapping) else None
    if given is not None and not given.is_named and len(given.names) == len(names):
        given.names, given.is_named = list(names), True
    if given is None or not given.is_named:
        raise ValueError(
            f"y must have a column for each of {quoted(names)}; got shape {np.shape(y)}."
        )
    frame.check_aligned(given)
    return frame.with_columns({name: given.labels(name).array for name in names})


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name)
