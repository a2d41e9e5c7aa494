"""Pairs of which one censors the other, that enter late, or of which one is lost."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from copulareg.families import get_family

FORMULAS = {
    "semi-competing": "Surv(t1, e1) + Surv(t2, e2)",
    "delayed entry": "Surv(start1, t1, e1) + Surv(start2, t2, e2)",
    "missing": "a + b",
}


def make_incomplete(kind, rng, n=800, tau=0.4, change=0.0, family="clayton180"):
    """Tau rises by `change` from arm 0 to arm 1. Both margins move with the arm and with x."""
    size = 6 * n if kind == "delayed entry" else n
    df = pd.DataFrame({"arm": rng.integers(2, size=size), "x": rng.uniform(-1, 1, size)})
    df["tau"], copula = tau + change * (df["arm"] - 0.5), get_family(family)
    u = copula.sample(copula.theta_from_tau(df["tau"].to_numpy()), rng)
    (arm, x), hazards = df[["arm", "x"]].to_numpy().T, -np.log1p(-u.T)
    if kind == "missing":
        a, b = ndtri(u.T)
        is_lost = rng.random(n) < ndtr(2 * a * arm - 0.5)
        return df.assign(a=a + arm + x, b=np.where(is_lost, np.nan, np.exp((b + arm) / 2)))
    if kind == "semi-competing":
        # Death comes first in about a fifth of the events of arm 0, and in over half of arm 1's.
        relapse, death = hazards * np.exp([0.5 * arm + 0.3 * x, 0.9 - 0.7 * arm + 0.3 * x])
        last = np.minimum(death, rng.uniform(1, 6, n))
        return df.assign(t1=np.minimum(relapse, last), e1=relapse < last, t2=last, e2=death == last)
    # Weibull lifetimes, of which a pair is seen from a common date, at ages that differ a little.
    lives = hazards ** (1 / 2) * np.exp([0.2 * arm + 0.1 * x, 0.1 * x])
    starts = np.maximum(rng.uniform(-0.1, 0.8, size) + rng.normal(0, 0.05, (2, size)), 0)
    ends = starts + rng.uniform(0.5, 1.5, size)
    for k in (0, 1):
        df[f"start{k + 1}"], df[f"t{k + 1}"] = starts[k], np.minimum(lives[k], ends[k])
        df[f"e{k + 1}"] = lives[k] < ends[k]
    return df[(lives > starts).all(axis=0)][:n].reset_index(drop=True)
