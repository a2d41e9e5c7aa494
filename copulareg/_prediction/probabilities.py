"""Probabilities, quantiles and simulation from a fitted model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arguments import Seed
from copulareg._arrays import Array
from copulareg._estimators.wrappers import dependence_of, fit_of
from copulareg._messages import brief
from copulareg._prediction.outcomes import Outcomes
from copulareg._rectangles import reordered
from copulareg.families import Family
from copulareg.families._numerics import solve_increasing

Limits = Mapping[str, Any] | None


def joint_probability(model: Any, X: Any, *, above: Limits = None, below: Limits = None) -> Array:
    """Return the chance that the responses all lie beyond their limits, at each row of `X`.

    Parameters
    ----------
    model : fitted estimator, search or pipeline
        A vine's probabilities are numerical integrals, good to about 1% of their value.
        With `ConditionalMargins` in the pipeline, limits are on the data's own scale and go by
        the raw columns' names. Otherwise they are uniform values.
    X : data frame
        The covariates.
    above, below : dict, optional
        A limit for any of the responses: a value, or one for each row. `above` means >, and
        `below` means <=, which matters for counts, zeros and categories.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, joint_probability
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M1", 5000, random_state=0)
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(df)
    >>> joint_probability(model, {"x": [2, 5]}, above={"u1": 0.9, "u2": 0.9}).round(2)
    array([0.06, 0.03])
    """
    outcomes = Outcomes(fit := dependence_of(model), X)
    ends: Array = np.array(_ends(outcomes, above, below)[0])
    return outcomes.where_complete(fit.mass, ends[:, 0].T, ends[:, 1].T)


def conditional_probability(
    model: Any, X: Any, *, given: Mapping[str, Any], above: Limits = None, below: Limits = None
) -> Array:
    """Return the chance that one response lies beyond a limit, when the other has a given value.

    Parameters
    ----------
    model, X, above, below
        As in `joint_probability`, with limits for one response.
    given : dict
        The other response and its exact value, which may be an atom. To condition on a range
        instead, divide one `joint_probability` by another.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, conditional_probability
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(make_acar_craiu_yao("M1", random_state=0))
    >>> conditional_probability(model, {"x": [3]}, above={"u2": 0.5}, given={"u1": 0.5}).round(6)
    array([0.5])
    """
    outcomes = Outcomes(fit := fit_of(model), X)
    known, cell = _given(outcomes, given)
    ends, limited = _ends(outcomes, above, below)
    if known in limited:
        raise ValueError(
            f"{outcomes.names[known]!r} is given, so above and below may name only "
            f"{outcomes.names[1 - known]!r}."
        )

    def mass(theta: Array, start: Array, stop: Array, low: Array, high: Array) -> Array:
        lower, upper = (
            _given_cell(fit.family, known, end, theta, start, stop) for end in (low, high)
        )
        return np.maximum(upper - lower, 0)

    return outcomes.where_complete(mass, *cell, *ends[1 - known])


def conditional_quantile(model: Any, X: Any, q: Any, *, given: Mapping[str, Any]) -> Array:
    """Return the `q` quantile of one response, when the other has a given value.

    Parameters
    ----------
    model, X, given
        As in `conditional_probability`.
    q : float or array of shape (n,)
        Strictly between 0 and 1.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, conditional_quantile
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(make_acar_craiu_yao("M1", random_state=0))
    >>> conditional_quantile(model, {"x": [3]}, 0.5, given={"u1": 0.5}).round(6)
    array([0.5])
    """
    outcomes = Outcomes(fit := fit_of(model), X)
    known, cell = _given(outcomes, given)
    levels = outcomes.per_row("q", q)
    if levels.min() <= 0 or levels.max() >= 1:
        raise ValueError(f"q must lie strictly between 0 and 1, such as 0.95; got {brief(q)}.")

    def excess(v: Array, levels: Array, *given: Array) -> Array:
        return _given_cell(fit.family, known, v, *given) - levels

    def quantile(theta: Array, levels: Array, start: Array, stop: Array) -> Array:
        if np.array_equal(start, stop):
            return fit.family.conditional_quantile(levels, stop, theta, known)
        return solve_increasing(excess, 0.0, 1.0, levels, theta, start, stop)

    u = np.full((len(levels), 2), np.nan)
    u[:, 1 - known] = outcomes.where_complete(quantile, levels, *cell)
    return outcomes.from_uniform(u).iloc[:, 1 - known].to_numpy(copy=True)


def simulate(model: Any, X: Any, *, random_state: Seed = None) -> pd.DataFrame:
    """Draw the responses once for each row of `X`, as a frame indexed like it.

    A censored response also gets its event column: a draw beyond the last value that the data
    show is censored there, and every other draw is observed.

    Parameters
    ----------
    model, X
        As in `joint_probability`.
    random_state : int or Generator, optional

    Examples
    --------
    >>> from copulareg import ParametricCalibration, simulate
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(make_acar_craiu_yao("M1", random_state=0))
    >>> simulate(model, {"x": [3] * 100}, random_state=0).shape
    (100, 2)
    """
    outcomes = Outcomes(fit := dependence_of(model), X)
    u = np.full((len(outcomes.theta), len(outcomes.names)), np.nan)
    complete = np.isfinite(outcomes.theta).reshape(len(u), -1).all(axis=1)
    u[complete] = fit.sample(outcomes.theta[complete], random_state)
    return outcomes.from_uniform(u, follow_up=True)


def _ends(outcomes: Outcomes, above: Limits, below: Limits) -> tuple[list[list[Array]], set[int]]:
    """Return each response's lower and upper end, and the responses that have a limit."""
    lows, highs = outcomes.read("above", above), outcomes.read("below", below)
    if not lows and not highs:
        raise ValueError(f"Give a limit, as in above={{{outcomes.names[1]!r}: 0.9}}.")
    zeros = np.zeros(len(outcomes.theta))
    ends = [[lows.get(k, zeros), highs.get(k, zeros + 1)] for k in range(len(outcomes.names))]
    if any((low > high).any() for low, high in ends):
        raise ValueError("A response's limit in above must not exceed its limit in below.")
    return ends, {*lows, *highs}


def _given(outcomes: Outcomes, given: Mapping[str, Any]) -> tuple[int, Array]:
    cells = outcomes.read("given", given, as_cells=True)
    if len(cells) != 1:
        raise ValueError(f"given must name exactly one response; got {brief(given)}.")
    return cells.popitem()


def _given_cell(
    family: Family, known: int, v: Array, theta: Array, start: Array, stop: Array
) -> Array:
    """Return the chance that the other response is at most v, given the known one's interval."""
    u = reordered(np.column_stack([stop, v, start, 0 * v]), [known, 1 - known])
    if np.array_equal(start, stop):
        return family.conditional_cdf(u[:, :2], theta, known)
    return np.minimum(v * np.exp(family.logpdf(u, theta)), 1)
