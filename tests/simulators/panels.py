"""Simulated rows that depend on each other, whose copula at each x is Gaussian.

Each function returns y1, y2, x in [0, 1], and the design's columns. `slope` tilts the inverse
hyperbolic tangent of the correlation along x, and leaves the margins normal.
"""

import numpy as np
import pandas as pd
from scipy import signal


def correlation(x, slope):
    return np.tanh(np.arctanh(0.6) + slope * (np.asarray(x) - 0.5))


def _frame(z, x, slope, **design):
    """Mix two independent standard normal columns."""
    rho = correlation(x, slope)
    first, second = z[:, 0], rho * z[:, 0] + np.sqrt(1 - rho**2) * z[:, 1]
    return pd.DataFrame({"y1": first + x, "y2": second + x, "x": x, **design})


def _shared(rng, member, share):
    own = rng.standard_normal((member.max() + 1, 2))[member]
    return np.sqrt(share) * own + np.sqrt(1 - share) * rng.standard_normal((len(member), 2))


def clusters(rng, count, within, slope=0, share=0.6):
    """Subjects with 2 to 10 visits. The covariate moves over a quarter of its range, or stays."""
    who = np.repeat(np.arange(count), rng.integers(2, 11, count))
    visit = np.arange(len(who)) - who.searchsorted(who)
    x = 0.75 * rng.random(count)[who] + visit / 36 if within else rng.random(count)[who]
    return _frame(_shared(rng, who, share), x, slope, id=who)


def survey(rng, slope=0):
    """Twenty strata of three clusters. Discordant pairs at high x are kept more often."""
    who = np.repeat(np.arange(60), rng.integers(20, 60, 60))
    x = np.clip(0.3 * rng.random(60)[who] + 0.7 * rng.random(len(who)), 0, 1)
    df = _frame(_shared(rng, who, 0.2), x, slope, psu=who % 3, stratum=who // 3)
    is_discordant = (df["y1"] - df["y2"]).abs() > 1
    chance = np.where(is_discordant, 0.3 + 0.6 * x, 0.3) * (0.8 + df["stratum"] / 70)
    return df.assign(w=1 / np.minimum(chance, 1))[rng.random(len(df)) < chance]


def autoregression(rng, phi, size):
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], rng.standard_normal(size), axis=0)


def series(rng, kind, slope=0, n=1000):
    """An autoregression with coefficient `kind`, "garch", or "sums" of ten days. Time is x."""
    if kind == "sums":
        z = signal.lfilter(np.full(10, 0.1**0.5), 1, rng.standard_normal((n + 200, 2)), axis=0)
    else:
        z = autoregression(rng, 0 if kind == "garch" else kind, (n + 200, 2))
    df = _frame(z[200:], np.arange(n) / (n - 1), slope, t=np.arange(n))
    if kind == "garch":
        variance, shocks = np.ones(2), df[["y1", "y2"]].to_numpy() - df[["x"]].to_numpy()
        for shock in shocks:
            shock *= np.sqrt(variance)
            variance = 0.05 + 0.1 * shock**2 + 0.85 * variance
        df[["y1", "y2"]] = shocks
    return df


# Each design's terms, its generator and that generator's arguments.
DESIGNS = {
    **{
        f"{count} clusters, x {where}": ("cluster(id)", clusters, count, where == "within")
        for count in (150, 40, 15)
        for where in ("within", "between")
    },
    "survey": ("strata(stratum) + cluster(psu) + weights(w)", survey),
    **{f"AR(1), φ = {phi}": ("serial(t)", series, phi) for phi in (0, 0.7, 0.9)},
    "GARCH": ("serial(t)", series, "garch"),
    "overlapping sums": ("serial(t)", series, "sums"),
}


def simulate(name, rng, slope=0):
    """Return the design's terms and a sample."""
    terms, generator, *arguments = DESIGNS[name]
    return terms, generator(rng, *arguments, slope=slope)
