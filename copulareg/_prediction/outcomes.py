"""A fitted model at given covariates, with its responses on the data's own scale."""

import copy
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from copulareg._arrays import Array, blocks
from copulareg._findings import Finding, report
from copulareg._fits.dependence import Dependence
from copulareg._formula.rows import Rows
from copulareg._formula.terms import members_of, outcome_of
from copulareg._margins.layers import tail_sides
from copulareg._margins.margin import EDGE, Margin
from copulareg._messages import brief, counted, quoted
from copulareg._prediction.rows import PredictionRows
from copulareg._tables.columns import ColumnType, conform
from copulareg._tables.frames import vector_frame

# A margin takes a few hundred bytes a row, so its quantiles are found for this many at a time.
_ROWS_AT_ONCE = 32_768


class Condition(NamedTuple):
    """What is asked of one response at each row, on the scale of its margin.

    It lies `above` one value and at or `below` another, or else it is `given`.
    """

    above: Array | None = None
    below: Array | None = None
    given: Array | None = None

    def take(self, index: Array) -> "Condition":
        return Condition(*(None if values is None else values[index] for values in self))

    def ends(self, margin: Margin | None, rows: Rows) -> Array:
        """Return the lower and the upper end on the uniform scale, in shape (2, n)."""
        if self.given is not None:
            cell = margin.point(rows, self.given) if margin else self.given[:, None]
            return cell.T[[-1, 0]]
        ends = np.outer([0.0, 1.0], np.ones(len(rows)))
        for k, values in enumerate((self.above, self.below)):
            if values is not None:
                is_open = np.isinf(values)
                values = np.where(is_open, values[is_open.argmin()], values)
                ends[k] = np.where(is_open, k, margin.cdf(rows, values) if margin else values)
        return ends


class Outcomes:
    """The copula's parameter at the complete rows of X, and the way to and from its responses."""

    def __init__(self, fit: Dependence, X: Any, repeats: int = 1) -> None:
        """Each row of X stands `repeats` times in a row."""
        if not fit.is_draw:
            fit.check_distribution()
        fit = fit.with_pareto_tails()
        self.fit, self.names, self._order = fit, fit.data.response_names, fit.margin_order()
        if fit.margins is not None:
            fit.margins.on_data_scale(np.empty((0, len(self.names))))
            self.names = [fit.margins.outcomes[k] for k in self._order]
        self.places = PredictionRows.of(fit, X, with_margins=True)
        self.places = self.places.repeated(repeats) if repeats > 1 else self.places
        self.theta = fit.predict(self.places.rows)
        # The rows with a limit that lies past a record, of which a margin knows nothing.
        self.is_past_record = np.zeros(len(self.theta), bool)

    def read(self, argument: str, values: Any) -> dict[int, Array]:
        """Turn {response: value} into {position: the value at each row, on its margin's scale}."""
        if values is None:
            return {}
        if isinstance(values, Mapping) and len(values) == 1:
            # The one response of a table in long form stands for both members of a pair.
            ((name, value),) = values.items()
            values = dict.fromkeys(self.names, value) if self.names == members_of(name) else values
        self._check_names(argument, values)
        read = {self.names.index(n): self._on_scale(argument, n, values[n]) for n in values}
        # The fitted model has given any warning, so its draws are spared the checks.
        for k in () if self.fit.is_draw else read:
            if argument == "given":
                self._check_given(k, read[k])
            else:
                self._check_record(k, read[k], argument == "above")
        return read

    def read_conditions(self, given: Any) -> dict[int, Condition]:
        """Return the value or the range of each response that is given, by its position."""
        self._check_names("given", given)
        return dict(self.read_given({name: value}) for name, value in given.items())

    def read_given(self, given: Any) -> tuple[int, Condition]:
        """Return the position of the one response that is given, and its value or its range."""
        self._check_names("given", given)
        if len(given) != 1:
            raise ValueError(f"given must name exactly one response; got {brief(given)}.")
        ((name, value),) = given.items()
        if isinstance(getattr(value, "dtype", None), pd.CategoricalDtype):
            kind = value.dtype.categories.dtype
            value = value.astype(kind) if isinstance(kind, pd.IntervalDtype) else value
        if not self._is_range(name, value):
            known, values = self.read("given", given).popitem()
            return known, Condition(given=values)
        ranges = pd.arrays.IntervalArray([value] if isinstance(value, pd.Interval) else value)
        if hasattr(value, "iloc"):
            self.places.frame.check_aligned(vector_frame(value, "given"))
        known, ends = self.names.index(name), list[Array | None]()
        # A side is open below and closed above, so other ends move down by the least step.
        for end, is_moved in ((ranges.left, ranges.closed_left), (ranges.right, ranges.open_right)):
            is_open = np.isinf(end) if end.dtype.kind == "f" else np.zeros(len(end), bool)
            if not ends and self._is_logged(name):
                is_open |= end == 0
            if is_open.all():
                ends.append(None)
                continue
            # An open end takes a value that can be read, and then becomes infinite again.
            closed = end.where(~is_open, end[~is_open][0])
            values = self._on_scale("given", name, end[0] if len(end) == 1 else closed.to_numpy())
            values = np.nextafter(values, -np.inf) if is_moved and self.fit.margins else values
            is_open = self.per_row("given", is_open) == 1
            ends.append(np.where(is_open, np.inf if ends else -np.inf, values))
        side = Condition(*ends)
        low, high = side.ends(
            margins_of(self.fit)[known], self.places.margin_rows or self.places.rows
        )
        if (high - low < 2 * EDGE).any():
            raise ValueError(
                f"The range given for {name!r} has no chance under its margin, so nothing can be "
                "conditional on it. Widen it, or give one value."
            )
        return known, side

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

    def from_uniform(
        self,
        u: Array,
        follow_up: bool = False,
        repeats: int = 1,
        exact: Mapping[int, Array] | None = None,
    ) -> dict[str, Any]:
        """Return each response in its own type; with `follow_up`, censored at its end.

        Each complete row of X has `repeats` rows of u, which stand together. The responses at
        the positions in `exact` have those values.
        """
        margins, rows = self.fit.margins, self.places.margin_rows
        layout = self.places.as_input.repeated(repeats)
        if margins is None or rows is None:
            for k, known in (exact or {}).items():
                u[:, k] = known
            return dict(zip(self.names, layout.aligned(u).T, strict=True))
        values = np.empty(u.shape)
        for part in blocks(len(u), _ROWS_AT_ONCE):
            some = u[part][:, np.argsort(self._order)]
            is_all = repeats == 1 and len(some) == len(u)
            at = rows if is_all else rows.take(np.arange(part.start, part.stop) // repeats)
            values[part] = margins.quantile(at, some)
        for k, known in (exact or {}).items():
            values[:, self._order[k]] = known
        columns = margins.as_columns(layout, values, follow_up)
        return {name: columns[name] for name in self.names} | columns

    def with_margin(self, k: int, margin: Margin | None) -> "Outcomes":
        """Return the same rows with another margin for one response."""
        if (margins := self.fit.margins) is None or margin is None:
            return self
        each = tuple(margin if j == self._order[k] else own for j, own in enumerate(margins.each))
        other = copy.copy(self)
        other.fit = replace(self.fit, margins=replace(margins, each=each))
        return other

    def _is_logged(self, name: str) -> bool:
        if self.fit.margins is None:
            return False
        response = self.fit.margins.data.terms.responses[self._order[self.names.index(name)]]
        return bool(re.fullmatch(r"(np\.)?log(2|10)?\(_0\)", outcome_of(response).code))

    def _on_scale(self, argument: str, name: str, value: Any) -> Array:
        raw = self.per_row(f"{argument}[{name!r}]", self._codes(name, value))
        return self.on_margin_scale(name, raw)

    def _is_range(self, name: str, value: Any) -> bool:
        """Tell a range from a value. The categories that pandas.cut made are values."""
        if not isinstance(getattr(value, "dtype", value), pd.Interval | pd.IntervalDtype):
            return False
        levels = self._type(name).levels
        return not (levels and all(str(each) in levels for each in np.ravel(value)))

    def _type(self, name: str) -> ColumnType:
        margins = self.fit.margins
        return margins.data.recipe.types[name] if margins else ColumnType("number")

    def _codes(self, name: str, value: Any) -> Any:
        """Turn labels into their positions, and dates and durations into days."""
        kind = self._type(name)
        if kind.is_boolean or np.ndim(value) > 1 or value is None:
            return value
        if isinstance(value, int | float) and not kind.levels:
            return value
        given = vector_frame([value] if np.ndim(value) == 0 else value, name)
        column = given.column(name)
        if not kind.levels and column.type.kind not in ("date", "duration"):
            return value
        codes = conform(name, column, kind)
        return pd.Series(codes, given.index) if given.has_index else codes

    def _check_names(self, argument: str, values: Any) -> None:
        if not isinstance(values, Mapping) or not set(values) <= set(self.names):
            raise ValueError(
                f"{argument} must map responses to values, and the responses are "
                f"{quoted(self.names)}; got {brief(values)}."
            )

    def _check_given(self, k: int, values: Array) -> None:
        margin = margins_of(self.fit)[k]
        if margin is None:
            return
        is_unseen, (first, last) = margin.innermost.is_unseen(values), margin.seen_range
        for sign in tail_sides(margin):
            is_unseen &= (values <= last) if sign > 0 else (values >= first)
            self._check_record(k, values, sign > 0)
        if is_unseen.any():
            message = (
                f"A given value of {brief(self.names[k])} lies outside those that the data show, "
                "or between two counts. The result is that for the nearest place that they do show."
            )
            report(Finding("unseen value", (self.names[k],), message))

    def _check_record(self, k: int, values: Array, is_upper: bool) -> None:
        margin, rows = margins_of(self.fit)[k], self.places.margin_rows
        if margin and rows:
            # The margin itself warns where censoring hides it.
            self.is_past_record |= margin.innermost.is_hidden(values)
        if margin and rows and (is_past := margin.is_past_record(rows, values, is_upper)).any():
            self.is_past_record |= is_past
            message = (
                f"In {counted(is_past.sum(), 'row')} of X, a limit for {brief(self.names[k])} lies "
                "past the most extreme value that the data show at such covariates, and past any "
                "tail that could be fitted. The chance of going that far is not an estimate there."
            )
            report(Finding("past the record", (self.names[k],), message))


def margins_of(fit: Dependence) -> list[Margin | None]:
    """Return the margin of each of the copula's responses, or None if they are uniform already."""
    return [fit.margins.each[k] if fit.margins else None for k in fit.margin_order()]
