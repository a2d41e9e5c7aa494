"""The estimators inside scikit-learn's machinery."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy.sparse import issparse
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import KFold, RandomizedSearchCV, cross_val_score
from sklearn.utils.estimator_checks import check_estimator

from copulareg import (
    AdditiveCopulaRegressor,
    ConditionalCopulaRegressor,
    ConditionalMargins,
    CopulaWarning,
    JointRegressor,
    ParametricCalibration,
    log_likelihood_scorer,
)
from tests.support import each_estimator, local, parametric, search, with_margins

FOLDS = KFold(3, shuffle=True, random_state=0)


class OnAnyTarget:
    """The common checks know no target on the unit square, so derive one from each row."""

    def fit(self, X, y=None, sample_weight=None):
        return super().fit(X, self._pairs(X, y), sample_weight)

    def score(self, X, y=None, sample_weight=None):
        return super().score(X, self._pairs(X, y), sample_weight)

    def score_samples(self, X, y=None):
        return super().score_samples(X, np.tile([0.3, 0.4], (len(np.asarray(X)), 1)))

    def _pairs(self, X, y):
        if issparse(X):
            return y
        try:
            key = np.nan_to_num(np.asarray(X).real.astype(float)[:, 0], posinf=0)
        except (TypeError, ValueError, IndexError):
            return y
        return 0.5 + 0.45 * np.sin(np.outer(key, [1234.5, 6789.1]) + 1)


class Parametric(OnAnyTarget, ParametricCalibration):
    pass


class Local(OnAnyTarget, ConditionalCopulaRegressor):
    pass


class Additive(OnAnyTarget, AdditiveCopulaRegressor):
    pass


class Joint(OnAnyTarget, JointRegressor):
    def _pairs(self, X, y):
        pairs = super()._pairs(X, y)
        return np.random.default_rng(0).random((len(y), 2)) if pairs is y is not None else pairs


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "estimator",
    [
        Parametric("~ x0"),
        Local("~ s(x0)", degree=0),
        Additive("~ s(x0)"),
        ConditionalMargins("x0 + x1 ~ 1"),
        Joint(ConditionalMargins("a + b ~ 1"), ParametricCalibration("~ x0")),
    ],
    ids=lambda estimator: type(estimator).__name__,
)
def test_common_checks(estimator):
    results = check_estimator(estimator, on_fail=None)
    assert len(results) > 35
    assert {
        r["check_name"]: str(r["exception"])[:200] for r in results if r["status"] == "failed"
    } == {}


def fold_scores(model, df, weights=None):
    scores = []
    for train, test in FOLDS.split(df):
        w = np.ones(len(df)) if weights is None else weights
        fit = clone(model).fit(df.iloc[train], sample_weight=w[train])
        scores.append(np.average(fit.score_samples(df.iloc[test]), weights=w[test]))
    return scores


@each_estimator
def test_cross_val_score(make, df):
    expected = fold_scores(make(), df)
    assert_allclose(cross_val_score(make(), df, cv=FOLDS), expected)
    options = {"cv": FOLDS, "scoring": log_likelihood_scorer}
    assert_allclose(cross_val_score(make(left=""), df, df[["u1", "u2"]], **options), expected)


@pytest.mark.slow
def test_searches_over_every_parameter(df):
    grid = {
        "family": ["frank", "clayton"],
        "degree": [0, 1],
        "bandwidth": [2.0],
        "formula": ["u1 + u2 ~ s(x)", "u1 + u2 ~ s(z)"],
    }
    found = search(local(), grid, n_jobs=2).fit(df)
    assert (found.best_params_["family"], found.best_params_["formula"]) == (
        "frank",
        "u1 + u2 ~ s(x)",
    )
    assert found.best_score_ == pytest.approx(np.mean(fold_scores(found.best_estimator_, df)))
    assert found.score(df) == found.best_estimator_.score(df)
    drawn = RandomizedSearchCV(local(), grid, n_iter=8, cv=FOLDS, random_state=0).fit(df)
    assert drawn.best_params_ == found.best_params_


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("scoring", [None, log_likelihood_scorer])
def test_weights_reach_the_fit_and_the_score(routing, scoring, df, rng):
    weights = rng.integers(1, 9, len(df))
    with config_context(enable_metadata_routing=routing):
        found = search(local(), {"bandwidth": [1.0]}).set_params(scoring=scoring)
        found.fit(df, sample_weight=weights)
    assert found.best_score_ == pytest.approx(
        np.mean(fold_scores(local(bandwidth=1.0), df, weights))
    )


def test_weights_in_a_pipeline(raw, rng):
    weights, model = rng.integers(1, 4, len(raw)), with_margins(parametric())
    expected = clone(model).fit(raw.loc[raw.index.repeat(weights)]).predict(raw, kind="tau")
    with config_context(enable_metadata_routing=True):
        assert_allclose(model.fit(raw, sample_weight=weights).predict(raw, kind="tau"), expected)
    by_name = {f"{name}__sample_weight": weights for name in model.named_steps}
    assert_allclose(model.fit(raw, **by_name).predict(raw, kind="tau"), expected)
    with pytest.warns(CopulaWarning, match="none reached the score"):
        cross_val_score(model, raw, cv=FOLDS, params=by_name)


def test_unshuffled_folds_on_sorted_rows_warn(df):
    with pytest.warns(CopulaWarning, match="outside the range.*shuffle=True"):
        assert np.isfinite(cross_val_score(local(), df.sort_values("x"), cv=3)).all()


def test_set_output_and_feature_names(raw):
    model = with_margins(parametric()).fit(raw)
    expected = model.predict({"x": [3.0]})
    assert model.feature_names_in_.tolist() == list(raw.columns)
    assert model[0].get_feature_names_out().tolist() == [*raw.columns, "u1", "u2"]
    for library, kind in (("pandas", pd.DataFrame), ("polars", pl.DataFrame)):
        chosen = clone(model.set_output(transform=library)).fit(raw)
        for table in (raw, pl.from_pandas(raw)):
            assert isinstance(chosen[0].transform(table), kind)
        assert_allclose(chosen.predict(pd.DataFrame({"x": [3.0]})), expected)
    with config_context(transform_output="polars"):
        assert isinstance(ConditionalMargins("y1 + y2 ~ x").fit_transform(raw), pl.DataFrame)
