"""The step from raw measurements to copula responses."""

from collections import Counter
from typing import Any, Self

import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin

from copulareg._arguments import check_choice
from copulareg._arrays import Array
from copulareg._checks.reading import check_reading
from copulareg._data.observations import Observations
from copulareg._estimators.base import FormulaEstimator
from copulareg._findings import report
from copulareg._formulas.columns import as_column
from copulareg._formulas.containers import row_as_table
from copulareg._formulas.frames import Frame
from copulareg._formulas.parse import parse
from copulareg._formulas.responses import response_values
from copulareg._formulas.rows import Rows, read_new
from copulareg._formulas.terms import Terms
from copulareg._margins.automatic import fit_automatic_margins
from copulareg._margins.margins import Margins
from copulareg._margins.residual import fit_residual_margins
from copulareg._margins.transformation import fit_transformation_margins

_METHODS = ("empirical", "normal", "kernel", "transformation", "auto")


class ConditionalMargins(TransformerMixin, FormulaEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn two or more raw responses into uniform ones that are free of the covariates.

    `transform` returns the input with one more column for each response, which holds its
    distribution function given the covariates.

    Parameters
    ----------
    formula : str
        The raw responses and what their margins depend on, such as
        ``"sbp + dbp ~ s(age) + sex"`` or ``"log(y1) + log(y2) ~ x"``. It takes every term
        of `AdditiveCopulaRegressor`, and smoothing is chosen from the data.
    method : {"empirical", "normal", "kernel", "transformation", "auto"}, default "empirical"
        "empirical": location and scale follow the formula, and the residuals keep their own
        distribution; ``~ 1`` gives plain ranks. "normal": normal regression with constant
        variance. "kernel": as "empirical", and a kernel estimate lets the shape of the
        distribution change with the covariates too. These three are for continuous responses.
        "transformation" takes numbers with any ties or skew, booleans, ordered categoricals,
        and censored values written ``Surv(time, event)`` or ``Surv(y, seen, type="left")``.
        It uses only their order, and its output is intervals.
        "auto" takes the same outcomes. It adds the steps, cycles, detail and interactions that the
        data show the formula to miss, and chooses the kind of model for each response.
    output : sequence of str, default ("u1", "u2")
        The names of the new columns, which replace any of the same names. For d responses, the
        default runs on to "ud".
    missing : {"raise", "drop"}, default "raise"
        With "drop", a row with a missing value is left out of the fit and gets NaN.

    Attributes
    ----------
    formula_ : str
        The formula that was fitted, with whatever "auto" added.
    n_obs_ : int or float
        The number of rows used, or their total weight.

    Examples
    --------
    >>> import pandas as pd
    >>> from copulareg import ConditionalMargins
    >>> df = pd.DataFrame({"a": [7.0, 1.0, 3.0], "b": [2.0, 2.0, 5.0]})
    >>> ConditionalMargins("a + b ~ 1").fit_transform(df)
         a    b    u1     u2
    0  7.0  2.0  0.75  0.375
    1  1.0  2.0  0.25  0.375
    2  3.0  5.0  0.50  0.750
    """

    _fit_: Margins

    def __init__(
        self,
        formula: str,
        *,
        method: str = "empirical",
        output: tuple[str, ...] = ("u1", "u2"),
        missing: str = "raise",
    ) -> None:
        self.formula = formula
        self.method = method
        self.output = output
        self.missing = missing

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate the margins from the columns of `X`; `y` is ignored."""
        self._forget()
        check_choice("method", self.method, _METHODS)
        frame = Frame(X)
        terms = parse(self.formula, frame, is_pair=False)
        if not terms.responses:
            raise ValueError(
                f"ConditionalMargins needs the responses in its formula, as in "
                f"'y1 + y2 ~ {terms.right_side}'; got {terms}."
            )
        output = _check_output(self.output, terms)
        takes_any = self.method in ("auto", "transformation")
        data = Observations.read(terms, frame, None, sample_weight, self.missing, raw=takes_any)
        report(*check_reading(data))
        if self.method == "auto":
            self._keep(fit_automatic_margins(data, output))
        elif self.method == "transformation":
            self._keep(Margins(data, output, fit_transformation_margins(data)))
        else:
            self._keep(Margins(data, output, fit_residual_margins(data, self.method)))
        return self

    def transform(self, X: Any) -> Any:
        """Add a uniform response for each raw one in `X`. A frame with none passes unchanged."""
        frame, margins = self._frame(X), self._fit_
        pairs = zip(margins.output, margins.data.terms.responses, strict=True)
        present = [name for name, raw in pairs if all(map(frame.has, raw.variables))]
        chosen = getattr(self, "_sklearn_output_config", {})
        library = chosen.get("transform", get_config()["transform_output"])
        if not present:
            is_fine = library == "default" and frame.is_named
            return X if is_fine else frame.with_columns({}, (), library)
        margins = margins.select(present)
        recipe, d = margins.data.recipe, len(present)
        rows = _read_responses(margins.data, frame, self.missing)
        u = np.empty((0, 2 * d if margins.has_cells else d))
        if len(rows):
            u = margins.to_uniform(
                rows, response_values(recipe, rows.columns, raw=margins.has_cells)
            )
        new = {name: as_column(rows.spread(u[:, k::d])) for k, name in enumerate(margins.output)}
        table, order = frame.with_columns(new, (), library), list(self.get_feature_names_out())
        is_shuffled = list(table.columns) != order and Counter(table.columns) == Counter(set(order))
        return table[order] if is_shuffled else table

    def inverse_transform(self, X: Any) -> Any:
        """Replace the uniform responses of `X` by raw ones, on the scale of the data."""
        margins, recipe = self._fitted(), self._fit_.data.recipe
        frame = Frame(row_as_table(X, margins.output))
        if not frame.is_named and len(frame.names) == len(names := self.get_feature_names_out()):
            frame.names = list(names)
        rows = read_new(recipe, frame, self.missing, margins.output)
        sides = [np.atleast_2d(rows.columns[name].T) for name in margins.output]
        if len(rows) and not all(side.min() >= 0 and side.max() <= 1 for side in sides):
            raise ValueError(f"The columns {margins.output} must lie in [0, 1].")
        for response, side in zip(recipe.terms.responses, sides, strict=True):
            if (
                response.is_censored
                and (side[0] < side[-1])[(side[0] == 0) | (side[-1] == 1)].any()
            ):
                raise ValueError(f"A censored row of {response} has no single value to return to.")
        u = np.column_stack([side.mean(axis=0) for side in sides])
        new = margins.as_columns(rows, margins.quantile(rows, u) if len(u) else u, follow_up=True)
        return frame.with_columns(new, [name for name in margins.output if name not in new])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the input's columns, and then the new ones."""
        margins = self._fitted()
        names = list(margins.data.layout.names)
        if input_features is not None:
            if len(input_features) != len(names):
                raise ValueError(f"input_features should have length equal to {len(names)}.")
            if margins.data.layout.is_named and list(input_features) != names:
                raise ValueError("input_features is not equal to feature_names_in_.")
            names = list(input_features)
        return np.array(names + [name for name in margins.output if name not in names], object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose "pandas" or "polars" output. The default is polars only for polars input."""
        if transform is not None:
            check_choice("transform", transform, ("default", "pandas", "polars"))
            # The attribute that scikit-learn's clone carries over.
            self._sklearn_output_config = {"transform": transform}
        return self

    def _attributes(self, margins: Margins) -> dict[str, Any]:
        return super()._attributes(margins) | {"formula_": margins.data.terms.text}

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags


def _read_responses(data: Observations, frame: Frame, missing: str) -> Rows:
    """Read rows to transform. Training rows that the fit left out may hold anything."""
    recipe, names = data.recipe, data.terms.response_columns
    try:
        rows = read_new(recipe, frame, missing, names)
        if data.rows.kept is not None and len(rows):
            for expression in (*data.terms.responses, *data.terms.expressions()):
                recipe.evaluate(expression, rows.columns)
        return rows
    except ValueError:
        if data.rows.kept is None or len(frame) != data.rows.n_input:
            raise
        kept = read_new(recipe, frame.take(data.rows.kept), "raise", names)
        if not all(np.array_equal(v, data.rows.columns[n]) for n, v in kept.columns.items()):
            raise
        return data.rows


def _check_output(output: Any, terms: Terms) -> tuple[str, ...]:
    usual = tuple(f"u{k + 1}" for k in range(terms.n_responses))
    is_text = isinstance(output, tuple | list) and all(isinstance(name, str) for name in output)
    names = usual if is_text and tuple(output) == usual[:2] else tuple(output) if is_text else ()
    if not len(names) == len(set(names)) == len(usual):
        count = "two" if len(usual) == 2 else len(usual)
        raise ValueError(f"output must be {count} different names, like {usual}; got {output!r}.")
    if taken := set(names) & set(terms.covariates):
        raise ValueError(f"output would replace the covariate {taken.pop()!r}. Choose other names.")
    return names
