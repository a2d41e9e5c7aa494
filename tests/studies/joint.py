"""The joint covariance of the margins' and the copula's parameters, against their spread."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from copulareg._estimators.wrappers import fit_of
from tests.runner import table
from tests.support import parametric, with_margins

N = 600
# The covariate is the same in every sample, so that each has the same model matrix.
X = np.random.default_rng(0).random(N)
# Each setting's method, the share of the variance that a cluster's rows have in common, and what
# is done to the responses.
SETTINGS = {
    "continuous, normal margins": ("normal", 0, lambda y: y),
    "continuous, empirical margins": ("empirical", 0, lambda y: y),
    "continuous, transformation margins": ("transformation", 0, np.exp),
    "tied": ("transformation", 0, lambda y: np.digitize(y, [-0.5, 0.3, 1, 1.6])),
    "clustered": ("empirical", 0.5, lambda y: y),
    "tied and clustered": ("transformation", 0.5, lambda y: np.digitize(y, [-0.5, 0.3, 1, 1.6])),
}
# The shape of a margin has parameters at knots that move with the sample. So it is judged by the
# normal scores of its distribution function at these values, before any of the changes above.
VALUES = np.array([-0.6, 0.5, 1.5])


def quantities(fit, change):
    """Return the regressions' slopes, the margins' shapes, the copula's coefficients, and a joint
    probability, whose error depends on the covariances between the parts.
    """
    rows, values = (
        fit.data.rows.take(np.full(len(VALUES), np.abs(X - 0.5).argmin())),
        change(VALUES),
    )
    each = fit.margins.each
    slopes = [c[1] for m in each for c in (m.regression.location, m.regression.log_scale)]
    chances = np.column_stack([margin.cdf(rows, values) for margin in each])
    joint = fit.mass(fit.predict(rows), 0 * chances, chances)
    return np.r_[slopes, ndtri(chances).ravel(), fit.curve.parameters, joint]


def sample(rng, name):
    method, share, change = SETTINGS[name]
    member, rho = np.arange(N) // 5, np.tanh(0.4 + 0.5 * X)
    a, b = np.sqrt(share) * rng.standard_normal((2, N))[:, member]
    a, b = [a, b] + np.sqrt(1 - share) * rng.standard_normal((2, N))
    y1, y2 = change(X + np.array([a, rho * a + np.sqrt(1 - rho**2) * b]))
    right = "x + cluster(id)" if share else "x"
    model = with_margins(parametric(right, family="gaussian"), f"y1 + y2 ~ {right}", method=method)
    fit = fit_of(model.fit(pd.DataFrame({"y1": y1, "y2": y2, "x": X, "id": member})))
    # The variances are averaged over the samples, so each needs only a few draws.
    draws = fit.all_parameters + fit.joint_uncertainty().draws(10, rng)
    drawn = [quantities(fit.with_all_parameters(parameters), change) for parameters in draws]
    return np.r_[quantities(fit, change), np.var(drawn, axis=0, ddof=1)]


def study(runner):
    rows = []
    for name in SETTINGS:
        estimates, variances = np.hsplit(runner.run(f"joint {name}", sample, name, share=0.5), 2)
        with np.errstate(invalid="ignore"):
            ratios = np.sqrt(variances.mean(axis=0)) / estimates.std(axis=0, ddof=1)
        groups = np.split(ratios, [4, 10, 12])
        rows.append([name, *(f"{np.nanmin(g):.2f} to {np.nanmax(g):.2f}" for g in groups)])
    yield table(["rows", "margins' slopes", "their shapes", "copula", "joint probability"], rows)
