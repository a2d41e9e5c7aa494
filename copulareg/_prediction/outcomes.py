"""A fitted model at given covariates, with its responses on the data's own scale."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from copulareg._arrays import Array
from copulareg._fits.fit import Fit
from copulareg._formulas.containers import is_vector, row_as_table
from copulareg._formulas.frames import Frame, vector_frame
from copulareg._formulas.rows import read_new
from copulareg._messages import brief, quoted


class Outcomes:
    """The copula's parameter at each row of X, and the way to and from uniform responses."""

    def __init__(self, fit: Fit, X: Any) -> None:
        self.family, self.names, self._margins = fit.family, fit.data.response_names, fit.margins
        X = row_as_table(X, (fit.margins or fit).data.layout.names)
        self._frame = vector_frame(X, "X") if is_vector(X) else Frame(X)
        self.index, self._order, origin = self._frame.index, fit.margin_order(), fit.origin
        if fit.margins is not None and origin.steps[0] is not origin.margins:
            raise ValueError(
                "A step before ConditionalMargins may change the responses' scale, which cannot be "
                "undone. Pass the pipeline from its margins on, as in model[1:], and give X and "
                "any limits as that step sees them."
            )
        if fit.margins is not None:
            fit.margins.inverses()
            frame, recipe = fit.margins.data.frame(X, "ConditionalMargins"), fit.margins.data.recipe
            self._rows = read_new(recipe, frame, origin.margins.missing)
            self.names = [recipe.terms.response_columns[k] for k in self._order]
            X = frame.with_columns({}, [name for name in self.names if frame.has(name)])
        self.theta = origin.estimator.predict(origin.prepare(X))

    def read(self, argument: str, values: Any) -> dict[int, Array]:
        """Turn {response: value} into {position: uniform value for each row}."""
        if values is None:
            return {}
        if not isinstance(values, Mapping) or not set(values) <= set(self.names):
            raise ValueError(
                f"{argument} must map responses to values, and the responses are "
                f"{quoted(self.names)}; got {brief(values)}."
            )
        raw = {name: self.per_row(f"{argument}[{name!r}]", values[name]) for name in values}
        return {self.names.index(name): self._to_uniform(name, raw[name]) for name in raw}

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
        keep = np.isfinite([self.theta, *arguments]).all(axis=0)
        if self._margins is not None:
            keep &= np.isfinite(self._rows.spread(self._rows.weights))
        out = np.full(len(self.theta), np.nan)
        if keep.any():
            out[keep] = function(self.theta[keep], *(values[keep] for values in arguments))
        return out

    def from_uniform(self, position: int, u: Array) -> Array:
        if self._margins is None:
            return u
        pairs = np.tile(np.nan_to_num(self._kept(u), nan=0.5)[:, None], 2)
        values = self._margins.from_uniform(self._rows, pairs)[:, self._order[position]]
        return np.where(np.isnan(u), np.nan, self._rows.spread(values))

    def _to_uniform(self, name: str, values: Array) -> Array:
        if self._margins is None:
            if values.min() < 0 or values.max() > 1:
                raise ValueError(
                    f"The values of {name!r} must lie in [0, 1], as this model has no margins. "
                    "For the data's own scale, pass a pipeline that starts with ConditionalMargins."
                )
            return values
        recipe, k = self._margins.data.recipe, self._order[self.names.index(name)]
        column = recipe.vector(recipe.terms.responses[k], {name: self._kept(values)}, "a response")
        pairs = np.tile(column[:, None], 2)
        return self._rows.spread(self._margins.to_uniform(self._rows, pairs)[:, k])

    def _kept(self, values: Array) -> Array:
        return values if self._rows.kept is None else values[self._rows.kept]
