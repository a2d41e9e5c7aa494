import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from copulareg import CopulaWarning, glrt_test
from copulareg.families import CustomFamily, Frank
from tests.support import each_estimator, local, parametric


class OwnFrank(CustomFamily):
    def log_density(self, u1, u2, theta):
        theta = np.where(np.abs(theta) < 1e-9, 1e-9, theta)
        below = np.exp(-theta * u1) + np.exp(-theta * u2) - np.exp(-theta * (u1 + u2))
        below -= np.exp(-theta)
        return np.log(-theta * np.expm1(-theta)) - theta * (u1 + u2) - np.log(below**2)

    def inverse_link(self, eta):
        return eta


class FGM(CustomFamily):
    def log_density(self, u1, u2, theta):
        return np.log1p(theta * (1 - 2 * u1) * (1 - 2 * u2))

    def inverse_link(self, eta):
        return np.tanh(eta)


@pytest.mark.slow
@each_estimator
def test_fits_match_the_built_in_family(make, df):
    own, built_in = (make(family=family).fit(df) for family in (OwnFrank(), Frank()))
    assert_allclose(pickle.loads(pickle.dumps(own)).predict(df), built_in.predict(df), atol=0.01)


@pytest.mark.parametrize("method", ["asymptotic", "robust"])
def test_tests_match_the_built_in_family(method, df):
    own, built_in = (
        glrt_test(
            parametric("1", family=f).fit(df),
            local(family=f, degree=0).fit(df),
            method=method,
            random_state=0,
        )
        for f in (OwnFrank(), Frank())
    )
    assert own.statistic == pytest.approx(built_in.statistic, abs=0.01)


def test_derived_methods_match_closed_forms(rng):
    u, v = rng.random((2, 10))
    pairs, theta = np.c_[u, v], 0.7
    assert_allclose(FGM().cdf(pairs, theta), u * v * (1 + theta * (1 - u) * (1 - v)), atol=1e-8)
    given_u = v * (1 + theta * (1 - 2 * u) * (1 - v))
    assert_allclose(FGM().conditional_cdf(pairs, theta), given_u, atol=1e-8)
    assert_allclose(FGM().conditional_quantile(given_u, u, theta), v, atol=1e-7)
    assert FGM(rotation=90).tau(theta) == pytest.approx(-2 * theta / 9, abs=1e-4)
    with pytest.raises(NotImplementedError, match="tail_dependence"):
        FGM().tail_dependence(theta)


def test_a_family_too_weak_for_the_data_says_so(df):
    with pytest.warns(CopulaWarning, match="ends at a Kendall's tau of 0.22"):
        parametric("1", family=FGM()).fit(df)
