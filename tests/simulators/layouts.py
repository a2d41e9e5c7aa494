"""Litters, two-way panels, breaks, many covariates and many responses, each with a known tau."""

import numpy as np
import pandas as pd
from scipy.special import ndtr
from scipy.stats import poisson


def correlation(tau):
    return np.sin(np.pi / 2 * np.asarray(tau))


def normal_pair(rng, tau):
    first, noise = rng.normal(size=(2, len(tau)))
    return first, correlation(tau) * first + np.sqrt(1 - correlation(tau) ** 2) * noise


def make_litters(rng, n=200, change=0.0):
    """Litters of one to seven, whose dose moves the weight, and by `change` the tau."""
    litter = np.repeat(np.arange(n), rng.integers(1, 8, n))
    dose = rng.uniform(size=n)[litter]
    tau = 0.35 + change * (dose - 0.5)
    rho, sex = correlation(tau), rng.choice(["f", "m"], len(litter))
    z = np.sqrt(rho) * rng.normal(size=n)[litter] + np.sqrt(1 - rho) * rng.normal(size=len(litter))
    weight = np.exp(0.3 * z - 0.5 * dose + 0.2 * (sex == "m"))
    return pd.DataFrame({"litter": litter, "dose": dose, "sex": sex, "weight": weight, "tau": tau})


def make_panel(rng, n=40, change=0.0):
    """Firms by years. Both kinds of effect move x and both responses, and leave them normal."""
    firm, year = np.divmod(np.arange(n * n), n)

    def with_effects():
        effects = rng.normal(size=n)[firm] + rng.normal(size=n)[year]
        return 0.5 * effects + np.sqrt(0.5) * rng.normal(size=n * n)

    x, first, noise = ndtr(with_effects()), with_effects(), with_effects()
    rho = correlation(tau := 0.35 + change * (x - 0.5))
    b = rho * first + np.sqrt(1 - rho**2) * noise
    return pd.DataFrame({"firm": firm, "year": year, "x": x, "a": first + x, "b": b, "tau": tau})


def make_breaks(rng, breaks=(), jump=0.3, n=1000, memory=0.0):
    """Tau alternates at the `breaks`. The margins' means and spreads break at other rows."""
    t = np.arange(n)
    tau = 0.2 + jump * (np.searchsorted(breaks, t, "right") % 2)
    pair = np.array(normal_pair(rng, tau))
    for row in range(1, n) if memory else ():
        pair[:, row] = memory * pair[:, row - 1] + np.sqrt(1 - memory**2) * pair[:, row]
    first, second = rng.uniform(0.2, 0.8, 2) * n
    a = pair[0] * (1 + (t > first)) + 1.5 * (t > second)
    return pd.DataFrame(
        {"t": t, "a": a, "b": pair[1] * (1 + 0.5 * (t > second)) + (t > second), "tau": tau}
    )


def make_wide(rng, n=1500, count=30, change=0.3):
    """Only x0 moves tau. The next four covariates move the margins."""
    x = rng.uniform(size=(count, n))
    a, b = normal_pair(rng, 0.35 + change * (x[0] - 0.5))
    df = pd.DataFrame(x.T).add_prefix("x")
    return df.assign(a=a * (1 + x[4]) + 2 * x[1] + np.sin(5 * x[2]), b=b + 2 * x[1] - 2 * x[3] ** 2)


def make_mixed(rng, n=800, change=0.0):
    """Five responses of four kinds. Every latent correlation is 0.3, but that of a and c moves."""
    x = rng.uniform(size=n)
    matrices = np.tile(0.3 + 0.7 * np.eye(5), (n, 1, 1))
    matrices[:, 0, 2] = matrices[:, 2, 0] = correlation(
        2 / np.pi * np.arcsin(0.3) + change * (x - 0.5)
    )
    z = (np.linalg.cholesky(matrices) @ rng.normal(size=(n, 5, 1)))[:, :, 0].T
    columns = {"a": z[0] + x, "b": np.exp(z[1] - x), "c": poisson.ppf(ndtr(z[2]), 2 + 3 * x)}
    return pd.DataFrame(
        columns | {"d": 1 * (z[3] > x - 0.5), "e": np.digitize(z[4] + x, [0, 0.7, 1.4]), "x": x}
    )
