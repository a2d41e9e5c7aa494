"""The columns that say which rows belong together: cluster, serial, strata and weights."""

import re
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from copulareg._arrays import Array
from copulareg._findings import Finding, report
from copulareg._messages import counted
from copulareg._tables.frames import Frame

# A row's weight may be this share of the total, or this multiple of the mean if that is more. Tests
# rest on a normal limit, which needs some twenty comparable terms.
_LARGEST_SHARE, _LARGEST_MULTIPLE = 0.05, 10
# A weight under this share of the largest is lost in the rounding of any sum.
_TRACE = 1e-14


def design_columns(roles: Iterable[tuple[str, str]], frame: Frame) -> dict[str, Array]:
    """Read the column that is named for each role, as floats with NaN for gaps."""
    return {role: _read(role, name, frame) for role, name in roles}


def replicate_columns(prefix: str, available: Sequence[str]) -> list[str]:
    """Return the columns whose names are a prefix and a number."""
    return [name for name in available if re.fullmatch(rf"{re.escape(prefix)}\d+", name)]


def _replicates(prefix: str, frame: Frame) -> Array:
    names = replicate_columns(prefix, frame.names)
    numbers = {int(name.removeprefix(prefix)) for name in names}
    if len(names) < 2:
        raise ValueError(
            f"{frame.argument} needs the replicate weights in the columns '{prefix}1', '{prefix}2' "
            f"and so on, but it has {len(names)} such."
        )
    if absent := sorted({*range(min(*numbers, 1), min(max(numbers), 2 * len(names)))} - numbers):
        raise ValueError(
            f"The replicate weights '{prefix}{absent[0]}' are missing from {frame.argument}. The "
            "scale holds only for the whole set."
        )
    return np.column_stack([_read("weights", name, frame) for name in names])


def _marks(name: str, frame: Frame) -> Array:
    """Return a number for each label, whatever its type, and the same one in any other frame."""
    try:
        codes, labels = pd.factorize(frame.labels(name))
    except TypeError as error:
        raise ValueError(f"Column {name!r} cannot label the rows: {error}.") from None
    marks = pd.util.hash_pandas_object(pd.Index(labels)).to_numpy() >> 12
    # Labels such as 1 and "1" share a hash, but must stay apart.
    return np.r_[marks if pd.Index(marks).is_unique else range(len(marks)), np.nan][codes]


def _read(role: str, name: str, frame: Frame) -> Array:
    if role in ("cluster", "crossed", "strata"):
        return _marks(name, frame)
    if role == "replicates":
        return _replicates(name, frame)
    column = frame.column(name)
    if role == "serial" and column.type.ordered:
        return column.values
    if column.type.kind not in (
        ("number",) if role == "weights" else ("number", "date", "duration")
    ):
        wanted = "numbers" if role == "weights" else "numbers or dates"
        raise ValueError(column.doubt or f"In {role}(...), column {name!r} must hold {wanted}.")
    if role == "weights" and (negative := np.count_nonzero(column.values < 0)):
        raise ValueError(
            f"Column {name!r} has {counted(negative, 'negative weight')}. Correct them."
        )
    if role == "weights" and not (column.values > 0).any():
        raise ValueError(f"Column {name!r} has no positive weight: each is zero or missing.")
    return column.values


def trimmed_weights(name: str, weights: Array, counts: Array) -> Array:
    """Cap sampling weights so that none dominates the total, and report any that were cut.

    The cap c solves c = share * sum(counts * min(weights, c)).
    """
    share = max(_LARGEST_SHARE, _LARGEST_MULTIPLE / counts.sum())
    largest = weights.max() / (counts @ weights)
    if largest <= share:
        return weights
    cap = brentq(
        lambda c: share * (counts @ np.minimum(weights / c, 1)) - 1,
        weights.min(),
        weights.max(),
        xtol=1e-12 * weights.min(),
    )
    message = (
        f"One row has {largest:.0%} of the total weight in {name!r}, and no test or interval is "
        f"valid where so much rests on one row. So the weights were trimmed to {cap:.4g}, which "
        f"lowers {counted(np.count_nonzero(weights > cap), 'row')}. The results say less of the "
        "people or cases that those stand for. Check these weights."
    )
    report(Finding("trimmed weights", (name,), message, {"share": largest, "cap": cap}))
    return np.minimum(weights, cap)


def without_traces(name: str, weights: Array) -> Array:
    """Set weights to zero that are so but for rounding, and report any."""
    largest = np.max(weights, where=np.isfinite(weights), initial=0)
    is_trace = (weights > 0) & (weights < _TRACE * largest)
    if not is_trace.any():
        return weights
    message = (
        f"Column {name!r} has {counted(is_trace.sum(), 'weight')} of at most "
        f"{weights[is_trace].max():.3g}, beside others up to {largest:.3g}. They count as zero."
    )
    report(Finding("vanishing weights", (name,), message))
    return np.where(is_trace, 0, weights)


def empty_units(declared: dict[str, Array], is_outside: Array, kept: dict[str, Array]) -> Array:
    """Count, for each kept row, the units of its stratum that have only rows of zero weight.

    Those were sampled too, and that they missed a subpopulation is part of its sampling error.
    """
    roles = [role for role in ("strata", "cluster") if role in declared]
    outside = pd.DataFrame({role: declared[role][is_outside] for role in roles}).dropna()
    if "cluster" in roles:
        inside = pd.DataFrame({role: kept[role] for role in roles}).drop_duplicates()
        outside = pd.concat([outside.drop_duplicates(), inside, inside]).drop_duplicates(keep=False)
    return outside["strata"].value_counts().reindex(kept["strata"], fill_value=0).to_numpy(float)
