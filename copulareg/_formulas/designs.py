"""The columns that say which rows belong together: cluster, serial, strata and weights."""

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._formulas.frames import Frame
from copulareg._formulas.terms import Terms
from copulareg._messages import counted


def design_columns(terms: Terms, frame: Frame) -> dict[str, Array]:
    """Read the column of each role in the design, as floats with NaN for gaps."""
    return {role: _read(role, name, frame) for role, name in terms.design}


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
    if role in ("cluster", "strata"):
        return _marks(name, frame)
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
        raise ValueError(f"Column {name!r} has no positive weight.")
    return column.values
