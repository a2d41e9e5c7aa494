"""The values of the covariates at which a fit is shown."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array, quantiles
from copulareg._data.observations import Observations
from copulareg._formulas.rows import Rows, read_new

_CURVE_POINTS = 200

# Chooses points from a covariate's values and their weights.
Spacing = Callable[[Array, Array], Array]


def grid(
    data: Observations,
    name: str,
    spacing: Spacing,
    most_values: float,
    rows: Array | slice = slice(None),
) -> Array:
    """Return points for a covariate among some rows.

    A factor gets its levels, and a number its values if it has at most `most_values` of them.
    """
    seen = data.rows.columns[name][rows]
    distinct = np.unique(seen)
    if data.recipe.is_factor(name) or len(distinct) <= most_values:
        return distinct
    return spacing(seen, data.weights[rows])


def curve_grid(data: Observations, name: str, rows: Array | slice = slice(None)) -> Array:
    """Return the points of a drawn curve. Between discrete values a local fit has cusps."""
    spacing = partial(even_steps, count=_CURVE_POINTS, log=is_logged(data, name))
    return grid(data, name, spacing, min(_CURVE_POINTS, data.n_obs / 3), rows)


def even_steps(seen: Array, weights: Array, count: int, log: bool = False) -> Array:
    return (np.geomspace if log else np.linspace)(seen.min(), seen.max(), count)


def deciles(seen: Array, weights: Array) -> Array:
    return np.unique(quantiles(seen, weights, np.arange(1, 10) / 10))


def box_plot(seen: Array, weights: Array, log: bool = False) -> Array:
    """Return the quartiles, and the ends of Tukey's whiskers."""
    quartiles = quantiles(seen, weights, [0.25, 0.5, 0.75])
    scale: Any = np.log if log else np.asarray
    low, _, high = scale(quartiles)
    reach = 1.5 * (high - low) or np.inf
    inner = seen[(scale(seen) >= low - reach) & (scale(seen) <= high + reach)]
    return np.unique([inner.min(), *quartiles, inner.max()])


def is_logged(data: Observations, name: str) -> bool:
    logs = {f"{prefix}log{base}(_0)" for prefix in ("", "np.") for base in ("", "2", "10")}
    return any(e.code in logs and name in e.variables for e in data.terms.expressions())


def typical(data: Observations, name: str) -> Any:
    """Return the median, or the commonest level."""
    seen, kind = data.rows.columns[name], data.recipe.types[name]
    if not data.recipe.is_factor(name):
        return kind.restore(quantiles(seen, data.weights, [0.5]))[0]
    levels, member = np.unique(seen, return_inverse=True)
    return kind.restore(levels[[np.bincount(member, data.weights).argmax()]])[0]


def rows_at(data: Observations, name: str, values: Any, held: Mapping[str, Any]) -> Rows:
    """Return rows in which one covariate takes some values, and the others are held."""
    others = {other: held[other] for other in data.terms.covariates if other != name}
    table = pd.DataFrame({name: values, **others})
    return read_new(data.recipe, data.frame(table, "the model"), "raise")
