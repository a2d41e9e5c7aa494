"""Pairs whose joint extremes are known, for questions about one tail."""

import numpy as np
import pandas as pd
from scipy import stats

from copulareg.families import BB1, Clayton, Gaussian, Gumbel, StudentT

ROWS = 2000
# Each copula is an even mixture of these families at these thetas.
COPULAS = {
    "gaussian": [(Gaussian(), 0.6)],
    "student": [(StudentT(4), 0.6)],
    "mixed": [(Clayton(), 3.0), (Gumbel(), 1.3)],
}


def pairs(rng, copula, n):
    each = np.array([family.sample(theta, rng, size=n) for family, theta in COPULAS[copula]])
    return each[rng.integers(len(each), size=n), np.arange(n)]


def concentration(copula, q):
    both = np.mean([family.cdf([[q, q]], theta)[0] for family, theta in COPULAS[copula]])
    return both / q if q < 0.5 else (1 - 2 * q + both) / (1 - q)


def frame(y, **covariates):
    return pd.DataFrame({"a": y[:, 0], "b": y[:, 1]} | covariates)


def moving_normal(rng, u):
    x = rng.random((len(u), 1))
    return "s(x)", frame(np.sin(3 * x) + np.exp(x / 2) * stats.norm.ppf(u), x=x[:, 0])


def changing_skew(rng, u):
    """Gamma margins whose shape falls from 6 to 0.6."""
    x = rng.random((len(u), 1))
    return "s(x)", frame(stats.gamma.ppf(u, 6 * 0.1**x), x=x[:, 0])


def seasons(rng, u):
    wave = np.sin(2 * np.pi * np.arange(len(u)) / 365.25)[:, None]
    y = 2 * wave + np.exp(0.3 * wave) * stats.norm.ppf(u)
    return "s(x)", frame(y, x=pd.date_range("2000", periods=len(u)))


def garch(rng, u):
    """Two GARCH(1, 1) series with Student t shocks, asked about time."""
    shocks, y, variance = stats.t.ppf(u, 6) / np.sqrt(1.5), np.empty(u.shape), np.ones(2)
    for t, shock in enumerate(shocks):
        y[t] = np.sqrt(variance) * shock
        variance = 0.05 + 0.08 * y[t] ** 2 + 0.87 * variance
    return "s(x) + serial(x)", frame(y, x=np.arange(len(u)))


NULLS = {
    "Gaussian copula": ("gaussian", moving_normal),
    "Student t copula": ("student", moving_normal),
    "mixed copula": ("mixed", moving_normal),
    "changing skew": ("student", changing_skew),
    "seasons": ("student", seasons),
    "GARCH series": ("student", garch),
}


def shifting_tails(rng, n=ROWS):
    """BB1 pairs whose tau stays 0.5, while delta runs from 1.02 to 1.92 in 40 steps."""
    steps = np.array_split(np.linspace(0, 1, n), 40)
    shares = [np.log2(1.02 + 0.9 * step.mean()) for step in steps]
    u = np.vstack(
        [BB1(s).sample(2.0, rng, size=len(x)) for s, x in zip(shares, steps, strict=True)]
    )
    return frame(stats.norm.ppf(u), x=np.concatenate(steps))


LAWS = {"normal": stats.norm(), "Student t, 4 df": stats.t(4), "Pareto, index 2": stats.pareto(2)}
