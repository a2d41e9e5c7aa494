"""What pair copulas and vines share: predictions, scores and draws."""

from typing import Any

import numpy as np
from sklearn.utils import RegressorTags

from copulareg._arguments import Seed
from copulareg._arrays import Array
from copulareg._checks.folds import check_score, check_searched_margins
from copulareg._estimators.base import FormulaEstimator
from copulareg._estimators.margins_step import MarginsStep
from copulareg._findings import report
from copulareg._fits.dependence import Dependence
from copulareg._fits.measures import check_kind
from copulareg._formula.responses import inside_unit_square, response_values
from copulareg._formula.rows import Rows, check_response_source, names_in, read_new
from copulareg._tables.frames import Frame


class DependenceEstimator(FormulaEstimator):
    """An estimator whose record is a `Dependence`."""

    kind: str
    # Whether a dot in the formula gives each number a smooth.
    _smooths_dot = True
    _fit_: Dependence

    # Under metadata routing these arguments are wanted unless the user says otherwise.
    __metadata_request__score = {"sample_weight": True}
    __metadata_request__predict = {"kind": True}

    def predict(self, X: Any, *, kind: str | None = None) -> Array:
        """Return the fitted dependence at each row of `X`, which needs only the covariates.

        Parameters
        ----------
        X : data frame or array
        kind : str, optional
            "theta" for the copula's parameter, "eta" for the calibration function, "tau",
            "spearman", "correlation" for that of the normal scores, "lower_tail" or "upper_tail".
            The default is the estimator's own `kind`.
        """
        check_kind(kind := self.kind if kind is None else kind)
        rows = self._read(self._frame(X))
        return rows.aligned(self._fit_.predict(rows, kind))

    def score_samples(self, X: Any, y: Any = None) -> Array:
        """Return the log-likelihood of each row."""
        rows, values = self._log_likelihoods(self._frame(X), y)
        return rows.aligned(values)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the mean log-likelihood of the rows, with any `weights(w)` of the formula."""
        return self._mean_score(self._frame(X), y, sample_weight)

    def sample(self, X: Any, *, random_state: Seed = None) -> Array:
        """Draw the d uniform responses once for each row of `X`, in shape (n, d)."""
        rows = self._read(self._frame(X))
        if not len(rows):
            return rows.aligned(np.empty((0, self._fit_.data.terms.n_responses)))
        return rows.aligned(self._fit_.sample(self._fit_.predict(rows), random_state))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output, tags.target_tags.single_output = True, False
        # Tools such as partial_dependence take only regressors. The common checks, which get an
        # unfitted model, would hold a regressor's predictions against y.
        if self.__sklearn_is_fitted__():
            tags.estimator_type, tags.regressor_tags = "regressor", RegressorTags()
        return tags

    def _mean_score(self, frame: Frame, y: Any, counts: Any, joint: Array | None = None) -> float:
        """Average the rows' log-likelihoods, or any `joint` ones that include the margins'."""
        rows, values = self._log_likelihoods(frame, y, counts, weighted=True)
        if not rows.weights.any():
            raise ValueError("No row is left to score: each has a missing value or zero weight.")
        report(*check_score(self._fit_.data, frame, rows, is_weighted=counts is not None))
        if joint is None:
            report(*check_searched_margins(MarginsStep))
        values = values if joint is None else joint[rows.positions]
        return float(np.average(values[rows.weights > 0], weights=rows.weights[rows.weights > 0]))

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
        return rows, fit.logpdf(u.select([1, 0]) if is_swapped else u, fit.predict(rows))
