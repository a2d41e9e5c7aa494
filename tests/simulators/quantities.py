"""Gaussian pairs whose tau, probabilities and quantiles are known in closed form."""

import numpy as np
import pandas as pd
from scipy import stats

FORMULAS = {
    "continuous": "y1 + y2 ~ {}",
    "binary": "y1 + y2 ~ {}",
    "binary and continuous": "y1 + y2 ~ {}",
    "censored": "Surv(y1, e1) + Surv(y2, e2) ~ {}",
    "clustered": "y1 + y2 ~ {} + cluster(id)",
}
# The responses are exp(mean + a normal error), and a binary one says whether that is above this.
LIMIT = 1.5


def rho(x, slope=0.6):
    return np.tanh(0.6 + slope * (x - 0.5))


def tau(x, slope=0.6):
    return 2 / np.pi * np.arcsin(rho(x, slope))


def means(x, g):
    return 0.6 * np.sin(2 * x) + 0.2 * (g == "b"), 0.7 * x


def simulate(kind, rng, n=600, slope=0.6):
    """Tau follows x and not g. Clusters of five share their x, and 40% of each error's variance."""
    size = 5 if kind == "clustered" else 1
    member = np.arange(n) // size
    x, g, z = rng.random(n)[member], rng.choice(["a", "b"], n), rng.standard_normal((2, n))
    if size > 1:
        z = np.sqrt(0.6) * z + np.sqrt(0.4) * rng.standard_normal((2, n))[:, member]
    r, (first, second) = rho(x, slope), means(x, g)
    y1, y2 = np.exp(first + z[0]), np.exp(second + r * z[0] + np.sqrt(1 - r**2) * z[1])
    df = pd.DataFrame({"x": x, "g": g, "id": member, "y1": y1, "y2": y2})
    if kind == "censored":
        end = rng.exponential(6, n)
        return df.assign(y1=np.minimum(y1, end), e1=y1 <= end, y2=np.minimum(y2, end), e2=y2 <= end)
    cut = {"binary": ["y1", "y2"], "binary and continuous": ["y1"]}.get(kind, [])
    return df.assign(**{name: 1 * (df[name] > LIMIT) for name in cut})


def limits(kind):
    """Return the limits that both responses pass in `both_above`, on their recorded scale."""
    return {"y1": 0 if "binary" in kind else LIMIT, "y2": 0 if kind == "binary" else LIMIT}


def both_below(a, b, r):
    return stats.multivariate_normal.cdf([a, b], cov=[[1, r], [r, 1]], abseps=1e-8)


def both_above(x, g):
    return both_below(*(np.array(means(x, g)) - np.log(LIMIT)), rho(x))


def odds_ratio(x, g):
    (p, q), both = stats.norm.cdf(np.array(means(x, g)) - np.log(LIMIT)), both_above(x, g)
    return both * (1 - p - q + both) / ((p - both) * (q - both))


def median_given(kind, x, g):
    """Return a value of y1, and the median of y2 given that."""
    first, second = means(x, g)
    cut = np.log(LIMIT) - first
    if "binary" not in kind:
        return LIMIT, np.exp(second + rho(x) * cut)
    grid = np.linspace(-1.5, 0.5, 21)
    chances = [both_below(cut, z, rho(x)) / stats.norm.cdf(cut) for z in grid]
    return 0, np.exp(second + np.interp(0.5, chances, grid))
