import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.experimental import enable_halving_search_cv  # noqa: F401
from sklearn.model_selection import HalvingGridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from copulareg import AdditiveCopulaRegressor, glrt_test
from copulareg.plotting import (
    plot_bandwidth,
    plot_calibration,
    plot_diagnostics,
    plot_null_distribution,
    plot_partial_effects,
    plot_slices,
)
from tests.support import local, parametric, search, with_margins


@pytest.fixture(autouse=True)
def draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def test_calibration_draws_each_models_predictions(raw):
    models = [with_margins(m).fit(raw) for m in (parametric("1"), search(local(), {}))]
    ax = plot_calibration(*models, kind="theta")
    for line, model in zip(ax.lines, models, strict=False):
        assert_allclose(line.get_ydata(), model.predict({"x": line.get_xdata()}))
    assert [text.get_text() for text in ax.get_legend().texts] == ["~ 1", "~ s(x)"]
    assert (ax.get_xlabel(), len(ax.collections), len(ax.lines)) == ("x", 2, 3)


def test_other_covariates_are_held(df):
    model, (_, given) = parametric("x + g").fit(df), plt.subplots()
    ax = plot_calibration(model, at={"g": "b"}, level=None, ax=given)
    x, tau = ax.lines[0].get_data()
    assert ax is given
    assert_allclose(tau, model.predict({"x": x, "g": "b"}, kind="tau"))
    ticks = plot_calibration(model, covariate="g").get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["a", "b", "c"]


@pytest.mark.parametrize("start", [pd.Timestamp("2001-01-01", tz="UTC"), pd.Timedelta(0)])
def test_time_and_dollar_signs_on_the_axes(start, df):
    name = r"$\when$"
    df = df.assign(**{name: start + pd.to_timedelta(df["x"] * 400, unit="D")})
    model = local(f"`{name}`").fit(df)
    for ax in (plot_calibration(model), plot_diagnostics(model)[0], plot_bandwidth(model)):
        assert "when" in ax.get_xlabel()
    assert len(plot_slices(model)) == 3


def test_durations_of_many_centuries_are_drawn_in_days(df):
    days = np.round(df["x"].to_numpy() * 200_000)
    model = local().fit(df.assign(x=days.astype("timedelta64[D]").astype("timedelta64[s]")))
    assert_allclose(plot_calibration(model).lines[0].get_xdata()[[0, -1]], [min(days), max(days)])


def test_bandwidth_curves(df):
    fit, found = local().fit(df), search(local(), {"bandwidth": [2, 1], "degree": [0, 1]}).fit(df)
    assert_allclose(plot_bandwidth(fit).lines[0].get_ydata(), fit.bandwidth_scores_)
    x, scores = plot_bandwidth(found).lines[0].get_data()
    assert (list(x), max(scores)) == ([1, 2], found.best_score_)


def test_slices_share_out_the_rows(df):
    axes = plot_slices(parametric("x + g").fit(df), covariate="g")
    assert [len(ax.collections[0].get_offsets()) for ax in axes] == df.groupby("g").size().tolist()


def test_partial_effects(df):
    model = AdditiveCopulaRegressor("u1 + u2 ~ s(x) + z + g").fit(df)
    axes = plot_partial_effects(model)
    assert [ax.get_title() for ax in axes] == ["s(x)", "z", "g"]
    assert_allclose(axes[0].lines[1].get_ydata(), model.partial_effect("s(x)")["estimate"])


@pytest.mark.parametrize("method", ["asymptotic", "robust"])
def test_null_distribution_marks_the_statistic(method, df):
    result = glrt_test(parametric().fit(df), local().fit(df), method=method)
    assert np.all(plot_null_distribution(result).lines[-1].get_xdata()[0] == result.statistic)


def test_refusals(df, monkeypatch):
    line = parametric().fit(df)
    for call, message in [
        (lambda: plot_calibration(parametric("1").fit(df)), "no covariate"),
        (lambda: plot_calibration(line, covariate="z"), "one of 'x'"),
        (lambda: plot_bandwidth(local(bandwidth=1).fit(df)), "only one bandwidth"),
        (lambda: plot_partial_effects(line), "plot_calibration"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with monkeypatch.context() as patch, pytest.raises(ImportError, match=r"copulareg\[plot\]"):
        patch.setitem(sys.modules, "matplotlib.pyplot", None)
        plot_calibration(line)


def test_a_covariate_that_a_pipeline_rescales(df):
    scaled = make_pipeline(FunctionTransformer(lambda d: d.assign(x=d["x"] / 9)), local()).fit(df)
    assert "after the pipeline's steps" in plot_calibration(scaled).get_xlabel()
    with pytest.raises(ValueError, match="different scales"):
        plot_calibration(scaled, parametric().fit(df))


def test_names_and_levels_appear_as_they_are(df):
    df = df.assign(g=pd.Categorical(df["g"], ["c", "a", "b"])).rename(columns={"u1": "$u"})
    model = parametric("g", "`$u` + u2").fit(df)
    diagnostics = plot_diagnostics(model)
    for ax in (diagnostics[0], plot_calibration(model)):
        assert [tick.get_text() for tick in ax.get_xticklabels()] == ["c", "a", "b"]
    labels = [
        diagnostics[0].get_ylabel(),
        diagnostics[2].get_xlabel(),
        plot_slices(model)[0].get_xlabel(),
    ]
    assert all(label.startswith(r"\$u") for label in labels)
    assert "_mine" in plot_calibration(model, labels=["_mine"]).get_legend().texts[0].get_text()


def test_a_halving_search_gets_a_curve_for_each_round(df):
    options = {"cv": KFold(3, shuffle=True, random_state=0), "min_resources": 150, "factor": 2}
    found = HalvingGridSearchCV(local(), {"bandwidth": [1, 1.5, 2, 3]}, random_state=0, **options)
    lines, results = plot_bandwidth(found.fit(df)).lines, pd.DataFrame(found.cv_results_)
    for line, (_, scores) in zip(lines[:-1], results.groupby("iter"), strict=True):
        assert sorted(line.get_ydata()) == sorted(scores["mean_test_score"])


def test_a_search_with_several_metrics_names_the_one_drawn(df):
    found = search(local(), {"bandwidth": [1, 2]}, refit=lambda results: 0)
    found.set_params(scoring={"first": found.scoring, "second": found.scoring}).fit(df)
    assert plot_bandwidth(found).get_ylabel() == "mean cross-validated first"


def test_each_group_keeps_to_its_own_range(df):
    df = df[(df["g"] != "b") | (df["x"] < 3.5)]
    lines = plot_calibration(model := parametric("x * g").fit(df), by="g").lines[:3]
    for line, (level, rows) in zip(lines, df.groupby("g"), strict=True):
        x, tau = line.get_data()
        assert (line.get_label(), x[0], x[-1]) == (f"g = {level}", *rows["x"].agg(["min", "max"]))
        assert_allclose(tau, model.predict({"x": x, "g": level}, kind="tau"))
    with pytest.raises(ValueError, match="by must be a model's covariate"):
        plot_calibration(model, by="z")


def test_a_discrete_covariate_is_drawn_only_at_its_values(df):
    df = df.assign(x=np.round(4 * df["x"]), k=1 + (df["z"] > 0))
    assert list(plot_calibration(local().fit(df)).lines[0].get_xdata()) == sorted(set(df["x"]))
    ticks = plot_calibration(parametric("C(k)").fit(df)).get_xticklabels()
    assert [tick.get_text() for tick in ticks] == ["1", "2"]


@pytest.mark.filterwarnings("ignore:The response")
def test_the_histograms_show_a_trend_that_the_margins_miss(raw):
    def spread(right):
        axes = plot_diagnostics(with_margins(parametric(), f"y1 + y2 ~ {right}").fit(raw))
        return np.ptp([steps.get_data().values for steps in axes[3].patches])

    assert spread("1") > 2 > 1 > spread("x")
