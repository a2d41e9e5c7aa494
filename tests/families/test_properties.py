"""One set of properties for every registered family, rotation and link."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from scipy.special import expit

from copulareg.families._fitting import theta_from_eta
from copulareg.families._likelihoods import likelihood_of
from copulareg.families._registry import REGISTRY

FAMILIES = [
    kind(
        **{"student": {"df": 4}, "bb1": {"share": 0.4}}.get(name, {}), rotation=rotation, link=link
    )
    for name, kind in REGISTRY.items()
    for rotation in (0, 90, 180, 270)
    for link in ("default", "tau")
]
pytestmark = pytest.mark.parametrize("family", FAMILIES, ids=repr)


def taus(family, sizes):
    signs = [family._sign] if family._closed_below and family.link == "default" else [-1, 1]
    return np.outer(signs, sizes).ravel()


def test_derivatives_match_differences(family, rng):
    likelihood = likelihood_of(family, rng.uniform(0.02, 0.98, (30, 2)))
    # A mirrored family has a kink at independence, so steps must not cross it.
    small = [1e-3] if family._mirrored else [0, 1e-7, 1e-3]
    extra = [-9, 5] if family._link.domain.lower < -10 else []
    for eta in [*small, -1e-3, 0.3, -0.3, 1.5, -2.0, *extra]:
        below, here, above = (
            likelihood.derivatives(np.full(30, eta + d)) for d in (-1e-6, 0, 1e-6)
        )
        assert_allclose(here[0], likelihood.value(np.full(30, float(eta))), atol=1e-11)
        for order in (1, 2):
            numerical = (above[order - 1] - below[order - 1]) / 2e-6
            assert_allclose(here[order], numerical, rtol=2e-5, atol=2e-6)


def test_likelihood_is_the_log_density(family, rng):
    u, eta = rng.random((20, 2)), rng.normal(size=20)
    theta = theta_from_eta(family, eta)
    assert_allclose(likelihood_of(family, u).value(eta), family.logpdf(u, theta), atol=1e-10)
    if family.link == "tau":
        assert_allclose(family.tau(theta), np.clip(np.tanh(eta), -0.995, 0.995), atol=1e-9)


def test_density_has_uniform_margins(family):
    logit = np.linspace(-25, 25, 5001)
    v = expit(logit)
    for theta in family.theta_from_tau(taus(family, [0.2, 0.8])):
        for u in (np.c_[np.full(len(v), 0.3), v], np.c_[v, np.full(len(v), 0.9)]):
            total = integrate.trapezoid(np.exp(family.logpdf(u, theta)) * v * (1 - v), logit)
            assert total == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize("given", [0, 1])
def test_quantile_inverts_the_conditional_distribution(family, given, rng):
    q, known = rng.uniform(0.001, 0.999, (2, 60))
    theta = family.theta_from_tau(np.resize(taus(family, [1e-6, 0.4, 0.97]), 60))
    other = family.conditional_quantile(q, known, theta, given)
    u = np.c_[other, known] if given else np.c_[known, other]
    assert_allclose(family.conditional_cdf(u, theta, given), q, atol=1e-9)


def test_tau_round_trips(family):
    tau = taus(family, [0, 1e-8, 1e-3, 0.3, 0.9, 0.97, 0.9999])
    assert_allclose(family.tau(family.theta_from_tau(tau)), tau, atol=1e-9)


def test_samples_have_uniform_margins_and_the_right_tau(family, rng):
    for tau in taus(family, [0.3, 0.97]):
        u = family.sample(family.theta_from_tau(tau), rng, size=2000)
        assert ((u > 0) & (u < 1)).all()
        assert min(stats.kstest(column, "uniform").pvalue for column in u.T) > 1e-4
        # Four times Daniels and Kendall's bound on the standard error.
        error = 4 * np.sqrt(2 * (1 - tau**2) / 2000)
        assert stats.kendalltau(*u.T).statistic == pytest.approx(tau, abs=error)
