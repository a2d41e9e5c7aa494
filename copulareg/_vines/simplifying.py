"""Whether an edge's copula changes with the responses that it is conditioned on."""

from dataclasses import replace
from itertools import combinations
from typing import Any, cast

import numpy as np
import pandas as pd

from copulareg._arguments import MAX_RESAMPLES, Seed, check_count, generator
from copulareg._arrays import Array
from copulareg._curves.linear import LinearCurve, linear_solver
from copulareg._data.observations import Observations
from copulareg._estimators.wrappers import dependence_of
from copulareg._findings import collected_findings, distinct, report
from copulareg._fits.fit import Fit
from copulareg._fits.fitting import fit_copula
from copulareg._fits.vine import Vine
from copulareg._formula.terms import column
from copulareg._inference.directions import Departures, joined, rank_cosines
from copulareg._inference.score_test import score_test
from copulareg._responses import Responses
from copulareg.families import Frank


def simplifying_test(vine: Any, *, n_resamples: int = 4999, random_state: Seed = 0) -> pd.DataFrame:
    """Test on each edge of a vine whether its copula changes with the responses that it is given.

    This is the robust score test, with those responses in the place of a covariate. It allows
    for the estimation of the margins and of the earlier trees, and for any design.

    Parameters
    ----------
    vine : fitted ConditionalVine, or a search or pipeline that ends in one
    n_resamples : int, default 4999
    random_state : int or Generator, default 0

    Returns
    -------
    DataFrame
        A row for each edge beyond the first tree, indexed as in `edges_`: its `tree`, `first`,
        `second` and `given`, its `pvalue`, and Holm's `adjusted_pvalue` for testing them all.

    Examples
    --------
    >>> from copulareg import ConditionalVine, simplifying_test
    >>> from copulareg.datasets import make_conditional_copula
    >>> df = make_conditional_copula(lambda x: x - 0.5, kind="tau", random_state=0)
    >>> vine = ConditionalVine("u1 + x + u2 ~ 1", structure=["u1", "x", "u2"]).fit(df)
    >>> simplifying_test(vine)[["first", "second", "given", "pvalue"]].to_numpy().tolist()
    [['u1', 'u2', ('x',), 0.0002]]
    """
    check_count("n_resamples", n_resamples, MAX_RESAMPLES)
    rng, fitted = generator(random_state), dependence_of(vine, "vine")
    if not isinstance(fitted, Vine):
        raise TypeError("vine must be a ConditionalVine, or a pipeline or search that ends in one.")
    data, pvalues = fitted.data, []
    with collected_findings() as findings:
        pairs = fitted.pairs(data.responses.middles, fitted.predict(data.rows))
        for edge, pair in zip(fitted.edges, pairs, strict=True):
            if edge.link.given:
                fit = edge.fit or _stand_in(data, pair)
                pvalues.append(
                    _pvalue(fit, data.responses.middles[:, edge.link.given], n_resamples, rng)
                )
    report(*distinct(findings))
    table = fitted.table().query("tree > 1").drop(columns="family")
    return table.assign(pvalue=pvalues, adjusted_pvalue=_holm(np.array(pvalues)))


def _stand_in(data: Observations, pair: Array) -> Fit:
    """Fit Frank's family to an independent edge, which has no scores of its own."""
    terms = replace(data.terms, responses=(column("first"), column("second")))
    edge_data = replace(data, recipe=replace(data.recipe, terms=terms), responses=Responses(pair))
    with collected_findings():
        return fit_copula(edge_data, Frank(), linear_solver(edge_data))


def _pvalue(fit: Fit, given: Array, n_resamples: int, rng: np.random.Generator) -> float:
    """Run the robust test along the given responses.

    An error in a margin or an earlier tree moves one of the edge's responses by a function of
    itself, the given responses and the covariates. Under the null, the other response is free of
    those given, so the scores for estimated margins react to no such error.
    """
    fit.check_independence()
    data, curve = fit.data, cast(LinearCurve, fit.curve)
    scores, departures = curve.scores(), _along(given, data.weights)
    test = score_test(scores, data.design, curve.matrix(), departures, n_resamples, rng)
    return test.pvalue if test else np.nan


def _along(given: Array, weights: Array) -> Departures:
    """Return the smooth functions of each given response, and the products of their trends."""
    parts = [rank_cosines(u, weights, max(24 // given.shape[1], 4)) for u in given.T]
    trends = [part.columns(slice(None))[:, 0] for part in parts]
    if len(parts) > 1:
        products = np.column_stack([2**0.5 * a * b for a, b in combinations(trends, 2)])
        # A product is as plausible as a bend, and all of them together as all the bends.
        prior = np.full(products.shape[1], len(parts) / products.shape[1] / 16)
        parts.append(Departures(products.__getitem__, prior))
    return joined(parts)


def _holm(pvalues: Array) -> Array:
    order, out = np.argsort(pvalues), np.empty(len(pvalues))
    out[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(pvalues), 0, -1))
    return np.minimum(out, 1)
