"""Any table or column that a user may hold, as pandas or polars."""

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import issparse
from sklearn.utils import check_array

from copulareg._messages import brief
from copulareg._tables.labels import is_alphabetical


def as_table(table: Any, argument: str) -> Any:
    """Return a pandas or polars frame."""
    if isinstance(table, pd.DataFrame):
        return table
    if isinstance(table, pd.Series | pd.Index) or is_polars(table):
        if hasattr(table, "collect"):
            raise ValueError(f"{argument} is a lazy frame. Call collect() on it first.")
        return table.to_frame() if hasattr(table, "to_frame") else table  # type: ignore[union-attr]
    if issparse(table):
        raise ValueError(f"{argument} is sparse, which is not supported. Call toarray() on it.")
    if _is_record(table):
        return _from_mapping(_fields(table), argument)
    if hasattr(table, "to_pandas"):
        return as_table(table.to_pandas(), argument)
    if isinstance(table, np.ma.MaskedArray) or getattr(getattr(table, "dtype", 0), "names", None):
        return pd.DataFrame(table)
    if table is None or isinstance(table, str):
        raise ValueError(f"{argument} must be a data frame or a 2-D array; got {brief(table)}.")
    if isinstance(table, list | tuple) and table and _is_record(table[0]):
        return pd.DataFrame([_fields(row) for row in table])
    if isinstance(table, list | tuple) and table and np.ndim(table[0]) == 1:
        return pd.DataFrame(table)
    array = check_array(table, dtype=None, ensure_all_finite=False, input_name=argument)
    return pd.DataFrame(array, copy=False)


def as_series(values: Any) -> pd.Series | None:
    """Return a flat container as a series with no name, and None for anything else."""
    if is_polars(values) and not hasattr(values, "columns"):
        return from_polars(values)
    if _is_arrow_column(values):
        return values.to_pandas().rename(None)
    if not hasattr(values, "shape") and hasattr(values, "__array__"):
        values = np.asarray(values)
    is_flat = is_vector(values) or len(getattr(values, "shape", ())) == 1
    return pd.Series(values).rename(None) if is_flat else None


def is_vector(table: Any) -> bool:
    """Tell whether the input is a flat list of values with no name."""
    if _is_record(table):
        return False
    if isinstance(table, list | tuple | range):
        return len(table) > 0 and np.ndim(table[0]) == 0 and not _is_record(table[0])
    is_flat = len(getattr(table, "shape", ())) == 1 and not getattr(table.dtype, "names", None)
    return _is_arrow_column(table) or (is_flat and getattr(table, "name", None) in (None, ""))


def row_as_table(table: Any, names: Collection[str]) -> Any:
    """Turn a series that is labelled by column names, such as `df.iloc[0]`, into a frame."""
    if isinstance(table, pd.Series) and table.name not in names and table.index.isin(names).any():
        return pd.DataFrame(
            [table.tolist()], [0 if table.name is None else table.name], table.index
        )
    return table


def is_polars(table: Any) -> bool:
    return type(table).__module__.startswith("polars")


def from_polars(series: Any) -> Any:
    """Convert a series without pyarrow, which polars' own conversion needs."""
    dtype = series.dtype
    kind = dtype.base_type().__name__
    if kind == "Enum":
        return pd.Series(pd.Categorical(series.to_list(), dtype.categories.to_list(), ordered=True))
    if kind == "Categorical":
        return pd.Series(pd.Categorical(series.to_list()))
    if kind == "Struct" and sorted(series.struct.fields) == ["left", "right"]:
        left, right = (from_polars(series.struct.field(end)) for end in ("left", "right"))
        if left.dtype.kind in "iuf" and right.dtype.kind in "iuf" and not (left > right).any():
            gaps = left.isna() | right.isna()
            return pd.Series(
                pd.arrays.IntervalArray.from_arrays(
                    *(end.mask(gaps).astype(float) for end in (left, right))
                )
            )
    # NumPy has no integers of 128 bits.
    if (dtype.is_numeric() and "128" not in kind) or kind in (
        "Boolean",
        "Date",
        "Datetime",
        "Duration",
    ):
        values, zone = pd.Series(series.to_numpy()), getattr(dtype, "time_zone", None)
        return values.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else values
    return pd.Series(series.to_list(), dtype=object)


def to_polars(name: str, values: Any) -> Any:
    """Convert a NumPy or pandas array, without pyarrow. Intervals become a struct."""
    import polars

    series = pd.Series(values)
    if isinstance(series.dtype, pd.IntervalDtype):
        ends = [to_polars(end, getattr(series.array, end)) for end in ("left", "right")]
        return polars.DataFrame(ends).to_struct(name)
    if isinstance(series.dtype, pd.CategoricalDtype):
        # Polars' categories are text, and only an Enum keeps an order.
        levels = [str(level) for level in series.cat.categories]
        is_plain = not series.cat.ordered and is_alphabetical(list(series.cat.categories))
        labels = np.array([*levels, None], object)[series.cat.codes].tolist()
        return polars.Series(name, labels, polars.Categorical if is_plain else polars.Enum(levels))
    if isinstance(series.dtype, pd.PeriodDtype):
        series = series.dt.to_timestamp()
    if zone := getattr(series.dtype, "tz", None):
        naive = to_polars(name, series.dt.tz_convert(None))
        return naive.dt.replace_time_zone("UTC").dt.convert_time_zone(str(zone))
    if isinstance(series.dtype, np.dtype) and series.dtype != object:
        # Polars has no unit of time as coarse as a second.
        is_coarse = series.dtype.name.endswith("[s]")
        array = (series.dt.as_unit("ms") if is_coarse else series).to_numpy()
        return polars.Series(name, array, nan_to_null=True)
    return polars.Series(name, series.astype(object).where(series.notna(), None).tolist())


def _is_arrow_column(values: Any) -> bool:
    return type(values).__module__.startswith("pyarrow") and hasattr(values, "null_count")


def _is_record(value: Any) -> bool:
    is_structured = isinstance(value, np.void) and value.dtype.names is not None
    return (
        isinstance(value, Mapping)
        or (isinstance(value, tuple) and hasattr(value, "__match_args__"))
        or is_structured
    )


def _fields(record: Any) -> dict[Any, Any]:
    if isinstance(record, Mapping):
        return dict(record)
    names = record.dtype.names if isinstance(record, np.void) else record.__match_args__
    return dict(zip(names or (), record, strict=True))  # type: ignore[call-overload]


def _from_mapping(columns: dict[Any, Any], argument: str) -> pd.DataFrame:
    """Build a frame from columns in any containers, or from the values of one row."""
    for name, value in columns.items():
        if is_polars(value) or _is_arrow_column(value):
            series: Any = as_series(value)
            columns[name] = series.array
    is_row = all(np.ndim(value) == 0 for value in columns.values())
    try:
        return pd.DataFrame(columns, index=[0] if is_row else None)
    except ValueError as error:
        raise ValueError(f"The columns in {argument} do not make a table: {error}.") from None
