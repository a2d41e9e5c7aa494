"""The dot of a formula, which stands for every column that it does not otherwise name."""

import re

import numpy as np

from copulareg._formula.terms import QUOTED, as_written
from copulareg._messages import brief
from copulareg._tables.frames import Frame
from copulareg._tables.text import FEW_LEVELS

_DOT = re.compile(rf"{QUOTED.pattern}|((?<![\w.)\]`])\.(?![\w.`]))")
_ID_NAME = re.compile(r"(?i:(^|[\W_])(id|index|rownames?)$|^id[\W_]|^unnamed)|[a-z](Id|ID)$")
# A numeric column with at least this many distinct values can carry a smooth.
_FEWEST_VALUES = 10


def has_dot(formula: str) -> bool:
    return any(match[3] for match in _DOT.finditer(formula))


def with_names(formula: str, names: list[str]) -> str:
    """Write the sum of some columns in place of the dot."""
    total = f"({' + '.join(map(as_written, names))})"
    return _DOT.sub(lambda match: total if match[3] else match[0], formula)


def takes_smooth(frame: Frame, name: str) -> bool:
    column = frame.column(name)
    return column.type.kind != "factor" and len(np.unique(column.values)) >= _FEWEST_VALUES


def refuse_id_column(frame: Frame, name: str) -> None:
    """Refuse a column that only labels the rows: by its name, or as it counts or never repeats."""
    column = frame.column(name)
    values = np.unique(column.values[~np.isnan(column.values)])
    if (
        column.type.kind not in ("number", "factor")
        or len(values) <= FEW_LEVELS
        or (values % 1).any()
    ):
        return
    is_counter = len(values) == len(frame) == np.ptp(values) + 1
    is_label = column.type.kind == "factor" and len(values) > len(frame) / 2
    if is_counter or is_label or _ID_NAME.search(name):
        term = as_written(name)
        raise ValueError(
            f"The dot would take {brief(name)} for a covariate, but it looks like an ID column. "
            f"Write '. - {term}' to leave it out, or cluster({term}) if it marks groups. If it is "
            "a covariate, name it in the formula."
        )
