"""A fitted model at given covariates, with its responses on the data's own scale."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._findings import Finding, report
from copulareg._fits.dependence import Dependence
from copulareg._formulas.columns import ColumnType, conform
from copulareg._formulas.frames import vector_frame
from copulareg._formulas.rows import Rows
from copulareg._formulas.terms import outcome_of
from copulareg._margins.margin import Margin
from copulareg._messages import brief, quoted
from copulareg._prediction.places import Places


class Side(NamedTuple):
    """What is asked of one response at each row, on the scale of its margin.

    It lies `above` one value and at or `below` another, or else it is `given`.
    """

    above: Array | None = None
    below: Array | None = None
    given: Array | None = None

    def take(self, index: Array) -> "Side":
        return Side(*(None if values is None else values[index] for values in self))

    def ends(self, margin: Margin | None, rows: Rows) -> Array:
        """Return the lower and the upper end on the uniform scale, in shape (2, n)."""
        if self.given is not None:
            cell = margin.cell(rows, self.given, self.given) if margin else self.given[:, None]
            return cell.T[[-1, 0]]
        ends = np.outer([0.0, 1.0], np.ones(len(rows)))
        for k, values in enumerate((self.above, self.below)):
            if values is not None:
                ends[k] = margin.cdf(rows, values) if margin else values
        return ends


class Outcomes:
    """The copula's parameter at the complete rows of X, and the way to and from its responses."""

    def __init__(self, fit: Dependence, X: Any) -> None:
        self.fit, self.names, self._order = fit, fit.data.response_names, fit.margin_order()
        if fit.margins is not None:
            fit.margins.on_data_scale(np.empty((0, len(self.names))))
            self.names = [fit.margins.outcomes[k] for k in self._order]
        self.places = Places.of(fit, X, with_margins=True)
        self.theta = fit.predict(self.places.rows)
        # The rows with a limit that lies past a record, of which a margin knows nothing.
        self.is_past_record = np.zeros(len(self.theta), bool)

    def read(self, argument: str, values: Any) -> dict[int, Array]:
        """Turn {response: value} into {position: the value at each row, on its margin's scale}."""
        if values is None:
            return {}
        if not isinstance(values, Mapping) or not set(values) <= set(self.names):
            raise ValueError(
                f"{argument} must map responses to values, and the responses are "
                f"{quoted(self.names)}; got {brief(values)}."
            )
        raw = {n: self.per_row(f"{argument}[{n!r}]", self._codes(n, values[n])) for n in values}
        read = {self.names.index(name): self.on_margin_scale(name, raw[name]) for name in raw}
        for k in read:
            if argument == "given":
                self._check_given(k, read[k])
            else:
                self._check_record(k, read[k], argument == "above")
        return read

    def per_row(self, argument: str, value: Any) -> Array:
        """Return a number, or one for each row of X, at the complete rows."""
        frame = self.places.frame
        if hasattr(value, "iloc"):
            frame.check_aligned(vector_frame(value, argument))
        try:
            values = np.broadcast_to(np.asarray(value, dtype=float), len(frame))
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if not np.isfinite(values).all():
            raise ValueError(f"{argument} must be a finite number, or one for each row of X.")
        return values[self.places.kept]

    def on_margin_scale(self, name: str, values: Array) -> Array:
        """Apply any transform on the left side of the margins' formula."""
        margins = self.fit.margins
        if margins is None:
            if ((values < 0) | (values > 1)).any():
                raise ValueError(
                    f"The values of {name!r} must lie in [0, 1], as this model has no margins. "
                    "For the data's own scale, pass a pipeline that starts with ConditionalMargins."
                )
            return values
        recipe, k = margins.data.recipe, self._order[self.names.index(name)]
        outcome = outcome_of(recipe.terms.responses[k])
        values = margins.as_seen(name, values) if margins.each[k].has_cells else values
        if outcome.is_column or not len(values):
            return values
        return recipe.vector(outcome, {name: values}, "a response")

    def from_uniform(self, u: Array, follow_up: bool = False) -> pd.DataFrame:
        """Return the responses in their own types; with `follow_up`, censored at its end."""
        margins, places = self.fit.margins, self.places
        if margins is None or places.margin_rows is None:
            return pd.DataFrame(places.spread(u), places.frame.index, self.names)
        in_margins_order = u[:, np.argsort(self._order)]
        values = margins.quantile(places.margin_rows, np.nan_to_num(in_margins_order, nan=0.5))
        values = np.where(np.isnan(in_margins_order), np.nan, values)
        columns = margins.as_columns(places.as_input, values, follow_up)
        names = [*self.names, *(name for name in columns if name not in self.names)]
        return pd.DataFrame(columns)[names].set_axis(places.frame.index)

    def _codes(self, name: str, value: Any) -> Any:
        """Turn labels into their positions, and dates and durations into days."""
        margins = self.fit.margins
        kind = margins.data.recipe.types[name] if margins else ColumnType("number")
        if kind.is_boolean or np.ndim(value) > 1 or value is None:
            return value
        if type(value) in (int, float) and not kind.levels:
            return value
        given = vector_frame([value] if np.ndim(value) == 0 else value, name)
        column = given.column(name)
        if not kind.levels and column.type.kind not in ("date", "duration"):
            return value
        codes = conform(name, column, kind)
        return pd.Series(codes, given.index) if given.has_index else codes

    def _check_given(self, k: int, values: Array) -> None:
        margin = margins_of(self.fit)[k]
        if margin and margin.innermost.is_unseen(values).any():
            message = (
                f"A given value of {brief(self.names[k])} lies outside those that the data show, "
                "or between two counts. The result is that for the nearest place that they do show."
            )
            report(Finding("unseen value", (self.names[k],), message))

    def _check_record(self, k: int, values: Array, is_upper: bool) -> None:
        margin = margins_of(self.fit)[k]
        if margin and (is_past := margin.innermost.is_past_record(values, is_upper)).any():
            self.is_past_record |= is_past
            message = (
                f"A limit for {brief(self.names[k])} lies past the most extreme value in the data. "
                "Its margin gives no chance of going that far, which is not an estimate."
            )
            report(Finding("past the record", (self.names[k],), message))


def margins_of(fit: Dependence) -> list[Margin | None]:
    """Return the margin of each of the copula's responses, or None if they are uniform already."""
    return [fit.margins.each[k] if fit.margins else None for k in fit.margin_order()]
