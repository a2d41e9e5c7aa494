"""What the three copula estimators share."""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.utils import RegressorTags

from copulareg._arguments import Seed, check_choice
from copulareg._arrays import Array
from copulareg._estimators.base import FormulaEstimator
from copulareg._estimators.folds import check_score
from copulareg._fits.curve import Solver
from copulareg._fits.fit import KINDS, Fit, fit_copula
from copulareg._fits.observations import Observations
from copulareg._formulas.frames import Frame
from copulareg._formulas.responses import inside_unit_square, response_values
from copulareg._formulas.rows import Rows, check_response_source, names_in, read_new
from copulareg._formulas.terms import Terms
from copulareg._rectangles import reordered
from copulareg.families import Family, get_family


class CopulaEstimator(FormulaEstimator):
    """A model for eta(x). A subclass says which formulas it takes, and how it is solved."""

    formula: str | None
    family: str | Family
    _fit_: Fit

    # Under metadata routing these arguments are wanted unless the user says otherwise.
    __metadata_request__score = {"sample_weight": True}
    __metadata_request__predict = {"kind": True}

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : data frame or array of shape (n, k)
            The covariates, and the responses too if the formula names them.
        y : array or data frame of shape (n, 2), optional
            The responses, on the unit square, for a one-sided formula or none. Either may be
            a column of intervals. In shape (n, 4), both upper ends come before the lower ends.
        sample_weight : array of shape (n,), optional
            Frequency weights: a weight of 2 is the same as the row twice.
        """
        self._forget()
        family, frame = copy.copy(get_family(self.family)), Frame(X)
        data = Observations.read(self._terms(frame), frame, y, sample_weight, self.missing)
        data = data.as_uniform()
        self._keep(fit_copula(data, family, self._solver(data)))
        return self

    def predict(self, X: Any, *, kind: str = "theta") -> Array:
        """Return the fitted dependence at each row of `X`, which needs only the covariates.

        Parameters
        ----------
        X : data frame or array
        kind : {"theta", "eta", "tau", "lower_tail", "upper_tail"}, default "theta"
            The copula's parameter, the calibration function, Kendall's tau, or a
            coefficient of tail dependence.
        """
        check_choice("kind", kind, KINDS)
        rows = self._read(self._frame(X))
        return rows.spread(self._fit_.predict(rows, kind))

    def predict_interval(
        self,
        X: Any,
        *,
        kind: str = "theta",
        level: float = 0.95,
        simultaneous: bool = False,
        margins: str = "estimated",
    ) -> pd.DataFrame:
        """Return a frame of `estimate`, `lower` and `upper`, indexed like `X`.

        The intervals use sandwich variances, and allow for smoothing bias.

        Parameters
        ----------
        X : data frame or array
        kind : str, default "theta"
            As in `predict`.
        level : float, default 0.95
        simultaneous : bool, default False
            Whether to give a band that holds the whole fitted function at once.
        margins : {"estimated", "known"}, default "estimated"
            "known" gives narrower intervals, and is right only if the responses came from
            their true distributions, as in a simulation.
        """
        check_choice("kind", kind, KINDS)
        frame = self._frame(X)
        table = self._fit_.interval(self._read(frame), kind, level, simultaneous, margins)
        return table.set_axis(frame.index)

    def score_samples(self, X: Any, y: Any = None) -> Array:
        """Return the log-likelihood of each row."""
        rows, values = self._log_likelihoods(self._frame(X), y)
        return rows.spread(values)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood of the rows, with any `weights(w)` of the formula."""
        frame = self._frame(X)
        rows, values = self._log_likelihoods(frame, y, sample_weight, weighted=True)
        if not rows.weights.any():
            raise ValueError("No row is left to score: each has a missing value or zero weight.")
        check_score(self._fit_.data, frame, rows, is_weighted=sample_weight is not None)
        return float(np.average(values, weights=rows.weights))

    def sample(self, X: Any, *, random_state: Seed = None) -> Array:
        """Draw one pair on the unit square for each row of `X`, in shape (n, 2)."""
        rows = self._read(self._frame(X))
        if not len(rows):
            return rows.spread(np.empty((0, 2)))
        return rows.spread(self._fit_.family.sample(self._fit_.predict(rows), random_state))

    def set_params(self, **parameters: Any) -> Self:
        """Set parameters, those of the family included, as in ``family__df=4``."""
        if any(name.startswith("family__") for name in parameters):
            # The family may be a name, or an object that other models share.
            parameters["family"] = copy.copy(get_family(parameters.get("family", self.family)))
        return super().set_params(**parameters)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        # Tools such as partial_dependence take only regressors. The common checks, which get an
        # unfitted model, would hold a regressor's predictions against y.
        if self.__sklearn_is_fitted__():
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags

    @abstractmethod
    def _terms(self, frame: Frame) -> Terms:
        """Return the parsed formula, or one for the frame's columns, if it can be fitted."""

    @abstractmethod
    def _solver(self, data: Observations) -> Solver:
        """Return a function that fits the curve in a given family."""

    def _attributes(self, fit: Fit) -> dict[str, Any]:
        own = {"family_": fit.family, "log_likelihood_": fit.log_likelihood, "edf_": fit.curve.edf}
        return super()._attributes(fit) | own

    def _read(self, frame: Frame) -> Rows:
        return read_new(self._fit_.data.recipe, frame, self.missing)

    def _log_likelihoods(
        self, frame: Frame, y: Any, counts: Any = None, weighted: bool = False
    ) -> tuple[Rows, Array]:
        fit, data = self._fit_, self._fit_.data
        check_response_source(data.terms, y)
        also = data.terms.response_columns
        rows = read_new(data.recipe, frame, self.missing, also, y, counts, weighted)
        if not len(rows):
            return rows, np.empty(0)
        u = inside_unit_square(data.terms, response_values(data.recipe, rows.columns), data.n_obs)
        is_swapped = names_in(y) and names_in(y)[::-1] == data.layout.y_names
        return rows, fit.family.logpdf(reordered(u, [1, 0]) if is_swapped else u, fit.predict(rows))
