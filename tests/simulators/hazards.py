"""Data with a constant Kendall's tau, and one thing that could pass for a change in it.

Each function takes a generator, and returns a formula and a frame with the true `tau`.
"""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from tests.simulators.worlds import COPULAS, mixture_tau

TAU = 0.3


def pairs(rng, n, tau=TAU, copula="gaussian"):
    """Return normal responses that are free of x, which is uniform, and of two groups g."""
    y1, y2 = ndtri(np.clip(COPULAS[copula](*rng.random((2, n)), np.full(n, tau)), 1e-12, 1 - 1e-12))
    columns = {"x": rng.random(n), "g": rng.choice(["a", "b"], n)}
    return pd.DataFrame(columns | {"y1": y1, "y2": y2, "tau": tau})


def with_mean(df, mean, noise=1):
    return df.assign(y1=mean + noise * df["y1"], y2=mean + noise * df["y2"])


def step(rng, n=2000):
    df = pairs(rng, n)
    return "y1 + y2 ~ s(x)", with_mean(df, 3 * (df["x"] > 0.5))


def growing_seasons(rng, n=2000):
    df = pairs(rng, n)
    return "y1 + y2 ~ s(x)", with_mean(df, (0.5 + 2 * df["x"]) * np.sin(16 * np.pi * df["x"]))


def diverging_groups(rng, n=2000):
    df = pairs(rng, n)
    return "y1 + y2 ~ s(x) + g", with_mean(df, 4 * df["x"] ** 2 * (df["g"] == "b"))


def yearly_cycle(rng, n=1461):
    """Four years of days, with a summer that is sharper than the winter."""
    df, angle = pairs(rng, n), 2 * np.pi * np.arange(n) / 365.25
    df["date"] = pd.date_range("2012-01-01", periods=n)
    return "y1 + y2 ~ s(date)", with_mean(df, 0.5 * np.sin(2 * angle) - 2.5 * np.cos(angle))


def strong_trend(rng, n=2000):
    df = pairs(rng, n).assign(x=rng.lognormal(size=n))
    return "y1 + y2 ~ s(x)", with_mean(df, 3 * df["x"], noise=0.1)


def mixture(rng, n=2000):
    """A fifth of the pairs are unrelated, and the rest have a tau of 0.8. No family is like it."""
    df = pairs(rng, n, 0.8).assign(tau=mixture_tau(np.sin(0.4 * np.pi)))
    df["y2"] = np.where(rng.random(n) < 0.2, rng.normal(size=n), df["y2"])
    return "y1 + y2 ~ s(x)", with_mean(df, df["x"])


def rare_event(rng, n=2000):
    df = pairs(rng, n)
    df = with_mean(df, df["x"])
    return "y1 + y2 ~ s(x)", df.assign(y1=df["y1"] > df["y1"].quantile(0.98))


def many_levels(rng, n=1000):
    return "y1 + y2 ~ C(level)", pairs(rng, n).assign(level=np.arange(n) // 10)


def small_level(rng, n=300):
    df = pairs(rng, n)
    return "y1 + y2 ~ g", df.assign(g=np.where(df.index < 3, "rare", df["g"]))


def dominant_weight(rng, n=300):
    df = pairs(rng, n).assign(w=np.r_[300.0, np.ones(n - 1)])
    return "y1 + y2 ~ s(x) + weights(w)", with_mean(df, df["x"])


def heavy_censoring(rng, n=1000):
    df = pairs(rng, n)
    df = with_mean(df, df["x"])
    end = rng.normal(-1.9, 1, n)
    df = df.assign(seen=df["y1"] <= end, y1=np.exp(np.minimum(df["y1"], end)))
    return "Surv(y1, seen) + y2 ~ s(x)", df


def two_clusters(rng, n=1600):
    """Two of 80 clusters are treated. Half of each response's variance is its cluster's."""
    df, common = pairs(rng, n), pairs(rng, 80)
    df["id"] = np.arange(n) % 80
    df[["y1", "y2"]] += common[["y1", "y2"]].to_numpy()[df["id"]]
    return "y1 + y2 ~ treated + cluster(id)", df.assign(treated=1 * (df["id"] < 2))


def moving_cuts(rng, n=2000):
    """Coarse responses whose cuts move through a copula with one heavy tail."""
    df = pairs(rng, n, 0.5, "clayton")
    df = with_mean(df, 3 * df["x"])
    return "y1 + y2 ~ s(x)", df.assign(y1=df["y1"] > 1.5, y2=np.digitize(df["y2"], [1, 2]))
