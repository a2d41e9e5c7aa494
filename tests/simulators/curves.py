"""Pairs whose dependence follows a curve in one covariate, as in the paper's simulation."""

import numpy as np
from scipy.special import betaincinv, ndtri

from copulareg import ConditionalMargins
from copulareg.datasets import make_acar_craiu_yao, make_conditional_copula

PAPER_GRID = np.geomspace(0.33, 2.96, 12)

FRANK = {
    "M0": lambda x: 8 + 0 * x,
    "M1": lambda x: 25 - 4.2 * x,
    "M2": lambda x: 12 + 8 * np.sin(0.4 * x**2),
}
# The same shapes on Clayton's log scale, over about the same range of Kendall's tau.
CLAYTON = {
    "M0": lambda x: 1.1 + 0 * x,
    "M1": lambda x: 3.1 - 0.58 * x,
    "M2": lambda x: 1.2 + np.sin(0.4 * x**2),
}

COVARIATES = {
    "uniform": lambda rng, n: rng.uniform(2, 5, n),
    "skewed": lambda rng, n: 2 + rng.lognormal(-0.5, 0.75, n),
    "integer": lambda rng, n: rng.integers(0, 8, n) * 3 / 7 + 2,
}


def simulate(rng, n, curve, family="frank", kind="eta", covariate="uniform"):
    x = COVARIATES[covariate](rng, n)
    return make_conditional_copula(curve, family=family, kind=kind, x=x, random_state=rng)


def with_raw_responses(df):
    """Add normal responses whose means and spreads both move with x."""
    x = df["x"]
    return df.assign(
        y1=np.sin(2 * x) + np.exp(0.4 * np.tanh(x - 3.5)) * ndtri(df["u1"]),
        y2=np.log1p((x - 3.5) ** 2) + (1 + 0.3 * np.cos(2 * x)) * ndtri(df["u2"]),
    )


def with_margins(df, margins):
    """Replace the true uniforms by estimated ones, unless the margins are "known"."""
    if margins == "known":
        return df
    method = "kernel" if margins == "kernel" else "empirical"
    step = ConditionalMargins("y1 + y2 ~ s(x)", method=method)
    return step.fit_transform(with_raw_responses(df))


def allowance(margins):
    return "known" if margins == "known" else "estimated"


# M2 as a nonlinear form.
WAVE, START = "u1 + u2 ~ a + b * sin(c * x**2)", {"a": 10, "b": 5, "c": 0.35}


def m2(n):
    return make_acar_craiu_yao("M2", n, random_state=0)


def _shared_trend(df):
    raw = df.assign(**{f"y{k}": 0.5 * df["x"] + ndtri(df[f"u{k}"]) for k in (1, 2)})
    return ConditionalMargins("y1 + y2 ~ 1").fit_transform(raw)


# Ways to turn true uniforms into the responses of a fit.
RESPONSES = {
    "clean: true uniforms": lambda df: df,
    "clean: rounded to two decimals": lambda df: df.round({"u1": 2, "u2": 2}),
    "clean: estimated smooth margins": lambda df: with_margins(df, "smooth"),
    "Beta(2, 2)": lambda df: df.assign(**betaincinv(2, 2, df[["u1", "u2"]])),
    "a missed trend that explains 16% of the variance": _shared_trend,
}
