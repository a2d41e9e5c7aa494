import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from copulareg import ConditionalMargins, CopulaWarning

each_method = pytest.mark.parametrize("method", ["normal", "empirical", "kernel"])


def skewed(rng, n):
    """Gamma responses whose location and scale move with x and g, and their true uniforms."""
    x, g, u = rng.random(n), rng.choice(["a", "b"], n), rng.random((n, 2))
    y = (2 * np.sin(6 * x) + (g == "b"))[:, None] + np.exp(x)[:, None] * stats.gamma.ppf(u, 4)
    return pd.DataFrame({"x": x, "g": g, "y1": y[:, 0], "y2": y[:, 1]}), u


def uniforms(step, df):
    return step.transform(df)[["u1", "u2"]].to_numpy()


def test_normal_margins_are_standardised_least_squares_residuals(raw):
    y = np.log(raw["y1"])
    residuals = y - np.polyval(np.polyfit(raw["x"], y, 1), raw["x"])
    step = ConditionalMargins("log(y1) + y2 ~ x", method="normal").fit(raw)
    assert_allclose(uniforms(step, raw)[:, 0], stats.norm.cdf(residuals / residuals.std(ddof=1)))


def test_no_covariate_gives_plain_ranks(raw):
    tied = raw.round()
    expected = stats.rankdata(tied[["y1", "y2"]], axis=0) / (len(raw) + 1)
    assert_allclose(uniforms(ConditionalMargins("y1 + y2 ~ 1").fit(tied), tied), expected)


@pytest.mark.parametrize("method", ["empirical", "kernel"])
def test_new_rows_get_their_true_uniforms(method, rng):
    step = ConditionalMargins("y1 + y2 ~ s(x) + g", method=method).fit(skewed(rng, 4000)[0])
    new, truth = skewed(rng, 1000)
    assert np.abs(uniforms(step, new) - truth).mean() < 0.025
    assert_allclose(uniforms(step, new[:3]), uniforms(step, new)[:3])


def test_kernel_margins_follow_a_changing_shape(rng):
    x, u = rng.random(4000), rng.random((4000, 2))
    y = np.where(x[:, None] < 0.5, stats.expon.ppf(u) - 1, 1 - stats.expon.isf(u))
    df = pd.DataFrame({"x": x, "y1": y[:, 0], "y2": y[:, 1]})
    kernel, empirical = (
        np.abs(uniforms(ConditionalMargins("y1 + y2 ~ s(x)", method=method).fit(df), df) - u).mean()
        for method in ("kernel", "empirical")
    )
    assert kernel < empirical / 2


@each_method
def test_inverse_transform_returns_to_the_datas_scale(method, raw):
    step = ConditionalMargins("log(y1) + sqrt(y2) ~ s(x) + g", method=method, output=("a", "b"))
    back = step.inverse_transform(step.fit(raw[:200]).transform(raw).drop(columns=["y1", "y2"]))
    pd.testing.assert_frame_equal(back, raw)


@each_method
def test_weights_are_repeated_rows(method, raw, rng):
    weights, step = (
        rng.integers(0, 4, len(raw)),
        ConditionalMargins("y1 + y2 ~ s(x)", method=method),
    )
    expected = uniforms(step.fit(raw.loc[raw.index.repeat(weights)]), raw)
    assert_allclose(uniforms(step.fit(raw, sample_weight=weights), raw), expected, atol=1e-6)


@each_method
def test_wild_new_values_stay_inside(method, raw):
    step = ConditionalMargins("y1 + y2 ~ s(x)", method=method).fit(raw)
    u = uniforms(step, pd.DataFrame({"x": [3, 99], "y1": [1e9, -1e9], "y2": [-1e9, 1e9]}))
    assert ((u > 0) & (u < 1)).all()
    assert_allclose(u, np.eye(2), atol=1e-4)


def test_a_grid_of_covariates_passes_through(raw):
    step, grid = ConditionalMargins("y1 + y2 ~ s(x)").fit(raw), pd.DataFrame({"x": [3.0]})
    assert step.transform(grid) is grid


def test_dropped_rows_get_nan(raw):
    gappy = raw.assign(y1=raw["y1"].mask(raw.index == 4))
    step = ConditionalMargins("y1 + y2 ~ x", missing="drop").fit(gappy)
    expected = uniforms(ConditionalMargins("y1 + y2 ~ x").fit(raw.drop(4)), raw.drop(4))
    assert_allclose(uniforms(step, gappy), np.insert(expected, 4, np.nan, axis=0))


def test_refusals_and_warnings(raw):
    for step, message in [
        (ConditionalMargins("~ x"), "needs the responses"),
        (ConditionalMargins("y1 + y2 ~ x", method="ranks"), "'empirical', 'normal', 'kernel'"),
        (ConditionalMargins("y1 + y2 ~ x", output=("x", "v")), "replace the covariate 'x'"),
        (ConditionalMargins("y1 + y2 ~ x", output="uv"), "two different names"),
        (ConditionalMargins("y1 + twice ~ x"), "'twice' is determined by the covariates"),
    ]:
        with pytest.raises(ValueError, match=message):
            step.fit(raw.assign(twice=2 * raw["x"]))
    step = ConditionalMargins("I(y1 - y2) + y2 ~ x").fit(raw)
    with pytest.raises(ValueError, match="can be undone"):
        step.inverse_transform(step.transform(raw))
    with pytest.warns(CopulaWarning, match="only 2 distinct values"):
        ConditionalMargins("y1 + y2 ~ x").fit(raw.assign(y1=np.sign(raw["z"])))


def test_a_level_with_one_row_keeps_a_typical_scale(raw):
    raw = raw.assign(g=raw["g"].where(raw.index > 0, "solo"))
    with pytest.warns(CopulaWarning, match=r"solo\]' rests on one or two rows"):
        step = ConditionalMargins("y1 + y2 ~ x + g").fit(raw)
    ends = step.inverse_transform({"x": 3, "g": "solo", "u1": stats.norm.cdf([-1, 1]), "u2": 0.5})
    assert np.ptp(ends["y1"]) == pytest.approx(2 * 5, rel=0.25)


def test_a_trend_is_followed_into_the_tail_of_a_skewed_covariate(rng):
    x, u = rng.lognormal(0, 0.75, 4000), rng.random((4000, 2))
    y = np.sin(2 * x)[:, None] + stats.norm.ppf(u)
    df = pd.DataFrame({"x": x, "y1": y[:, 0], "y2": y[:, 1]})
    errors = np.abs(uniforms(ConditionalMargins("y1 + y2 ~ s(x)").fit(df), df) - u)
    assert errors[x > 3].mean() < 0.05


def test_each_response_that_a_frame_has_is_transformed(raw):
    step = ConditionalMargins("y1 + y2 ~ x").fit(raw)
    alone = step.transform(raw[["y2", "x"]])
    assert list(alone) == ["y2", "x", "u2"]
    assert_allclose(alone["u2"], step.transform(raw)["u2"])
