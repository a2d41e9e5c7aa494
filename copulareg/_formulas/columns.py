"""One column of any dtype as floats, and back again."""

import contextlib
import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._messages import quoted

_DAY = np.timedelta64(1, "D")
_NUMBER = re.compile(r"[-+−<>(]?\s*[$€£]?\s*[.,]?\d[\d\s.,']*([eE][-+]?\d+)?\s*[%$€£)]?")
_WITH_UNIT = re.compile(_NUMBER.pattern + r"[^\W\d_]{0,6}(/\w+)?")
# Up to this many labels, such as months or grades, digits in them are taken for codes.
_FEW_LEVELS = 12
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")
_NUMERIC = ("floating", "integer", "mixed-integer-float", "integer-na", "decimal", "empty")
_PLURALS = {"number": "numbers", "date": "dates", "duration": "durations", "factor": "categories"}


class ColumnTypeError(ValueError, TypeError):
    """A column holds objects that no model can use."""


@dataclass(frozen=True)
class ColumnType:
    """What a column's floats mean: numbers, days since 1970, days, or positions in `levels`."""

    kind: str
    levels: tuple[Any, ...] = ()
    zone: str | None = None

    def restore(self, values: Array) -> Any:
        """Return floats as values of the original kind."""
        if self.kind == "factor":
            codes = np.nan_to_num(values, nan=-1).astype(int)
            return pd.Categorical.from_codes(codes, pd.Index(self.levels))
        if self.kind == "number":
            return values
        if self.kind == "duration":
            return pd.to_timedelta(values, unit="D")
        # Microseconds are all that the floats hold, and they reach any year.
        dates = pd.DatetimeIndex(np.round(values * 86_400e6).astype("datetime64[us]"))
        if self.zone is None:
            return dates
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
    dtype = series.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        column = _factor(series.cat.codes.to_numpy(), list(dtype.categories))
        is_text = pd.api.types.infer_dtype(dtype.categories) == "string"
        # A few categories that look like numbers are surely meant as codes.
        doubt = _doubt(name, column) if is_text and len(dtype.categories) > _FEW_LEVELS else ""
        return Column(column.values, column.type, doubt)
    if isinstance(dtype, pd.PeriodDtype):
        return _dates(series.dt.to_timestamp())
    if dtype.kind in "iuf":
        return Column(series.to_numpy(float, na_value=np.nan, copy=True), ColumnType("number"))
    if dtype.kind not in "Mm":
        series = series.astype(object)
    found = pd.api.types.infer_dtype(series.dropna()) if series.dtype == object else dtype.kind
    if found in _NUMERIC:
        return Column(series.where(series.notna(), np.nan).to_numpy(float), ColumnType("number"))
    if found in ("M", "date", "datetime", "datetime64"):
        return _dates(series)
    if found in ("m", "timedelta", "timedelta64"):
        return Column(pd.TimedeltaIndex(series).to_numpy() / _DAY, ColumnType("duration"))
    if found in ("string", "boolean"):
        codes, levels = pd.factorize(series.to_numpy(), sort=True)
        column = _factor(codes, list(levels))
        return Column(column.values, column.type, _doubt(name, column) if found == "string" else "")
    kinds = {type(value) for value in series.dropna()}
    if all(issubclass(kind, str | numbers.Real) for kind in kinds):
        odd = [value for value in series.dropna().unique() if isinstance(value, str | bool)]
        raise ValueError(_numbers_as_text(name, odd))
    raise ColumnTypeError(
        f"Column {name!r} holds values of type {quoted(sorted(k.__name__ for k in kinds))}, but "
        "each argument must be a string, a real number, a date or a duration. Convert the column."
    )


def conform(name: str, column: Column, wanted: ColumnType) -> Array:
    """Return a new column's values in the terms of the column that was fitted."""
    found = column.type
    if wanted.kind == "factor" and found.kind == "number":
        codes, levels = pd.factorize(column.values)
        column = _factor(codes, list(levels))
    elif found.kind != wanted.kind and not np.isnan(column.values).all():
        raise ValueError(
            f"Column {name!r} holds {_PLURALS[found.kind]}, but held {_PLURALS[wanted.kind]} "
            "when the model was fitted. Convert it to the same type."
        )
    elif (found.zone is None) != (wanted.zone is None) and found.kind == "date":
        raise ValueError(
            f"Column {name!r} has {'a' if found.zone else 'no'} time zone, unlike the dates that "
            "were fitted. Use tz_localize to make them agree."
        )
    if wanted.kind != "factor":
        return column.values
    return recode(name, column.values, column.type.levels, wanted.levels)


def recode(name: str, codes: Array, levels: tuple[Any, ...], wanted: tuple[Any, ...]) -> Array:
    """Turn positions in `levels` into positions in `wanted`."""
    position = {level: k for k, level in enumerate(wanted)}
    table = np.array([*(position.get(level, -1) for level in levels), np.nan])
    result = table[np.nan_to_num(codes, nan=-1).astype(int)]
    if (result < 0).any():
        unseen = [levels[int(code)] for code in np.unique(codes[result < 0])]
        raise ValueError(
            f"Column {name!r} has categories that were unseen in the fit: {quoted(unseen, 5)}. "
            f"The known ones are {quoted(wanted, 10)}. Drop or recode those rows, or refit."
        )
    return result


def without_unused_levels(name: str, values: Array, kind: ColumnType) -> tuple[Array, ColumnType]:
    if kind.kind != "factor":
        return values, kind
    used = tuple(kind.levels[int(code)] for code in np.unique(values))
    return recode(name, values, kind.levels, used), ColumnType("factor", used)


def in_days(value: Any) -> float | None:
    """Return a duration in days, and None for anything else."""
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return float(pd.Timedelta(value) / pd.Timedelta(days=1))
    return None


def as_bandwidth(values: Any, is_timed: bool) -> Any:
    """Return numbers as they are, or as durations if they count days."""
    return pd.to_timedelta(values, unit="D") if is_timed else values


def _factor(codes: Array, levels: list[Any]) -> Column:
    plain = [level.item() if isinstance(level, np.generic) else level for level in levels]
    names = tuple(level if isinstance(level, int | float) else str(level) for level in plain)
    return Column(np.where(codes < 0, np.nan, codes), ColumnType("factor", names))


def _dates(series: Any) -> Column:
    first = series.dropna().iloc[:1].tolist()
    zone = getattr(first[0], "tzinfo", None) if first else None
    dates = pd.DatetimeIndex(pd.to_datetime(series, utc=True)).tz_localize(None).to_numpy()
    days = (dates - np.datetime64(0, "D")) / _DAY
    return Column(days, ColumnType("date", zone=None if zone is None else str(zone)))


def _doubt(name: str, column: Column) -> str:
    levels = column.type.levels
    counts = np.bincount(column.values[~np.isnan(column.values)].astype(int), minlength=len(levels))
    sample = slice(None, None, max(1, len(levels) // 2000))
    texts, counts = [level.strip() for level in levels[sample]], counts[sample]

    def is_mostly(pattern: re.Pattern[str]) -> bool:
        matches = np.array([pattern.fullmatch(text) is not None for text in texts])
        return bool(matches.mean() > 0.5 or counts @ matches > counts.sum() / 2)

    if is_mostly(_DATE):
        return (
            f"Column {name!r} holds dates as text, such as {levels[-1]!r}. Convert it with "
            "pandas.to_datetime, or wrap it in C(...) if they are categories."
        )
    if is_mostly(_WITH_UNIT if len(levels) > _FEW_LEVELS else _NUMBER):
        odd = [text for text in levels[sample] if not re.fullmatch(r"-?\d*\.?\d+", text)]
        return _numbers_as_text(name, odd or list(levels[:3]))
    folded = pd.Index([text.casefold() for text in texts])
    if (unclear := folded.duplicated(keep=False) | (folded == "")).any():
        shown = quoted([level for level, flag in zip(levels[sample], unclear, strict=True) if flag])
        return (
            f"Column {name!r} has categories that are blank or differ only in case or spaces: "
            f"{shown}. Clean them up, or wrap the column in C(...) if they are meant."
        )
    return ""


def _numbers_as_text(name: str, examples: list[Any]) -> str:
    return (
        f"Column {name!r} holds numbers as text, or text among numbers, such as "
        f"{quoted(examples, 3)}. Convert it with pandas.to_numeric, or with read_csv's decimal=, "
        "thousands= and na_values=. If these are categories, make them all text and wrap the "
        "column in C(...)."
    )
