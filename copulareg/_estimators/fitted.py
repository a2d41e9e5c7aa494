"""What the copula estimators and the margins share: a record of the input they were fitted to."""

from typing import Any

import numpy as np
from sklearn.utils.validation import check_is_fitted

from copulareg._estimators.storage import StoredEstimator
from copulareg._estimators.training import Training
from copulareg._formulas.frames import Frame


class FormulaEstimator(StoredEstimator):
    """An estimator that keeps its training rows, and reads new input in their terms."""

    missing: str
    n_obs_: float
    _training_: Training

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "n_obs_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "drop"
        return tags

    def _frame(self, X: Any) -> Frame:
        check_is_fitted(self)
        return self._training_.frame(X, type(self).__name__)

    def _record_input(self, frame: Frame) -> None:
        """Set the attributes that describe the training input, which marks the fit as done."""
        total = float(self._training_.weights.sum())
        self.n_obs_ = int(total) if total.is_integer() else total
        self.n_features_in_ = len(frame.names)
        if frame.is_named:
            self.feature_names_in_ = np.array(frame.names, dtype=object)
