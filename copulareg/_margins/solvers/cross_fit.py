"""A scikit-learn regressor's predictions of location and scale, each from the other folds."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from copulareg._arrays import Array

# A predicted scale is held within this factor of the mean absolute residual.
_WIDEST_SCALE = 10


@dataclass(frozen=True)
class CrossFit:
    """For each fold, the regressors that were fitted without it, to a target and to its residuals.

    The residuals are the absolute out-of-fold ones, over their mean.
    """

    locations: list[Any]
    scales: list[Any]

    @classmethod
    def of(
        cls, learner: Any, X: pd.DataFrame, target: Array, weights: Array, fold: Array
    ) -> "CrossFit":
        def fit(y: Array) -> list[Any]:
            def without(k: int) -> Any:
                rest = fold != k
                options = {"sample_weight": weights[rest]} if (weights != 1).any() else {}
                return clone(learner).fit(X[rest], y[rest], **options)

            return [without(k) for k in range(fold.max() + 1)]

        locations = fit(target)
        sizes = np.abs(target - _predict(locations, X, fold))
        return cls(locations, fit(sizes / max(np.average(sizes, weights=weights), 1e-300)))

    def predict(self, X: pd.DataFrame, fold: Array) -> Array:
        """Return the location and the log scale, in shape (2, n).

        A row of a `fold` gets the regressors that did not see it. A row of none, -1, gets the mean.
        """
        scale = np.clip(_predict(self.scales, X, fold), 1 / _WIDEST_SCALE, _WIDEST_SCALE)
        return np.stack([_predict(self.locations, X, fold), np.log(scale)])


def _predict(models: list[Any], X: pd.DataFrame, fold: Array) -> Array:
    total = np.zeros(len(X))
    for k, model in enumerate(models):
        if (rows := (fold == k) | (fold < 0)).any():
            total[rows] += np.ravel(model.predict(X[rows]))
    if not np.isfinite(total).all():
        raise ValueError("The learner predicts a value that is infinite or undefined (NaN).")
    return total / np.where(fold < 0, len(models), 1)
