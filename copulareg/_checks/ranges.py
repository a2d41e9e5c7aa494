"""Rows at which a fit has nothing to go on."""

import numpy as np

from copulareg._data.observations import Observations
from copulareg._findings import Finding
from copulareg._formulas.rows import Rows
from copulareg._messages import brief
from copulareg._reporting import describe_value

# Within this share of its range beyond the data, a curve would have moved little.
_NEAR = 0.05


def check_range(data: Observations, rows: Rows) -> list[Finding]:
    """Find new rows well beyond the training range of a smooth, which is flat there."""
    smooths = (smooth for smooth in data.terms.smooths if not smooth.period)
    findings = []
    for axis in dict.fromkeys(axis for smooth in smooths for axis in smooth.axes):
        if len(axis.variables) > 1 or not len(rows):
            continue
        (name,) = axis.variables
        ends, new = data.rows.columns[name], rows.columns[name]
        ends = np.array([ends.min(), ends.max()])
        if max(ends[0] - new.min(), new.max() - ends[1]) > _NEAR * np.ptp(ends):
            low, high = map(describe_value, data.recipe.types[name].restore(ends))
            message = (
                f"Some rows lie beyond the data, in which {brief(name)} runs from {low} to {high}. "
                "A smooth keeps its last value there, so any trend stops, and no interval allows "
                "for that."
            )
            findings.append(Finding("beyond the range", (name,), message))
    return findings
