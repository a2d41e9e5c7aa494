"""The sandwich covariance, against a jackknife of real refits."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from copulareg import ConditionalMargins
from copulareg.datasets import make_conditional_copula
from copulareg.families import Gaussian
from tests.support import parametric


def jackknife_errors(estimate, df):
    refits = np.array([estimate(df.drop(row)) for row in df.index])
    return np.sqrt((len(df) - 1) * refits.var(axis=0))


def robust_errors(model, margins):
    return model.summary(margins=margins).tables["Coefficients"]["Robust error"]


@pytest.mark.slow
@pytest.mark.parametrize("family", ["clayton", "frank", "gaussian"])
def test_known_margins_and_any_family(family):
    # The jackknife exceeds the sandwich at second order. A wrong family's scores have a heavy
    # tail, so it takes this many rows for that to fade.
    df = make_conditional_copula(0.5, 2000, family="clayton", kind="tau", random_state=0)
    expected = jackknife_errors(lambda d: parametric(family=family).fit(d).coef_, df)
    assert_allclose(robust_errors(parametric(family=family).fit(df), "known"), expected, rtol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("margins", ["known", "estimated"])
def test_small_samples_get_the_variance_that_normal_theory_gives(margins):
    # For atanh(rho), a row's information is 1 + rho^2 with known margins, and otherwise 1. Of
    # the 60 rows in a group, Fisher's rule leaves 57.
    rng, rho, group = np.random.default_rng(0), 0.6, np.repeat([0, 1], 60)
    expected = 2 / 57 / (1 + rho**2 * (margins == "known"))
    variances = []
    for _ in range(100):
        u = Gaussian().sample(np.full(len(group), rho), rng)
        model = parametric(family="gaussian").fit({"u1": u[:, 0], "u2": u[:, 1], "x": group})
        variances.append(robust_errors(model, margins)["x"] ** 2)
    assert np.mean(variances) == pytest.approx(expected, rel=0.1)


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
@pytest.mark.parametrize("family", ["clayton", "frank", "gaussian"])
@pytest.mark.parametrize("size", [3, 4])
def test_a_tiny_level_leaves_the_error_of_a_large_one(family, size):
    for seed in range(6):
        df = make_conditional_copula(0.5, 100, family="gaussian", kind="tau", random_state=seed)
        both = parametric("g", family=family).fit(df.assign(g=df.index < size))
        alone = parametric("1", family=family).fit(df[size:])
        errors = (robust_errors(model, "estimated")["Intercept"] for model in (both, alone))
        # The levels still share their dispersion, which a few wild scores can raise a little.
        assert_allclose(*errors, rtol=0.2)


@pytest.mark.slow
def test_ranks_that_are_taken_again_in_every_refit():
    def fit(df):
        u = ConditionalMargins("u1 + u2 ~ 1").fit_transform(df)
        return parametric("1", family="frank").fit(u)

    df = make_conditional_copula(0.6, 400, kind="tau", random_state=0)
    expected = jackknife_errors(lambda d: fit(d).coef_, df)
    assert_allclose(robust_errors(fit(df), "estimated"), expected, rtol=0.06)
