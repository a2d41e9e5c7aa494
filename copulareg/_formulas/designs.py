"""The columns that say which rows belong together: cluster, serial, strata and weights."""

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._formulas.frames import Frame
from copulareg._formulas.terms import Terms
from copulareg._messages import counted


def design_columns(terms: Terms, frame: Frame) -> dict[str, Array]:
    """Read each design term's column as floats with NaN for gaps, keyed by the term's text."""
    return {f"{role}({name})": _read(role, name, frame) for role, name in terms.design}


def _read(role: str, name: str, frame: Frame) -> Array:
    if role in ("cluster", "strata"):
        # Labels may be of any type, and whole numbers too long for a float.
        try:
            codes = pd.factorize(frame.labels(name))[0]
        except TypeError as error:
            raise ValueError(f"Column {name!r} cannot label the rows: {error}.") from None
        return np.where(codes < 0, np.nan, codes)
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
