"""Many correlated columns, whose dependence is constant unless some pairs are made to change."""

import numpy as np
import pandas as pd
from scipy import signal, stats


def latent(rng, n, d):
    """Return normal columns that share three factors, so that correlations run from -0.6 to 0.6."""
    loadings = rng.uniform(-0.5, 0.5, (3, d))
    noise = np.sqrt(1 - (loadings**2).sum(axis=0))
    return lambda draw: draw(n, 3) @ loadings + draw(n, d) * noise


def trends(rng, x, d):
    return rng.normal(0, 0.4, d) * np.sin(np.outer(x, rng.uniform(1, 6, d)) + rng.uniform(0, 6, d))


def table(values, **covariates):
    names = [f"y{k}" for k in range(values.shape[1])]
    return pd.DataFrame(values, columns=names).assign(**covariates), names


def normal(rng):
    return lambda *shape: rng.standard_normal(shape)


def continuous(rng, n, d):
    x = rng.random(n)
    return "~ s(x)", *table(np.exp(latent(rng, n, d)(normal(rng)) + trends(rng, x, d)), x=x)


def counts(rng, n, d):
    """Negative binomial counts with means from 0.3 to 20, so that some are mostly zero."""
    x, u = rng.random(n), stats.norm.cdf(latent(rng, n, d)(normal(rng)))
    mean = np.exp(rng.uniform(np.log(0.3), np.log(20), d) + 2 * trends(rng, x, d))
    return "~ s(x)", *table(stats.nbinom.ppf(u, 2, 2 / (2 + mean)), x=x)


def binary(rng, n, d):
    x = rng.random(n)
    values = latent(rng, n, d)(normal(rng)) + trends(rng, x, d) > rng.uniform(-1, 1, d)
    return "~ s(x)", *table(values, x=x)


def clusters(rng, n, d):
    """Clusters of five share half of every column's variance, and most of the covariate's."""
    member = np.arange(n) // 5
    x = (4 * rng.random(n)[member] + rng.random(n)) / 5

    def draw(*shape):
        return (rng.standard_normal(shape)[member] + rng.standard_normal(shape)) / np.sqrt(2)

    values = latent(rng, n, d)(draw) + trends(rng, x, d)
    return "~ s(x) + cluster(id)", *table(values, x=x, id=member)


def series(rng, n, d):
    """Every column is an autoregression with the coefficient 0.5."""

    def draw(n, d):
        return signal.lfilter([0.75**0.5], [1, -0.5], rng.standard_normal((n + 20, d)), 0)[20:]

    x = np.linspace(0, 1, n)
    values = latent(rng, n, d)(draw) + trends(rng, x, d)
    return "~ s(x) + serial(t)", *table(values, x=x, t=np.arange(n))


def some_changing(rng, n, d):
    """Columns 2k and 2k + 1 have a correlation that changes by 0.6, and no other pair has any."""
    x, z = rng.random(n), rng.standard_normal((n, d))
    rho = rng.uniform(-0.3, 0.3, d // 2) + 0.3 * np.cos(
        np.pi * np.outer(x, rng.integers(1, 3, d // 2))
    )
    z[:, 1::2] = rho * z[:, ::2] + np.sqrt(1 - rho**2) * z[:, 1::2]
    return "~ s(x)", *table(z + trends(rng, x, d), x=x)


NULLS = {
    "skewed columns": continuous,
    "counts whose means move": counts,
    "binary columns": binary,
    "clusters": clusters,
    "series": series,
}
