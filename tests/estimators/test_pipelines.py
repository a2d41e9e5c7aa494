"""The traps of a pipeline and a search, and what makes the route through them safe."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.feature_selection import SelectFromModel
from sklearn.model_selection import KFold, TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import copulareg as cr
from copulareg.datasets import make_acar_craiu_yao
from copulareg.plotting import plot_bandwidth
from tests.support import additive, each_estimator, local, parametric, search, with_margins


def warns(words):
    return pytest.warns(cr.CopulaWarning, match=words)


def test_the_default_test_gives_both_pvalues(df):
    models = parametric().fit(df), local().fit(df)
    both, paper = cr.glrt_test(*models), cr.glrt_test(*models, method="asymptotic")
    assert (both.statistic, both.df, both.pvalue) == (paper.statistic, paper.df, paper.pvalue)
    assert both.robust_pvalue == cr.glrt_test(*models, method="robust", random_state=0).pvalue
    assert paper.robust_pvalue is None and "robust p-value" in repr(both)
    assert cr.glrt_test(models[0], additive().fit(df)).method == "robust"


@pytest.mark.filterwarnings("ignore:The variance of the score", "ignore:The null is a polynomial")
def test_a_rejection_that_only_the_papers_test_makes_is_named(recwarn):
    for seed in range(12):
        recwarn.clear()
        z = stats.multivariate_t(shape=[[1, 0.9], [0.9, 1]], df=2).rvs(300, random_state=seed)
        df = pd.DataFrame(stats.rankdata(z, axis=0) / 301, columns=["u1", "u2"]).assign(
            x=range(300)
        )
        test = cr.glrt_test(parametric("1").fit(df), local(bandwidth=60).fit(df))
        is_named = any("robust_pvalue" in str(warning.message) for warning in recwarn)
        assert is_named == (test.pvalue < 0.05 <= test.robust_pvalue)
        if is_named:
            return
    pytest.fail("The paper's test should reject some of these true nulls.")


@each_estimator
def test_an_estimators_kind_is_what_a_search_predicts(make, df):
    found, plain = search(make(kind="tau"), {"family": ["frank"]}).fit(df), make().fit(df)
    assert_allclose(found.predict(df), plain.predict(df, kind="tau"))
    assert_allclose(found.best_estimator_.predict_interval(df)["estimate"], found.predict(df))
    assert_allclose(found.best_estimator_.predict(df, kind="theta"), plain.predict(df))
    with pytest.raises(ValueError, match="kind must be"):
        make(kind="kendall").fit(df)


def test_importances_are_standard_deviations_of_tau(df):
    X, U = df[["z", "x", "g"]], df[["u1", "u2"]]
    family = cr.families.Gaussian(link="tau")
    one = cr.ParametricCalibration("~ x", family=family).fit(X, U)
    assert_allclose(one.feature_importances_, [0, one.predict(X, kind="tau").std(), 0], rtol=0.01)
    selector = SelectFromModel(
        cr.AdditiveCopulaRegressor(), max_features=1, importance_getter="feature_importances_"
    )
    assert list(selector.fit(df[["z", "x"]], U).get_feature_names_out()) == ["x"]


def test_a_dot_stands_for_the_other_columns(df):
    df = df.assign(site=np.arange(300) // 10, dose=np.arange(300) % 3)
    model = cr.AdditiveCopulaRegressor("u1 + u2 ~ . - z + cluster(site)").fit(df)
    assert model.summary().facts["Formula"] == "u1 + u2 ~ s(x) + g + dose + cluster(site)"
    names = parametric(". + log(x) - site").fit(df).coef_.index
    assert list(names) == ["Intercept", "z", "g[T.b]", "g[T.c]", "dose", "log(x)"]


@pytest.mark.parametrize(
    "column",
    [
        {"row": range(300)},
        {"patient_id": np.arange(300) // 3},
        {"who": [f"p{k}" for k in range(300)]},
    ],
)
def test_a_dot_refuses_an_id_column(df, column):
    with pytest.raises(ValueError, match=f"'{[*column][0]}'.*ID column"):
        parametric(".").fit(df.assign(**column))


def test_weights_that_reach_one_step(raw):
    model = with_margins(parametric()).fit(
        raw, parametriccalibration__sample_weight=raw.index % 3 + 1
    )
    with warns("different weights"):
        cr.average(model)


def test_responses_that_bypass_the_margins(df):
    df = df.rename(columns={"u1": "y1", "u2": "y2"})
    with warns("margins are skipped"):
        model = with_margins(parametric(left="")).fit(df, df[["y1", "y2"]].to_numpy())
    with warns("margins were skipped"):
        cr.average(model, df)


@pytest.mark.filterwarnings("ignore:.*moves with")
def test_a_raw_response_that_a_dot_takes_for_a_covariate(raw):
    model = with_margins(parametric(". - y2")).fit(raw)
    with warns("raw response 'y1'"):
        cr.average(model)


def test_a_step_that_changes_a_uniform_response(raw):
    flip = FunctionTransformer(lambda d: d.assign(u1=1 - d["u1"]) if "u1" in d else d)
    model = make_pipeline(cr.ConditionalMargins("y1 + y2 ~ x"), flip, parametric()).fit(raw)
    with warns("changes the margins' output"):
        assert list(cr.simulate(model, raw[["x"]])) == ["u1", "u2"]


@pytest.mark.parametrize("key", ["conditionalmargins__method", "conditionalmargins"])
def test_a_search_over_a_pipelines_margins(raw, key):
    values = ["normal", "empirical"]
    if "__" not in key:
        values = [cr.ConditionalMargins("y1 + y2 ~ x", method=method) for method in values]
    with warns("JointRegressor"):
        search(with_margins(parametric()), {key: values}).fit(raw)


def test_candidates_that_drop_different_rows(df):
    grid = {"formula": ["u1 + u2 ~ x", "u1 + u2 ~ z"]}
    with warns("different rows"):
        search(parametric(missing="drop"), grid).fit(df.assign(z=df["z"].where(df["x"] > 3)))


def test_shuffled_folds_of_a_series(df):
    model, df = parametric("x + serial(t)"), df.assign(t=range(300))
    with warns("TimeSeriesSplit"):
        cross_val_score(model, df, cv=KFold(3, shuffle=True, random_state=0))
    for folds in (KFold(3), TimeSeriesSplit(3)):
        assert np.isfinite(cross_val_score(model, df, cv=folds)).all()


def test_a_best_bandwidth_at_the_edge_of_its_grid():
    found = search(local(), {"bandwidth": [1.5, 2, 3]}).fit(
        make_acar_craiu_yao("M2", 400, random_state=0)
    )
    with warns("edge of the search's grid. Add smaller"):
        cr.average(found)


def test_bars_show_the_error_of_a_difference_from_the_best(df):
    found = search(local(), {"bandwidth": [0.3, 3.0]}).fit(df)
    gains = [np.diff(found.cv_results_[f"split{k}_test_score"]).item() for k in range(3)]
    bars = [np.ptp(bar[:, 1]) for bar in plot_bandwidth(found).collections[0].get_segments()]
    assert_allclose(sorted(bars), [0, 2 * stats.sem(gains)])
    bars = plot_bandwidth(local(bandwidth=[0.3, 3.0]).fit(df)).collections[0].get_segments()
    assert sorted(np.ptp(bar[:, 1]) > 1 for bar in bars) == [False, True]


def test_the_scorer_takes_a_request_for_other_weights(df):
    weights = np.arange(300) % 3
    with config_context(enable_metadata_routing=True):
        scorer = cr.log_likelihood_scorer.set_score_request(sample_weight="for_score")
        found = cross_val_score(
            parametric(), df, scoring=scorer, params={"for_score": weights}, cv=2
        )
    assert found[0] == pytest.approx(
        parametric().fit(df[150:]).score(df[:150], None, weights[:150])
    )
