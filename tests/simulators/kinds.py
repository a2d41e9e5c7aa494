"""Outcomes that are not smooth and continuous, made from uniform pairs u and a covariate x."""

import numpy as np
import pandas as pd
from scipy import stats

from copulareg.families import Frank, get_family


def rain(u, x, rng):
    """Zero on dry days, which grow rarer with x, and otherwise rounded up to a tenth."""
    dry = 0.8 - 0.4 * x
    wet = stats.gamma.ppf(np.clip((u - dry) / (1 - dry), 1e-9, 1), 0.8) * (4 + 3 * x)
    return np.where(u < dry, 0, np.ceil(10 * wet) / 10)


def counts(u, x, rng):
    return stats.poisson.ppf(u, np.exp([-0.5, -1] + np.array([2.5, 3]) * x))


def binary(u, x, rng):
    return 1 * (u > 0.85 - 0.55 * x)


def losses(u, x, rng):
    return np.exp(2 * stats.norm.ppf(u) + 2 * x)


def fill_value(u, x, rng):
    y = stats.norm.ppf(u) + 10 + 2 * x
    y[rng.integers(len(y))] = -9999
    return y


def ordinal(u, x, rng):
    """Five grades, with proportional odds."""
    return np.searchsorted([-0.5, 0.5, 1.2, 2.5], stats.logistic.ppf(u) + 2 * x)


def left_censored(u, x, rng):
    """Lognormal, and below one of two limits of detection in about three rows of ten."""
    y, limit = np.exp(stats.norm.ppf(u) + x), rng.choice([0.7, 1.2], (len(u), 1))
    return np.c_[np.maximum(y, limit), y >= limit]


def right_censored(u, x, rng):
    """Weibull times with one end of follow-up, which censors about a third."""
    y, end = (-np.log1p(-u) * np.exp(-x)) ** (1 / 1.3), rng.uniform(0.2, 2, (len(u), 1))
    return np.c_[np.minimum(y, end), y <= end]


def continuous(u, x, rng):
    return stats.norm.ppf(u) + 2 * x


KINDS = {
    kind.__name__: kind
    for kind in (
        rain,
        counts,
        binary,
        losses,
        fill_value,
        ordinal,
        left_censored,
        right_censored,
        continuous,
    )
}
LEFT_SIDES = dict.fromkeys(KINDS, "y1 + y2") | {
    "left_censored": "Surv(y1, e1, type='left') + Surv(y2, e2, type='left')",
    "right_censored": "Surv(y1, e1) + Surv(y2, e2)",
}


def theta(x, slope):
    """Frank's parameter, which has a Kendall's tau of 0.388 at the middle."""
    return 4 + slope * (np.asarray(x) - 0.5)


def simulate(kind, rng, n=1000, slope=0, family="frank"):
    """Any other family gets the Kendall's tau that Frank's would have."""
    x, copula = rng.random(n), get_family(family)
    own = (
        theta(x, slope)
        if family == "frank"
        else copula.theta_from_tau(Frank().tau(theta(x, slope)))
    )
    y = KINDS[kind](copula.sample(own, rng), x[:, None], rng)
    return pd.DataFrame(y, columns=["y1", "y2", "e1", "e2"][: y.shape[1]]).assign(x=x)
