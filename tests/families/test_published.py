"""BB1 and Plackett against other programs' figures, and against the families that they contain."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import copulareg as cr
from copulareg.datasets import make_conditional_copula
from copulareg.families import BB1, Clayton, Gumbel, Plackett
from tests.support import parametric, real_data


def test_bb1_against_the_values_of_copulamodel():
    rows = real_data("bb1_values")
    t, d = rows.loc[0, ["theta", "delta"]]
    theta, u = d * (t + 2) / 2, rows[["u", "v"]]
    family = BB1(np.log(d) / np.log(theta))
    found = family.cdf(u, theta), family.conditional_cdf(u, theta), np.exp(family.logpdf(u, theta))
    assert_allclose(np.transpose(found), rows[["cdf", "h", "pdf"]], rtol=1e-6)


@pytest.mark.parametrize(
    ("other", "expected"),
    [("FTSE", (0.5493, 3.3601, 423.308)), ("GSPC", (0.6263, 1.5964, 169.846))],
)
def test_bb1_against_the_fits_of_pyvinecopulib(other, expected):
    df = real_data("world_indices")
    fit = parametric("1", f"FCHI + {other}", family="bb1").fit(df)
    found = np.ravel(fit.family_.textbook_parameters(fit.predict(df[:1])))
    assert_allclose(found, expected[:2], atol=1e-4)
    assert fit.log_likelihood_ == pytest.approx(expected[2], abs=1e-3)


def test_bb1_runs_from_clayton_to_gumbel(rng):
    u = rng.random((50, 2))
    for share, other in ((0, Clayton()), (1, Gumbel())):
        theta = other.theta_from_tau(0.6)
        for rows in (u, np.c_[u, u / 2]):
            assert_allclose(BB1(share).logpdf(rows, 2.5), other.logpdf(rows, theta), atol=1e-9)
        assert_allclose(BB1(share).tail_dependence(2.5), other.tail_dependence(theta), atol=1e-12)


@pytest.mark.slow
def test_the_choice_of_a_family_finds_bb1():
    df = make_conditional_copula(
        lambda x: 0 * x + 0.6, 4000, family=BB1(0.7), kind="tau", random_state=0
    )
    assert cr.select_family(parametric(), df, progress=False).table["family"][0].startswith("bb1")
    assert isinstance(cr.analyze("u1 + u2 ~ x", df, progress=False).model[-1].family_, BB1)


@pytest.mark.parametrize("theta", [0.02, 1.5, 300])
def test_plackett_has_one_odds_ratio_and_the_tau_of_its_integral(theta, rng):
    family, u = Plackett(), rng.random((20, 2))
    both = family.cdf(u, theta)
    assert_allclose(both * (1 - u.sum(axis=1) + both) / np.prod(u.T - both, axis=0), theta)
    grid = (np.arange(801) / 800).clip(1e-9, 1 - 1e-9)
    points = np.dstack(np.meshgrid(grid, grid)).reshape(-1, 2)
    product = np.prod([family.conditional_cdf(points, theta, k) for k in (0, 1)], axis=0)
    integral = integrate.simpson(integrate.simpson(product.reshape(801, -1), x=grid), x=grid)
    assert family.tau(theta) == pytest.approx(1 - 4 * integral, abs=1e-5)
