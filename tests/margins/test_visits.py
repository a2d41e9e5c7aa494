"""Times that are seen only at visits."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline

import copulareg as cr
from copulareg import ConditionalMargins
from tests.simulators.margins import TAU, visits
from tests.support import parametric, real_data, with_margins

AT = {"x": [0.5]}


def interval(left, right):
    return f"Surv({left}, {right}, type='interval2')"


def cells(step, df):
    column = step.fit_transform(df)["u1"].array
    return np.c_[column.left, column.right]


def test_it_recovers_the_margins_and_the_copula(rng):
    df, step = visits(rng, 4000)
    model = pickle.loads(
        pickle.dumps(make_pipeline(step, parametric("1", family="gaussian")).fit(df))
    )
    assert abs(model.predict(AT, kind="tau")[0] - TAU) < 0.03
    for time in (0.3, 0.8, 1.5):
        found = cr.joint_probability(model, AT, below={"l1": time}, level=0.999).iloc[0]
        assert (
            found["lower"]
            < stats.weibull_min.cdf(time, 1.5)
            < found["upper"]
            < found["lower"] + 0.1
        )
    draws = cr.simulate(model, {"x": [0.5] * 2000}, random_state=0)
    assert abs(draws["r1"].isna().mean() - stats.weibull_min.sf(df["l1"].max(), 1.5)) < 0.02
    assert abs((draws["r1"] < 0.8).mean() - stats.weibull_min.cdf(0.8, 1.5)) < 0.04


def test_open_ends_may_be_missing_infinite_or_a_left_end_of_zero(rng):
    df, step = visits(rng, 300)
    expected = cells(step, df)
    for left in (np.nan, -np.inf):
        other = df.assign(l1=df["l1"].replace(0, left), r1=df["r1"].fillna(np.inf))
        assert_allclose(cells(step, other), expected, atol=1e-9)


def test_fixed_visits_are_an_ordinal_response(rng):
    df = visits(rng)[0]
    df["grade"] = np.digitize(df["y1"], grid := [0.4, 0.8, 1.5])
    df["l1"], df["r1"] = np.r_[0, grid][df["grade"]], np.r_[grid, np.nan][df["grade"]]
    by_visits, by_grade = (
        ConditionalMargins(f"{y} + y2 ~ x", method="transformation")
        for y in (interval("l1", "r1"), "grade")
    )
    assert_allclose(cells(by_visits, df), cells(by_grade, df), atol=1e-5)


def test_exact_and_right_censored_rows_agree_with_surv(rng):
    df = visits(rng)[0]
    end = rng.uniform(0.5, 3, len(df))
    df = df.assign(
        t=np.minimum(df["y1"], end), e=df["y1"] <= end, r=df["y1"].where(df["y1"] <= end)
    )
    by_ends, by_event = (
        ConditionalMargins(f"{y} + y2 ~ x", method="transformation")
        for y in (interval("t", "r"), "Surv(t, e)")
    )
    assert_allclose(cells(by_ends, df), cells(by_event, df), atol=0.01)


def test_a_mixture_of_all_four_kinds_in_an_analysis(rng):
    df = visits(rng)[0]
    is_exact = rng.random(len(df)) < 0.3
    df["l1"], df["r1"] = (
        df["l1"].replace(0, np.nan).mask(is_exact, df["y1"]),
        df["r1"].mask(is_exact, df["y1"]),
    )
    result = cr.analyze(f"{interval('l1', 'r1')} + y2 ~ s(x)", df, family="gaussian")
    assert result.table.loc["overall", "lower"] < TAU < result.table.loc["overall", "upper"]
    assert all(
        f"{side}-censored" in " ".join(result.model[0].summary().columns)
        for side in ("left", "right", "interval")
    )


def test_refusals(rng):
    df, step = visits(rng, 100)
    with pytest.raises(ValueError, match="wrong order"):
        step.fit(df.assign(l1=df["r1"], r1=df["l1"]))
    with pytest.raises(ValueError, match="missing value"):
        step.fit(df.assign(l1=df["l1"].where(df["r1"].notna())))
    with pytest.raises(ValueError, match="interval2"):
        with_margins(parametric(), "Surv(l1, r1, x, type='interval') + y2 ~ 1").fit(df)
    null, line = (
        make_pipeline(ConditionalMargins(**step.get_params()), parametric(t)).fit(df)
        for t in ("1", "x")
    )
    with pytest.raises(ValueError, match="cannot repeat interval censoring"):
        cr.glrt_test(null, line, method="bootstrap")


def test_two_eyes_have_the_published_tau():
    """Sun and Ding give 0.3851 in the R Journal, with a BB1 that is all but this Clayton copula."""
    formulas = [
        f"{interval(f'left{k}', f'right{k}')} ~ age + rs2284665 + severity{k}" for k in "12"
    ]
    step = ConditionalMargins(formulas, method="transformation", shared=True)
    model = make_pipeline(step, parametric("1", family="clayton180")).fit(real_data("areds"))
    assert abs(cr.average(model)["estimate"].item() - 0.3851) < 0.05


def test_two_teeth():
    left = f"{interval('left14', 'right14')} + {interval('left24', 'right24')}"
    result = cr.analyze(
        f"{left} ~ sex", real_data("tandmobiel"), adjust="dmft", missing="drop", family="frank"
    )
    assert 0.5 < result.table.loc["overall", "estimate"] < 0.8


@pytest.fixture
def yearly(rng):
    """Log-normal times seen once a year, from a stated start at 0, beside a normal response."""
    z = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 2000)
    year = np.floor(np.exp(z[:, 0] / 2))
    df = pd.DataFrame({"l": year, "r": year + 1, "b": z[:, 1]})
    formula = f"{interval('l', 'r')} + b ~ 1"
    return with_margins(parametric("1", family="gaussian"), formula, method="auto").fit(df), df


def test_a_given_time_between_visits_is_not_the_visit_before(yearly):
    model, df = yearly
    for time in (1.05, 1.5, 1.99):
        truth = stats.norm.cdf(0.7 * 2 * np.log(time) / np.sqrt(1 - 0.7**2))
        found = cr.conditional_probability(model, df[:1], above={"b": 0}, given={"l": time})
        assert abs(found[0] - truth) < 0.07


def test_a_new_interval_gets_the_chances_of_its_own_ends(yearly):
    model, df = yearly
    new = pd.DataFrame({"l": [1.2, 0, 0.3], "r": [1.7, 0.9, 0.6], "b": 0.0})
    found = model[0].transform(new)["u1"].array
    for ends, column in ((found.left, "l"), (found.right, "r")):
        assert_allclose(ends, cr.joint_probability(model, new, below={"l": new[column]}), atol=1e-9)


def test_a_stated_start_bounds_the_first_interval(yearly):
    model, df = yearly
    quantile = cr.conditional_quantile(model, df[:1], 0.3, given={"b": 0}, level=0.95).iloc[0]
    assert 0 < quantile["lower"] < quantile["estimate"] < quantile["upper"] < 1
    assert cr.simulate(model, df, random_state=0)["l"].between(0, df["r"].max()).all()


def test_a_new_interval_in_a_hidden_stretch_is_widened(yearly):
    df = yearly[1].assign(l=lambda d: d["l"].where(d["l"] > 0))
    step = ConditionalMargins(f"{interval('l', 'r')} + b ~ 1", method="transformation").fit(df)
    (found,) = step.transform(pd.DataFrame({"l": [0.2], "r": [0.9], "b": 0.0}))["u1"]
    assert_allclose([found.left, found.right], [0, np.mean(df["r"] == 1)], atol=1e-6)
