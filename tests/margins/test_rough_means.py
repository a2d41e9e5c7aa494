"""Automatic margins where a mean moves too fast for a plain spline, and where it grows steeply."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import copulareg as cr


def noise(n, seed=0):
    return np.random.default_rng(seed).multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], n).T


def drifting(t):
    return (1 + 0.8 * np.sin(6 * t)) * np.sin(2 * np.pi * 40 * t + 2 * t**2)


@pytest.mark.parametrize("covariate", ["even", "skewed", "whole"])
def test_a_fast_cycle_whose_size_drifts_does_not_pass_for_dependence(covariate):
    rng, (a, b) = np.random.default_rng(1), noise(1500)
    x = {
        "even": rng.uniform(size=1500),
        "skewed": rng.lognormal(size=1500),
        "whole": rng.integers(70, size=1500),
    }[covariate]
    mean = drifting(stats.rankdata(x) / 1500)
    df = pd.DataFrame({"a": a + mean, "b": b + mean, "x": x})
    result = cr.analyze("a + b ~ s(x)", df, family="gaussian")
    # The missed wave would raise tau by 0.2.
    truth = stats.kendalltau(a, b).statistic
    assert result.table.loc["overall", "estimate"] == pytest.approx(truth, abs=0.03)
    assert result.reliable


def test_a_fast_cycle_of_opposite_signs_in_two_groups_is_found():
    (a, b), x, g = noise(800), np.random.default_rng(1).uniform(0, 10, 800), np.arange(800) % 2
    mean = 1.5 * (2 * g - 1) * np.sin(25 * x)
    df = pd.DataFrame({"a": a + mean, "b": b + mean, "x": x, "g": g == 1})
    overall = cr.analyze("a + b ~ s(x) + g", df, family="gaussian").table.loc["overall"]
    assert overall["estimate"] == pytest.approx(stats.kendalltau(a, b).statistic, abs=0.03)


def test_a_count_that_reaches_zero_is_never_below_it():
    (a, b), x = noise(1000), np.random.default_rng(1).uniform(0, 5, 1000)
    df = pd.DataFrame(stats.poisson.ppf(stats.norm.cdf([a, b]), 0.3 + 30 * x).T, columns=["a", "b"])
    result = cr.analyze("a + b ~ x", df.assign(x=x), family="gaussian")
    assert cr.simulate(result, {"x": [0.02]}, n_draws=2000, random_state=0).min().min() == 0
    assert cr.joint_probability(result, {"x": [0.02]}, below={"a": -1})[0] == 0


def test_the_year_is_found_where_its_harmonic_stands_out():
    n, rng = 1461, np.random.default_rng(0)
    winter = np.cos(2 * np.pi * np.arange(n) / 365.25)
    weather = signal.lfilter([0.8], [1, -0.6], rng.normal(size=n))
    df = pd.DataFrame({"date": pd.date_range("2012-01-01", periods=n)})
    df["temp"] = 16 - 9 * winter + 3.5 * weather
    df["rain"] = np.maximum(0, 0.6 * winter + rng.normal(size=n)) ** 2
    margins = cr.ConditionalMargins("temp + rain ~ s(date) + serial(date)", method="auto").fit(df)
    assert "period=365.25" in margins.formula_ and "period=18" not in margins.formula_


@pytest.fixture(scope="module")
def growing():
    (a, b), x = noise(1000), np.random.default_rng(1).uniform(size=1000)
    count = stats.poisson.ppf(stats.norm.cdf(a), np.exp(1 + 5 * x))
    df = pd.DataFrame({"count": count, "amount": np.exp(0.3 * b + 8 * x), "x": x})
    return pickle.loads(pickle.dumps(cr.analyze("count + amount ~ x", df, family="gaussian")))


def test_a_count_with_a_strong_trend_stays_a_count(growing):
    draws = cr.simulate(growing, {"x": [0.02]}, n_draws=2000, random_state=0)["count"]
    assert (draws % 1 == 0).all() and draws.min() >= 0
    chance = cr.joint_probability(growing, {"x": [0.02] * 3}, below={"count": [-1, 2, 2.9]})
    assert chance[0] == 0 and chance[1] == chance[2]
    assert chance[1] == pytest.approx(stats.poisson.cdf(2, np.exp(1.1)), abs=0.1)
    assert chance[1] == pytest.approx((draws <= 2).mean(), abs=0.03)


def test_the_distribution_function_of_a_measured_response_inverts_its_quantiles():
    (a, b), x = noise(300), np.linspace(0, 1, 300)
    df = pd.DataFrame({"a": np.exp(0.3 * a + 8 * x), "b": b, "x": x})
    margins = cr.ConditionalMargins("a + b ~ x", method="transformation")
    result, X = cr.analyze("a + b ~ x", df, margins=margins), {"x": np.linspace(0.1, 0.9, 30)}
    quantile = cr.conditional_quantile(result, X, 0.3, given={"b": 0.5})
    chance = cr.conditional_probability(result, X, below={"a": quantile}, given={"b": 0.5})
    np.testing.assert_allclose(chance, 0.3, atol=1e-6)
