"""Rows at which a fit has nothing to go on."""

import numpy as np

from copulareg._data.observations import Observations
from copulareg._findings import Finding
from copulareg._formula.rows import Rows
from copulareg._messages import brief
from copulareg._reporting import describe_value

# Within this share of its range beyond the data, a curve would have moved little. A line is meant
# to be carried on, but hardly for more than that range again.
_NEAR_FOR_SMOOTH, _NEAR_FOR_LINE = 0.05, 1.0


def check_range(data: Observations, rows: Rows) -> list[Finding]:
    """Find new rows that lie well beyond the training range of a covariate."""
    terms, findings = data.terms, []
    smooth = {n for s in terms.smooths for axis in s.trends for n in axis.variables}
    lines = {name for term in terms.linear for part in term for name in part.variables}
    for name in terms.covariates if len(rows) else ():
        if name not in smooth | lines or data.recipe.is_factor(name):
            continue
        seen, new = data.rows.columns[name], rows.columns[name]
        ends, near = (
            np.array([seen.min(), seen.max()]),
            _NEAR_FOR_SMOOTH if name in smooth else _NEAR_FOR_LINE,
        )
        if max(ends[0] - new.min(), new.max() - ends[1]) > near * np.ptp(ends):
            low, high = map(describe_value, data.recipe.types[name].restore(ends))
            what = (
                "A smooth keeps its last value there"
                if name in smooth
                else "The trend is taken to go on"
            )
            message = (
                f"Some rows lie beyond the data, in which {brief(name)} runs from {low} to {high}. "
                f"{what}, and no interval allows for that being wrong."
            )
            findings.append(Finding("beyond the range", (name,), message))
    return findings
