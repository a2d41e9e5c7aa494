"""The jobs that several benchmarks share."""

from functools import partial

import numpy as np

import copulareg as cr
from copulareg.families import Gaussian
from tests.simulators import additive
from tests.simulators.curves import FRANK, PAPER_GRID

ADDITIVE = cr.AdditiveCopulaRegressor(additive.FORMULA, family=Gaussian(link="tau"))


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


def one_pass(df):
    columns = df["u1"].to_numpy(), df["u2"].to_numpy(), FRANK["M2"](df["x"].to_numpy())
    return partial(frank_log_density, *columns)
