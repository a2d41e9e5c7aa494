"""Draws of the responses from a fitted model."""

from typing import Any

import pandas as pd

from copulareg._arguments import MAX_DRAWS, Seed, check_count
from copulareg._estimators.wrappers import dependence_of
from copulareg._prediction.outcomes import Outcomes
from copulareg._prediction.rows import user_frame


def simulate(model: Any, X: Any, *, n_draws: int = 1, random_state: Seed = None) -> pd.DataFrame:
    """Draw the responses for each row of `X`, as a frame with that row's index.

    A censored response also gets its event column: a draw beyond the last value that the data
    show is censored there, and every other draw is observed.

    Parameters
    ----------
    model, X
        As in `joint_probability`.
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
    u = fit.sample(outcomes.theta.repeat(n_draws, axis=0), random_state)
    return outcomes.from_uniform(u, follow_up=True, repeats=n_draws)
