"""The values of the covariates at which a fit is shown."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array, sorting_order
from copulareg._fits.observations import Observations
from copulareg._formulas.rows import Rows, read_new

_GRID_POINTS = 200


def is_grouping(data: Observations, name: str) -> bool:
    """Tell whether a column is a factor, or is coded as one by C(...)."""
    coded = [e for e in data.terms.expressions() if e.code.startswith("C(")]
    return data.recipe.types[name].kind == "factor" or any(name in e.variables for e in coded)


def is_logged(data: Observations, name: str) -> bool:
    logs = {f"{prefix}log{base}(_0)" for prefix in ("", "np.") for base in ("", "2", "10")}
    return any(e.code in logs and name in e.variables for e in data.terms.expressions())


def grid(data: Observations, name: str, rows: Array | slice = slice(None)) -> Array:
    """Return even steps over some rows' range, or their values if the column is discrete.

    No row lies between two such values, and a local fit has cusps there.
    """
    seen = data.rows.columns[name][rows]
    distinct = np.unique(seen)
    if is_grouping(data, name) or len(distinct) <= min(_GRID_POINTS, data.n_obs / 3):
        return distinct
    spacing = np.geomspace if is_logged(data, name) else np.linspace
    return spacing(distinct[0], distinct[-1], _GRID_POINTS)


def quantiles(values: Array, weights: Array, shares: Any) -> Array:
    """Return weighted quantiles, each of them a value that was seen."""
    order = sorting_order(values)
    totals = np.cumsum(weights[order])
    return values[order[(totals / totals[-1]).searchsorted(shares)]]


def typical(data: Observations, name: str) -> Any:
    """Return the median, or the commonest level."""
    seen, kind = data.rows.columns[name], data.recipe.types[name]
    if not is_grouping(data, name):
        return kind.restore(quantiles(seen, data.weights, [0.5]))[0]
    levels, member = np.unique(seen, return_inverse=True)
    return kind.restore(levels[[np.bincount(member, data.weights).argmax()]])[0]


def rows_at(data: Observations, name: str, values: Any, held: Mapping[str, Any]) -> Rows:
    """Return rows in which one covariate takes some values, and the others are held."""
    others = {other: held[other] for other in data.terms.covariates if other != name}
    table = pd.DataFrame({name: values, **others})
    return read_new(data.recipe, data.frame(table, "the model"), "raise")
