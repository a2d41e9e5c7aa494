"""One margin for all the responses, as for twins or two eyes.

It is fitted in long form, with a row for each member. The members of a pair make one unit.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._findings import collected_findings
from copulareg._formula.parse import parse
from copulareg._formula.responses import response_values
from copulareg._formula.rewrite import parts_of, renamed, terms_of, written
from copulareg._formula.rows import Rows, read_weights
from copulareg._formula.terms import Smooth, Terms, as_term
from copulareg._inference.uncertainty import Influence
from copulareg._margins.margin import Margin
from copulareg._messages import brief
from copulareg._tables.columns import recode
from copulareg._tables.frames import Frame


@dataclass(frozen=True)
class SharedMargin(Margin):
    """One member's use of the `common` margin. `names` maps that margin's columns to its own."""

    common: Margin
    names: dict[str, str]

    @property
    def has_cells(self) -> bool:
        return self.common.has_cells

    @property
    def is_smooth(self) -> bool:
        return self.common.is_smooth

    @property
    def seen_range(self) -> tuple[float, float]:
        return self.common.seen_range

    @property
    def right_side(self) -> str:
        terms = self.common.data.terms
        right = [renamed(term, self.names) for term in terms_of(terms)]
        return written("", right, terms.design_text).removeprefix("~ ")

    @property
    def innermost(self) -> Margin:
        return self.common.innermost

    def cdf(self, rows: Rows, values: Array) -> Array:
        return self.common.cdf(self._as_member(rows), values)

    def quantile(self, rows: Rows, u: Array) -> Array:
        return self.common.quantile(self._as_member(rows), u)

    def cell(self, rows: Rows, low: Array, high: Array) -> Array:
        return self.common.cell(self._as_member(rows), low, high)

    def point(self, rows: Rows, values: Array) -> Array:
        return self.common.point(self._as_member(rows), values)

    def is_past_record(self, rows: Rows, values: Array, is_upper: bool) -> Array:
        return self.common.is_past_record(self._as_member(rows), values, is_upper)

    @property
    def parameters(self) -> Array:
        return self.common.parameters

    def influence(self) -> Influence:
        """Return the influence of the members' rows, in long form."""
        return self.common.influence()

    def with_parameters(self, parameters: Array) -> Self:
        return replace(self, common=self.common.with_parameters(parameters))

    def _as_member(self, rows: Rows) -> Rows:
        columns = {
            name: rows.columns[self.names[name]] for name in self.common.data.terms.covariates
        }
        # Each member has a model matrix of its own in the one basis.
        kept = (
            None
            if rows.matrices is None
            else rows.matrices.setdefault(tuple(self.names.values()), {})
        )
        return replace(rows, columns=columns, matrices=kept)


def fit_shared_margins(
    pairs: Observations,
    formulas: Sequence[Terms],
    read: Callable[[Terms, Frame, Any], Observations],
    fit: Callable[[Observations], Margin],
    frame: Frame,
    sample_weight: Any,
    is_first: Array | None = None,
) -> tuple[Observations, tuple[SharedMargin, ...]]:
    """Return the complete `pairs` in the common margin's codes, and each member's margin.

    There is one of the `formulas` for each member. `read` reads a table, and `fit` fits it. A
    member that stands in several pairs counts only where it `is_first`, in shape (d, n).
    """
    first, matches = formulas[0], [_matched(formulas[0], other) for other in formulas]
    roles = dict(first.design)
    if "serial" in roles and "cluster" not in roles:
        raise ValueError(
            "shared=True does not support serial(t) alone. Fit separate margins, or make "
            "stretches of time into clusters."
        )
    terms = replace(first, design=tuple(pair for pair in first.design if pair[0] != "serial"))
    terms = parse(written(terms.sides[0], terms_of(terms), terms.design_text), is_part=True)
    names = dict.fromkeys([*matches[0], *terms.design_columns(frame.names)])
    table = pd.DataFrame(
        {name: _stacked(frame, [m.get(name, name) for m in matches]) for name in names}
    )
    counts = (
        None if sample_weight is None else np.tile(read_weights(frame, sample_weight), len(matches))
    )
    counts = counts if is_first is None else is_first.ravel()
    # The pairs' own reading has reported anything about the columns.
    with collected_findings():
        members = read(terms, Frame(table), counts)
    rows = members.rows
    design = rows.design | {"pair": rows.positions % len(frame), "counts": rows.counts}
    rows = replace(rows, design=design)
    common = fit(replace(members, rows=rows))
    pairs = _in_common_codes(pairs, members, matches)
    each = (SharedMargin(pairs.with_responses([k]), common, m) for k, m in enumerate(matches))
    return pairs, tuple(each)


def _matched(first: Terms, other: Terms) -> dict[str, str]:
    """Map the first member's columns to another's, by the positions of their terms."""
    ours, theirs = ([terms.responses, *terms_of(terms)] for terms in (first, other))
    names: dict[str, str] = {}
    for a, b in zip(ours, theirs, strict=False):
        for part, twin in zip(parts_of(a), parts_of(b), strict=False):
            names = dict(zip(part.variables, twin.variables, strict=False)) | names

    def spelled(term: Any) -> Any:
        options = (
            (term.k, term.period, term.other_period, bool(term.by))
            if isinstance(term, Smooth)
            else ()
        )
        return [as_term(part) for part in parts_of(term)], options

    if [spelled(renamed(term, names)) for term in ours] != [*map(spelled, theirs)]:
        raise ValueError(
            f"With shared=True the terms are matched by position, so {first} and {other} must "
            "differ only in their columns' names."
        )
    return names


def _stacked(frame: Frame, names: list[str]) -> Any:
    """Put the members' columns one below another."""
    types = [frame.column(name).type for name in names] if len(set(names)) > 1 else []
    if len({(kind.kind, kind.levels * kind.ordered) for kind in types}) > 1:
        raise ValueError(
            f"With shared=True, {brief(names[0])} and {brief(names[1])} must hold the same kind of "
            "values, and any ordered categories must be the same."
        )
    # The values alone, since pandas would compare the columns' attrs, which may hold anything.
    return pd.concat([pd.Series(frame.labels(name).array) for name in names], ignore_index=True)


def _in_common_codes(
    pairs: Observations, members: Observations, matches: list[dict[str, str]]
) -> Observations:
    """Give every member's factors the levels of all members, so that a code means one thing."""
    types, columns = dict(pairs.recipe.types), dict(pairs.rows.columns)
    for ours, theirs in {(name, match[name]) for match in matches for name in match}:
        common = members.recipe.types[ours]
        if common.kind == "factor":
            columns[theirs] = recode(theirs, columns[theirs], types[theirs].levels, common.levels)
            types[theirs] = common
    recipe = replace(pairs.recipe, types=types)
    responses = response_values(recipe, columns, raw=True)
    return replace(
        pairs, recipe=recipe, rows=replace(pairs.rows, columns=columns), responses=responses
    )
