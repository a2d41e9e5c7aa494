"""A scikit-learn regressor's predictions of location and scale, each from the other folds."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge

from copulareg._arrays import Array, quantiles

# A predicted scale is held within this factor of the mean absolute residual.
_WIDEST_SCALE = 10
# A covariate's rank is read off these quantiles of it.
_LEVELS = np.linspace(0, 1, 21)


class Recalibration(NamedTuple):
    """m = p + (p - centre) g'(r, r^2), for a prediction p and the ranks r of its covariates.

    A learner shrinks too much where its signal is strong, as at the edges of the data, and too
    little where it follows noise. What both responses then keep would pass for a change in
    dependence. So the target's slope b on p may vary, as b (1 + g'(r, r^2)). The `stretches` g
    come from a ridge regression, whose prior is that the slope varies by a third of itself.
    """

    knots: Array
    centre: float
    stretches: Array

    @classmethod
    def of(cls, X: pd.DataFrame, predicted: Array, target: Array, weights: Array) -> Self:
        knots = np.array([quantiles(x, weights, _LEVELS) for x in X.to_numpy().T])
        centre, terms = np.average(predicted, weights=weights), _rank_terms(X, knots)
        p = (predicted - centre)[:, None]
        line = LinearRegression().fit(p, target, weights)
        residuals = target - line.predict(p)
        unit = np.sqrt(np.average(residuals**2, weights=weights)) or 1.0
        columns = terms * p * line.coef_ / unit
        ridge = Ridge(alpha=2 * terms.shape[1]).fit(columns, residuals / unit, weights)
        return cls(knots, centre, ridge.coef_)

    def apply(self, X: pd.DataFrame, predicted: Array) -> Array:
        stretch = _rank_terms(X, self.knots) @ self.stretches
        return predicted + (predicted - self.centre) * stretch


@dataclass(frozen=True)
class CrossFit:
    """For each fold, the regressors that were fitted without it, to a target and to its residuals.

    The residuals are the absolute out-of-fold ones after the `recalibration`, over their mean.
    """

    locations: list[Any]
    scales: list[Any]
    recalibration: Recalibration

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
        predicted = _predict(locations, X, fold)
        recalibration = Recalibration.of(X, predicted, target, weights)
        sizes = np.abs(target - recalibration.apply(X, predicted))
        scales = fit(sizes / max(np.average(sizes, weights=weights), 1e-300))
        return cls(locations, scales, recalibration)

    def predict(self, X: pd.DataFrame, fold: Array) -> Array:
        """Return the location and the log scale, in shape (2, n).

        A row of a `fold` gets the regressors that did not see it. A row of none, -1, gets the mean.
        """
        scale = np.clip(_predict(self.scales, X, fold), 1 / _WIDEST_SCALE, _WIDEST_SCALE)
        location = self.recalibration.apply(X, _predict(self.locations, X, fold))
        return np.stack([location, np.log(scale)])


def _rank_terms(X: pd.DataFrame, knots: Array) -> Array:
    """Return each column's rank in [-1, 1], and its centred square."""
    pairs = zip(X.to_numpy().T, knots, strict=True)
    ranks = np.column_stack([np.interp(x, own, 2 * _LEVELS - 1) for x, own in pairs])
    return np.hstack([ranks, ranks**2 - 1 / 3])


def _predict(models: list[Any], X: pd.DataFrame, fold: Array) -> Array:
    total = np.zeros(len(X))
    for k, model in enumerate(models):
        if (rows := (fold == k) | (fold < 0)).any():
            total[rows] += np.ravel(model.predict(X[rows]))
    if not np.isfinite(total).all():
        raise ValueError("The learner predicts a value that is infinite or undefined (NaN).")
    return total / np.where(fold < 0, len(models), 1)
