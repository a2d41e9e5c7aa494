"""The margins of several responses: the way from raw columns to uniform ones, and back."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array, snapped
from copulareg._data.observations import Observations
from copulareg._findings import Finding, report
from copulareg._formulas.columns import ColumnType
from copulareg._formulas.rows import Rows
from copulareg._formulas.terms import event_of, outcome_of
from copulareg._formulas.transforms import INVERSES
from copulareg._margins.margin import Margin
from copulareg._messages import brief, counted
from copulareg._rectangles import ends


@dataclass(frozen=True)
class Margins:
    """`each` has a margin for each raw response of `data`, and `output` its uniform one's name.

    `additions` says in words what was added to the user's formula to give that of `data`.
    """

    data: Observations
    output: tuple[str, ...]
    each: tuple[Margin, ...]
    additions: tuple[str, ...] = ()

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

    def to_uniform(self, rows: Rows, values: Array) -> Array:
        """Return the copula's responses: points in shape (n, d), or intervals in (n, 2d)."""
        d = len(self.each)
        (low, high), out = ends(values, d), np.empty((len(rows), 2 * d if self.has_cells else d))
        for k, margin in enumerate(self.each):
            out[:, k::d] = margin.cell(rows, low[:, k], high[:, k])
        return out

    def quantile(self, rows: Rows, u: Array) -> Array:
        """Return the values at which the distribution functions reach u, in shape (n, d)."""
        return np.column_stack([m.quantile(rows, u[:, k]) for k, m in enumerate(self.each)])

    def select(self, names: Collection[str]) -> "Margins":
        """Return the margins of the responses that have these names in `output`."""
        keep = [k for k, name in enumerate(self.output) if name in names]
        if len(keep) == len(self.output):
            return self
        output = tuple(self.output[k] for k in keep)
        return Margins(
            self.data.with_responses(keep),
            output,
            tuple(self.each[k] for k in keep),
            self.additions,
        )

    def as_columns(self, rows: Rows, values: Array, follow_up: bool = False) -> dict[str, Any]:
        """Return values as the user's columns, with a line for each row of the input.

        A value that censoring hides is infinite or, with `follow_up`, censored at its end.
        """
        events, values = {}, values.copy()
        for k, response in enumerate(self.data.terms.responses):
            is_hidden, name = np.isinf(values[:, k]), self.outcomes[k]
            if response.is_censored and follow_up:
                values[is_hidden, k] = self.each[k].last_seen
                is_observed = np.where(np.isnan(values[:, k]), np.nan, ~is_hidden)
                events[event_of(response)] = rows.spread(is_observed)
            elif count := is_hidden.sum():
                message = (
                    f"Censoring hides {counted(count, 'quantile')} of {brief(name)} beyond its "
                    "last value. They are given as infinite."
                )
                report(Finding("hidden quantile", (name,), message, {"count": count}))
        raw = enumerate(self.on_data_scale(values).T)
        columns = {self.outcomes[k]: rows.spread(self._as_recorded(k, y)) for k, y in raw}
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
