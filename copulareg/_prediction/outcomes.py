"""A fitted model at given covariates, with its responses on the data's own scale."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._fits.dependence import Dependence
from copulareg._formulas.columns import ColumnType, conform
from copulareg._formulas.containers import is_vector, row_as_table
from copulareg._formulas.frames import Frame, vector_frame
from copulareg._formulas.parse import parse
from copulareg._formulas.rows import read_new
from copulareg._formulas.terms import outcome_of
from copulareg._messages import brief, quoted


class Outcomes:
    """The copula's parameter at each row of X, and the way to and from uniform responses."""

    def __init__(self, fit: Dependence, X: Any) -> None:
        self.names, self._margins = fit.data.response_names, fit.margins
        X = row_as_table(X, (fit.margins or fit).data.layout.names)
        self._frame = vector_frame(X, "X") if is_vector(X) else Frame(X)
        self._order, origin = fit.margin_order(), fit.origin
        if fit.margins is not None and origin.steps[0] is not origin.margins:
            raise ValueError(
                "A step before ConditionalMargins may change the responses' scale, which cannot be "
                "undone. Pass the pipeline from its margins on, as in model[1:], and give X and "
                "any limits as that step sees them."
            )
        if fit.margins is not None:
            fit.margins.on_data_scale(np.empty((0, len(self.names))))
            frame, data = fit.margins.data.frame(X, "ConditionalMargins"), fit.margins.data
            self._rows = read_new(data.recipe, frame, origin.margins.missing)
            self.names = [fit.margins.outcomes[k] for k in self._order]
            raw = parse(origin.margins.formula, is_pair=False).response_columns
            X = frame.with_columns({}, list(filter(frame.has, raw)))
        self.theta = origin.estimator.predict(origin.prepare(X), kind="theta")

    def read(self, argument: str, values: Any, as_cells: bool = False) -> dict[int, Array]:
        """Turn {response: value} into {position: chance of at most that value, for each row}.

        `as_cells` gives both ends of the interval that the value fills instead, in two rows.
        """
        if values is None:
            return {}
        if not isinstance(values, Mapping) or not set(values) <= set(self.names):
            raise ValueError(
                f"{argument} must map responses to values, and the responses are "
                f"{quoted(self.names)}; got {brief(values)}."
            )
        raw = {n: self.per_row(f"{argument}[{n!r}]", self._codes(n, values[n])) for n in values}
        uniform = {
            self.names.index(name): self._to_uniform(name, raw[name], as_cells) for name in raw
        }
        return {k: u.T[[-1, 0]] if as_cells else u[:, 0] for k, u in uniform.items()}

    def per_row(self, argument: str, value: Any) -> Array:
        if hasattr(value, "iloc"):
            self._frame.check_aligned(vector_frame(value, argument))
        try:
            values = np.broadcast_to(np.asarray(value, dtype=float), len(self.theta))
        except (TypeError, ValueError):
            values = np.array([np.nan])
        if not np.isfinite(values).all():
            raise ValueError(f"{argument} must be a finite number, or one for each row of X.")
        return values

    def where_complete(self, function: Callable[..., Array], *arguments: Array) -> Array:
        """Call function(theta, *arguments), with NaN for the rows that have a missing value."""
        keep = np.isfinite(np.column_stack([self.theta, *arguments])).all(axis=1)
        if self._margins is not None:
            keep &= np.isfinite(self._rows.spread(self._rows.weights))
        out = np.full(len(self.theta), np.nan)
        if keep.any():
            out[keep] = function(self.theta[keep], *(values[keep] for values in arguments))
        return out

    def from_uniform(self, u: Array, follow_up: bool = False) -> pd.DataFrame:
        """Return the responses in their own types; with `follow_up`, censored at its end."""
        if self._margins is None:
            return pd.DataFrame(u, self._frame.index, self.names)
        in_margins_order = self._kept(u)[:, np.argsort(self._order)]
        values = self._margins.quantile(self._rows, np.nan_to_num(in_margins_order, nan=0.5))
        columns = self._margins.as_columns(
            self._rows, np.where(np.isnan(in_margins_order), np.nan, values), follow_up
        )
        names = [*self.names, *(name for name in columns if name not in self.names)]
        return pd.DataFrame(columns)[names].set_axis(self._frame.index)

    def _codes(self, name: str, value: Any) -> Any:
        """Turn labels into their positions, and dates and durations into days."""
        kind = self._margins.data.recipe.types[name] if self._margins else ColumnType("number")
        if kind.is_boolean or np.ndim(value) > 1 or value is None:
            return value
        given = vector_frame([value] if np.ndim(value) == 0 else value, name)
        column = given.column(name)
        if not kind.levels and column.type.kind not in ("date", "duration"):
            return value
        codes = conform(name, column, kind)
        return pd.Series(codes, given.index) if given.has_index else codes

    def _to_uniform(self, name: str, values: Array, as_cells: bool) -> Array:
        """Return a column of F(y), and for a cell with a width also one of F(y-)."""
        if self._margins is None:
            if values.min() < 0 or values.max() > 1:
                raise ValueError(
                    f"The values of {name!r} must lie in [0, 1], as this model has no margins. "
                    "For the data's own scale, pass a pipeline that starts with ConditionalMargins."
                )
            return values[:, None]
        recipe, k = self._margins.data.recipe, self._order[self.names.index(name)]
        outcome, values = outcome_of(recipe.terms.responses[k]), self._kept(values)
        values = self._margins.as_seen(name, values) if self._margins.each[k].has_cells else values
        values = (
            values if outcome.is_column else recipe.vector(outcome, {name: values}, "a response")
        )
        margin = self._margins.each[k]
        if as_cells:
            return self._rows.spread(margin.cell(self._rows, values, values))
        return self._rows.spread(margin.cdf(self._rows, values)[:, None])

    def _kept(self, values: Array) -> Array:
        return values if self._rows.kept is None else values[self._rows.kept]
