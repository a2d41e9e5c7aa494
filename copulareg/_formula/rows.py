"""The rows that a model may use: every check on the user's data passes through here."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from copulareg._arguments import check_choice
from copulareg._arrays import Array
from copulareg._design.columns import design_columns, empty_units, trimmed_weights, without_traces
from copulareg._findings import Finding, report
from copulareg._formula.blank_times import check_blank_times
from copulareg._formula.intervals import with_open_ends
from copulareg._formula.recipe import Columns, Recipe
from copulareg._formula.terms import Terms, outcome_of
from copulareg._messages import brief, counted, quoted
from copulareg._tables.columns import (
    Column,
    conform,
    in_order_of_meaning,
    interval_column,
    recode,
    without_unused_levels,
)
from copulareg._tables.containers import is_vector
from copulareg._tables.frames import Frame, vector_frame
from copulareg._tables.text import as_it_looks, as_it_reads, look_alikes

# The names of two responses that arrive in `y`. No formula is likely to use them.
Y_NAMES = ("y[:, 0]", "y[:, 1]")
# A factor with more levels than this is refused for its size anyway.
_MOST_COMPARED = 2000


@dataclass(frozen=True)
class Rows:
    """The complete rows of some input. `kept` holds their positions, or None for all.

    `design` has the column of each role that the formula declares, and then also the `counts`
    and, for a part of a survey, the number of `empty` units in each row's stratum. Replicate
    weights are held as multiples of the row's own. Members that share a margin also have their
    `pair`.
    The `weights` are those counts times any sampling weights, which are scaled to a mean of 1.
    """

    columns: Columns
    weights: Array
    kept: Array | None
    n_input: int
    n_missing: int
    design: Columns = field(default_factory=dict)
    matrices: dict[Any, Any] | None = None

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def counts(self) -> Array:
        """The weights without any sampling weights."""
        return self.design.get("counts", self.weights)

    @property
    def positions(self) -> Array:
        return np.arange(self.n_input) if self.kept is None else self.kept

    def take(self, index: Array) -> "Rows":
        """Return some rows, unweighted, as an input of their own."""
        columns = {name: values[index] for name, values in self.columns.items()}
        return Rows(columns, np.ones(len(index)), None, len(index), 0)

    def repeated(self, count: int) -> "Rows":
        """Return only where the rows would stand, if each row of the input stood `count` times."""
        kept = None if self.kept is None else (self.kept[:, None] * count + range(count)).ravel()
        return Rows({}, np.broadcast_to(1.0, len(self) * count), kept, self.n_input * count, 0)

    def remembering(self) -> "Rows":
        """Return these rows with room for `matrices`, for a caller that predicts at them often."""
        return replace(self, matrices={})

    def has_columns_of(self, other: "Rows") -> bool:
        return (len(self), self.columns.keys()) == (len(other), other.columns.keys()) and all(
            np.array_equal(values, other.columns[name]) for name, values in self.columns.items()
        )

    def aligned(self, values: Array) -> Array:
        """Line values up with the input, with NaN in the rows that were dropped."""
        if self.kept is None:
            return values
        out = np.full((self.n_input, *values.shape[1:]), np.nan)
        out[self.kept] = values
        return out


def read_training(
    terms: Terms,
    frame: Frame,
    y: Any,
    sample_weight: Any,
    missing: str,
    further: Columns | None = None,
    varying: Collection[str] | None = None,
) -> tuple[Recipe, Rows]:
    """Read and check the training data, and learn the formula's state from it.

    The columns in `varying`, or by default all, must not be constant.
    """
    columns = {name: frame.column(name) for name in (*terms.covariates, *terms.response_columns)}
    for outcome in map(outcome_of, terms.responses):
        if outcome.is_column:
            columns[outcome.label] = in_order_of_meaning(outcome.label, columns[outcome.label])
    columns |= _read_y(frame, y)
    values = {name: column.values for name, column in columns.items()} | (further or {})
    uses = [
        (name, e.code) for e in (*terms.responses, *terms.expressions()) for name in e.variables
    ]
    # Coding a column by hand confirms that its text is meant as it stands.
    unconfirmed = {name for name, code in uses if not re.match(r"C\(|I\(_\d+ [=!]= ", code)}
    if doubts := [
        columns[name].doubt for name in columns if name in unconfirmed and columns[name].doubt
    ]:
        raise ValueError(doubts[0])
    report(*check_blank_times(terms, values))
    rows = _with_design(terms, values, frame, sample_weight, missing, drop_unweighted=True)
    if len(rows) < 3:
        raise ValueError(too_few_rows(rows, 3, "Any model"))
    # Surv(time, event) may have an event that is the same in every row.
    events = {name for e in terms.responses if e.is_censored for name in e.variables}
    types, events = (
        {},
        events - {outcome_of(e).variables[0] for e in terms.responses if not e.is_interval},
    )
    for name, column in columns.items():
        seen, types[name] = rows.columns[name], column.type
        # A response keeps its whole scale, so that a limit or a new row may have any level.
        if name in terms.covariates or not column.type.ordered:
            seen, types[name] = without_unused_levels(name, seen, column.type)
        rows.columns[name] = seen
        seen = seen[~np.isnan(seen)] if missing == "keep" else seen
        if name not in events and name in (varying or columns) and (seen == seen[:1]).all():
            result = "cannot be a response. Check how it was computed."
            if name in terms.covariates:
                result = "can explain nothing. Remove it from the formula."
            raise ValueError(f"Column {name!r} is constant, so it {result}")
        key = as_it_reads if name in unconfirmed else as_it_looks
        if twins := look_alikes(types[name].levels[:_MOST_COMPARED], key):
            message = (
                f"Column {name!r} has categories that look alike, but are fitted as separate "
                f"levels: {twins}. Unless that is meant, give them one spelling."
            )
            report(Finding("look-alike levels", (name,), message))
    check_entries(terms, rows)
    recipe = Recipe(terms, types)
    recipe.learn(rows.columns, rows.weights)
    return recipe, rows


def read_new(
    recipe: Recipe,
    frame: Frame,
    missing: str,
    also: Any = (),
    y: Any = None,
    weights: Any = None,
    weighted: bool = False,
    further: Columns | None = None,
) -> Rows:
    """Read the covariates of a fitted model from new data, and the columns in `also`.

    `further` columns, computed from the frame, are kept beside those.
    """
    values = dict(further or {})
    for name in (*recipe.terms.covariates, *also):
        column, kind = frame.column(name), recipe.types.get(name)
        values[name] = (
            conform(name, column, kind, name in also) if kind else _numeric(name, column, True)
        )
    values |= {name: column.values for name, column in _read_y(frame, y).items()}
    # A score counts the rows as the fit did, and no other design term matters to it.
    terms = replace(
        recipe.terms, design=tuple(t for t in recipe.terms.design if weighted and t[0] == "weights")
    )
    return _with_design(terms, values, frame, weights, missing, drop_unweighted=False)


def check_entries(terms: Terms, rows: Rows) -> None:
    for response in filter(lambda response: response.has_entry, terms.responses):
        entry, end = response.variables[0], outcome_of(response).label
        if len(early := rows.positions[rows.columns[end] < rows.columns[entry]]):
            raise ValueError(
                f"{brief(end)} comes before {brief(entry)} in {counted(len(early), 'row')}, at the "
                f"positions {quoted(early.tolist(), 5)}. Write Surv(entry, exit, event), with both "
                "times on one scale, such as age."
            )


def too_few_rows(rows: Rows, needed: int, subject: str, advice: str = "") -> str:
    dropped = f", after dropping {rows.n_missing:,} with missing values" if rows.n_missing else ""
    return (
        f"Too few rows: {subject} needs at least {needed}, but n_samples={len(rows)}{dropped}. "
    ) + (advice or "Use more data or a simpler model.")


def check_response_source(terms: Terms, y: object) -> None:
    if terms.responses and y is not None:
        raise ValueError(
            f"The formula {terms} names the responses, and y was given too. "
            f"Leave out y, or use the one-sided formula '~ {terms.right_side}'."
        )
    if not terms.responses and y is None:
        raise ValueError(
            "This model requires y to be passed, but the target y is None. Give the two "
            "responses as y, or name them in the formula, as in 'u1 + u2 ~ s(x)'."
        )


def names_in(y: object) -> tuple[str, ...]:
    """Return the names of the two columns of y, if it has any."""
    table = None if y is None else Frame(y, "y")
    is_named = table is not None and len(
        {n for n in table.table.columns if isinstance(n, str)}
    ) == 2 == len(table.names)
    return tuple(table.names) if table and is_named else ()


def _read_y(frame: Frame, y: Any) -> dict[str, Column]:
    if y is None:
        return {}
    is_flat = is_vector(y) or np.isscalar(y)
    table = None if is_flat else Frame(y, "y")
    if table is None or len(table.names) not in (2, 4):
        shape = np.shape(y) if table is None else (len(table), len(table.names))
        raise ValueError(
            "y must hold the two responses, in shape (n, 2), or their upper and then their lower "
            f"ends, in shape (n, 4); got shape {shape}."
        )
    frame.check_aligned(table)
    if len(table.names) == 4:
        series = [table.series(k) for k in range(4)]
        return {
            name: interval_column(name, series[k + 2], series[k]) for k, name in enumerate(Y_NAMES)
        }
    table.names = list(Y_NAMES)
    columns = {name: table.column(name) for name in Y_NAMES}
    for name, column in columns.items():
        _numeric(name, column, or_intervals=True)
    return columns


def _numeric(name: str, column: Column, or_intervals: bool = False) -> Array:
    if column.type.kind not in ("number", "interval" * or_intervals):
        raise ValueError(column.doubt or f"Column {name!r} must hold numbers. Convert it.")
    return column.values


def _with_design(
    terms: Terms, values: Columns, frame: Frame, counts: Any, missing: str, drop_unweighted: bool
) -> Rows:
    """Keep the rows that are complete in the design's columns too, and set those apart."""
    declared, values = design_columns(terms.design, frame), with_open_ends(terms, values)
    # A column may also be a covariate, which is read in another way.
    names = [*values, *(name for _, name in terms.design)]
    keys = {role: f"{role}({n})" if names.count(n) > 1 else n for role, n in terms.design}
    values, sampled = (
        values | {keys[role]: declared[role] for role in keys},
        declared.get("weights"),
    )
    if sampled is not None and drop_unweighted:
        is_outside = without_traces(dict(terms.design)["weights"], sampled) == 0
        counts = np.where(is_outside, 0, 1 if counts is None else read_weights(frame, counts))
    optional = [
        e.variables for e in terms.responses if missing == "keep" and {*e.variables} <= {*values}
    ]
    rows = _complete(values, frame, counts, missing, drop_unweighted, optional)
    if not declared or not len(rows):
        return rows
    design = {role: rows.columns.pop(key) for role, key in keys.items()}
    sampled = design.pop("weights", np.ones(len(rows)))
    if "replicates" in design:
        design["replicates"] = design["replicates"] / sampled[:, None]
    if drop_unweighted and "weights" in keys:
        sampled = trimmed_weights(dict(terms.design)["weights"], sampled, rows.weights)
        if "strata" in design and is_outside.any():
            design["empty"] = empty_units(declared, is_outside, design)
    weights = rows.weights * sampled / (np.average(sampled, weights=rows.weights) or 1)
    return replace(rows, weights=weights, design=design | {"counts": rows.weights})


def _complete(
    values: Columns,
    frame: Frame,
    sample_weight: Any,
    missing: str,
    drop_unweighted: bool,
    optional: Sequence[tuple[str, ...]],
) -> Rows:
    """A row needs all the columns of just one of the `optional` groups."""
    check_choice("missing", missing, ("raise", "drop", "keep"))
    weights, checked = np.ones(len(frame)), list(values.items())
    if sample_weight is not None:
        weights = without_traces("sample_weight", read_weights(frame, sample_weight))
        checked.append(("sample_weight", weights))
    # A row of no weight is left out anyway, so it may hold anything.
    is_used = weights != 0 if drop_unweighted else np.ones(len(frame), bool)
    keep, gaps = np.ones(len(frame), bool), []
    lacks = np.zeros((len(optional), len(frame)), bool)
    for name, column in checked:
        if np.isfinite(column).all():
            continue
        column = np.where(is_used, column.T, 0).T
        if infinite := np.count_nonzero(np.isinf(column)):
            raise ValueError(
                f"Column {name!r} has {counted(infinite, 'infinite value')}. Correct them, or "
                "replace them by NaN and set missing='drop'."
            )
        is_gap = np.isnan(column).reshape(len(column), -1).any(axis=1)
        groups = [k for k, group in enumerate(optional) if name in group]
        lacks[groups] |= is_gap
        keep &= ~is_gap | bool(groups)
        if is_gap.any():
            gaps.append(f"{name!r} has {counted(np.count_nonzero(is_gap), 'missing value')}")
    if gaps and missing == "raise":
        raise ValueError(
            f"Column {', and column '.join(gaps)} (NaN). Fill them in, or set missing='drop' "
            "to leave those rows out."
        )
    keep &= ~lacks.all(axis=0) if optional else True
    n_missing = len(keep) - int(np.count_nonzero(keep))
    keep &= is_used
    if keep.all():
        return Rows(values, weights, None, len(keep), 0)
    kept = np.flatnonzero(keep)
    columns = {name: column[kept] for name, column in values.items()}
    return Rows(columns, weights[kept], kept, len(keep), n_missing)


def read_weights(frame: Frame, sample_weight: Any) -> Array:
    if np.isscalar(sample_weight):
        if isinstance(sample_weight, str):
            raise ValueError(f"sample_weight must hold values: pass df[{sample_weight!r}].")
        sample_weight = np.full(len(frame), sample_weight)
    table = vector_frame(sample_weight, "sample_weight")
    frame.check_aligned(table)
    column = table.column("sample_weight")
    if column.type.is_boolean:
        weights = recode("sample_weight", column.values, column.type.levels, (False, True))
    else:
        weights = _numeric("sample_weight", column)
    if negative := np.count_nonzero(weights < 0):
        raise ValueError(
            f"sample_weight has {counted(negative, 'negative value')}. Weights count how often "
            "each row occurs, so they must be at least 0."
        )
    if not (weights > 0).any():
        raise ValueError("sample_weight is zero in every row. At least one must be positive.")
    return weights
