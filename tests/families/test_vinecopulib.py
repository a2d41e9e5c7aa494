"""Every method against pyvinecopulib, away from the edges."""

import numpy as np
import pytest
import pyvinecopulib as pv
from numpy.testing import assert_allclose

from copulareg.families import StudentT, get_family

CASES = [("gaussian", 0, -0.6), ("student", 0, 0.7), ("frank", 0, -5.0), ("frank", 0, 9.0)] + [
    (name, rotation, 2.5) for name in ("clayton", "gumbel", "joe") for rotation in (0, 90, 180, 270)
]


def pair(name, rotation, theta):
    ours = StudentT(df=4) if name == "student" else get_family(f"{name}{rotation or ''}")
    parameters = np.array([[theta], [4.0]] if name == "student" else [[theta]])
    return ours, pv.Bicop(getattr(pv.BicopFamily, name), rotation, parameters)


@pytest.mark.parametrize(("name", "rotation", "theta"), CASES)
def test_methods_agree(name, rotation, theta, rng):
    ours, theirs = pair(name, rotation, theta)
    u = np.asfortranarray(rng.uniform(0.02, 0.98, (50, 2)))
    assert_allclose(np.exp(ours.logpdf(u, theta)), theirs.pdf(u), rtol=1e-8)
    assert_allclose(ours.cdf(u, theta), theirs.cdf(u), atol=1e-8)
    assert_allclose(ours.conditional_cdf(u, theta, 0), theirs.hfunc1(u), atol=1e-8)
    assert_allclose(ours.conditional_cdf(u, theta, 1), theirs.hfunc2(u), atol=1e-8)
    assert_allclose(ours.conditional_quantile(u[:, 1], u[:, 0], theta), theirs.hinv1(u), atol=1e-7)
    assert_allclose(ours.conditional_quantile(*u.T, theta, given=1), theirs.hinv2(u), atol=1e-7)
    assert ours.tau(theta) == pytest.approx(theirs.tau, abs=1e-7)
    assert ours.theta_from_tau(theirs.tau) == pytest.approx(theta, abs=1e-5)


@pytest.mark.parametrize(("name", "rotation", "theta"), CASES)
def test_tail_dependence_is_the_limit_of_their_distribution(name, rotation, theta):
    (ours, theirs), t = pair(name, rotation, theta), 1e-9
    lower, upper = theirs.cdf(np.array([[t, t], [1 - t, 1 - t]], order="F"))
    assert_allclose(ours.tail_dependence(theta), [lower / t, (upper - 1 + 2 * t) / t], atol=2e-3)
