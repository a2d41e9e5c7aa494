"""The values of the covariates at which a fit is shown."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array, quantiles
from copulareg._data.observations import Observations
from copulareg._formula.rewrite import parts_of, terms_of
from copulareg._formula.rows import Rows, read_new
from copulareg._formula.terms import Smooth, column
from copulareg._tables.columns import conform
from copulareg._tables.frames import vector_frame

_CURVE_POINTS = 200
# Fewer rows than this say little of where their group lies.
FEWEST_ROWS = 20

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
    One that acts only through a cycle gets the first cycle.
    """
    seen = data.rows.columns[name][rows]
    if period := period_of(data, name, alone=True):
        seen = in_one_cycle(seen, period, data.rows.columns[name].min())
    distinct = np.unique(seen)
    if data.recipe.is_factor(name) or len(distinct) <= most_values:
        return distinct
    return spacing(seen, data.weights[rows])


def period_of(data: Observations, name: str, alone: bool = False) -> float | None:
    """Return the longest period of a covariate's cycles; if `alone`, only if it has no trend."""
    terms = terms_of(data.terms)
    uses = [term for term in terms if any(name in part.variables for part in parts_of(term))]
    cycles = (term.cycles.get(column(name)) for term in uses if isinstance(term, Smooth))
    periods = list(filter(None, cycles))
    return max(periods) if periods and not (alone and len(periods) < len(uses)) else None


def in_one_cycle(values: Array, period: float, start: float) -> Array:
    return start + np.round((values - start) % period, 9)


def curve_grid(data: Observations, name: str, rows: Array | slice = slice(None)) -> Array:
    """Return the points of a drawn curve. Between discrete values a local fit has cusps."""
    spacing = partial(even_steps, count=_CURVE_POINTS, log=is_logged(data, name))
    return grid(data, name, spacing, min(_CURVE_POINTS, data.n_obs / 3), rows)


def even_steps(seen: Array, weights: Array, count: int, log: bool = False) -> Array:
    return (np.geomspace if log else np.linspace)(seen.min(), seen.max(), count)


def deciles(seen: Array, weights: Array) -> Array:
    return np.unique(quantiles(seen, weights, np.arange(1, 10) / 10))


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


def rows_in_groups(data: Observations, held: Mapping[str, Any]) -> Array:
    """Return the rows at the `held` level of each factor, as far as that leaves enough of them."""
    rows = np.arange(len(data.rows))
    for name in filter(
        data.recipe.is_factor, (name for name in held if name in data.terms.covariates)
    ):
        code = conform(name, vector_frame([held[name]], name).column(name), data.recipe.types[name])
        if len(inside := rows[data.rows.columns[name][rows] == code[0]]) >= FEWEST_ROWS:
            rows = inside
    return rows


def rows_at(data: Observations, name: str, values: Any, held: Mapping[str, Any]) -> Rows:
    """Return rows in which one covariate takes some values, and the others are held."""
    others = {other: held[other] for other in data.terms.covariates if other != name}
    table = pd.DataFrame({name: values, **others})
    return read_new(data.recipe, data.frame(table, "the model"), "raise")
