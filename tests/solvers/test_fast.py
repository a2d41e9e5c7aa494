"""The fast solver against the exact one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone

from copulareg import ConditionalMargins
from copulareg._arrays import sorting_order
from copulareg._curves.local_solver import fit as solver
from copulareg._estimators.wrappers import fit_of
from copulareg.datasets import make_acar_craiu_yao, make_conditional_copula
from copulareg.families import Gumbel, StudentT
from tests.simulators import kinds
from tests.support import REAL, local, parametric, real_data

pytestmark = pytest.mark.filterwarnings("ignore:.*(widened|boundary)")

COVARIATES = {
    "even": lambda t: t,
    "skewed": lambda t: np.exp(3 * t * t),
    "whole": lambda t: np.round(12 * t),
    "gap": lambda t: t + 2 * (t > 0.5),
    "outlier": lambda t: np.r_[t[:-1], 999],
}


def standard_errors(model, points):
    problem = fit_of(model).curve.model.problem(model.family_)
    return np.sqrt(problem.solve(points, model.bandwidth_, 1e-6).variance)


def assert_agrees(model, df, weights=None):
    fast = model.fit(df, sample_weight=weights)
    exact = clone(model).set_params(solver="exact", bandwidth=fast.bandwidth_)
    exact.fit(df, sample_weight=weights)
    null = parametric("1", family=model.family).fit(df, sample_weight=weights)
    tolerance = max(0.1, 0.005 * (exact.log_likelihood_ - null.log_likelihood_))
    assert fast.log_likelihood_ == pytest.approx(exact.log_likelihood_, abs=tolerance)
    assert fast.loo_log_likelihood_ == pytest.approx(exact.loo_log_likelihood_, abs=tolerance)
    points, position = np.unique(fit_of(exact).curve.model.x, return_inverse=True)
    gap = np.abs(fast.predict(df, kind="eta") - fit_of(exact).curve.fitted())
    assert (gap / standard_errors(exact, points)[position]).max() < 0.05


@pytest.mark.parametrize(
    ("family", "kernel", "degree", "covariate", "n"),
    [
        ("frank", "epanechnikov", 1, "even", 4000),
        ("frank", "uniform", 1, "even", 1500),
        ("frank", "triweight", 3, "skewed", 700),
        ("gaussian", "biweight", 2, "gap", 2500),
        ("gaussian", "epanechnikov", 1, "outlier", 2500),
        ("clayton", "gaussian", 0, "skewed", 700),
        ("clayton180", "epanechnikov", 2, "even", 200),
        ("gumbel", "epanechnikov", 1, "whole", 2500),
        ("joe", "uniform", 0, "gap", 300),
        (StudentT(df=4), "triweight", 1, "even", 2500),
        (Gumbel(link="tau"), "epanechnikov", 1, "skewed", 900),
    ],
    ids=str,
)
@pytest.mark.slow
def test_simulated_data(family, kernel, degree, covariate, n, rng):
    t = rng.random(n)
    tau, x = 0.45 + 0.3 * np.sin(7 * t), COVARIATES[covariate](t)
    df = make_conditional_copula(lambda _: tau, family=family, kind="tau", x=x, random_state=rng)
    weights = rng.integers(1, 4, n) if degree == 2 else None
    assert_agrees(local(family=family, kernel=kernel, degree=degree), df, weights)


@pytest.mark.parametrize("name", REAL)
@pytest.mark.slow
def test_real_data(name):
    responses, x = REAL[name]
    df = ConditionalMargins(f"{responses} ~ s({x})").fit_transform(real_data(name))
    assert_agrees(local(x), df)


def test_every_bandwidth_gets_the_exact_score():
    df = make_acar_craiu_yao("M2", 400, random_state=0)
    fast, exact = (local(solver=name).fit(df) for name in ("fast", "exact"))
    assert_allclose(fast.bandwidth_scores_, exact.bandwidth_scores_, atol=0.1)
    assert fast.bandwidth_ == exact.bandwidth_


@pytest.mark.parametrize("kind", ["rain", "right_censored"])
@pytest.mark.parametrize("options", [{"degree": 0, "bandwidth": 100.0}, {"kernel": "uniform"}])
def test_intervals_of_values(kind, options, rng):
    margins = ConditionalMargins(f"{kinds.LEFT_SIDES[kind]} ~ s(x)", method="transformation")
    assert_agrees(local(**options), margins.fit_transform(kinds.simulate(kind, rng, 700)))


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
def test_a_flattering_draft_does_not_win():
    """At narrow bandwidths these forty rows are separable, and ruinous to leave out."""
    rng = np.random.default_rng(3)
    margins = ConditionalMargins("y1 + y2 ~ s(x)", method="transformation")
    df = margins.fit_transform(kinds.simulate("binary", rng, 40, 3))
    fast, exact = (
        local(family="clayton", kernel="uniform", solver=name).fit(df) for name in ("fast", "exact")
    )
    assert fast.loo_log_likelihood_ == pytest.approx(exact.loo_log_likelihood_, abs=0.1)


@pytest.mark.slow
def test_the_uniform_kernel_on_many_rows():
    df = make_acar_craiu_yao("M2", 100_000, random_state=0)
    fit, points = local(kernel="uniform").fit(df), df["x"].to_numpy()[:40]
    exact = fit_of(fit).curve.model.problem(fit.family_).solve(points, fit.bandwidth_, 1e-10)
    assert (np.abs(fit.predict(points) - exact.coefficients[0]) / exact.variance**0.5).max() < 0.05


def test_many_rows(monkeypatch):
    df = make_acar_craiu_yao("M2", 100_000, random_state=0)
    df.loc[0, "x"] = 6.0
    fit, points = local().fit(df), np.linspace(2.001, 5, 15)
    exact = fit_of(fit).curve.model.problem(fit.family_).solve(points, fit.bandwidth_, 1e-10)
    assert (np.abs(fit.predict(points) - exact.coefficients[0]) / exact.variance**0.5).max() < 0.05
    # Scoring every bandwidth on the rows must rank the best ones as the table does.
    monkeypatch.setattr(solver, "_MANY_ROWS", np.inf)
    on_rows = local().fit(df)
    assert fit.bandwidth_ == on_rows.bandwidth_
    assert_allclose(fit.bandwidth_scores_.iloc[:4], on_rows.bandwidth_scores_.iloc[:4], atol=0.1)


@pytest.mark.slow
def test_a_table_that_is_too_coarse_is_caught(monkeypatch):
    choose_nodes = solver.choose_nodes
    monkeypatch.setattr(solver, "choose_nodes", lambda x, spacing: choose_nodes(x, 20 * spacing))
    assert_agrees(local(bandwidth=0.3), make_acar_craiu_yao("M2", 3000, random_state=0))


def test_the_radix_sort_sorts(rng):
    x = np.r_[rng.random(50_000), np.round(rng.random(1000), 2), 1e9]
    assert_array_equal(x[sorting_order(x)], np.sort(x))


@pytest.mark.parametrize("model", ["M1", "M2"])
def test_screening_keeps_the_best_bandwidth(model, monkeypatch):
    df = make_acar_craiu_yao(model, 250_000, random_state=0)
    screened = local().fit(df)
    monkeypatch.setattr(solver, "_SHARE", len(df))
    full = local().fit(df)
    assert screened.bandwidth_ == full.bandwidth_
    assert screened.loo_log_likelihood_ == pytest.approx(full.loo_log_likelihood_, abs=0.1)
    assert_allclose(screened.bandwidth_scores_, full.bandwidth_scores_, rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("theta", [-1, 0])
def test_a_large_fit_on_the_boundary(theta):
    df = make_conditional_copula(theta, 40_000, random_state=0)
    assert_allclose(local(family="gumbel").fit(df).predict([0.2, 0.8], kind="tau"), 0, atol=0.02)
