"""The tests of an analysis' terms, each alone and all together; and that of independence."""

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import stdtr

from copulareg._analysis.models import Models
from copulareg._curves.effects import TERM_RESAMPLES
from copulareg._curves.linear import LinearCurve
from copulareg._design.sums import ScoreBlock
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._hypothesis.pair import Pair
from copulareg._hypothesis.robust import robust_components
from copulareg._inference.cell_scores import margin_scores
from copulareg._inference.directions import Departures
from copulareg._inference.estimands import interval_table
from copulareg._inference.score_test import Components, ScoreTest, adjusted_pvalues, resampled
from copulareg.families._fitting import is_one_sided

# Independence lies within this many standard errors of any estimate whose p-value is not 0.
_FARTHEST = 1000


def components_against(
    null: Any, fit: Fit, departures: Departures | None = None
) -> Components | None:
    """An analysis' own models are nested and share their rows, so that needs no check."""
    small = fit_of(null)
    pair = Pair(small, fit, cast(LinearCurve, small.curve), slice(None))
    return robust_components(pair, "estimated", fit.data.design, departures)


def all_components(models: Models) -> dict[str | None, Components]:
    """Return those of each term's test, and under None those of the test of a constant."""
    fit = fit_of(models.whole)
    nulls: dict[str | None, Any] = {label: null for label, null in models.without.items() if null}
    nulls |= {None: models.constant} if models.without else {}
    found = {null: components_against(null, fit) for null in set(nulls.values())}
    return {label: each for label, null in nulls.items() if (each := found[null])}


def score_pvalue(components: Components | None, fit: Fit, seed: int) -> float:
    if components is None:
        return np.nan
    rng = np.random.default_rng(seed)
    return ScoreTest.of(resampled([components], fit.data.design, TERM_RESAMPLES, rng)[0]).pvalue


def term_tests(
    models: Models, components: dict[str | None, Components], known: dict[str, float], seed: int
) -> pd.DataFrame:
    """Return each term's `pvalue`, unless that is `known`, and its `adjusted_pvalue`.

    An ordered factor also gets a test for a trend over its levels, which is no term of its own and
    so is not adjusted.
    """
    fit = fit_of(models.whole)
    table = pd.DataFrame(np.nan, [*models.without], ["pvalue", "adjusted_pvalue"])
    if tests := {label: each for label, each in components.items() if label}:
        rng = np.random.default_rng(seed)
        statistics = resampled([*tests.values()], fit.data.design, TERM_RESAMPLES, rng)
        own = [
            known.get(label, ScoreTest.of(row).pvalue)
            for label, row in zip(tests, statistics, strict=True)
        ]
        table.loc[[*tests]] = np.column_stack([own, adjusted_pvalues(statistics, np.array(own))])
    for label, null in models.without.items():
        kind = fit.data.recipe.types.get(label)
        if null and kind and kind.ordered and len(kind.levels) > 2:
            positions = Departures(fit.data.rows.columns[label][:, None].__getitem__, np.ones(1))
            trend = components_against(null, fit, positions)
            table.loc[f"{label}, trend", "pvalue"] = score_pvalue(trend, fit, seed)
    return table


def independence_pvalue(fit: Fit) -> float:
    """Return the p-value that the interval of a constant's measure inverts.

    A one-sided family's interval cannot reach independence. It gets the score test, whose statistic
    is the mean product of the normal scores.
    """
    data, null = fit.data, min(fit.tail, 1 - fit.tail) if fit.tail else 0.0
    if is_one_sided(fit.family) and fit.tau_correction is None:
        first, second = (margin_scores(data.responses.one(k).table)[0] for k in (0, 1))
        variance, df = data.design.meat([ScoreBlock.of_vector(first * second)])
        return float(
            2 * stdtr(df, -abs(data.weights @ (first * second)) / np.sqrt(variance.item()))
        )
    estimand = fit.estimand(data.rows.take(np.zeros(1, int)), fit.own_measure, fit.uncertainty())

    def excess(z: float) -> float:
        return float(estimand.transform(estimand.centre + z * estimand.deviation)[0] - null)

    if excess(-_FARTHEST) * excess(_FARTHEST) >= 0:
        return 0.0
    at_null = estimand.centre + brentq(excess, -_FARTHEST, _FARTHEST) * estimand.deviation
    return float(interval_table(replace(estimand, null=at_null))["pvalue"].iloc[0])
