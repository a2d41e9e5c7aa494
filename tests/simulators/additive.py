"""Pairs whose dependence follows several covariates: in a sum of smooths, or on a surface."""

import numpy as np
import pandas as pd

from copulareg.datasets import make_conditional_copula
from copulareg.families import Frank, Gaussian

FORMULA = "u1 + u2 ~ s(a) + s(b) + s(c) + g"
GAUSSIAN = Gaussian(link="tau")
SURFACES = {
    "saddle": lambda df: 0.35 + 0.3 * (2 * df["a"] - 1) * (2 * df["b"] - 1),
    "bump": lambda df: 0.2 + 0.5 * np.exp(-((df["a"] - 0.4) ** 2 + (df["b"] - 0.6) ** 2) / 0.1),
    # This one is a sum on the scale of eta, so it has no interaction.
    "wave in b": lambda df: Frank().tau(2 + 2 * df["a"] + 1.5 * np.sin(2 * np.pi * df["b"])),
}


def true_tau(df):
    eta = 0.35 + 0.3 * np.sin(2 * np.pi * df["a"]) + 1.2 * (df["b"] - 0.5) ** 2 + 0.15 * df["g"]
    return np.tanh(eta)


def simulate(rng, n, family=GAUSSIAN):
    x = pd.DataFrame(rng.random((n, 3)), columns=list("abc")).assign(g=rng.integers(2, size=n))
    return make_conditional_copula(true_tau, family=family, kind="tau", x=x, random_state=rng)


def simulate_surface(rng, name, n=2000):
    x = pd.DataFrame(rng.random((n, 2)), columns=["a", "b"])
    return make_conditional_copula(SURFACES[name], kind="tau", x=x, random_state=rng)
