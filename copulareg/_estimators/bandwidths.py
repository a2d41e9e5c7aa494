"""Bandwidths as users give and get them: numbers, or durations for a covariate in time."""

import numbers
from typing import Any

import numpy as np

from copulareg._arguments import check_count
from copulareg._arrays import Array
from copulareg._curves.local_solver.windows import default_bandwidths
from copulareg._messages import brief, counted
from copulareg._tables.columns import as_bandwidth, in_days
from copulareg._tables.frames import vector_frame

# Neighbours in a grid this fine differ by a quarter of a percent.
_MAX_BANDWIDTHS = 1_000


def bandwidth_grid(x: Any, n_bandwidths: int = 12) -> Any:
    """Return candidate bandwidths for a covariate, evenly spaced on the log scale.

    They run from 0.11 to 0.99 of the covariate's range, ignoring far outliers. Beyond 500
    rows the lower end falls as ``n ** -0.2``, and it never falls below the spacing of a
    whole-number covariate.

    Parameters
    ----------
    x : array or Series
        What ``s(...)`` holds: for ``s(log(gdp))``, pass ``np.log(df["gdp"])``.
    n_bandwidths : int, default 12

    Returns
    -------
    ndarray of float, or list of Timedelta for dates and durations

    Examples
    --------
    >>> import numpy as np
    >>> from copulareg import bandwidth_grid
    >>> bandwidth_grid(np.linspace(2, 5, 200), 3).round(2)
    array([0.33, 0.99, 2.97])
    """
    check_count("n_bandwidths", n_bandwidths, _MAX_BANDWIDTHS)
    column = vector_frame(x, "x").column("x")
    if column.type.kind == "factor":
        raise ValueError(column.doubt or "x must hold numbers, dates or durations, not categories.")
    if bad := np.count_nonzero(~np.isfinite(column.values)):
        raise ValueError(
            f"x has {counted(bad, 'missing or infinite value')}. Remove them, as with x.dropna()."
        )
    values = np.sort(column.values)
    if values[0] == values[-1]:
        raise ValueError("x is constant, so there is nothing to smooth over.")
    grid = default_bandwidths(values, np.ones(len(values)), n_bandwidths)
    return grid if column.type.kind == "number" else list(as_bandwidth(grid, is_timed=True))


def read_bandwidths(bandwidth: Any, label: str, is_timed: bool) -> Array | None:
    """Return sorted candidates, in days for a covariate in time; None for the default grid."""
    if isinstance(bandwidth, str) and bandwidth == "loo":
        return None
    is_sequence = isinstance(bandwidth, list | tuple | range) or np.ndim(bandwidth) == 1
    if is_sequence and len(bandwidth):
        check_count("The number of bandwidths", len(bandwidth), _MAX_BANDWIDTHS)
    values = []
    for candidate in bandwidth if is_sequence else [bandwidth]:
        days = in_days(candidate)
        is_number = days is None and isinstance(candidate, numbers.Real)
        if is_number and is_timed:
            raise ValueError(
                f"{brief(label)} holds dates or durations, so a bandwidth of {candidate} has no "
                "unit. Give a duration, such as pandas.Timedelta(days=90)."
            )
        if days is not None and not is_timed:
            raise ValueError(f"{brief(label)} holds numbers, so bandwidth cannot be a duration.")
        values.append(float(candidate) if is_number and candidate is not True else days or np.nan)
    if not values or not all(0 < value < np.inf for value in values):
        raise ValueError(
            "bandwidth must be 'loo', a positive number or duration, or a sequence of them; "
            f"got {brief(bandwidth)}."
        )
    return np.unique(values)
