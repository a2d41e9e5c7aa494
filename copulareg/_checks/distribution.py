"""Faults that spoil probabilities and quantiles, though a measure of dependence survives them."""

import numpy as np

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._design.sums import Correlation
from copulareg._findings import Finding
from copulareg._inference.cell_scores import margin_scores
from copulareg._inference.uniformity import legendre, smooth_test
from copulareg._messages import listed
from copulareg._responses import NARROW, Responses
from copulareg.families import Family
from copulareg.families._fitting import family_in_words

_LEVEL = 0.01
# Chance takes a z-value this far about once in 1,000 samples.
_CLEAR = 3.1
# With this correlation between a move's size and the recent ones', the volatility is typically at
# least 4% off its mean.
_LEAST_CLUSTERING = 0.05


def rosenblatt(data: Observations, family: Family, theta: Array, given: int) -> Array:
    """Return the distribution function of one response given the other, at the training rows.

    For intervals it has two columns: the values at that response's upper and lower ends.
    """
    u = (
        data.responses.table
        if data.responses.entry is None
        else Responses.between(*data.ends).table
    )
    if not data.has_intervals:
        return family.conditional_cdf(u, theta, given)[:, None]
    columns = []
    for end in u[:, 1 - given :: 2].T:
        below = u.copy()
        below[:, 1 - given], below[:, 3 - given] = end, 0
        columns.append(np.minimum(end * np.exp(family.logpdf(below, theta)), 1))
    return np.column_stack(columns)


def rosenblatt_columns(
    data: Observations, family: Family, theta: Array, given: int
) -> tuple[Array, Array, bool]:
    """Return the inputs of a `smooth_test` that the residual is uniform and independent."""
    residual = Responses(rosenblatt(data, family, theta, given), 1)
    of_given = legendre(data.responses.one(given))[:, :3]
    return of_given, legendre(residual)[:, 1:], not data.has_intervals


def check_family(
    data: Observations, family: Family, theta: Array, names: list[str]
) -> list[Finding]:
    tests = [smooth_test(*rosenblatt_columns(data, family, theta, k), data.design) for k in (0, 1)]
    if min(test.pvalue for test in tests) >= _LEVEL / len(tests):
        return []
    message = (
        f"The {family_in_words(family)} does not describe {listed(names)} in full, so "
        "probabilities and draws are approximate, and small probabilities may lie far outside "
        "their intervals. Compare them under other families."
    )
    return [Finding("family misfit", tuple(names), message)]


def volatility_clustering(data: Observations) -> dict[int, Correlation]:
    """Return it for each response that has a volatility, if the design puts the rows in order."""
    widths = data.responses.mean_widths(data.weights)
    found = {
        k: data.design.volatility_clustering(
            lambda k=k: margin_scores(data.responses.one(k).table)[0]  # type: ignore[misc]
        )
        for k in map(int, np.flatnonzero(widths < NARROW))
    }
    return {k: clustering for k, clustering in found.items() if clustering}


def check_volatility(data: Observations, names: list[str]) -> list[Finding]:
    clustered = [
        names[k]
        for k, (correlation, z) in volatility_clustering(data).items()
        if z > _CLEAR and correlation > _LEAST_CLUSTERING
    ]
    message = (
        f"The volatility of {listed(clustered)} clusters in time, and the margins do not follow "
        "it. So this answer is an average over calm and wild times, and can be far off for any "
        "one date. For a forecast, give CustomMargins a GARCH model."
    )
    return [Finding("volatility", tuple(clustered), message)] if clustered else []
