"""Intervals for probabilities, quantiles and any function of a model."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulareg as cr
from copulareg import conditional_probability, conditional_quantile, estimate, joint_probability
from tests.simulators import quantities as truth
from tests.support import additive, each_estimator, parametric, real_data, with_margins

AT = pd.DataFrame({"x": [0.3, 0.7], "g": "a"}, index=["low", "high"])


def fitted(kind, rng, make=parametric, method="transformation", n=600):
    formula = truth.FORMULAS[kind].format("x + g")
    copula = make(family="gaussian")
    copula.formula += " + cluster(id)" * (kind == "clustered")
    return with_margins(copula, formula, method=method).fit(truth.simulate(kind, rng, n))


def assert_like(found, expected, share=0.25):
    """Each limit must agree to a share of the standard error."""
    assert_allclose(found["estimate"], expected["estimate"], rtol=1e-9)
    errors = np.abs(found.to_numpy() - expected.to_numpy()) / expected[["se"]].to_numpy()
    assert errors.max() < share


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["continuous", "binary", "censored", "clustered"])
def test_the_chain_rule_agrees_with_draws(kind, rng):
    model, limits = fitted(kind, rng), truth.limits(kind)
    drawn = estimate(model, lambda m: joint_probability(m, AT, above=limits), n_draws=400)
    assert_like(joint_probability(model, AT, above=limits, level=0.95), drawn, 0.4)


@pytest.mark.slow
@each_estimator
def test_it_does_for_a_conditional_probability_and_an_average(make, rng):
    model = fitted("continuous", rng, make)
    options = {"given": {"y1": 2.0}, "above": {"y2": 1.0}, "below": {"y2": 3.0}}

    def both(m):
        return [*conditional_probability(m, AT, **options), m.predict(AT, kind="tau").mean()]

    found = [conditional_probability(model, AT, **options, level=0.95), cr.average(model, AT)]
    assert_like(pd.concat(found), estimate(model, both, n_draws=400), 0.4)


@pytest.mark.parametrize("method", ["normal", "empirical", "transformation"])
def test_a_conditional_median_has_the_error_of_a_regression(method, rng):
    """With normal margins it is least squares. Otherwise a median costs up to sqrt(pi / 2) more."""
    df = pd.DataFrame(
        rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 5000), columns=["y1", "y2"]
    )
    model = with_margins(parametric("1", family="gaussian"), "y1 + y2 ~ 1", method=method).fit(df)
    found = conditional_quantile(model, df[:1], 0.5, given={"y1": 1.0}, level=0.95)
    ratio = found["se"].item() / (0.8 * np.sqrt(2 / 5000))
    assert 0.93 < ratio < (1.07 if method == "normal" else 1.6)


def test_a_surveys_joint_prevalence_is_the_design_based_one():
    df = real_data("nhanes_design").assign(
        y1=lambda d: d["sbp"] >= 140, y2=lambda d: d["dbp"] >= 90
    )
    design = "1 + strata(stratum) + cluster(psu) + weights(weight)"
    model = with_margins(parametric(design), f"y1 + y2 ~ {design}", method="transformation").fit(df)
    prevalence = np.average(both := df["y1"] & df["y2"], weights=df["weight"])
    terms = df["weight"] * (both - prevalence) / df["weight"].sum()
    strata = terms.groupby([df["stratum"], df["psu"]]).sum().groupby("stratum")
    found = joint_probability(model, df[:1], above={"y1": False, "y2": False}, level=0.95)
    assert_allclose(found["estimate"], prevalence, rtol=1e-4)
    assert_allclose(found["se"], np.sqrt(strata.var() @ strata.size()), rtol=0.08)


def test_quantiles_of_categories_and_censored_times_keep_their_kind(rng):
    df = truth.simulate("continuous", rng).assign(y2=lambda d: pd.qcut(d["y2"], 3, list("LMH")))
    model = with_margins(parametric(), method="transformation").fit(df)
    found = conditional_quantile(model, AT, 0.95, given={"y1": 5.0}, level=0.95)
    assert found.loc["high", ["estimate", "lower", "upper"]].tolist() == ["H"] * 3
    df = df.assign(e1=df["y1"] < 2, y1=df["y1"].clip(upper=2))
    model = with_margins(parametric(), "Surv(y1, e1) + y2 ~ x", method="transformation").fit(df)
    with pytest.warns(cr.CopulaWarning, match="hides"):
        found = conditional_quantile(model, AT, [0.2, 0.9], given={"y2": "H"}, level=0.95)
    assert np.isfinite(found.loc["low"]).all() and found.loc["high", "upper"] == np.inf


def test_a_record_with_no_fitted_tail_gets_no_interval(raw):
    model = with_margins(parametric("1"), method="transformation").fit(raw[:30])
    with pytest.warns(cr.CopulaWarning, match="most extreme"):
        found = joint_probability(model, raw[:1], above={"y1": 1e3}, level=0.95)
    assert found[["se", "lower", "upper"]].isna().all(axis=None)


def test_incomplete_rows_get_nan(raw):
    model = with_margins(parametric(missing="drop"), missing="drop").fit(raw)
    found = joint_probability(model, {"x": [3, np.nan]}, above={"y1": 130, "y2": 41}, level=0.9)
    assert found.notna().sum(axis=1).tolist() == [4, 0]


@pytest.mark.slow
def test_a_vines_probability(df):
    df["u3"] = stats.rankdata(df["u1"] + df["z"] / 3) / 301
    vine, at = cr.ConditionalVine("u1 + u2 + u3 ~ x", family="frank").fit(df), {"x": [3.0]}
    limits = {"u1": 0.5, "u2": 0.6, "u3": 0.7}
    drawn = estimate(vine, lambda m: joint_probability(m, at, above=limits), n_draws=200)
    assert_like(joint_probability(vine, at, above=limits, level=0.95), drawn, 0.6)


@pytest.mark.slow
def test_estimate_keeps_labels_and_leaves_the_model_alone(df):
    model = parametric("x + g").fit(df)
    before, table = pickle.dumps(model), model.summary().tables["Coefficients"]
    found = estimate(model, lambda m: m.coef_, n_draws=4000)
    expected = table[["Estimate", "Robust error", "2.5%", "97.5%"]].set_axis(found.columns, axis=1)
    assert_like(found, expected, 0.15)
    assert found.index.equals(table.index) and pickle.dumps(model) == before


@pytest.mark.slow
def test_a_simultaneous_band_for_independent_groups_is_sidaks(df):
    model, at = parametric("g").fit(df), {"g": list("abc")}
    band = estimate(model, lambda m: m.predict(at), simultaneous=True, n_draws=2000)
    assert_allclose(
        (band["upper"] - band["lower"]) / band["se"] / 2,
        stats.norm.isf((1 - 0.95 ** (1 / 3)) / 2),
        rtol=0.08,
    )


@pytest.mark.slow
def test_estimate_draws_an_analysis_with_its_correction(rng):
    result = cr.analyze("y1 + y2 ~ x", truth.simulate("continuous", rng), family="clayton")
    assert_like(
        estimate(result, lambda m: m.predict(AT[:1]), n_draws=400), cr.average(result, AT[:1]), 0.4
    )


def test_a_quantity_that_ignores_its_model_is_named(df):
    model = additive().fit(df)
    with pytest.warns(cr.CopulaWarning, match="uses the model that it is given"):
        estimate(model, lambda m: model.predict({"x": [3]}), n_draws=80)
    with pytest.raises(ValueError, match="number or an array"):
        estimate(model, lambda m: "high")


def test_kernel_margins_are_refused_by_name(raw):
    model = with_margins(parametric(), method="kernel").fit(raw)
    with pytest.raises(ValueError, match="method='kernel'"):
        joint_probability(model, raw[:1], above={"y1": 130}, level=0.95)


def test_a_quantile_past_such_a_record_is_named_and_its_interval_is_open(raw):
    model = with_margins(parametric("1"), "y1 + y2 ~ 1", method="transformation").fit(raw[:30])
    with pytest.warns(cr.CopulaWarning, match="past the most extreme"):
        found = conditional_quantile(model, raw[:1], 0.9999, given={"y2": 41}, level=0.95)
    assert (found["upper"] == np.inf).all()
    with pytest.warns(cr.CopulaWarning, match="outside those that the data show"):
        conditional_quantile(model, raw[:1], 0.5, given={"y2": -5})
