"""The step from raw measurements to copula responses."""

from typing import Any, Self

import numpy as np
from scipy.special import ndtr, ndtri
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from copulareg._common import Array, check_choice, counted, warn
from copulareg._estimators.fitted import FormulaEstimator
from copulareg._estimators.training import SMOOTH_MARGINS, Training
from copulareg._formulas.basis import learn_basis
from copulareg._formulas.frames import Frame
from copulareg._formulas.parse import parse
from copulareg._formulas.responses import response_values
from copulareg._formulas.rows import Rows, read_new, read_training
from copulareg._formulas.transforms import INVERSES
from copulareg._solvers.margins.kernel import KernelDistribution
from copulareg._solvers.margins.location_scale import fit_location_scale
from copulareg._solvers.margins.residuals import RankDistribution

_FEWEST_VALUES = 10
_EDGE = 1e-15
# A trend that the margins miss in a covariate's long tail would pass for a change in dependence.
_SPARE_KNOTS = 12


class ConditionalMargins(TransformerMixin, FormulaEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Turn two raw responses into uniform ones that are free of the covariates.

    `transform` returns the input with two more columns, which hold each response's
    distribution function given the covariates.

    Parameters
    ----------
    formula : str
        The raw responses and what their margins depend on, such as
        ``"sbp + dbp ~ s(age) + sex"`` or ``"log(y1) + log(y2) ~ x"``. It takes every term
        of `AdditiveCopulaRegressor`, and smoothing is chosen from the data.
    method : {"empirical", "normal", "kernel"}, default "empirical"
        "empirical": location and scale follow the formula, and the residuals keep their own
        distribution; ``~ 1`` gives plain ranks. "normal": normal regression with constant
        variance. "kernel": as "empirical", and a kernel estimate lets the shape of the
        distribution change with the covariates too.
    output : pair of str, default ("u1", "u2")
        The names of the new columns. They replace any columns of the same names.
    missing : {"raise", "drop"}, default "raise"
        With "drop", a row with a missing value is left out of the fit and gets NaN.

    Attributes
    ----------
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

    __metadata_request__fit = {"sample_weight": True}

    def __init__(
        self,
        formula: str,
        *,
        method: str = "empirical",
        output: tuple[str, str] = ("u1", "u2"),
        missing: str = "raise",
    ) -> None:
        self.formula = formula
        self.method = method
        self.output = output
        self.missing = missing

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Estimate both margins from the columns of `X`; `y` is ignored."""
        self._forget()
        check_choice("method", self.method, ("empirical", "normal", "kernel"))
        terms = parse(self.formula)
        if not terms.responses:
            raise ValueError(
                f"ConditionalMargins needs the responses in its formula, as in "
                f"'y1 + y2 ~ {terms.right_side}'; got {terms.text!r}."
            )
        self._output_ = _check_output(self.output, terms.covariates)
        frame = Frame(X)
        recipe, rows = read_training(terms, frame, None, sample_weight, self.missing)
        values = response_values(recipe, rows.columns)
        self._training_ = Training(recipe, rows, values, tuple(frame.names), frame.is_named)
        self._training_.check_weights_suit_smoothing()
        basis = self._basis_ = learn_basis(recipe, rows, _SPARE_KNOTS)
        design = basis.design(recipe, rows.columns, len(rows))
        self._fit_ = fit_location_scale(
            design,
            values,
            rows.weights,
            basis.penalties(lines=False),
            basis.check_support(design, rows.weights, "the margins there are"),
            has_intercept=() in terms.linear,
            constant_scale=self.method == "normal",
        )
        self._check_responses(values)
        self._residuals_: list[RankDistribution] = []
        self._kernel_: KernelDistribution | None = None
        if self.method != "normal":
            location, scale = self._fit_.unpack(design.dot(self._fit_.coefficients))
            residuals, tie = ((values - location) / scale).T, 1e-11 * bool(terms.covariates)
            self._residuals_ = [RankDistribution.of(r, rows.weights, tie) for r in residuals]
        if self.method == "kernel" and terms.covariates:
            self._fit_kernel(rows, values)
        self._record_input(frame)
        return self

    def transform(self, X: Any) -> Any:
        """Add the uniform responses. A frame without the raw ones passes through unchanged."""
        frame, recipe = self._frame(X), self._training_.recipe
        names, library = recipe.terms.response_columns, self._library()
        if not any(map(frame.has, names)):
            return (
                X
                if library == "default" and frame.is_named
                else frame.with_columns({}, (), library)
            )
        rows = read_new(recipe, frame, self.missing, names)
        u = np.empty((0, 2))
        if len(rows):
            u = self._to_uniform(rows, response_values(recipe, rows.columns))
        new = dict(zip(self._output_, rows.spread(u).T, strict=True))
        table = frame.with_columns(new, (), library)
        # pandas carries attrs through most operations; a polars frame has them until it is copied.
        table.attrs = {key: value for key, value in frame.attrs.items() if key != SMOOTH_MARGINS}
        if self._is_smooth():
            table.attrs[SMOOTH_MARGINS] = list(self._output_)
        return table

    def inverse_transform(self, X: Any) -> Any:
        """Replace the uniform responses of `X` by raw ones, on the scale of the data."""
        check_is_fitted(self)
        frame, recipe = Frame(X), self._training_.recipe
        if not frame.is_named and len(frame.names) == len(names := self.get_feature_names_out()):
            frame.names = list(names)
        rows = read_new(recipe, frame, self.missing, self._output_)
        u = np.column_stack([rows.columns[name] for name in self._output_])
        if len(u) and (u.min() < 0 or u.max() > 1):
            raise ValueError(f"The columns {self._output_} must lie in [0, 1].")
        raw = rows.spread(self._from_uniform(rows, u) if len(u) else u)
        new = dict(zip(recipe.terms.response_columns, raw.T, strict=True))
        return frame.with_columns(new, [name for name in self._output_ if name not in new])

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the input's columns, and then the new ones."""
        check_is_fitted(self)
        names = list(self._training_.names)
        if input_features is not None:
            if len(input_features) != len(names):
                raise ValueError(f"input_features should have length equal to {len(names)}.")
            if self._training_.is_named and list(input_features) != names:
                raise ValueError("input_features is not equal to feature_names_in_.")
            names = list(input_features)
        return np.array(names + [name for name in self._output_ if name not in names], object)

    def set_output(self, *, transform: str | None = None) -> Self:
        """Choose "pandas" or "polars" output. The default is polars only for polars input."""
        if transform is not None:
            check_choice("transform", transform, ("default", "pandas", "polars"))
            # The attribute that scikit-learn's clone carries over.
            self._sklearn_output_config = {"transform": transform}
        return self

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = []
        return tags

    def _library(self) -> str:
        chosen = getattr(self, "_sklearn_output_config", {})
        return chosen.get("transform", get_config()["transform_output"])

    def _is_smooth(self) -> bool:
        return bool(self._basis_.curves) or self._kernel_ is not None

    def _check_responses(self, values: Array) -> None:
        for k, response in enumerate(self._training_.recipe.terms.responses):
            column = values[:, k]
            if self._fit_.unit[k] <= 1e-10 * np.ptp(column) or np.ptp(column) == 0:
                raise ValueError(
                    f"The response {response.label!r} is determined by the covariates, so nothing "
                    "is left to depend on the other response. Remove the covariate that fixes it."
                )
            parts = (column[:1000], column)
            if len(column) > 50 and all(len(np.unique(p)) < _FEWEST_VALUES for p in parts):
                warn(
                    f"The response {response.label!r} takes only "
                    f"{counted(len(np.unique(column)), 'distinct value')}. These models are for "
                    "continuous responses: with so many ties, the results are unreliable."
                )

    def _fit_kernel(self, rows: Rows, values: Array) -> None:
        recipe = self._training_.recipe
        ranks = self._to_uniform(rows, values)
        self._covariate_ranks_ = {
            name: RankDistribution.of(rows.columns[name], rows.weights, 0.0)
            for name in recipe.terms.covariates
            if recipe.types[name].kind != "factor"
        }
        is_factor = np.array([n not in self._covariate_ranks_ for n in recipe.terms.covariates])
        coordinates = self._coordinates(rows)
        self._kernel_ = KernelDistribution.of(coordinates, is_factor, ranks, rows.weights)

    def _coordinates(self, rows: Rows) -> Array:
        ranks = {name: d.cdf(rows.columns[name]) for name, d in self._covariate_ranks_.items()}
        names = self._training_.recipe.terms.covariates
        return np.column_stack([ranks.get(name, rows.columns[name]) for name in names])

    def _location_scale(self, rows: Rows) -> tuple[Array, Array]:
        fitted = self._basis_.apply(self._training_.recipe, rows, self._fit_.coefficients)
        return self._fit_.unpack(fitted)

    def _to_uniform(self, rows: Rows, values: Array) -> Array:
        location, scale = self._location_scale(rows)
        residuals = (values - location) / scale
        if not self._residuals_:
            return np.clip(ndtr(residuals), _EDGE, 1 - _EDGE)
        u = np.column_stack([self._residuals_[k].cdf(residuals[:, k]) for k in range(2)])
        return u if self._kernel_ is None else self._kernel_.cdf(self._coordinates(rows), u)

    def _from_uniform(self, rows: Rows, u: Array) -> Array:
        """Return the raw responses, with any logarithm in the formula undone."""
        u = np.clip(u, _EDGE, 1 - _EDGE)
        if self._kernel_ is not None:
            u = self._kernel_.quantile(self._coordinates(rows), u)
        if self._residuals_:
            residuals = np.column_stack([self._residuals_[k].quantile(u[:, k]) for k in range(2)])
        else:
            residuals = ndtri(u)
        location, scale = self._location_scale(rows)
        values = location + scale * residuals
        return np.column_stack([undo(values[:, k]) for k, undo in enumerate(self._inverses())])

    def _inverses(self) -> list[Any]:
        terms = self._training_.recipe.terms
        for response in terms.responses:
            if response.code not in INVERSES or len(terms.response_columns) != 2:
                raise ValueError(
                    f"Cannot return to the data's scale from the response {response.label}. Only "
                    "log, log2, log10, log1p and sqrt of one column can be undone: compute any "
                    "other response as a column of its own."
                )
        return [INVERSES[response.code] for response in terms.responses]


def _check_output(output: Any, covariates: list[str]) -> tuple[str, str]:
    is_pair = isinstance(output, tuple | list) and len(output) == 2
    if not is_pair or not all(isinstance(name, str) for name in output) or output[0] == output[1]:
        raise ValueError(f"output must be two different names, like ('u1', 'u2'); got {output!r}.")
    if taken := set(output) & set(covariates):
        raise ValueError(f"output would replace the covariate {taken.pop()!r}. Choose other names.")
    return output[0], output[1]
