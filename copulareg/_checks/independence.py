"""What every p-value and interval checks first: that the rows are as independent as declared."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd

from copulareg._arrays import Array, as_counts
from copulareg._data.observations import Observations
from copulareg._design.neighbours import is_sorted_by, memory_along, neighbour_correlation
from copulareg._findings import Finding
from copulareg._inference.neighbourhoods import shared_in_cells
from copulareg._messages import brief
from copulareg.families import Family
from copulareg.families._likelihoods import likelihood_of

# Neighbours are judged on a run of this many rows, which shows a correlation of 0.06.
_RUN = 3000
# Chance takes the z-value this far about once in 3,000 samples.
_CLEAR = 3.4
# Chance takes the z-value for memory this far about once in 30,000 samples.
_CLEAR_MEMORY = 4.0
# Ids that start afresh in each stratum number at most about this many times those in the largest.
_RENUMBERED = 1.5


def check_independence(data: Observations, family: Family, eta: Array) -> list[Finding]:
    """Find weights that are not counts, too few clusters, and undeclared dependence."""
    findings = []
    counts, roles = data.rows.counts, dict(data.terms.design)
    if data.is_weighted and as_counts(counts) is None:
        message = (
            "The sample weights are not whole numbers, but p-values and intervals read them "
            f"as counts: {len(data.rows):,} rows stand for {data.n_obs:,.6g} observations. For "
            "survey or importance weights, put weights(w) in the formula instead."
        )
        findings.append(Finding("fractional counts", (), message, {"total": data.n_obs}))
    findings += data.design.check_units()
    if {"cluster", "strata"} <= roles.keys():
        findings += _check_nesting(data)
    return findings + _check_neighbours(data, family, eta)


def _check_nesting(data: Observations) -> list[Finding]:
    """Tell ids that start afresh in each stratum from clusters that span strata.

    The design takes an id in another stratum for another cluster, so the two must share nothing.
    """
    names, cluster = dict(data.terms.design), data.design.groups()[0]
    ids, strata = (pd.factorize(data.rows.design[role])[0] for role in ("cluster", "strata"))
    if (n_ids := ids.max() + 1) == cluster.max() + 1:
        return []
    start = (
        f"Some ids in {brief(names['cluster'])} stand in several strata of {brief(names['strata'])}"
    )
    advice = (
        f"If a cluster spans strata, as a patient spans visits, remove strata({names['strata']}). "
        "It is for a survey's strata, within which the clusters were drawn."
    )
    for u in data.responses.middles.T:
        within = (
            u - (np.bincount(strata, data.weights * u) / np.bincount(strata, data.weights))[strata]
        )
        # Centring leaves two clusters of a stratum as mirror images, which doubles the variance.
        if shared_in_cells(within, ids, data.design).z > np.sqrt(2) * _CLEAR:
            raise ValueError(f"{start}, and their rows are correlated across those. {advice}")
    if n_ids <= _RENUMBERED * pd.Series(cluster).groupby(strata).nunique().max():
        return []
    message = f"{start}, and are taken for separate clusters there. {advice}"
    return [Finding("clusters across strata", (names["cluster"], names["strata"]), message)]


def _check_neighbours(data: Observations, family: Family, eta: Array) -> list[Finding]:
    for where, rows in data.design.undeclared(_runs(data)):
        u = data.responses.table[rows]
        # Copies of a row are its frequency, not its neighbours.
        rows = rows[np.r_[True, (u[1:] != u[:-1]).any(axis=1)]]
        if len(rows) < 30 or any(map(is_sorted_by, data.responses.take(rows).middles.T)):
            continue
        slopes = likelihood_of(family, data.responses.table[rows]).derivatives(eta[rows])[1]
        correlation, z = neighbour_correlation(slopes)
        if z > _CLEAR:
            message = (
                f"Rows that are neighbours {where} have scores with a correlation of "
                f"{correlation:.2f}, so they are not independent, and p-values and intervals are "
                "too small. Add cluster(id) for repeated measures, or serial(t) for a time "
                "series, to the formula of every step."
            )
            return [Finding("dependent rows", (), message, {"correlation": correlation, "z": z})]
    return []


def _runs(data: Observations) -> Iterator[tuple[str, Array]]:
    """Yield runs of rows from the middle of the frame, and of the first few covariates' ranges."""
    first = max((len(data.rows) - _RUN) // 2, 0)
    last = min(first + _RUN, len(data.rows))
    yield "in the frame", np.arange(first, last)
    for name in [n for n in data.terms.covariates if not data.recipe.is_factor(n)][:3]:
        x = data.rows.columns[name]
        # A share of a long column finds the limits of the run, in place of a sort.
        share = np.sort(x[:: len(x) // (30 * _RUN) + 1])
        low, high = share[np.array([first, last - 1]) * len(share) // len(x)]
        rows = np.flatnonzero((x >= low) & (x <= high))[: 2 * _RUN]
        # Ties are shuffled, since the frame may order them by a response.
        rows = np.random.default_rng(0).permutation(rows)
        yield f"in {brief(name)}", rows[np.argsort(x[rows], kind="stable")]


def check_series(data: Observations, rows: Array | slice, scores: Array) -> list[Finding]:
    """Find a covariate along which the margins' `scores` at some rows are an undeclared series."""
    numbers = (name for name in data.terms.covariates if not data.recipe.is_factor(name))
    for name, column in data.design.undeclared(product(numbers, scores.T)):
        if memory_along(data.rows.columns[name][rows], column, data.weights[rows]) > _CLEAR_MEMORY:
            message = (
                f"Rows that are neighbours in {name!r} are correlated, as in a time series, so "
                "p-values and intervals are too small. Add serial(t) to the formula of every "
                "step, where t is the column of times; or cluster(id) for repeated measures."
            )
            return [Finding("dependent rows", (), message, {"time": name})]
    return []
