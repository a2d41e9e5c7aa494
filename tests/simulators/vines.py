"""More than two responses, drawn from vines."""

from itertools import cycle

import numpy as np
import pandas as pd
from scipy.special import ndtri

from copulareg.families import Clayton, Frank, get_family

ORDER = ["u1", "u2", "u3", "u4"]
# A D-vine's families, and their Kendall's taus.
EDGES = {
    ("u1", "u2"): ("clayton", 0.5),
    ("u2", "u3"): ("gumbel", 0.4),
    ("u3", "u4"): ("gaussian", -0.5),
    ("u1", "u3"): ("frank", 0.4),
    ("u2", "u4"): ("gaussian", 0.3),
    ("u1", "u4"): ("frank", 0.3),
}
FAMILIES = {pair: name for pair, (name, _) in EDGES.items()}
# Tau of the edge u1, u3 | u2, as a function of u2.
DEPARTURES = {
    "none": lambda u: 0.3 + 0 * u,
    "trend": lambda u: 0.3 + 0.3 * (u - 0.5),
    "wave": lambda u: 0.3 + 0.2 * np.sin(4 * np.pi * u),
}


def d_vine(rng, n, slope=0):
    """Draw from `EDGES`, one response after another. The first edge's tau may move with x."""
    x, (u1, *levels) = rng.random(n), rng.random((4, n))
    copulas = {a[1] + b[1]: (get_family(name), tau) for (a, b), (name, tau) in EDGES.items()}

    def theta(edge):
        family, tau = copulas[edge]
        return family, family.theta_from_tau(tau + slope * (x - 0.5) if edge == "12" else tau)

    def second(edge, level, first):
        return theta(edge)[0].conditional_quantile(level, first, theta(edge)[1])

    def first_given_second(edge, *pair):
        return theta(edge)[0].conditional_cdf(np.column_stack(pair), theta(edge)[1], 1)

    u2 = second("12", levels[0], u1)
    u1_2 = first_given_second("12", u1, u2)
    u3_2 = second("13", levels[1], u1_2)
    u3 = second("23", u3_2, u2)
    u4_23 = second("14", levels[2], first_given_second("13", u1_2, u3_2))
    u4 = second("34", second("24", u4_23, first_given_second("23", u2, u3)), u3)
    return pd.DataFrame({"u1": u1, "u2": u2, "u3": u3, "u4": u4, "x": x})


def with_raw(df):
    """Add normal responses whose means and spreads move with x."""
    x = df["x"]
    return df.assign(
        **{
            f"y{k}": np.sin(k * x) + np.exp(0.3 * np.cos(2 * k * x)) * ndtri(df[f"u{k}"])
            for k in range(1, 5)
        }
    )


def unsimplified(rng, name, n=500):
    """Return the ranks of three responses, with Clayton's copula in the first tree."""
    u2, clayton = rng.random(n), Clayton()
    pair = Frank().sample(Frank().theta_from_tau(DEPARTURES[name](u2)), rng)
    u1, u3 = (clayton.conditional_quantile(q, u2, clayton.theta_from_tau(0.4)) for q in pair.T)
    return pd.DataFrame({"u1": u1, "u2": u2, "u3": u3}).rank() / (n + 1)


def chain(n, d):
    """Return a chain of responses, in which every other link grows stronger with x."""
    rng = np.random.default_rng(0)
    x, u = rng.random(n), rng.random((n, d))
    for k, name in zip(range(1, d), cycle(["gaussian", "clayton", "frank", "gumbel"])):
        family = get_family(name)
        theta = family.theta_from_tau(0.45 + 0.4 * (x - 0.5) * (k % 2))
        u[:, k] = family.conditional_quantile(u[:, k], u[:, k - 1], theta)
    return pd.DataFrame(u, columns=[f"u{k + 1}" for k in range(d)]).assign(x=x)
