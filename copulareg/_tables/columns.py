"""One column of any dtype as floats, and back again."""

import contextlib
import datetime
import numbers
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._messages import brief, counted, quoted
from copulareg._tables.durations import DurationText
from copulareg._tables.labels import is_alphabetical, ranks_by_meaning
from copulareg._tables.text import (
    FEW_LEVELS,
    are_numbers,
    doubt_about,
    look_alikes,
    numbers_as_text,
)

_DAY = np.timedelta64(1, "D")
_NUMERIC = ("floating", "integer", "mixed-integer-float", "integer-na", "decimal", "empty")
_PLURALS = {
    "number": "numbers",
    "date": "dates",
    "duration": "durations",
    "factor": "categories",
    "interval": "intervals",
}


class ColumnTypeError(ValueError, TypeError):
    """A column holds objects that no model can use."""


@dataclass(frozen=True)
class ColumnType:
    """What a column's floats mean: numbers, days since 1970, days, or positions in `levels`.

    The floats of intervals have two columns, for the lower and the upper ends.
    """

    kind: str
    levels: tuple[Any, ...] = ()
    zone: str | datetime.tzinfo | None = None
    ordered: bool = False

    @property
    def is_boolean(self) -> bool:
        return bool(self.levels) and all(isinstance(level, bool) for level in self.levels)

    def restore(self, values: Array) -> Any:
        """Return floats as values of the original kind."""
        if self.kind == "factor":
            codes = np.nan_to_num(values, nan=-1).astype(int)
            return pd.Categorical.from_codes(codes, pd.Index(self.levels), self.ordered)
        if self.kind == "number":
            return values
        if self.kind == "duration":
            return as_bandwidth(values, is_timed=True)
        # Microseconds are all that the floats hold, and they reach any year.
        dates = pd.DatetimeIndex(np.round(values * 86_400e6).astype("datetime64[us]"))
        if self.zone is None:
            return dates
        # A stored model may hold a name that pandas cannot read.
        with contextlib.suppress(LookupError, ValueError):
            return dates.tz_localize("UTC").tz_convert(self.zone)
        return dates.tz_localize("UTC")


@dataclass(frozen=True)
class Column:
    """Values with NaN for gaps. `doubt` says why text should not be taken for a factor."""

    values: Array
    type: ColumnType
    doubt: str = ""


def read_column(name: str, series: Any) -> Column:
    """Convert a pandas series. The result never shares memory with it."""
    if hasattr(getattr(series.dtype, "pyarrow_dtype", None), "ordered"):
        series = series.array.__arrow_array__().to_pandas()
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        codes, levels = series.cat.codes.to_numpy(), list(dtype.categories)
        return _factor(codes, levels, _doubt_about_levels(name, dtype, codes), bool(dtype.ordered))
    if isinstance(dtype, pd.SparseDtype):
        refuse_sparse_gaps(name, series)
    if isinstance(dtype, pd.IntervalDtype):
        return interval_column(name, series.array.left, series.array.right)
    if isinstance(dtype, pd.PeriodDtype):
        return _dates(series.dt.to_timestamp())
    if dtype.kind in "iuf":
        return Column(series.to_numpy(float, na_value=np.nan, copy=True), ColumnType("number"))
    if dtype.kind not in "Mm":
        series = series.astype(object)
    inferred = pd.api.types.infer_dtype(series.dropna()) if series.dtype == object else dtype.kind
    if inferred in _NUMERIC:
        return Column(series.where(series.notna(), np.nan).to_numpy(float), ColumnType("number"))
    if inferred in ("M", "date", "datetime", "datetime64"):
        return _dates(series)
    if inferred in ("m", "timedelta", "timedelta64"):
        return Column(pd.TimedeltaIndex(series).to_numpy() / _DAY, ColumnType("duration"))
    if inferred in ("string", "boolean"):
        codes, levels = pd.factorize(series.to_numpy(), sort=True)
        doubt = doubt_about(name, list(levels), codes) if inferred == "string" else ""
        return _factor(codes, list(levels), doubt)
    kinds = {type(value) for value in series.dropna()}
    if kinds == {pd.Interval}:
        return read_column(
            name, pd.Series(pd.arrays.IntervalArray(series.where(series.notna(), np.nan)))
        )
    if kinds == {dict} and set(series.dropna().iloc[0]) == {"left", "right"}:
        pairs = pd.DataFrame([row if isinstance(row, dict) else {} for row in series])
        return interval_column(name, pairs["left"], pairs["right"])
    if all(issubclass(kind, str | numbers.Real) for kind in kinds):
        odd = [value for value in series.dropna().unique() if isinstance(value, str | bool)]
        raise ValueError(numbers_as_text(name, odd))
    raise ColumnTypeError(
        f"Column {name!r} holds values of type {quoted(sorted(k.__name__ for k in kinds))}, but "
        "each argument must be a string, a real number, a date or a duration. Convert the column."
    )


def _doubt_about_levels(name: str, dtype: pd.CategoricalDtype, codes: Array) -> str:
    """Categories that look like numbers are meant as codes if they are few, or in their order."""
    levels = list(dtype.categories)
    if len(levels) <= FEW_LEVELS:
        return ""
    labels = [level for level in levels if isinstance(level, str)]
    if 0 < len(labels) < len(levels) / 2:
        return numbers_as_text(name, labels)
    if len(labels) < len(levels):
        return ""
    doubt = doubt_about(name, labels, codes)
    if not dtype.ordered:
        return doubt
    is_in_order = pd.Index(pd.to_numeric(labels, errors="coerce")).is_monotonic_increasing
    return doubt if is_alphabetical(labels) and not is_in_order and are_numbers(labels) else ""


def refuse_sparse_gaps(name: str, series: Any) -> None:
    """Refuse a sparse column that has gaps and no zeros, as pandas makes from a sparse matrix."""
    if pd.isna(series.dtype.fill_value) and series.isna().any() and not (series == 0).any():
        raise ValueError(
            f"Column {name!r} is sparse, with NaN wherever it stores no value. If those are "
            "zeros, call fillna(0). If they are missing, call sparse.to_dense()."
        )


def interval_column(name: str, left: Any, right: Any) -> Column:
    """Return intervals as values in shape (n, 2), whichever ends they are closed at."""
    parts = [read_column(name, pd.Series(end)) for end in (left, right)]
    if any(part.type.kind != "number" for part in parts):
        raise ValueError(f"The ends of the intervals in column {name!r} must be numbers.")
    values = np.column_stack([part.values for part in parts])
    if backwards := np.count_nonzero(values[:, 0] > values[:, 1]):
        raise ValueError(
            f"Column {name!r} has {counted(backwards, 'interval')} whose lower end exceeds the "
            "upper. In an array of shape (n, 4), both upper ends come first."
        )
    return Column(values, ColumnType("interval"))


def as_column(side: Array) -> Any:
    """Return a column of values as it is, and columns of upper and lower ends as intervals."""
    return side[:, 0] if side.shape[1] == 1 else pd.arrays.IntervalArray.from_arrays(*side.T[::-1])


def conform(name: str, column: Column, wanted: ColumnType, is_response: bool = False) -> Array:
    """Return a new column's values in the terms of the column that was fitted."""
    given = column.type
    if is_response and {given.kind, wanted.kind} <= {"number", "interval"}:
        return column.values
    if wanted.kind == "factor" and given.kind == "number":
        codes, levels = pd.factorize(column.values)
        column = _factor(codes, list(levels))
    elif wanted.kind == "factor" and given.kind == "interval":
        column = _as_bins(column.values, wanted.levels)
    elif given.kind != wanted.kind and not np.isnan(column.values).all():
        raise ValueError(
            f"Column {name!r} holds {_PLURALS[given.kind]}, but held {_PLURALS[wanted.kind]} "
            "when the model was fitted. Convert it to the same type"
            + (", with pandas.to_datetime." if wanted.kind == "date" else ".")
        )
    elif (given.zone is None) != (wanted.zone is None) and given.kind == "date":
        raise ValueError(
            f"Column {name!r} has {'a' if given.zone else 'no'} time zone, unlike the dates that "
            "were fitted. Use tz_localize to make them agree."
        )
    if wanted.kind != "factor":
        return column.values
    return recode(name, column.values, column.type.levels, wanted.levels)


def recode(name: str, codes: Array, levels: tuple[Any, ...], wanted: tuple[Any, ...]) -> Array:
    """Turn positions in `levels` into positions in `wanted`."""
    position = {level: k for k, level in enumerate(wanted)}
    # Polars holds every category as text, so a number may stand for its own digits.
    texts = (f"{level:.15g}" if isinstance(level, float) else str(level) for level in levels)
    found = (position.get(a, position.get(b, -1)) for a, b in zip(levels, texts, strict=True))
    table = np.array([*found, np.nan])
    result = table[np.nan_to_num(codes, nan=-1).astype(int)]
    if (result < 0).any():
        unseen = [levels[int(code)] for code in np.unique(codes[result < 0])]
        twins = look_alikes([*unseen, *wanted])
        raise ValueError(
            f"Column {brief(name)} has categories that were unseen in the fit: "
            f"{quoted(unseen, 5)}. The known ones are {quoted(wanted, 10)}. "
            + (f"These look alike: {twins}." if twins else "Drop or recode those rows, or refit.")
        )
    return result


def without_unused_levels(name: str, values: Array, kind: ColumnType) -> tuple[Array, ColumnType]:
    if kind.kind != "factor":
        return values, kind
    used = tuple(kind.levels[int(code)] for code in np.unique(values[~np.isnan(values)]))
    return recode(name, values, kind.levels, used), replace(kind, levels=used)


def in_order_of_meaning(name: str, column: Column) -> Column:
    """Put two labels such as "high" and "low" in their order, where only the alphabet gave one."""
    kind = column.type
    if len(kind.levels) != 2 or kind.ordered or not is_alphabetical(kind.levels):
        return column
    if (ranks := ranks_by_meaning(kind.levels)) is None or ranks[0] < ranks[1]:
        return column
    values = recode(name, column.values, kind.levels, kind.levels[::-1])
    return replace(column, values=values, type=replace(kind, levels=kind.levels[::-1]))


def day_of(text: str, kind: ColumnType) -> float:
    """Return a date or a duration that is written out, as the float of such a column."""
    if kind.kind == "duration":
        return float(pd.Timedelta(text) / pd.Timedelta(days=1))
    moment = pd.Timestamp(text)
    return _dates(pd.Series([moment if moment.tz else moment.tz_localize(kind.zone)])).values[0]


def in_days(value: Any) -> float | None:
    """Return a duration in days, and None for anything else."""
    value = value.span if isinstance(value, DurationText) else value
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return float(pd.Timedelta(value).to_numpy() / _DAY)
    return None


def as_bandwidth(values: Any, is_timed: bool) -> Any:
    """Return numbers as they are, or as durations if they count days."""
    if not is_timed:
        return values
    # Nanoseconds, which pandas would use, reach only 292 years.
    if np.any(np.abs(values) > 100_000):
        spans = pd.TimedeltaIndex(np.round(np.ravel(values) * 86_400).astype("timedelta64[s]"))
        return spans if np.ndim(values) else spans[0]
    return pd.to_timedelta(values, unit="D")


def _factor(codes: Array, levels: list[Any], doubt: str = "", ordered: bool = False) -> Column:
    plain = [level.item() if isinstance(level, np.generic) else level for level in levels]
    names = tuple(level if isinstance(level, int | float) else str(level) for level in plain)
    return Column(
        np.where(codes < 0, np.nan, codes), ColumnType("factor", names, None, ordered), doubt
    )


def _as_bins(ends: Array, known: tuple[Any, ...]) -> Column:
    """Read intervals as the categories that pandas.cut made, whose labels hold their ends."""
    matches = (re.fullmatch(r"[(\[]([-+.\de]+|-inf), ([-+.\de]+|inf)[)\]]", str(k)) for k in known)
    labels = {(float(match[1]), float(match[2])): match[0] for match in matches if match}
    named = [None if np.isnan(a) else labels.get((a, b), f"{a:g} to {b:g}") for a, b in ends]
    codes, levels = pd.factorize(np.array(named, object))
    return _factor(codes, list(levels))


def _dates(series: Any) -> Column:
    first = series.dropna().iloc[:1].tolist()
    zone = getattr(first[0], "tzinfo", None) if first else None
    dates = pd.DatetimeIndex(pd.to_datetime(series, utc=True)).tz_localize(None).to_numpy()
    days = (dates - np.datetime64(0, "D")) / _DAY
    # A zone goes by its name, unless it has none that pandas can read.
    with contextlib.suppress(LookupError, ValueError):
        zone = zone and pd.Timestamp(0, tz=str(zone)) and str(zone)
    return Column(days, ColumnType("date", zone=zone))
