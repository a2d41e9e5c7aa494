"""Draws of the responses from a fitted model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arguments import MAX_DRAWS, Seed, check_count
from copulareg._arrays import Array
from copulareg._estimators.wrappers import dependence_of
from copulareg._fits.vine import as_vine
from copulareg._prediction.outcomes import Outcomes, margins_of
from copulareg._prediction.rows import user_frame


def simulate(
    model: Any, X: Any, *, given: Any = None, n_draws: int = 1, random_state: Seed = None
) -> pd.DataFrame:
    """Draw the responses for each row of `X`, as a frame with that row's index.

    A censored response also gets its event column: a draw beyond the last value that the data
    show is censored there, and every other draw is observed.

    Parameters
    ----------
    model, X
        As in `joint_probability`.
    given : dict, optional
        Some responses, each with a value or a `pandas.Interval`, or one for each row. The draws
        are conditional on those.
    n_draws : int, default 1
        The number of draws for each row. They stand together.
    random_state : int or Generator, optional

    Examples
    --------
    >>> from copulareg import ParametricCalibration, simulate
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(make_acar_craiu_yao("M1", random_state=0))
    >>> simulate(model, {"x": [3]}, n_draws=100, random_state=0).shape
    (100, 2)
    """
    fit = dependence_of(model)
    check_count("n_draws", n_draws, MAX_DRAWS)
    check_count(
        "n_draws times the rows of X", int(n_draws) * max(len(user_frame(fit, X)), 1), MAX_DRAWS
    )
    outcomes = Outcomes(fit, X)
    theta = outcomes.theta.repeat(n_draws, axis=0)
    if given is None or (isinstance(given, Mapping) and not given) or not len(theta):
        u, exact = fit.sample(theta, random_state), None
    else:
        u, exact = _sample_given(outcomes, given, theta, n_draws, random_state)
    columns = outcomes.from_uniform(u, True, n_draws, exact)
    return pd.DataFrame(columns, outcomes.places.frame.index.repeat(n_draws), copy=False)


def _sample_given(
    outcomes: Outcomes, given: Any, theta: Array, n_draws: int, seed: Seed
) -> tuple[Array, dict[int, Array]]:
    """Return uniform draws within the conditions, and the values that those fix."""
    conditions = outcomes.read_conditions(given)
    ends = np.tile([[0.0], [1.0]], (len(outcomes.names), 1, len(outcomes.theta)))
    rows = outcomes.places.margin_rows or outcomes.places.rows
    for k, condition in conditions.items():
        ends[k] = condition.ends(margins_of(outcomes.fit)[k], rows)
    low, high = ends.transpose(1, 2, 0).repeat(n_draws, axis=1)
    u = as_vine(outcomes.fit).sample_within(theta.reshape(len(theta), -1), low, high, seed)
    return u, {k: c.given.repeat(n_draws) for k, c in conditions.items() if c.given is not None}
