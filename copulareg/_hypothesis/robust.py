"""The robust method: a score test at the null fit, in the alternative's directions."""

from typing import Any

import numpy as np

from copulareg._hypothesis.pair import Pair
from copulareg._solvers.inference.score_test import score_test


def robust_test(
    pair: Pair, margins: str, n_resamples: int, rng: np.random.Generator
) -> dict[str, Any]:
    data, null = pair.null.data.with_covariates_of(pair.alt.data, pair.order), pair.null_curve
    scores = data.scores(null.family, null.fitted(), margins)
    departures = pair.alt.curve.departures(pair.order)
    test = score_test(scores, data.weights, null.design(), departures, n_resamples, rng, data.units)
    if test is None:
        raise ValueError(
            "The null already fits every value of the covariate freely, so the alternative adds "
            "nothing to test. Use a simpler null."
        )
    return dict(zip(("statistic", "pvalue", "null_distribution"), test, strict=True))
