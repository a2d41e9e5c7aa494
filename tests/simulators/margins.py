"""Pairs with a constant copula, each with margins of the kind that applied work fits to them.

Each function takes a generator, and returns a frame and an unfitted step for it.
"""

import numpy as np
import pandas as pd
from scipy import stats

from copulareg import ConditionalMargins, CustomMargins
from copulareg.families import Gaussian

TAU = 0.35


def uniforms(rng, n):
    return Gaussian().sample(np.full(n, np.sin(np.pi / 2 * TAU)), rng).T


def twins(rng, n=600):
    """Each twin has a covariate of its own, and a tenth of the values are missing."""
    df = pd.DataFrame({"x": rng.random(n), "z1": rng.normal(size=n), "z2": rng.normal(size=n)})
    for k, u in zip("12", uniforms(rng, n), strict=True):
        y = np.exp(0.4 * (np.sin(3 * df["x"]) + 0.5 * df[f"z{k}"] + stats.norm.ppf(u)))
        df[f"y{k}"] = y.mask(rng.random(n) < 0.1)
    formulas = ["y1 ~ s(x) + z1", "y2 ~ s(x) + z2"]
    return df, ConditionalMargins(formulas, method="transformation", shared=True, missing="drop")


def two_methods(rng, n=600):
    (u1, u2), x, z = uniforms(rng, n), rng.random(n), rng.normal(size=n)
    y1, y2 = np.sin(3 * x) + z + stats.norm.ppf(u1), stats.poisson.ppf(u2, np.exp(x))
    step = ConditionalMargins(["y1 ~ s(x) + z", "y2 ~ s(x)"], method=["normal", "transformation"])
    return pd.DataFrame({"x": x, "z": z, "y1": y1, "y2": y2}), step


def glm(rng, n=600):
    """A gamma cost and a Poisson count, each fitted by statsmodels."""
    import statsmodels.api as sm

    (u1, u2), x = uniforms(rng, n), rng.random(n)
    y1, y2 = stats.gamma.ppf(u1, 2, scale=np.exp(1 + x) / 2), stats.poisson.ppf(u2, np.exp(1.5 * x))
    df = pd.DataFrame({"x": x, "y1": y1, "y2": y2})
    cost = sm.GLM(y1, sm.add_constant(x), sm.families.Gamma(sm.families.links.Log())).fit()
    count = sm.GLM(y2, sm.add_constant(x), sm.families.Poisson()).fit()

    def mean(fit, d):
        return np.exp(fit.params[0] + fit.params[1] * d["x"])

    laws = {
        "y1": lambda d: stats.gamma(1 / cost.scale, scale=mean(cost, d) * cost.scale),
        "y2": lambda d: stats.poisson(mean(count, d)),
    }
    return df, CustomMargins(laws)


def garch(rng, n=1000):
    """GARCH(1, 1) returns, each fitted by arch. The covariate is the first one's volatility."""
    from arch import arch_model

    shocks, variance = stats.t.ppf(uniforms(rng, n).T, 7) * np.sqrt(5 / 7), np.ones(2)
    returns = np.empty((n, 2))
    for t, shock in enumerate(shocks):
        returns[t] = np.sqrt(variance) * shock
        variance = 0.05 + 0.1 * returns[t] ** 2 + 0.85 * variance
    df, laws = pd.DataFrame(returns, columns=["y1", "y2"]), {}
    for name in ("y1", "y2"):
        fit = arch_model(df[name], dist="t").fit(disp="off")
        mu, nu = fit.params[["mu", "nu"]]
        df[f"scale_{name}"] = fit.conditional_volatility * np.sqrt((nu - 2) / nu)
        laws[name] = lambda d, mu=mu, nu=nu, name=name: stats.t(nu, mu, d[f"scale_{name}"])
    return df.assign(x=df["scale_y1"].rank(pct=True)), CustomMargins(laws)


def visits(rng, n=600):
    """Weibull times, seen only at each row's own five irregular visits."""
    x, days = rng.random(n), np.cumsum(rng.uniform(0.1, 0.6, (n, 5)), axis=1)
    ends, df = np.c_[np.zeros(n), days, np.full(n, np.nan)], pd.DataFrame({"x": x})
    for k, u in zip("12", uniforms(rng, n), strict=True):
        df[f"y{k}"] = (-np.log1p(-u) * np.exp(0.5 - x)) ** (1 / 1.5)
        passed = (days < df[[f"y{k}"]].to_numpy()).sum(axis=1)
        df[f"l{k}"], df[f"r{k}"] = ends[np.arange(n), passed], ends[np.arange(n), passed + 1]
    left = " + ".join(f"Surv(l{k}, r{k}, type='interval2')" for k in "12")
    return df, ConditionalMargins(f"{left} ~ s(x)", method="transformation")


CASES = {
    "shared margins, with missing members": twins,
    "a formula and a method for each": two_methods,
    "fitted GLMs": glm,
    "fitted GARCH models": garch,
    "interval censoring at irregular visits": visits,
}
