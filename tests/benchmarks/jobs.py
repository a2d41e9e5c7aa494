"""The data and the jobs that several benchmarks share."""

from itertools import cycle

import numpy as np
import pandas as pd

import copulareg as cr
from copulareg.datasets import make_acar_craiu_yao
from copulareg.families import Gaussian, get_family
from tests.studies import additive
from tests.studies.designs import PAPER_GRID

ADDITIVE = cr.AdditiveCopulaRegressor(additive.FORMULA, family=Gaussian(link="tau"))


def m2(n):
    return make_acar_craiu_yao("M2", n, random_state=0)


def chain(n, d):
    """Return a chain of responses, in which every other link grows stronger with x."""
    rng = np.random.default_rng(0)
    x, u = rng.random(n), rng.random((n, d))
    for k, name in zip(range(1, d), cycle(["gaussian", "clayton", "frank", "gumbel"])):
        family = get_family(name)
        theta = family.theta_from_tau(0.45 + 0.4 * (x - 0.5) * (k % 2))
        u[:, k] = family.conditional_quantile(u[:, k], u[:, k - 1], theta)
    return pd.DataFrame(u, columns=[f"u{k + 1}" for k in range(d)]).assign(x=x)


def whole_job(df, family="frank"):
    """Fit the linear null, choose among 12 bandwidths by leave-one-out likelihood, and test."""
    null = cr.ParametricCalibration("u1 + u2 ~ x", family=family)
    alt = cr.ConditionalCopulaRegressor("u1 + u2 ~ s(x)", family=family, bandwidth=PAPER_GRID)
    return cr.glrt_test(null.fit(df), alt.fit(df))


def frank_log_density(u, v, theta):
    """The textbook formula in NumPy. One call on all the rows is a pass."""
    whole = -np.expm1(-theta)
    mass = whole - np.expm1(-theta * u) * np.expm1(-theta * v)
    return np.log(theta * whole) - theta * (u + v) - 2 * np.log(np.abs(mass))
