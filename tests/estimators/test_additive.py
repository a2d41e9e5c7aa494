import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from copulareg import AdditiveCopulaRegressor
from copulareg.datasets import make_conditional_copula
from copulareg.families import Gaussian
from copulareg.families._registry import REGISTRY
from tests.simulators import additive as sums
from tests.support import additive, parametric


def simulated(rng, eta, n=4000):
    x = pd.DataFrame(rng.random((n, 2)), columns=["x", "z"]).assign(g=rng.choice(["a", "b"], n))
    return make_conditional_copula(eta, family="gaussian", x=x, random_state=rng)


def fitted(terms, df):
    return AdditiveCopulaRegressor(f"u1 + u2 ~ {terms}", family="gaussian").fit(df)


def test_error_is_below_gamcopulas_and_an_idle_term_shrinks_away(rng):
    errors, idle = [], []
    for _ in range(20):
        df = sums.simulate(rng, 1000)
        fit = AdditiveCopulaRegressor(sums.FORMULA, family=Gaussian(link="tau")).fit(df)
        errors.append(np.sqrt(np.mean((fit.predict(df, kind="tau") - sums.true_tau(df)) ** 2)))
        idle.append(np.ptp(fit.partial_effect("s(c)")["estimate"]))
    assert np.mean(errors) < 0.045
    assert np.median(idle) < 0.05


def test_without_smooths_it_is_the_parametric_estimator(df):
    found = AdditiveCopulaRegressor("u1 + u2 ~ x + g").fit(df)
    assert_allclose(found.coef_, parametric("x + g").fit(df).coef_)


@pytest.mark.parametrize("link", ["default", "tau"])
@pytest.mark.parametrize("name", REGISTRY)
def test_every_family_and_link(name, link, rng):
    family = REGISTRY[name](link=link)
    truth = family._with_shape(0.25)
    df = make_conditional_copula(
        lambda x: 0.5 + 0.25 * np.sin(6 * x), 2000, family=truth, kind="tau", random_state=rng
    )
    found = additive(family=family).fit(df).predict(df, kind="tau")
    assert np.abs(found - 0.5 - 0.25 * np.sin(6 * df["x"])).mean() < 0.04


def test_a_smooth_by_a_factor(rng):
    df = simulated(rng, lambda d: 0.3 + (d["g"] == "b") * (0.3 + 0.5 * np.sin(2 * np.pi * d["x"])))
    fit = fitted("s(x, by=g)", df)
    grid = pd.DataFrame({"x": [0.25, 0.75] * 2, "g": list("aabb")})
    assert_allclose(fit.predict(grid, kind="eta"), [0.3, 0.3, 1.1, 0.1], atol=0.15)
    smooths = fit.summary().tables["Smooth terms"]
    assert smooths.index.tolist() == ["s(x):g[a]", "s(x):g[b]"]
    assert smooths["p-value"].iloc[0] > 0.001 > smooths["p-value"].iloc[1]


def test_a_smooth_by_a_number(rng):
    df = simulated(rng, lambda d: 0.2 + d["z"] * (0.5 + np.cos(np.pi * d["x"])))
    grid = pd.DataFrame({"x": [0.2, 0.8, 0.2], "z": [1, 1, 0]})
    assert_allclose(
        fitted("s(x, by=z)", df).predict(grid, kind="eta"), [1.51, -0.11, 0.2], atol=0.15
    )


def test_a_cyclic_smooth_wraps_around(rng):
    df = simulated(rng, lambda d: 0.5 * np.sin(2 * np.pi * np.floor(24 * d["x"]) / 24))
    fit = fitted("s(hour, period=24)", df.assign(hour=np.floor(24 * df["x"])))
    hours = np.array([0, 6, 18, 23.5])
    assert_allclose(fit.predict(hours, kind="eta"), 0.5 * np.sin(np.pi * hours / 12), atol=0.12)
    assert_allclose(fit.predict(hours + 48), fit.predict(hours))


def test_partial_effects_add_up_to_eta(rng):
    df = simulated(rng, lambda d: np.sin(4 * d["x"]) + d["z"], 1000)
    fit = fitted("s(x, k=5) + z + g", df)
    terms = {"s(x)": "x", "z": "z", "g": "g"}
    effects = [fit.partial_effect(term, df[name])["estimate"] for term, name in terms.items()]
    assert_allclose(fit.coef_["Intercept"] + sum(effects), fit.predict(df, kind="eta"), atol=1e-10)
    assert effects[0].mean() == pytest.approx(0, abs=1e-10)
    assert fit.summary().tables["Smooth terms"].loc["s(x)", "Max. df"] == 4
    with pytest.raises(ValueError, match=r"'s\(x\)', 'z', 'g'"):
        fit.partial_effect("x")
