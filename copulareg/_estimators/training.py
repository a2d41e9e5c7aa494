"""The training rows that a fitted estimator keeps, and new input read in their terms."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from copulareg._common import Array, counted, warn
from copulareg._formulas.frames import Frame, is_vector, vector_frame
from copulareg._formulas.parse import Expression, column
from copulareg._formulas.recipe import Recipe
from copulareg._formulas.rows import Rows

# The key in DataFrame.attrs that lists the columns made by smooth margins.
SMOOTH_MARGINS = "copulareg_smooth_margins"


@dataclass(frozen=True)
class Training:
    """The complete rows with their responses, and the names of the input's columns."""

    recipe: Recipe
    rows: Rows
    responses: Array
    names: tuple[str, ...]
    is_named: bool
    smooth_margins: bool = False
    y_names: tuple[str, ...] = ()

    @property
    def weights(self) -> Array:
        return self.rows.weights

    @property
    def is_weighted(self) -> bool:
        return bool((self.weights != 1).any())

    @property
    def response_names(self) -> list[str]:
        labels = [response.label for response in self.recipe.terms.responses]
        return labels or list(self.y_names) or ["u1", "u2"]

    def covariate(self, expression: Expression) -> Array:
        return self.recipe.vector(expression, self.rows.columns, "the covariate of a smooth")

    def restored(self, names: list[str], index: Array) -> pd.DataFrame:
        """Rebuild some rows of some columns, in their own types."""
        types, columns = self.recipe.types, self.rows.columns
        values = {name: types[name].restore(columns[name][index]) for name in names}
        return pd.DataFrame(values, index=pd.RangeIndex(len(index)))

    def with_covariates_of(self, other: "Training", index: Array) -> "Training":
        """Add another model's covariates as plain terms; `index` finds these rows among its."""
        terms = self.recipe.terms
        names = [name for name in other.recipe.terms.covariates if name not in terms.covariates]
        terms = replace(terms, linear=(*terms.linear, *((column(name),) for name in names)))
        recipe = replace(self.recipe, terms=terms, types=other.recipe.types | self.recipe.types)
        columns = self.rows.columns | {name: other.rows.columns[name][index] for name in names}
        return replace(self, recipe=recipe, rows=replace(self.rows, columns=columns))

    def frame(self, X: Any, owner: str) -> Frame:
        """Wrap new input, naming its columns by position if it has no names."""
        covariates = self.recipe.terms.covariates
        if is_vector(X) and len(covariates) == 1 and (self.is_named or len(self.names) == 1):
            frame = vector_frame(X, "X")
        else:
            frame = Frame(X)
        if frame.is_named and (self.is_named or all(map(frame.has, covariates))):
            return frame
        if len(frame.names) == len(covariates) == 1 and self.is_named:
            frame.names = covariates
        elif len(frame.names) != len(self.names):
            raise ValueError(
                f"X has {len(frame.names)} features, but {owner} is expecting {len(self.names)} "
                "features as input. Pass the same columns as in the fit."
            )
        else:
            if self.is_named != frame.is_named and len(self.names) > 1:
                warn(
                    f"Only one of X and the data that {owner} was fitted to has column names, so "
                    "the columns are matched by position. Pass the same kind of table to both."
                )
            frame.names = list(self.names)
        return frame

    def describe_rows(self) -> str:
        rows = self.rows
        details = [f"total weight {self.weights.sum():,.6g}"] if self.is_weighted else []
        if rows.n_missing:
            details.append(f"{counted(rows.n_missing, 'row')} dropped for missing values")
        if unweighted := rows.n_input - rows.n_missing - len(rows):
            details.append(f"{counted(unweighted, 'row')} of zero weight left out")
        return f"{len(rows):,}" + (f" ({'; '.join(details)})" if details else "")

    @property
    def weights_are_counts(self) -> bool:
        return not self.is_weighted or np.abs(self.weights - np.round(self.weights)).max() <= 1e-9

    def check_weights_suit_smoothing(self) -> None:
        mean = self.weights.mean()
        if self.recipe.terms.smooths and not 0.1 < mean < 10 and not self.weights_are_counts:
            warn(
                f"The sample weights average {mean:.3g}, and the smoothing reads them as counts, "
                f"so it is tuned for {self.weights.sum():,.6g} observations. If they are survey or "
                "importance weights, divide them by their mean."
            )

    def check_weights_are_counts(self) -> None:
        if not self.weights_are_counts:
            warn(
                "The sample weights are not whole numbers, but p-values and intervals read them "
                f"as counts: {len(self.weights):,} rows stand for {self.weights.sum():,.6g} "
                "observations. With survey or importance weights that is wrong. Use them for "
                "estimates only, and do inference on an unweighted fit."
            )
