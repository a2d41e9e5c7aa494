"""The margins of several responses: the way from raw columns to uniform ones, and back."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, cast

import numpy as np
import pandas as pd

from copulareg._arrays import Array, snapped
from copulareg._data.observations import Observations
from copulareg._findings import Finding, report
from copulareg._formula.rows import Rows, read_new
from copulareg._formula.terms import as_term, event_of, outcome_of
from copulareg._formula.transforms import INVERSES
from copulareg._margins.custom import CustomMargin
from copulareg._margins.densities import log_densities
from copulareg._margins.layers import cut_quantile, is_learned
from copulareg._margins.margin import Margin
from copulareg._margins.pareto import with_pareto_tails
from copulareg._margins.shared import SharedMargin
from copulareg._messages import brief, counted
from copulareg._responses import Responses
from copulareg._tables.columns import ColumnType
from copulareg._tables.frames import Frame


@dataclass(frozen=True)
class Margins:
    """`each` has a margin for each raw response of `data`, and `output` its uniform one's name.

    `additions` says in words what was added to the user's formula to give that of `data`. If the
    margins have formulas of their own, `data` has all their terms. Those that are `extendable`
    get fitted tails when an answer on the data's scale is asked for.
    """

    data: Observations
    output: tuple[str, ...]
    each: tuple[Margin, ...]
    additions: tuple[str, ...] = ()
    extendable: bool = True

    @cached_property
    def with_pareto_tails(self) -> "Margins":
        if not self.extendable:
            return self
        if isinstance(first := self.each[0], SharedMargin):
            common = with_pareto_tails(first.common)
            each = tuple(replace(cast(Any, margin), common=common) for margin in self.each)
        else:
            each = tuple(map(with_pareto_tails, self.each))
        return replace(self, each=each, extendable=False)

    @property
    def tail(self) -> float | None:
        """The quantile at which the responses are cut in two, if they are."""
        return cut_quantile(self.each[0])

    @property
    def is_smooth(self) -> bool:
        return any(margin.is_smooth for margin in self.each)

    @property
    def has_cells(self) -> bool:
        return any(margin.has_cells for margin in self.each)

    @property
    def outcomes(self) -> list[str]:
        """The column that holds each response's value."""
        return [outcome_of(response).variables[0] for response in self.data.terms.responses]

    @property
    def is_shared(self) -> bool:
        return isinstance(self.each[0], SharedMargin)

    @property
    def n_lone_members(self) -> int:
        """The members of incomplete rows that inform a shared margin."""
        members = len(self.each[0].innermost.data.rows)
        return members - len(self.each) * len(self.data.rows) if self.is_shared else 0

    @property
    def is_fixed(self) -> bool:
        """Whether the user gave them, so that they have no parameters and no formula."""
        return isinstance(self.each[0].innermost, CustomMargin)

    @property
    def has_learner(self) -> bool:
        return is_learned(self.each[0])

    @property
    def formula(self) -> str | list[str]:
        """The one formula that was fitted, or else a list with each response's."""
        rights = [margin.right_side for margin in self.each]
        if len(set(rights)) == 1:
            is_as_read = rights[0] == self.data.terms.sides[1]
            return (
                self.data.terms.text if is_as_read else f"{self.data.terms.sides[0]} ~ {rights[0]}"
            )
        return [
            f"{as_term(y)} ~ {right}"
            for y, right in zip(self.data.terms.responses, rights, strict=True)
        ]

    @property
    def parts(self) -> tuple[Margin, ...]:
        """The margins that have parameters of their own."""
        return self.each[:1] if self.is_shared else self.each

    @cached_property
    def spans(self) -> list[slice]:
        """Where each margin's parameters stand among those of all the `parts`."""
        stops = np.cumsum([len(margin.parameters) for margin in self.parts])
        spans = [slice(start, stop) for start, stop in pairwise([0, *stops])]
        return spans * len(self.each) if self.is_shared else spans

    def with_parameters(self, parameters: Array) -> "Margins":
        pairs = zip(self.each, self.spans, strict=True)
        return replace(self, each=tuple(m.with_parameters(parameters[span]) for m, span in pairs))

    def fitted_rows(self, index: Array) -> tuple[Observations, Array]:
        """Return the rows that the margins' influences are of, and where some of ours are there.

        For a shared margin those are the members, and a pair stands at its first, or if that has
        stood in an earlier pair, at the last new member before it.
        """
        first = self.each[0]
        if not isinstance(first, SharedMargin):
            return self.data, index
        members = first.common.data
        return members, members.rows.positions.searchsorted(
            self.data.rows.positions[index], "right"
        ) - 1

    def read(self, frame: Frame, missing: str, also: Collection[str] = ()) -> Rows:
        """Read new rows, with the columns in `also`."""
        further = {n: x for margin in self.each for n, x in margin.columns_from(frame).items()}
        return read_new(self.data.recipe, frame, missing, also, further=further)

    def to_uniform(self, rows: Rows, values: Responses) -> Responses:
        """Return the copula's responses, which are intervals if any margin has cells."""
        d = len(self.each)
        (low, high), out = values.ends, np.empty((len(rows), 2 * d if self.has_cells else d))
        for k, margin in enumerate(self.each):
            out[:, k::d] = margin.cell(rows, low[:, k], high[:, k])
        return Responses(out, d)

    def with_entry(self, rows: Rows, values: Responses) -> Responses:
        """Return `to_uniform`, with the chance of not outliving any entry."""
        u = self.to_uniform(rows, values)
        if (entry := values.entry) is None:
            return u
        beyond = Responses.between(entry, np.full(entry.shape, np.inf))
        return Responses.between(*u.ends, self.to_uniform(rows, beyond).lower)

    def within_follow_up(self, values: Responses) -> Responses:
        """Censor any value beyond all that the training rows saw, where those are censored too."""
        low, high = (end.copy() for end in values.ends)
        for k, margin in enumerate(self.each):
            first, last = margin.seen_range
            if margin.censored_side > 0:
                is_past = low[:, k] > last
                low[is_past, k], high[is_past, k] = last, np.inf
            elif margin.censored_side < 0:
                is_past = high[:, k] < first
                low[is_past, k], high[is_past, k] = -np.inf, first
        return Responses.between(low, high, values.entry)

    def log_densities(self, rows: Rows, values: Responses) -> Array:
        """Return the sum of each row's marginal log-likelihoods, on the data's own scale."""
        self.on_data_scale(np.empty((0, len(self.each))))
        (low, high), each = values.ends, enumerate(self.with_pareto_tails.each)
        return np.sum([log_densities(m, rows, low[:, k], high[:, k]) for k, m in each], axis=0)

    def quantile(self, rows: Rows, u: Array) -> Array:
        """Return the values at which the distribution functions reach u, or NaN where u is."""
        values, is_asked = np.full(u.shape, np.nan), ~np.isnan(u)
        for k in np.flatnonzero(is_asked.any(axis=0)):
            found = self.each[k].quantile(rows, np.where(is_asked[:, k], u[:, k], 0.5))
            np.copyto(values[:, k], found, where=is_asked[:, k])
        return values

    def from_uniform(self, rows: Rows, u: Array) -> Array:
        """Invert `to_uniform`, which goes by ranks. Past the records, follow the fitted tails."""
        values = self.quantile(rows, u)
        for k, margin in enumerate(self.each):
            ranked = values[:, k]
            is_record = np.isin(ranked, margin.seen_range)
            if margin.has_cells and is_record.any() and np.isfinite(ranked).all():
                gap = u[:, k] - margin.cell(rows, ranked, ranked).mean(axis=1)
                fitted = self.with_pareto_tails.each[k].quantile(rows, u[:, k])
                is_past = (np.abs(gap) > 1e-12) & (gap * (fitted - ranked) > 0)
                is_past &= (fitted < margin.seen_range[0]) | (fitted > margin.seen_range[1])
                values[:, k] = np.where(is_record & is_past, fitted, ranked)
        return values

    def select(self, names: Collection[str]) -> "Margins":
        """Return the margins of the responses that have these names in `output`."""
        keep = [k for k, name in enumerate(self.output) if name in names]
        if len(keep) == len(self.output):
            return self
        output, each = tuple(self.output[k] for k in keep), tuple(self.each[k] for k in keep)
        return replace(self, data=self.data.with_responses(keep), output=output, each=each)

    def as_columns(self, rows: Rows, values: Array, follow_up: bool = False) -> dict[str, Any]:
        """Return values as the user's columns, with a line for each row of the input.

        A value that censoring hides is infinite or, with `follow_up`, censored at its end.
        """
        events, values = {}, values.copy()
        for k, response in enumerate(self.data.terms.responses):
            is_hidden, name = np.isinf(values[:, k]), self.outcomes[k]
            first, last = self.each[k].seen_range if is_hidden.any() else (np.nan, np.nan)
            if response.is_interval and follow_up:
                right = np.nan_to_num(values[:, k], nan=np.nan, posinf=np.nan, neginf=first)
                values[:, k] = np.nan_to_num(values[:, k], nan=np.nan, posinf=last, neginf=np.nan)
                events[response.variables[-1]] = rows.aligned(right)
            elif response.is_censored and follow_up:
                values[is_hidden, k] = np.where(values[is_hidden, k] < 0, first, last)
                is_observed = np.where(np.isnan(values[:, k]), np.nan, ~is_hidden)
                events[event_of(response)] = rows.aligned(is_observed)
            elif count := is_hidden.sum():
                message = (
                    f"Censoring hides {counted(count, 'quantile')} of {brief(name)} beyond its "
                    "last value, or before its first. They are given as infinite."
                )
                report(Finding("hidden quantile", (name,), message, {"count": count}))
        raw = enumerate(self.on_data_scale(values).T)
        columns = {self.outcomes[k]: rows.aligned(self._as_recorded(k, y)) for k, y in raw}
        types = self.data.recipe.types
        return {n: _in_type(column, types.get(n)) for n, column in (columns | events).items()}

    def as_seen(self, name: str, values: Array) -> Array:
        """Take values of a raw column for those in the data, where only rounding parts them."""
        return snapped(values, np.unique(self.data.rows.columns[name]))

    def _as_recorded(self, k: int, values: Array) -> Array:
        """Put values back on their atoms, which undoing a logarithm misses."""
        if not self.each[k].has_cells or outcome_of(self.data.terms.responses[k]).is_column:
            return values
        is_whole = (self.data.rows.columns[self.outcomes[k]] % 1 == 0).all()
        return np.round(values) if is_whole else self.as_seen(self.outcomes[k], values)

    def on_data_scale(self, values: Array) -> Array:
        """Undo any logarithm on the formula's left side, or refuse."""
        parts = [outcome_of(response) for response in self.data.terms.responses]
        share_a_column = len(set(self.outcomes)) < len(parts)
        for part in parts:
            if part.code not in INVERSES or len(part.variables) > 1 or share_a_column:
                raise ValueError(
                    f"Cannot return to the data's scale from the response {part}. Only "
                    "log, log2, log10, log1p and sqrt of one column can be undone: compute any "
                    "other response as a column of its own."
                )
        return np.column_stack([INVERSES[p.code](values[:, k]) for k, p in enumerate(parts)])


def _in_type(values: Array, kind: ColumnType | None) -> Any:
    if kind and kind.is_boolean:
        return pd.array(values, "boolean") if np.isnan(values).any() else values.astype(bool)
    return kind.restore(values) if kind and kind.levels else values
