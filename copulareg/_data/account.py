"""How each column was read, in words, so that a user can see a trap that no check knows."""

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._formula.terms import Expression, outcome_of
from copulareg._messages import counted, listed, shortened
from copulareg._reporting import describe_value, number
from copulareg._tables.columns import ColumnType

# Up to this many levels are listed, and a number with at most this many values is listed too.
_MOST_LEVELS, _MOST_VALUES = 8, 5
# Up to this many values are named as atoms, if each has this share of the rows and is three times
# as common as the next.
_MOST_ATOMS, _ATOM_SHARE = 3, 0.02
_KINDS = {"number": "numbers", "date": "dates", "duration": "durations"}


def describe_columns(data: Observations) -> list[str]:
    """Return a sentence for each response, each covariate and each column of the design."""
    lines = [f"{name}: {_response(data, k)}." for k, name in enumerate(data.response_names)]
    lines += [describe_covariate(data, name) for name in data.terms.covariates]
    return lines + [f"{name}: {_design(data, role)}." for role, name in data.terms.design]


def describe_covariate(data: Observations, name: str) -> str:
    describe = _groups if data.recipe.is_factor(name) else _numbers
    return (
        f"{name}: {describe(data.rows.columns[name], data.rows.counts, data.recipe.types[name])}."
    )


def _response(data: Observations, k: int) -> str:
    is_missing, response = data.responses.is_missing[:, k], (*data.terms.responses, None, None)[k]
    text = _present(data, k, response, ~is_missing)
    if response and response.has_entry:
        entry = data.rows.columns[response.variables[0]][~is_missing]
        low, high = _shown(
            np.array([entry.min(), entry.max()]), data.recipe.types[response.variables[0]]
        )
        text += f"; entry from {low} to {high}"
    return text + f"; missing in {counted(data.rows.counts[is_missing].sum(), 'row')}" * bool(
        is_missing.any()
    )


def _present(data: Observations, k: int, response: Expression | None, rows: Array) -> str:
    (low, high), counts = (end[rows, k] for end in data.ends), data.rows.counts[rows]
    kind = data.recipe.type_of(outcome_of(response)) if response else ColumnType("number")
    if response and data.recipe.is_factor(response):
        levels = kind.levels or data.recipe.levels[response.label]
        return f"ordered as {_each(low, counts, ColumnType('factor', levels), ' < ')}"
    is_exact = low == high
    if response and response.is_censored:
        shown = np.where(np.isinf(low), high, low)
        hidden = {"right": np.isposinf(high), "left": np.isneginf(low)}
        hidden["interval"] = ~is_exact & np.isfinite(high - low)
        parts = [counted(counts @ is_exact, "exact value" if response.is_interval else "event")]
        parts += [
            f"{_share(rows, counts)} {side}-censored" for side, rows in hidden.items() if rows.any()
        ]
        return f"{_numbers(shown, counts, kind)}; {listed(parts)}"
    if is_exact.all():
        return _numbers(low, counts, ColumnType("number") if kind.kind == "interval" else kind)
    span = f"from {number(low.min())} to {number(high.max())}"
    return f"{span}, with intervals in {_share(~is_exact, counts)} of the rows"


def _numbers(column: Array, counts: Array, kind: ColumnType) -> str:
    values = np.unique(column)
    if len(values) <= _MOST_VALUES:
        return f"the {_KINDS[kind.kind]} {_each(column, counts, kind, ', ')}"
    noun = (
        "whole numbers" if kind.kind == "number" and (values % 1 == 0).all() else _KINDS[kind.kind]
    )
    low, high = _shown(np.array([values.min(), values.max()]), kind)
    text = f"{noun} from {low} to {high}"
    text += " (counted in days)" * (kind.kind == "duration")
    if len(values) < len(column) / 2:
        text += f", with {len(values):,} distinct values"
    if len(values) == len(column):
        return text
    codes, values = pd.factorize(column)
    shares = np.bincount(codes, counts) / counts.sum()
    *top, next_commonest = np.lexsort((values, -shares))[: _MOST_ATOMS + 1]
    least = max(_ATOM_SHARE, 3 * shares[next_commonest])
    atoms = [
        f"{_shown(values[[k]], kind)[0]} in {shares[k]:.0%}" for k in top if shares[k] >= least
    ]
    return text + f"; it is {listed(atoms)} of the rows" * bool(atoms)


def _groups(column: Array, counts: Array, kind: ColumnType) -> str:
    sizes = np.bincount(pd.factorize(column)[0], counts)
    if len(sizes) <= _MOST_LEVELS:
        return f"the groups {_each(column, counts, kind, ', ')}"
    return f"{len(sizes):,} groups, {_sizes(sizes)}"


def _design(data: Observations, role: str) -> str:
    columns, counts = data.rows.design, data.rows.counts
    if role == "replicates":
        return f"the prefix of {columns[role].shape[1]:,} columns of replicate weights"
    if role in ("cluster", "crossed"):
        codes = pd.factorize(columns[role])[0] if "crossed" in columns else data.design.groups()[0]
        sizes = np.bincount(codes, counts)
        return f"{counted(len(sizes), 'cluster')}, {_sizes(sizes)}"
    if role == "strata":
        sizes = np.bincount(pd.factorize(columns["strata"])[0], counts)
        return f"{len(sizes):,} sampling strata, {_sizes(sizes)}"
    if role == "serial":
        return f"the order in time, with {len(np.unique(columns['serial'])):,} distinct times"
    sampled = data.weights / counts
    size = data.weights.sum() ** 2 / (data.weights @ sampled)
    return (
        f"sampling weights from {sampled.min():.3g} to {sampled.max():.3g} times their mean, "
        f"which leave an effective {size:,.0f} rows"
    )


def _each(column: Array, counts: Array, kind: ColumnType, between: str) -> str:
    """List the values in their order, each with its number of rows."""
    values, position = np.unique(column, return_inverse=True)
    pairs = zip(_shown(values, kind), np.bincount(position, counts), strict=True)
    parts = [f"{label} ({size:,.10g})" for label, size in pairs]
    half = _MOST_LEVELS // 2
    return between.join(
        parts if len(parts) <= _MOST_LEVELS + 1 else [*parts[:half], "...", *parts[-half:]]
    )


def _shown(values: Array, kind: ColumnType) -> list[str]:
    return [shortened(describe_value(value), 40) for value in kind.restore(values)]


def _sizes(sizes: Array) -> str:
    smallest = f"{sizes.min():,.10g} to " * bool(np.ptp(sizes))
    return f"each of {smallest}{counted(sizes.max(), 'row')}"


def _share(rows: Array, counts: Array) -> str:
    share = counts @ rows / counts.sum()
    return f"{share:.0%}" if 0.01 <= share <= 0.99 else f"{share:.1%}"
