"""The training rows that a fitted estimator keeps, and new input read in their terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copulareg._common import Array, counted, warn
from copulareg._formulas.frames import Frame, is_vector, vector_frame
from copulareg._formulas.parse import Expression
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

    @property
    def weights(self) -> Array:
        return self.rows.weights

    @property
    def is_weighted(self) -> bool:
        return bool((self.weights != 1).any())

    @property
    def response_names(self) -> list[str]:
        return [response.label for response in self.recipe.terms.responses] or ["u1", "u2"]

    def covariate(self, expression: Expression) -> Array:
        return self.recipe.vector(expression, self.rows.columns, "the covariate of a smooth")

    def restored(self, names: list[str], index: Array) -> pd.DataFrame:
        """Rebuild some rows of some columns, in their own types."""
        types, columns = self.recipe.types, self.rows.columns
        values = {name: types[name].restore(columns[name][index]) for name in names}
        return pd.DataFrame(values, index=pd.RangeIndex(len(index)))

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

    def check_weights_are_counts(self) -> None:
        if (np.abs(self.weights - np.round(self.weights)) > 1e-9).any():
            warn(
                "The sample weights are not whole numbers, but p-values and intervals read them "
                f"as counts: {len(self.weights):,} rows stand for {self.weights.sum():,.6g} "
                "observations. With survey or importance weights that is wrong. Use them for "
                "estimates only, and do inference on an unweighted fit."
            )


def record_input(estimator: Any, frame: Frame) -> None:
    """Set scikit-learn's attributes that describe the training input."""
    estimator.n_features_in_ = len(frame.names)
    if frame.is_named:
        estimator.feature_names_in_ = np.array(frame.names, dtype=object)
