import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ndtri

from copulareg import AdditiveCopulaRegressor, ConditionalMargins, analyze, glrt_test
from copulareg.plotting import plot_partial_effects
from tests.simulators.additive import SURFACES, simulate_surface
from tests.support import local, parametric


def fitted(right, df):
    return AdditiveCopulaRegressor(f"u1 + u2 ~ {right}").fit(df)


@pytest.fixture
def saddle(rng):
    return simulate_surface(rng, "saddle", 1500)


def test_a_surface_finds_what_a_sum_cannot(saddle):
    whole, parts = fits = [fitted(right, saddle) for right in ("te(a, b)", "s(a) + s(b)")]
    errors = [np.std(fit.predict(saddle, kind="tau") - SURFACES["saddle"](saddle)) for fit in fits]
    assert errors[0] < errors[1] * 2 / 3
    assert glrt_test(parts, whole, method="robust", random_state=0).pvalue == 0.001
    assert whole.summary().tables["Smooth terms"].loc["te(a, b)", "p-value"] < 0.001


def test_neither_units_nor_order_matter(saddle):
    moved = saddle.assign(a=1e4 * saddle["a"] + 7)
    found, expected = fitted("te(b, a)", moved), fitted("te(a, b)", saddle)
    assert_allclose(found.predict_interval(moved), expected.predict_interval(saddle), atol=0.01)


def test_each_covariate_has_a_penalty_of_its_own(rng):
    df = simulate_surface(rng, "wave in b", 3000)
    effect = fitted("te(a, b)", df).partial_effect("te(a, b)").pivot(index="a", columns="b")
    bends = [np.abs(np.diff(effect["estimate"], 2, axis)).mean() for axis in (0, 1)]
    assert bends[0] < bends[1] / 5


def test_the_effect_and_its_contours(saddle):
    model = fitted("te(a, b)", saddle)
    effect = model.partial_effect("te(a, b)", saddle)
    assert list(effect) == ["a", "b", "estimate", "lower", "upper"]
    assert_allclose(effect["estimate"] + model.coef_["Intercept"], model.predict(saddle))
    assert effect["estimate"].mean() == pytest.approx(0, abs=1e-9)
    (ax,) = plot_partial_effects(model)
    assert (ax.get_xlabel(), ax.get_ylabel(), bool(ax.collections)) == ("a", "b", True)
    titles = [ax.get_title() for ax in analyze(model.formula, saddle[:400], family="frank").plot()]
    assert titles[2] == "te(a, b)"
    plt.close("all")


@pytest.mark.parametrize("method", ["empirical", "transformation"])
def test_margins_remove_an_interaction(method, saddle):
    trend = 3 * np.sin(4 * saddle["a"] * saddle["b"])
    df = saddle.assign(y1=trend + ndtri(saddle["u1"]), y2=ndtri(saddle["u2"]) - trend)
    u = ConditionalMargins("y1 + y2 ~ te(a, b)", method=method).fit_transform(df)["u1"]
    assert np.std(getattr(u.array, "mid", u) - saddle["u1"]) < 0.05


@pytest.mark.parametrize("term", ["te(x)", "te(x, x)", "te(x, z, g)", "te(x, z, period=2)"])
def test_refusals(term, df):
    with pytest.raises(ValueError, match="must have two covariates"):
        fitted(term, df)


def test_other_estimators_point_to_the_additive_one(df):
    for model in (parametric(), local()):
        with pytest.raises(ValueError, match="AdditiveCopulaRegressor"):
            model.set_params(formula="u1 + u2 ~ te(x, z)").fit(df)
