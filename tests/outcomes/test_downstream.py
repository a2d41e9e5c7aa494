"""Tests, selection, diagnostics, probabilities and plots, on tied and censored outcomes."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulareg as cr
from copulareg import plotting
from copulareg.families import Frank
from tests.hypothesis_tests.test_bootstrap import bootstrap, record_fits
from tests.outcomes.test_transformation import GRADES, graded
from tests.simulators import kinds
from tests.support import additive, local, parametric, real_data, rejects_constant, with_margins


def fitted(df, copula=None, left="y1 + y2", right="s(x)", **options):
    copula = parametric() if copula is None else copula
    return with_margins(copula, f"{left} ~ {right}", method="transformation", **options).fit(df)


@pytest.mark.parametrize("kind", ["rain", "binary", "right_censored"])
@pytest.mark.slow
def test_the_robust_test_holds_its_level(kind, rng):
    margins = cr.ConditionalMargins(f"{kinds.LEFT_SIDES[kind]} ~ s(x)", method="transformation")
    samples = (margins.fit_transform(kinds.simulate(kind, rng, 300)) for _ in range(50))
    rejected = sum(rejects_constant("", u, rng, "frank") for u in samples)
    assert rejected <= stats.binom.ppf(0.999, 50, 0.05)


def test_independent_rain_has_no_dependence(rng):
    x = rng.random((3000, 1))
    df = pd.DataFrame(kinds.rain(rng.random((3000, 2)), x, rng), columns=["y1", "y2"]).assign(x=x)
    assert_allclose(fitted(df).predict({"x": [0.1, 0.9]}, kind="tau"), 0, atol=0.07)


def test_probabilities_of_counts_respect_their_atoms(rng):
    model, at = fitted(kinds.simulate("counts", rng, 20_000), parametric("1")), {"x": [0.5]}
    first, second = (stats.poisson(np.exp(log_mean)).cdf for log_mean in (0.75, 0.5))

    def below(a, b):
        return Frank().cdf([first(a), second(b)], 4.0)[0]

    given = (below(2, 1) - below(1, 1)) / (first(2) - first(1))
    for found, expected in [
        (cr.joint_probability(model, at, below={"y1": 0, "y2": 0}), below(0, 0)),
        (
            cr.joint_probability(model, at, below={"y1": 2.5}, above={"y2": 1}),
            first(2) - below(2, 1),
        ),
        (cr.conditional_probability(model, at, below={"y2": 1}, given={"y1": 2}), given),
    ]:
        assert_allclose(found, expected, atol=0.02)
    assert cr.joint_probability(model, at, below={"y1": -0.5}) == 0
    assert cr.joint_probability(model, at, above={"y1": 1e6}) == 0
    levels = cr.conditional_probability(model, at, below={"y2": 1}, given={"y1": 2}) + [-1e-6, 1e-6]
    assert cr.conditional_quantile(model, {"x": [0.5] * 2}, levels, given={"y1": 2}).tolist() == [
        1,
        2,
    ]


@pytest.mark.parametrize("left", ["u1 + u2", "u2 + u1"])
def test_simulated_rain_is_dry_as_often_as_the_model_says(left, rng):
    model = fitted(
        kinds.simulate("rain", rng).assign(y2=lambda d: d["y2"].round() * 100),
        parametric(left=left),
    )
    draws = cr.simulate(model, {"x": [0.25] * 20_000}, random_state=0)
    assert (draws >= 0).all(axis=None) and (draws["y2"] % 1 == 0).all() and draws["y2"].max() > 500
    expected = cr.joint_probability(model, {"x": [0.25]}, below={"y1": 0, "y2": 0})
    assert_allclose((draws == 0).all(axis=1).mean(), expected, atol=0.012)
    assert (draws["y1"] == 0).mean() == pytest.approx(0.7, abs=0.05)


def test_categories_go_in_and_come_out_as_labels(rng):
    model, X = fitted(graded(rng)), pd.DataFrame({"x": [0.5] * 5000})
    draws = cr.simulate(model, X, random_state=0)
    assert (
        draws["y1"].dtype == pd.CategoricalDtype(GRADES, ordered=True) and draws["y2"].dtype == bool
    )
    found = cr.joint_probability(model, X[:1], above={"y1": "mid", "y2": False})
    assert_allclose(found, np.mean((draws["y1"] > "mid") & draws["y2"]), atol=0.02)
    assert cr.conditional_quantile(model, X[:1], 0.99, given={"y2": True}).tolist() == ["top"]
    with pytest.raises(ValueError, match="unseen"):
        cr.joint_probability(model, X, above={"y1": "huge"})


def test_censored_times_give_the_true_survival_and_say_where_it_is_hidden(rng):
    df = kinds.simulate("right_censored", rng, 5000)
    model, at = fitted(df, left="Surv(log(y1), e1) + Surv(y2, e2 == 1)"), {"x": [0.0]}
    survival = np.exp(-(0.8**1.3))
    expected = 2 * survival - 1 + Frank().cdf([1 - survival] * 2, 4.0)
    assert_allclose(
        cr.joint_probability(model, at, above={"y1": 0.8, "y2": 0.8}), expected, atol=0.04
    )
    draws = cr.simulate(model, {"x": [0.0] * 2000}, random_state=0)
    assert draws.columns.tolist() == ["y1", "y2", "e1", "y2_observed"]
    assert_allclose(draws["y1"][draws["e1"] == 0], df["y1"].max())
    with pytest.warns(cr.CopulaWarning, match="beyond the last"):
        cr.joint_probability(model, at, above={"y1": 50})
    with pytest.warns(cr.CopulaWarning, match="hides 1 quantile of 'y2'"):
        assert cr.conditional_quantile(model, at, 0.999, given={"y1": 1.5}) == np.inf


@pytest.mark.parametrize("kind", ["rain", "losses", "left_censored", "right_censored"])
def test_the_bootstrap_reproduces_ties_and_censoring(kind, rng, monkeypatch):
    df = kinds.simulate(kind, rng)
    models = [fitted(df, parametric(terms), kinds.LEFT_SIDES[kind]) for terms in "1x"]
    fits = record_fits(monkeypatch, cr.ParametricCalibration)

    def shares(fit):
        u = fit._fit_.data.responses.table
        is_wide = u[:, :2] > u[:, -2:]
        return [*is_wide.mean(axis=0), is_wide.all(axis=1).mean(), (u[:, -2] == 0).mean()]

    for margins in ("estimated", "known"):
        fits.clear()
        assert bootstrap(*models, 4, margins=margins).n_failed == 0
        assert_allclose(np.mean([shares(fit) for fit in fits], 0), shares(models[0][-1]), atol=0.04)


def test_the_bootstrap_keeps_categories_and_rows_that_only_the_margins_use(rng):
    df = graded(rng, 300).assign(z=lambda d: d["x"].mask(d.index < 9))
    models = [fitted(df, parametric(terms, missing="drop")) for terms in ("z", "poly(z, 2)")]
    assert bootstrap(*models, 3).n_failed == 0


def test_selection_and_diagnostics_find_the_family(rng):
    df = kinds.simulate("counts", rng, 2000, family="gumbel")
    found = cr.select_family(
        fitted(df, parametric("1")), df, families=["frank", "clayton", "gumbel"]
    )
    assert found.table["family"][0] == "gumbel"
    assert cr.diagnose(found.best_estimator_).advice == []
    assert "select_family" in cr.diagnose(fitted(df, parametric(family="clayton"))).advice[0]
    assert "intervals in 100% and 100%" in str(found.best_estimator_[-1].summary())
    form = cr.select_calibration(
        fitted(df, additive(family="gumbel")), df, method="robust", alpha=0.01, random_state=0
    )
    assert form.best_estimator_[-1].formula == "u1 + u2 ~ 1"


def test_a_trend_that_the_margins_miss_in_counts(rng):
    with pytest.warns(cr.CopulaWarning, match="miss a trend"):
        fitted(kinds.simulate("counts", rng), right="1")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "left", "x", "limits"),
    [
        ("rain", "boulder + denver", "day", {"boulder": 0, "denver": 0}),
        ("nmes_visits", "visits + hospital", "age", {"visits": 5, "hospital": 0}),
        (
            "retinopathy",
            "Surv(time_treated, event_treated) + Surv(time_untreated, event_untreated)",
            "age_onset",
            {"time_treated": 1, "time_untreated": 12},
        ),
    ],
)
def test_from_a_raw_frame_to_a_test_a_figure_and_a_probability(name, left, x, limits):
    df = real_data(name)
    df = df.assign(day=pd.to_datetime(df["date"]).dt.day_of_year) if name == "rain" else df
    null, smooth = (
        fitted(df, model, left, f"s({x})", missing="drop")
        for model in (parametric("1", missing="drop"), local(x, missing="drop"))
    )
    assert 0 < cr.glrt_test(null, smooth, method="robust", random_state=0).pvalue <= 1
    for draw in (plotting.plot_calibration, plotting.plot_slices, plotting.plot_diagnostics):
        np.ravel(draw(smooth))[0].figure.canvas.draw()
    plt.close("all")
    rows = df.dropna(subset=list(limits))
    if name == "retinopathy":
        rows = rows.query("event_untreated == 1 or time_untreated > 12")
    observed = (rows[list(limits)] > pd.Series(limits)).all(axis=1).mean()
    assert cr.joint_probability(smooth, rows, above=limits).mean() == pytest.approx(
        observed, abs=0.03
    )
