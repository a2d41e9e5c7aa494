"""Normal margins with a Gaussian copula are a bivariate normal, which SciPy knows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad
from scipy.stats import multivariate_normal, norm
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import copulareg as cr
from copulareg import conditional_probability, conditional_quantile, joint_probability, simulate
from tests.support import parametric, search, with_margins

X = pd.DataFrame({"x": [3.0]}, index=["only"])


@pytest.fixture(params=["u1 + u2", "u2 + u1"])
def normal(request, raw):
    """A model of log(y1) and y2, and its means, standard deviations and correlation at X."""
    inner = parametric(left=request.param, family="gaussian")
    model = search(with_margins(inner, "log(y1) + y2 ~ x", method="normal"), {}).fit(raw)
    y = np.c_[np.log(raw["y1"]), raw["y2"]]
    slope, level = np.polyfit(raw["x"], y, 1)
    spread = (y - level - np.outer(raw["x"], slope)).std(axis=0, ddof=1)
    return model, level + 3 * slope, spread, model.predict(X)[0]


def test_joint_probability(normal):
    model, mean, spread, rho = normal
    z = (np.array([np.log(133), 42]) - mean) / spread
    both_above = multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(-z)
    for limits, expected in [
        ({"above": {"y1": 133, "y2": 42}}, both_above),
        ({"above": {"y1": 133}, "below": {"y2": 42}}, norm.sf(z[0]) - both_above),
        ({"below": {"y2": 42}}, norm.cdf(z[1])),
    ]:
        assert_allclose(joint_probability(model, X, **limits), expected, atol=1e-5)


def test_conditional_probability_and_quantile(normal):
    model, mean, spread, rho = normal
    given = {"y2": 43}
    log_y1 = norm(
        mean[0] + rho * spread[0] * (43 - mean[1]) / spread[1], spread[0] * np.sqrt(1 - rho**2)
    )
    found = conditional_probability(model, X, above={"y1": 135}, given=given)
    assert_allclose(found, log_y1.sf(np.log(135)))
    assert_allclose(conditional_quantile(model, X, 0.9, given=given), np.exp(log_y1.ppf(0.9)))


def test_simulate(normal):
    model, mean, spread, rho = normal
    draws = simulate(model, X.iloc[[0] * 20_000], random_state=0)
    assert (draws.index == "only").all()
    z = (np.c_[np.log(draws["y1"]), draws["y2"]] - mean) / spread
    assert_allclose(z.T @ z / len(z), [[1, rho], [rho, 1]], atol=0.04)


def test_rows_with_missing_covariates_stay_aligned(raw):
    model = with_margins(parametric("z", missing="drop"), missing="drop").fit(raw)
    grid = pd.DataFrame({"x": [np.nan, 3, 3], "z": [0, np.nan, 0], "y1": 0})
    for found in (
        joint_probability(model, grid, above={"y1": [1, 2, 130]}),
        conditional_quantile(model, grid, 0.5, given={"y1": 130}),
        simulate(model, grid)["y2"],
    ):
        assert np.isnan(found).tolist() == [True, True, False]


def test_refusals(df):
    model = parametric().fit(df)
    for call, message in [
        (lambda: joint_probability(model, X), "Give a limit"),
        (lambda: joint_probability(model, X, above={"sbp": 0.5}), "'u1', 'u2'"),
        (lambda: joint_probability(model, X, above={"u1": 140}), "ConditionalMargins"),
        (lambda: joint_probability(model, X, above={"u1": 0.6}, below={"u1": 0.4}), "exceed"),
        (lambda: joint_probability(model, X, above={"u1": [0.1, 0.2]}), "one for each row"),
        (
            lambda: conditional_probability(model, X, above={"u1": 0.5}, given={"u1": 0.5}),
            "is given",
        ),
        (lambda: conditional_quantile(model, X, 95, given={"u1": 0.5}), "between 0 and 1"),
        (lambda: conditional_quantile(model, X, 0.5, given={}), "exactly one"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_scales_that_cannot_be_undone_and_misaligned_limits(raw):
    model = with_margins(parametric()).fit(raw)
    doubled = make_pipeline(FunctionTransformer(lambda d: d.assign(y1=2 * d["y1"])), clone(model))
    flipped = with_margins(parametric(left="I(1 - u1) + u2"))
    for other in (doubled, flipped):
        with pytest.raises(ValueError, match="cannot be undone"):
            joint_probability(other.fit(raw), raw, above={"y1": 130})
    with pytest.raises(ValueError, match="different order"):
        conditional_quantile(model, raw, 0.5, given={"y1": raw["y1"][::-1]})


@pytest.mark.parametrize("side", ["above", "below"])
def test_a_tiny_chance_keeps_its_digits(side):
    df = cr.datasets.make_conditional_copula(-1.0, family="gaussian", random_state=0)
    model = parametric("1", family="gaussian").fit(df)
    rho, edge = model.predict(df)[0], 1e-4 if side == "below" else 1 - 1e-4
    z, spread = norm.ppf(1e-4), np.sqrt(1 - rho**2)
    expected = quad(lambda a: norm.pdf(a) * norm.cdf((z - rho * a) / spread), -9, z, epsabs=0)[0]
    chance = cr.joint_probability(model, df[:1], **{side: {"u1": edge, "u2": edge}})
    assert expected < 1e-20 and chance[0] == pytest.approx(expected, rel=1e-5, abs=0)
