"""The two columns of Surv(left, right, type='interval2'), of which either may be open."""

import numpy as np

from copulareg._arrays import Array
from copulareg._formula.recipe import Columns
from copulareg._formula.terms import Terms
from copulareg._messages import brief, counted

# Stands for an open end among the columns, where NaN is a gap and infinity an error.
_OPEN = 1e300


def with_open_ends(terms: Terms, values: Columns) -> Columns:
    """Mark the ends that are missing or infinite as open. A row with both open is missing."""
    values = dict(values)
    for response in terms.responses:
        if not response.is_interval or not set(response.variables) <= set(values):
            continue
        left, right = (values[name] for name in (response.variables * 2)[:2])
        if backwards := np.count_nonzero((left > right) | np.isposinf(left) | np.isneginf(right)):
            names = [brief(name) for name in response.variables]
            raise ValueError(
                f"In {counted(backwards, 'row')}, {names[0]} exceeds {names[-1]}, so the ends are "
                "in the wrong order. Write Surv(left, right, type='interval2'), and leave an open "
                "end missing or infinite."
            )
        is_open = [~(np.abs(end) < _OPEN) for end in (left, right)]
        for name, end, sign, k in zip(
            response.variables, (left, right), (-1, 1), (0, 1), strict=False
        ):
            values[name] = np.where(is_open[k], np.where(is_open[1 - k], np.nan, sign * _OPEN), end)
    return values


def as_infinite(ends: Array) -> Array:
    return np.where(np.abs(ends) < _OPEN, ends, np.copysign(np.inf, ends))
