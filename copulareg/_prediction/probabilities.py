"""Joint and conditional probabilities from a fitted model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from copulareg._arguments import check_choice, check_probability
from copulareg._arrays import Array
from copulareg._estimators.wrappers import dependence_of, fit_of
from copulareg._fits.dependence import Dependence
from copulareg._fits.fit import Fit
from copulareg._inference.estimands import COLUMNS, Estimand, interval_table
from copulareg._prediction.outcomes import Condition, Outcomes
from copulareg._prediction.rectangles import RectangleProbability
from copulareg._prediction.rows import PredictionRows
from copulareg._responses import Responses
from copulareg._tables.frames import Frame
from copulareg.families import Family

Limits = Mapping[str, Any] | None


def joint_probability(
    model: Any,
    X: Any,
    *,
    above: Limits = None,
    below: Limits = None,
    how: str = "all",
    level: float | None = None,
) -> Any:
    """Return the chance that the responses lie beyond their limits, at each row of `X`.

    Parameters
    ----------
    model : fitted estimator, search, pipeline or Analysis
        A vine's probabilities are numerical integrals, good to about 1% of their value.
        With `ConditionalMargins` in the pipeline, limits are on the data's own scale and go by
        the raw columns' names. Otherwise they are uniform values.
    X : data frame
        The covariates.
    above, below : dict, optional
        A limit for any of the responses: a value, or one for each row. `above` means >, and
        `below` means <=, which matters for counts, zeros and categories.
    how : {"all", "any"}, default "all"
        Whether all the named responses must do so, or at least one.
    level : float, optional
        With a level such as 0.95, the result is a frame of `estimate`, `se`, `lower` and `upper`.
        Its intervals allow for the margins, the smoothing and the design.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, joint_probability
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M1", 5000, random_state=0)
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(df)
    >>> joint_probability(model, {"x": [2, 5]}, above={"u1": 0.9, "u2": 0.9}).round(2)
    array([0.06, 0.03])
    """
    check_choice("how", how, ("all", "any"))
    outcomes = Outcomes(dependence_of(model), X)
    sides = _sides(outcomes, above, below)
    named = [k for k, side in enumerate(sides) if any(end is not None for end in side)]

    mass = _mass_of_all if how == "all" else partial(_mass_of_any, named)
    return _probability(outcomes, RectangleProbability(mass, sides), level)


def conditional_probability(
    model: Any,
    X: Any,
    *,
    given: Mapping[str, Any],
    above: Limits = None,
    below: Limits = None,
    level: float | None = None,
) -> Any:
    """Return the chance that one response lies beyond a limit, given the other.

    Parameters
    ----------
    model, X, above, below, level
        As in `joint_probability`, with limits for one response.
    given : dict
        The other response and its exact value, which may be an atom, or its range, as in
        ``pandas.Interval(-np.inf, -2)``. Either may differ by row.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, conditional_probability
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(make_acar_craiu_yao("M1", random_state=0))
    >>> conditional_probability(model, {"x": [3]}, above={"u2": 0.5}, given={"u1": 0.5}).round(6)
    array([0.5])
    """
    outcomes = Outcomes(fit_of(model), X)
    known, side = outcomes.read_given(given)
    sides = _sides(outcomes, above, below)
    if any(values is not None for values in sides[known]):
        raise ValueError(
            f"{outcomes.names[known]!r} is given, so above and below may name only "
            f"{outcomes.names[1 - known]!r}."
        )
    sides[known] = side
    return _probability(outcomes, conditional_mass(known, sides), level)


def probability_at_rows(
    fit: Dependence, frame: Frame, above: Limits, below: Limits
) -> Callable[[PredictionRows], Estimand]:
    """Return the joint probability as a measure, for limits that are the same at all rows."""
    if any(
        np.ndim(v)
        for limits in (above, below)
        if isinstance(limits, Mapping)
        for v in limits.values()
    ):
        raise ValueError(
            "In an average or a contrast, above and below take one value for each response."
        )
    outcomes = Outcomes(fit, frame.table)
    sides, uncertainty = _sides(outcomes, above, below), outcomes.fit.joint_uncertainty()

    def estimand(rows: PredictionRows) -> Estimand:
        mass = RectangleProbability(_mass_of_all, sides).take(np.zeros(len(rows.kept), int))
        return on_logit_scale(mass.estimand(outcomes.fit, rows, uncertainty))

    return estimand


def _sides(outcomes: Outcomes, above: Limits, below: Limits) -> list[Condition]:
    lows, highs = outcomes.read("above", above), outcomes.read("below", below)
    if not lows and not highs:
        raise ValueError(f"Give a limit, as in above={{{outcomes.names[1]!r}: 0.9}}.")
    return [Condition(lows.get(k), highs.get(k)) for k in range(len(outcomes.names))]


def _mass_of_all(fit: Dependence, theta: Array, low: Array, high: Array) -> Array:
    return fit.mass(theta, low, high)


def _mass_of_any(named: list[int], fit: Dependence, theta: Array, low: Array, high: Array) -> Array:
    """Sum over the first response that is inside its side. Those before it are below or above."""
    total, zero, one = np.zeros(len(theta)), np.zeros(len(theta)), np.ones(len(theta))
    for place, k in enumerate(named):
        outside = [[(j, zero, low[:, j]), (j, high[:, j], one)] for j in named[:place]]
        for sides in product(*outside, [(k, low[:, k], high[:, k])]):
            box = np.stack([np.zeros(low.shape), np.ones(low.shape)])
            for j, *ends in sides:
                box[:, :, j] = ends
            total += fit.mass(theta, *box) if (box[1] > box[0]).all(axis=1).any() else 0
    return np.minimum(total, 1)


def _probability(outcomes: Outcomes, probability: RectangleProbability, level: float | None) -> Any:
    """Return a probability at each row of X, or its frame with limits from the logit scale."""
    fit, places, p = outcomes.fit, outcomes.places, np.empty(0)
    if len(places.kept):
        p = probability.function(fit, outcomes.theta, *probability.ends(fit, places))
    if level is None:
        return places.aligned(p)
    check_probability("level", level, 0.95)
    estimand = on_logit_scale(probability.estimand(fit, places, fit.joint_uncertainty()))
    table = interval_table(estimand, level)[COLUMNS].to_numpy(copy=True)
    table[outcomes.is_past_record, 1:] = np.nan
    return pd.DataFrame(places.aligned(table), places.frame.index, COLUMNS)


def on_logit_scale(probability: Estimand) -> Estimand:
    """A probability of 0 or 1 has no error."""
    p = probability.centre
    slope = np.divide(1, p * (1 - p), out=np.zeros(len(p)), where=(p > 0) & (p < 1))
    gradient = probability.gradient * slope[:, None]
    return replace(probability, centre=logit(p), gradient=gradient, transform=expit)


def conditional_mass(known: int, sides: list[Condition]) -> RectangleProbability:
    def mass(fit: Fit, theta: Array, low: Array, high: Array) -> Array:
        cell = low[:, known], high[:, known]
        lower, upper = (
            given_cell(fit.family, known, end[:, 1 - known], theta, *cell) for end in (low, high)
        )
        return np.maximum(upper - lower, 0)

    return RectangleProbability(mass, sides)


def given_cell(
    family: Family, known: int, v: Array, theta: Array, start: Array, stop: Array
) -> Array:
    """Return the chance that the other response is at most v, given the known one's interval."""
    u = Responses(np.column_stack([stop, v, start, 0 * v])).select([known, 1 - known])
    if np.array_equal(start, stop):
        return family.conditional_cdf(u.upper, theta, known)
    return np.minimum(v * np.exp(family.logpdf(u.table, theta)), 1)
