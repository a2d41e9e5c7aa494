"""The robust method: a score test at the null fit, in the alternative's directions."""

from typing import Any

import numpy as np

from copulareg._estimators.linear import LinearEstimator
from copulareg._estimators.local import ConditionalCopulaRegressor
from copulareg._hypothesis.pair import Pair
from copulareg._solvers.inference.score_test import Departures, rank_cosines, score_test


def robust_test(
    pair: Pair, margins: str, n_resamples: int, rng: np.random.Generator
) -> dict[str, Any]:
    null, alt = pair.null, pair.alt
    weights = null._training_.weights
    if isinstance(alt, ConditionalCopulaRegressor):
        departures = rank_cosines(alt._x()[pair.order], weights)
    else:
        assert isinstance(alt, LinearEstimator)
        design = alt._design(pair.order)
        departures = Departures(lambda rows: design[rows], alt._basis_.prior())
    test = score_test(null._scores(margins), weights, null._design(), departures, n_resamples, rng)
    if test is None:
        raise ValueError(
            "The null already fits every value of the covariate freely, so the alternative adds "
            "nothing to test. Use a simpler null."
        )
    return test._asdict()
