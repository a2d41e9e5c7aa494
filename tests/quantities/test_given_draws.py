"""Draws given some responses, against the normal law's own conditionals."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulareg as cr
from tests.support import parametric

X = {"x": [0.0]}
COVARIANCE = np.array([[1, 0.6, 0.2], [0.6, 1, 0.5], [0.2, 0.5, 1]])


@cache
def model(names):
    """Return a model of standard normal responses, and the covariance that it has fitted."""
    df = pd.DataFrame(stats.multivariate_normal(cov=COVARIANCE).rvs(500, 0), columns=[*"abc"])
    copula = parametric("1", family="gaussian")
    if len(names) == 3:
        copula = cr.ConditionalVine("~ 1", family="gaussian", structure=["u1", "u2", "u3"])
    fit = cr.JointRegressor(cr.CustomMargins(dict.fromkeys(names, stats.norm())), copula).fit(df)
    rho = np.ravel(fit.predict(X, kind="theta"))
    if len(names) == 2:
        return fit, np.array([[1, rho[0]], [rho[0], 1]])
    far = rho[0] * rho[1] + rho[2] * np.sqrt((1 - rho[0] ** 2) * (1 - rho[1] ** 2))
    return fit, np.array([[1, rho[0], far], [rho[0], 1, rho[1]], [far, rho[1], 1]])


@pytest.mark.parametrize(
    ("names", "given"),
    [
        ("ab", {"b": 1.5}),
        ("abc", {"c": -1.0}),
        ("abc", {"a": 1.0, "b": 0.0}),
        ("abc", {"a": 2.0, "c": 1.5}),
    ],
)
def test_given_values(names, given):
    fit, covariance = model(names)
    known, values = np.isin([*names], [*given]), [*given.values()]
    slopes = np.linalg.solve(covariance[known][:, known], covariance[known][:, ~known]).T
    rest = covariance[~known][:, ~known] - slopes @ covariance[known][:, ~known]
    draws = cr.simulate(fit, X, given=given, n_draws=10_000, random_state=0)
    assert (draws[[*given]] == values).all(axis=None)
    assert_allclose(draws.loc[:, ~known].mean(), slopes @ values, atol=0.035)
    assert_allclose(draws.loc[:, ~known].cov(), rest, atol=0.045)


@pytest.mark.parametrize("names", ["ab", "abc"])
def test_given_ranges(names):
    fit, covariance = model(names)
    many = stats.multivariate_normal(cov=covariance).rvs(400_000, 1)
    expected = many[(many[:, 0] > 1) & (many[:, -1] <= 0)]
    given = {"a": pd.Interval(1, np.inf), names[-1]: pd.Interval(-np.inf, 0)}
    draws = cr.simulate(fit, X, given=given, n_draws=10_000, random_state=0)
    assert_allclose(draws.mean(), expected.mean(axis=0), atol=0.035)


def test_a_given_category_has_the_conditional_probability(raw):
    result = cr.analyze(
        "y1 + y2 ~ x", raw.assign(y1=raw["y1"] > 100 + 10 * raw["x"]), family="frank"
    )
    rows = pd.DataFrame({"x": [3.3, 3.6]})
    draws = cr.simulate(result, rows, given={"y1": [True, False]}, n_draws=20_000, random_state=0)
    chances = cr.conditional_probability(
        result, rows, below={"y2": 40}, given={"y1": [True, False]}
    )
    assert_allclose((draws["y2"] <= 40).groupby(level=0).mean(), chances, atol=0.012)
    assert draws.loc[0, "y1"].all() and not draws.loc[1, "y1"].any()
