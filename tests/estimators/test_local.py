"""The local estimator on awkward covariates, and what all estimators do with new rows."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.stats import kendalltau

from copulareg import CopulaWarning, bandwidth_grid, glrt_test
from copulareg.datasets import make_acar_craiu_yao, make_conditional_copula
from tests.support import each_estimator, local, parametric


def test_predictions_hold_the_boundary_value(df):
    fit = local().fit(df)
    assert_allclose(fit.predict([-5, 50]), fit.predict([df["x"].min(), df["x"].max()]))


def test_loo_is_the_best_of_the_default_grid(df):
    grid = bandwidth_grid(df["x"])
    scores = [local(bandwidth=h).fit(df).loo_log_likelihood_ for h in grid]
    assert local().fit(df).bandwidth_ == grid[np.argmax(scores)]


def test_a_huge_bandwidth_gives_the_parametric_fit(df):
    smooth, line = local(bandwidth=1e6).fit(df), parametric().fit(df)
    assert_allclose(smooth.predict(df), line.predict(df), atol=1e-3)
    assert smooth.edf_ == pytest.approx(2, abs=0.01)


def test_one_far_row_does_not_force_a_huge_bandwidth():
    df = make_acar_craiu_yao("M2", 500, random_state=0)
    coded = df.assign(x=np.r_[999, df["x"][1:]])
    fit, clean = local().fit(coded), local().fit(df[1:])
    assert fit.bandwidth_ == pytest.approx(clean.bandwidth_, rel=0.25)
    assert fit.n_widened_ == 1
    assert "Widened windows: 1 row" in repr(fit.summary())
    with pytest.warns(CopulaWarning, match="stretch the range of 'x'.*ecdf"):
        glrt_test(parametric().fit(coded), fit)


@pytest.mark.parametrize(
    "covariate",
    [lambda t: np.round(4 * t), lambda t: np.exp(4 * t), lambda t: t + 5 * (t > 0.5)],
    ids=["five values", "skewed", "gap"],
)
def test_awkward_covariates_get_a_sensible_fit(covariate, rng):
    t = rng.random(1500)
    tau = 0.2 + 0.5 * t
    df = make_conditional_copula(lambda _: tau, kind="tau", x=covariate(t), random_state=rng)
    fit = local().fit(df)
    assert np.abs(fit.predict(df, kind="tau") - tau).mean() < 0.05
    between = fit.predict(np.linspace(df["x"].min(), df["x"].max(), 50), kind="tau")
    assert between.min() > 0 and between.max() < 0.9


def test_a_tiny_bandwidth_widens_and_says_so(df):
    with pytest.warns(CopulaWarning, match="100% of the rows were widened"):
        assert np.isfinite(local(bandwidth=1e-6).fit(df).loo_log_likelihood_)


@each_estimator
def test_ranks_over_n_are_moved_inside_with_one_warning(make, df):
    ranks = df[["u1", "u2"]].rank()
    with pytest.warns(CopulaWarning, match="Moved 2 values") as caught:
        fit = make(family="gaussian").fit(df.assign(**ranks / len(df)))
    clean = make(family="gaussian").fit(df.assign(**ranks / (len(df) + 1)))
    assert len(caught) == 1
    assert_allclose(fit.predict(df, kind="tau"), clean.predict(df, kind="tau"), atol=0.02)


@each_estimator
def test_kinds_and_samples(make, df):
    fit = make(family="clayton").fit(df)
    theta = np.exp(fit.predict(df, kind="eta"))
    assert_allclose(fit.predict(df), theta)
    assert_allclose(fit.predict(df, kind="tau"), theta / (theta + 2))
    assert_allclose(fit.predict(df, kind="lower_tail"), 2 ** (-1 / theta))
    assert_allclose(fit.predict(df, kind="upper_tail"), 0)
    u = fit.sample(np.full(3000, 2.5), random_state=0)
    assert_array_equal(u, fit.sample(np.full(3000, 2.5), random_state=0))
    assert kendalltau(*u.T).statistic == pytest.approx(fit.predict([2.5], kind="tau")[0], abs=0.04)
