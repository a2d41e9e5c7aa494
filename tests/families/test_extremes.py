"""The families against textbook formulas in high precision."""

import mpmath as mp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from copulareg.families import BB1, StudentT, get_family
from tests.support import reference

NAMES = ["gaussian", "student", "clayton", "gumbel", "frank", "joe", "bb1", "plackett"]
SHARE = 0.4


def family_of(name):
    family = get_family(name)
    return family.set_params(**{StudentT: {"df": 4}, BB1: {"share": SHARE}}.get(type(family), {}))


def bb1_parameters(theta):
    return 2 * (theta ** (1 - mp.mpf(SHARE)) - 1), theta ** mp.mpf(SHARE)


def t4_quantile(p):
    a = 4 * p * (1 - p)
    return mp.sign(p - 0.5) * 2 * mp.sqrt(mp.cos(mp.acos(mp.sqrt(a)) / 3) / mp.sqrt(a) - 1)


def textbook_density(name, u, v, t):
    if name == "frank":
        below = -mp.expm1(-t) - mp.expm1(-t * u) * mp.expm1(-t * v)
        return -t * mp.expm1(-t) * mp.exp(-t * (u + v)) / below**2
    if name == "clayton":
        return (1 + t) * (u * v) ** (-1 - t) * (u**-t + v**-t - 1) ** (-2 - 1 / t)
    if name == "gumbel":
        x, y = -mp.log(u), -mp.log(v)
        a = (x**t + y**t) ** (1 / t)
        return mp.exp(-a) / (u * v) * (x * y) ** (t - 1) * a ** (1 - 2 * t) * (a + t - 1)
    if name == "joe":
        x, y = (1 - u) ** t, (1 - v) ** t
        s = x + y - x * y
        return s ** (1 / t - 2) * ((1 - u) * (1 - v)) ** (t - 1) * (t - 1 + s)
    if name == "plackett":
        square = (1 + (t - 1) * (u + v)) ** 2 - 4 * t * (t - 1) * u * v
        return t * (1 + (t - 1) * (u + v - 2 * u * v)) / square**1.5
    if name == "bb1":
        t, d = bb1_parameters(t)
        x, y = (u**-t - 1) ** d, (v**-t - 1) ** d
        norm = (x + y) ** (1 / d)
        inner = norm / (x + y) ** 2 * (t * (d - 1) + (t * d + 1) * norm)
        return (1 + norm) ** (-1 / t - 2) * inner * (x * y) ** (1 - 1 / d) * (u * v) ** (-t - 1)
    if name == "gaussian":
        x, y = (mp.sqrt(2) * mp.erfinv(2 * p - 1) for p in (u, v))
        form = (t * t * (x * x + y * y) - 2 * t * x * y) / (1 - t * t)
        return mp.exp(-form / 2) / mp.sqrt(1 - t * t)
    x, y = t4_quantile(u), t4_quantile(v)
    joint = (1 + (x * x - 2 * t * x * y + y * y) / (4 * (1 - t * t))) ** -3
    margins = (mp.mpf(3) / 8) ** 2 * ((1 + x * x / 4) * (1 + y * y / 4)) ** -2.5
    return joint / (2 * mp.pi * mp.sqrt(1 - t * t)) / margins


def test_reference_densities():
    for name, rows in reference("density_edges").groupby("family"):
        found = family_of(name).logpdf(rows[["u1", "u2"]], rows["theta"])
        assert_allclose(found, rows["logpdf"], rtol=1e-8, atol=1e-8)


near_edges = st.floats(-23.03, 23.03).map(lambda logit: 1 / (1 + np.exp(-logit)))


@pytest.mark.parametrize("name", NAMES)
@settings(max_examples=60)
@given(u=near_edges, v=near_edges, size=st.floats(1e-9, 0.98), negative=st.booleans())
def test_density_against_mpmath(name, u, v, size, negative):
    is_turned = negative and name in ("clayton", "gumbel", "joe", "bb1")
    family = family_of(name + "90" * is_turned)
    theta = float(family.theta_from_tau(-size if negative else size))
    with mp.workdps(40 if name == "gaussian" else 160):
        first = 1 - mp.mpf(u) if is_turned else mp.mpf(u)
        expected = float(mp.log(textbook_density(name, first, mp.mpf(v), mp.mpf(theta))))
    assert_allclose(family.logpdf([[u, v]], theta), expected, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("name", "theta"),
    [
        ("frank", 0),
        ("clayton", 0),
        ("gumbel", 1),
        ("joe", 1),
        ("gaussian", 0),
        ("bb1", 1),
        ("plackett", 1),
    ],
)
def test_independence(name, theta, rng):
    family, u = family_of(name), rng.random((20, 2))
    assert_allclose(family.logpdf(u, theta), 0, atol=1e-12)
    assert_allclose(family.cdf(u, theta), u.prod(axis=1), atol=1e-12)
    assert_allclose(family.conditional_cdf(u, theta), u[:, 1], atol=1e-12)
    assert_allclose(family.conditional_quantile(u[:, 1], u[:, 0], theta), u[:, 1], atol=1e-12)
    assert family.tau(theta) == 0


def test_long_student_arrays_agree_with_short_ones(rng):
    u = rng.random((5000, 2)) ** 4
    short = np.concatenate([StudentT(df=3.3).logpdf(part, 0.9) for part in np.split(u, 10)])
    assert_allclose(StudentT(df=3.3).logpdf(u, 0.9), short, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: get_family("frnak"), "'gaussian'.*'frnak'"),
        (lambda: get_family("clayton").logpdf([[0.5, 0.5]], -1), "must lie in"),
        (lambda: get_family("frank").logpdf([[0.5, 1.5]], 1), r"\[0, 1\]"),
        (lambda: get_family("frank").logpdf([[0.5, 0.5]] * 3, [1, 2]), "one value for each"),
        (lambda: get_family("gumbel").theta_from_tau(-0.2), "rotate"),
        (lambda: get_family("student").logpdf([[0.5, 0.5]], 0.1), "degrees of freedom"),
        (lambda: get_family("bb1180").logpdf([[0.5, 0.5]], 2), "no share yet"),
        (lambda: BB1(share=1.5), r"\[0, 1\]"),
        (lambda: StudentT(df=0), "at least 1"),
        (lambda: StudentT(rotation=45), "90"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call()
