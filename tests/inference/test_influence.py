"""Each part's influence, against a refit with one row's weight changed."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr, ndtri
from sklearn.base import clone
from statsmodels.tools.numdiff import approx_hess

from copulareg import ConditionalMargins, ParametricCalibration
from copulareg._estimators.wrappers import fit_of
from copulareg._formula.rows import Rows
from copulareg._inference.uncertainty import Uncertainty, uncertainty_of
from copulareg._margins.tilted import fit_tilted_margin
from copulareg.datasets import make_conditional_copula
from tests.support import additive, local, parametric, with_margins

N, ROWS = 1500, range(0, 1500, 125)
GRID = Rows({"x": np.linspace(0.1, 0.9, 5)}, np.ones(5), None, 5, 0)


@pytest.fixture(scope="module")
def pairs():
    df = make_conditional_copula(lambda x: 3 + 3 * np.sin(3 * x), N, random_state=0)
    x, z1, z2 = df["x"], ndtri(df["u1"]), ndtri(df["u2"])
    return df.assign(
        skewed=np.sin(4 * x) + np.exp(0.5 * x) * np.expm1(0.4 * z1) / 0.4,
        normal=x + z2,
        other=x + z1,
        grade=np.digitize(z1 + x, [-0.5, 0.3, 1.2]),
        event=z1 + x > 1,
    )


def assert_predicts_refits(part, influence, refit, quantity, tolerance):
    """Counting a row twice must move a quantity as its influence on the parameters says."""
    moves, before = influence.psi() @ influence.bread.T, quantity(part)
    predicted = [quantity(part.with_parameters(part.parameters + moves[k])) - before for k in ROWS]
    actual = [quantity(refit(1 + (np.arange(N) == k))) - before for k in ROWS]
    assert np.linalg.norm(np.subtract(predicted, actual)) < tolerance * np.linalg.norm(actual)


# The information in a bread differs from the sample's own by about 2 / sqrt(N), or 5%. A refit
# also tunes the smoothing again and moves the knots, which an influence holds fixed.
@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        (parametric("poly(x, 2)"), 0.05),
        (parametric("x", family="gumbel"), 0.05),
        (
            ParametricCalibration("u1 + u2 ~ a + b * sin(c * x)", start={"a": 3, "b": 3, "c": 3}),
            0.05,
        ),
        (additive(), 0.2),
    ],
    ids=["linear", "wrong family", "nonlinear", "additive"],
)
def test_a_curve(model, tolerance, pairs):
    def refit(weights):
        return fit_of(clone(model).fit(pairs, sample_weight=weights)).curve

    curve = refit(None)
    assert_predicts_refits(curve, curve.influence("known"), refit, lambda c: c.at(GRID), tolerance)


@pytest.mark.parametrize(
    ("method", "response", "right", "tolerance"),
    [
        ("normal", "skewed", "x", 0.05),
        ("normal", "skewed", "s(x)", 0.2),
        ("transformation", "grade", "x", 0.05),
        ("transformation", "event", "x", 0.05),
        ("transformation", "event", "1", 0.05),
        ("transformation", "skewed", "poly(x, 3)", 0.2),
        ("empirical", "skewed", "1", 0.2),
        ("empirical", "skewed", "poly(x, 3)", 0.2),
    ],
)
def test_a_margin(method, response, right, tolerance, pairs):
    step = ConditionalMargins(f"{response} + normal ~ {right}", method=method)
    values = np.linspace(*np.quantile(pairs[response].astype(float), [0.02, 0.98]), 3000, False)

    def refit(weights):
        return step.fit(pairs, sample_weight=weights)._fit_.each[0]

    def mean_chances(margin):
        """An empirical distribution is rough, so it is averaged over stretches of values."""
        rows = GRID.take(np.arange(5).repeat(len(values)))
        chances = margin.cdf(rows, np.tile(values, 5)).reshape(5, -1)
        return np.concatenate([part.mean(axis=1) for part in np.array_split(chances, 3, axis=1)])

    margin = refit(None)
    assert_predicts_refits(margin, margin.influence(), refit, mean_chances, tolerance)


def test_a_tilted_margin(pairs):
    step = ConditionalMargins("skewed + normal ~ x", method="normal")
    values = np.quantile(pairs["skewed"], [0.1, 0.3, 0.5, 0.7, 0.9])

    def refit(weights):
        first = step.fit(pairs, sample_weight=weights)._fit_.each[0]
        return fit_tilted_margin(first, first.basis)

    # One row's effect is lost in the jumps of others across bins, so many rows gain weight.
    margin, gain = refit(None), 0.3 * (pairs["u1"] > 0.8).to_numpy()
    influence, before = margin.influence(), margin.cdf(GRID, values)
    moved = margin.with_parameters(margin.parameters + influence.bread @ (gain @ influence.psi()))
    predicted, actual = (m.cdf(GRID, values) - before for m in (moved, refit(1 + gain)))
    assert np.linalg.norm(predicted - actual) < 0.2 * np.linalg.norm(actual)


def test_a_curves_influence_holds_the_margins_effect(pairs):
    def refit(weights):
        u = ConditionalMargins("u1 + u2 ~ 1").fit(pairs, sample_weight=weights).transform(pairs)
        return fit_of(parametric("1").fit(u, sample_weight=weights)).curve

    curve = refit(None)
    assert_predicts_refits(curve, curve.influence(), refit, lambda c: c.at(GRID), 0.1)


def test_a_local_fit_has_the_influence_of_the_degree_that_corrects_its_bias(pairs):
    """Its scores have the size that a pooled variance implies, so they get their own back."""

    def refit(weights):
        return fit_of(local(bandwidth=0.3, degree=2).fit(pairs, sample_weight=weights)).curve

    fit = fit_of(local(bandwidth=0.3).fit(pairs))
    influence, scores = (
        fit.curve.influence("known"),
        fit.data.scores(fit.family, fit.curve.fitted(), "known"),
    )
    own = replace(influence, scores=[influence.scores[0]._replace(residuals=scores.score)])
    assert_predicts_refits(refit(None), own, refit, lambda c: c.at(GRID), 0.15)
    assert_allclose(*(np.linalg.norm(part.psi(), axis=0) for part in (influence, own)), rtol=0.15)


def test_an_estimated_shape_has_the_error_of_the_profile_likelihood(rng):
    """The oracle is the inverse of a numerical Hessian in atanh(rho) and 1 / df."""
    z = stats.multivariate_t(shape=[[1, 0.7], [0.7, 1]], df=4).rvs(4000, random_state=rng)
    u = stats.t.cdf(z, 4)
    fit = fit_of(parametric("1", family="student").fit(pd.DataFrame(u, columns=["u1", "u2"])))

    def log_likelihood(p):
        rho, df = np.tanh(p[0]), 1 / p[1]
        t = stats.t.ppf(u, df)
        joint = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=df).logpdf(t)
        return np.sum(joint - stats.t.logpdf(t, df).sum(axis=1))

    expected = np.linalg.inv(-approx_hess(fit.parameters, log_likelihood))
    assert_allclose(fit.uncertainty("known").errors, np.sqrt(expected.diagonal()), rtol=0.05)


def test_the_joint_covariance_for_a_normal_pair(rng):
    """The covariance of the means, the log deviations and atanh(rho) has a closed form."""
    n, rho = 40_000, 0.6
    df = pd.DataFrame(rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n), columns=["a", "b"])
    model = with_margins(parametric("1", family="gaussian"), "a + b ~ 1", method="normal")
    expected = [
        [1, 0, rho, 0, 0],
        [0, 1 / 2, 0, rho**2 / 2, rho / 2],
        [rho, 0, 1, 0, 0],
        [0, rho**2 / 2, 0, 1 / 2, rho / 2],
        [0, rho / 2, 0, rho / 2, 1],
    ]
    assert_allclose(n * fit_of(model.fit(df)).joint_uncertainty().covariance, expected, atol=0.04)


def test_rows_that_only_the_margins_use_count_for_them_alone(pairs):
    df = pairs.assign(z=np.where(pairs.index % 3, np.nan, pairs.index), id=pairs.index // 6)
    copula = parametric("z + cluster(id)", missing="drop")
    fit = fit_of(with_margins(copula, "other + normal ~ 1 + cluster(id)", method="normal").fit(df))
    joint = fit.joint_uncertainty().covariance
    first = uncertainty_of(fit.margins.each[0].influence(), fit.margins.data.design)
    assert_allclose(joint[:2, :2], first.covariance)
    assert_allclose(joint[-2:, -2:], fit.uncertainty().covariance)


@pytest.mark.parametrize("method", ["empirical", "normal", "transformation"])
def test_a_fit_is_rebuilt_from_its_own_parameters(method, pairs):
    fit = fit_of(with_margins(additive(), "normal + other ~ s(x)", method=method).fit(pairs))
    rebuilt, u = fit.with_all_parameters(fit.all_parameters), np.tile(ndtr([[0.3, -1]]), (5, 1))
    assert fit.joint_uncertainty().covariance.shape == (len(fit.all_parameters),) * 2
    assert_allclose(rebuilt.predict(GRID), fit.predict(GRID))
    assert_allclose(rebuilt.margins.quantile(GRID, u), fit.margins.quantile(GRID, u))


def test_kernel_margins_refuse_by_name(pairs):
    fit = fit_of(with_margins(parametric(), "normal + other ~ x", method="kernel").fit(pairs))
    with pytest.raises(ValueError, match="method='kernel'"):
        fit.joint_uncertainty()


@pytest.mark.parametrize("df", [np.inf, 10])
def test_draws_have_the_covariance_of_students_t(df, rng):
    covariance = np.array([[2, 0.6], [0.6, 1]])
    draws = Uncertainty(covariance, df, np.zeros(2)).draws(100_000, rng)
    assert_allclose(np.cov(draws.T), covariance / (1 - 2 / df), atol=0.05)
