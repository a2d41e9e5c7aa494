"""The mass of a rectangle, against mpmath and pyvinecopulib."""

import mpmath as mp
import numpy as np
import pytest
from numpy.testing import assert_allclose

from copulareg.families import Clayton, CustomFamily, Frank, StudentT
from tests.families.test_extremes import NAMES, bb1_parameters, family_of, t4_quantile
from tests.families.test_vinecopulib import CASES, pair


def textbook_cdf(name, u, v, t):
    if u == 0 or v == 0:
        return mp.mpf(0)
    if name == "frank":
        return -mp.log1p(mp.expm1(-t * u) * mp.expm1(-t * v) / mp.expm1(-t)) / t
    if name == "clayton":
        return (u**-t + v**-t - 1) ** (-1 / t)
    if name == "gumbel":
        return mp.exp(-(((-mp.log(u)) ** t + (-mp.log(v)) ** t) ** (1 / t)))
    if name == "plackett":
        total = 1 + (t - 1) * (u + v)
        return (total - mp.sqrt(total**2 - 4 * t * (t - 1) * u * v)) / (2 * (t - 1))
    if name == "bb1":
        t, d = bb1_parameters(t)
        return (1 + ((u**-t - 1) ** d + (v**-t - 1) ** d) ** (1 / d)) ** (-1 / t)
    x, y = (1 - u) ** t, (1 - v) ** t
    return 1 - (x + y - x * y) ** (1 / t)


def elliptical_mass(name, u0, u1, v0, v1, rho):
    """Integrate the second side's conditional probability along the first."""

    def quantile(p):
        if p in (0, 1):
            return mp.inf * (2 * p - 1)
        return mp.sqrt(2) * mp.erfinv(2 * p - 1) if name == "gaussian" else t4_quantile(p)

    def lower_tail(z):
        if name == "gaussian" or mp.isinf(z):
            return mp.ncdf(z)
        angle = mp.atan(z / mp.sqrt(5))
        return (
            0.5 + (angle + mp.sin(angle) * mp.cos(angle) * (1 + 2 * mp.cos(angle) ** 2 / 3)) / mp.pi
        )

    x0, x1, y0, y1 = map(quantile, (u0, u1, v0, v1))

    def integrand(x):
        spread = mp.sqrt((1 - rho**2) * (1 if name == "gaussian" else (4 + x * x) / 5))
        a, b = (y0 - rho * x) / spread, (y1 - rho * x) / spread
        mass = lower_tail(b) - lower_tail(a) if a < 0 else lower_tail(-a) - lower_tail(-b)
        return mass * (mp.npdf(x) if name == "gaussian" else 3 * (1 + x * x / 4) ** -2.5 / 8)

    # The integrand turns sharply at the ends, and where the diagonal meets the other side.
    centres = [c for c in (x0, x1, y0 / rho, y1 / rho, 0) if mp.isfinite(c)]
    cuts = {
        c + s * 4.0**k * (1 + abs(c))
        for c in centres
        for s in (-1, 0, 1)
        for k in range(-7, 2 if name == "gaussian" else 16)
    }
    cuts = [x0, *sorted(c for c in cuts if x0 < c < x1), x1]
    peak = max(integrand(c) for c in cuts if mp.isfinite(c))
    return peak * mp.quad(lambda x: integrand(x) / peak, cuts, method="gauss-legendre", maxdegree=3)


def true_log_mass(name, rotation, rectangle, theta):
    with mp.workdps(60 if name in ("gaussian", "student") else 1200):
        u1, v1, u0, v0, t = map(mp.mpf, (*rectangle, theta))
        u0, u1 = (1 - u1, 1 - u0) if rotation in (90, 180) else (u0, u1)
        v0, v1 = (1 - v1, 1 - v0) if rotation in (180, 270) else (v0, v1)
        if name in ("gaussian", "student"):
            return float(mp.log(elliptical_mass(name, u0, u1, v0, v1, t)))
        corners = [textbook_cdf(name, u, v, t) for u in (u1, u0) for v in (v1, v0)]
        return float(mp.log(corners[0] - corners[1] - corners[2] + corners[3]))


def draw_side(rng):
    """Return the ends of a side from 1e-12 to 1 wide, anywhere, and often at an edge."""
    width = 10 ** rng.uniform(rng.choice([-12, -2]), 0)
    start = rng.choice([0, rng.random(), 10 ** rng.uniform(-12, 0)]) * (1 - width)
    return (start, start + width) if rng.random() < 0.5 else (1 - (start + width), 1 - start)


def errors(name, rng, count):
    for _ in range(count):
        rotation = 0 if name in ("gaussian", "student") else rng.choice([0, 90, 180, 270])
        family = family_of(f"{name}{rotation or ''}")
        size = rng.choice([0.95, rng.uniform(0, 0.95), 10 ** rng.uniform(-5, -1)])
        sign = rng.choice([-1, 1]) if name in ("gaussian", "student", "frank", "plackett") else 1
        theta = float(family_of(name).theta_from_tau(sign * size))
        (u0, u1), (v0, v1) = draw_side(rng), draw_side(rng)
        found = family.logpdf([u1, v1, u0, v0], theta)[0] + np.log(u1 - u0) + np.log(v1 - v0)
        yield abs(found - true_log_mass(name, rotation, (u1, v1, u0, v0), theta))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_log_probabilities_against_mpmath(name, rng):
    assert max(errors(name, rng, 12 if name in ("gaussian", "student") else 100)) < 1e-7


@pytest.mark.parametrize(("name", "rotation", "theta"), CASES)
@pytest.mark.parametrize("types", ["dd", "cd", "dc"])
def test_against_the_discrete_copulas_of_pyvinecopulib(name, rotation, theta, types, rng):
    ours, theirs = pair(name, rotation, theta)
    theirs.var_types = list(types)
    low = rng.uniform(0.15, 0.6, (30, 2))
    u = np.asfortranarray(
        np.c_[low + rng.uniform(0.05, 0.3, (30, 2)) * [t == "d" for t in types], low]
    )
    assert_allclose(np.exp(ours.logpdf(u, theta)), theirs.pdf(u), rtol=1e-6)


@pytest.mark.parametrize("name", NAMES)
def test_no_width_is_the_density_and_a_partition_has_mass_one(name, rng):
    family = family_of(name)
    theta, u = family.theta_from_tau(0.7), rng.random((50, 2)) ** 4
    assert_allclose(family.logpdf(np.c_[u, u], theta), family.logpdf(u, theta), atol=1e-9)
    cuts = np.array([0, 1e-9, 0.2, 0.7, 0.999, 1])
    i, j = np.indices((5, 5)).reshape(2, -1)
    means = np.exp(family.logpdf(np.c_[cuts[i + 1], cuts[j + 1], cuts[i], cuts[j]], theta))
    assert means @ (np.diff(cuts)[i] * np.diff(cuts)[j]) == pytest.approx(1, abs=1e-9)
    assert_allclose(
        family.logpdf(np.c_[u[:, 0], np.ones(50), u[:, 0], np.zeros(50)], theta), 0, atol=1e-9
    )


@pytest.mark.parametrize("name", ["frank", "gaussian", "clayton", "gumbel", "joe"])
def test_independence_gives_zero(name, rng):
    u = np.array([np.array([draw_side(rng), draw_side(rng)]).T[::-1].ravel() for _ in range(200)])
    assert_allclose(family_of(name).logpdf(u, family_of(name).theta_from_tau(0.0)), 0, atol=1e-8)


class OwnClayton(CustomFamily):
    def log_density(self, u1, u2, theta):
        total = u1**-theta + u2**-theta - 1
        return np.log1p(theta) - (1 + theta) * np.log(u1 * u2) - (2 + 1 / theta) * np.log(total)

    def inverse_link(self, eta):
        return np.exp(eta)


@pytest.mark.parametrize("rotation", [0, 90, 180])
def test_a_custom_family_integrates_its_density(rotation, rng):
    u = np.array([np.array([draw_side(rng), draw_side(rng)]).T[::-1].ravel() for _ in range(60)])
    # A density that takes plain floats cannot see a side of 1e-12 next to 1.
    u = u[(u[:, :2] - u[:, 2:]).min(axis=1) > 1e-8]
    expected = Clayton(rotation=rotation).logpdf(u, 3.0)
    assert_allclose(OwnClayton(rotation=rotation).logpdf(u, 3.0), expected, atol=1e-6)


def test_the_tau_link_mirrors_a_rectangle():
    u = np.array([[0.5, 0.9, 0.1, 0.7]] * 2)
    expected = [Clayton().logpdf(u[0], 2.0)[0], Clayton(rotation=90).logpdf(u[0], 2.0)[0]]
    assert_allclose(Clayton(link="tau").logpdf(u, [2.0, -2.0]), expected)
    with pytest.raises(ValueError, match="lower ends"):
        Frank().logpdf(u[:, ::-1], 1.0)


@pytest.mark.parametrize("df", [1, 2, 3, 4, 5, 10, 15, 30])
def test_the_closed_form_for_whole_degrees_of_freedom_meets_the_integral(df, rng):
    ends = np.sort(rng.choice([0, 0.02, 0.3, 0.5, 0.9, 1], (2, 300, 2)), axis=0)
    u, rho = np.hstack(ends[::-1]), rng.uniform(-0.98, 0.98, 300)
    closed, integrated = (StudentT(df=value).logpdf(u, rho) for value in (df, df + 1e-10))
    assert_allclose(closed, integrated, atol=1e-7)
