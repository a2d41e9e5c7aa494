"""Named columns from a pandas or polars frame, a mapping or an array."""

import difflib
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.utils import check_array

from copulareg._arrays import Array
from copulareg._formulas.columns import Column, read_column
from copulareg._messages import counted, quoted


class Frame:
    """A read-only view of the user's table. The columns of an array are x0, x1, and so on."""

    def __init__(self, table: Any, argument: str = "X") -> None:
        self.argument = argument
        self.table = _as_table(table, argument)
        self.is_polars = _is_polars(self.table)
        labels = list(self.table.columns)
        self.is_named = labels != list(range(len(labels)))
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
        positions = self._positions(name)
        if not positions:
            raise ValueError(self._absent(name))
        if len(positions) > 1:
            raise ValueError(
                f"{self.argument} has {len(positions)} columns named {name!r}. "
                "Rename or drop the duplicates."
            )
        return read_column(name, self.series(positions[0]))

    def series(self, position: int) -> Any:
        if self.is_polars:
            return _from_polars(self.table.to_series(position))
        return self.table.iloc[:, position]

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
        self, new: Mapping[str, Array], without: Sequence[str] = (), library: str = "default"
    ) -> Any:
        """Return a copy with columns set and removed, by default in the same library."""
        table = self.table
        if library == "polars" or (self.is_polars and library != "pandas"):
            import polars

            table = table if self.is_polars else polars.from_pandas(self._to_pandas())
            added = [polars.Series(name, new[name], nan_to_null=True) for name in new]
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
        start = f"Column {name!r} is not in {self.argument}"
        if not self.is_named:
            return (
                f"{start}, which has no column names and n_features={len(self.names)}. Call its "
                f"columns {quoted(self.names, 5)} in the formula, or pass a data frame."
            )
        folded = {_normal(other).strip().casefold(): other for other in self.names}
        near = difflib.get_close_matches(name.strip().casefold(), folded, n=1)
        if not self.is_polars and name in self.table.index.names:
            hint = "It is in the index: call reset_index() first."
        elif name == "pi":
            hint = "For the constant, write np.pi."
        else:
            hint = f"Did you mean {folded[near[0]]!r}?" if near else "Check the formula."
        return f"{start}, whose columns are {quoted(self.names, 15)}. {hint}"


def is_vector(table: Any) -> bool:
    """Tell whether the input is a flat list of values with no name."""
    if isinstance(table, list | tuple | range):
        return len(table) > 0 and np.ndim(table[0]) == 0
    is_flat = len(getattr(table, "shape", ())) == 1 and not getattr(table.dtype, "names", None)
    return is_flat and getattr(table, "name", None) in (None, "")


def vector_frame(values: Any, argument: str) -> Frame:
    """Wrap a single column, in any container."""
    if _is_polars(values) and not hasattr(values, "columns"):
        values = _from_polars(values).to_numpy()
    elif not hasattr(values, "shape") and hasattr(values, "__array__"):
        values = np.asarray(values)
    is_flat = is_vector(values) or len(getattr(values, "shape", ())) == 1
    frame = Frame(pd.Series(values).rename(None).to_frame() if is_flat else values, argument)
    frame.has_index = isinstance(values, pd.DataFrame | pd.Series)
    if len(frame.names) != 1:
        raise ValueError(f"{argument} must be a single column; got {len(frame.names)} columns.")
    frame.names, frame.is_named = [argument], False
    return frame


def _as_table(table: Any, argument: str) -> Any:
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series | pd.Index) or _is_polars(table):
        if hasattr(table, "collect"):
            raise ValueError(f"{argument} is a lazy frame. Call collect() on it first.")
        return table.to_frame() if hasattr(table, "to_frame") else table  # type: ignore[union-attr]
    if issparse(table):
        raise ValueError(f"{argument} is sparse, which is not supported. Call toarray() on it.")
    if isinstance(table, Mapping):
        is_row = all(np.ndim(value) == 0 for value in table.values())
        return pd.DataFrame(dict(table), index=[0] if is_row else None)
    if hasattr(table, "to_pandas"):
        return table.to_pandas()
    if isinstance(table, np.ma.MaskedArray) or getattr(getattr(table, "dtype", 0), "names", None):
        return pd.DataFrame(table)
    if table is None or isinstance(table, str):
        raise ValueError(f"{argument} must be a data frame or a 2-D array; got {table!r}.")
    if isinstance(table, list | tuple) and table and np.ndim(table[0]) == 1:
        return pd.DataFrame(table)
    array = check_array(table, dtype=None, ensure_all_finite=False, input_name=argument)
    return pd.DataFrame(array, copy=False)


def _is_polars(table: Any) -> bool:
    return type(table).__module__.startswith("polars")


def _from_polars(series: Any) -> Any:
    dtype = series.dtype
    kind = dtype.base_type().__name__
    if kind == "Enum":
        return pd.Series(pd.Categorical(series.to_list(), dtype.categories.to_list()))
    if kind == "Categorical":
        return pd.Series(pd.Categorical(series.to_list()))
    if dtype.is_numeric() or kind in ("Date", "Datetime", "Duration"):
        values = pd.Series(series.to_numpy())
        return values.dt.tz_localize("UTC") if getattr(dtype, "time_zone", None) else values
    return pd.Series(series.to_list(), dtype=object)


def _normal(name: str) -> str:
    return unicodedata.normalize("NFKC", name)
