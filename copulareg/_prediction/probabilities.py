"""Probabilities, quantiles and simulation from a fitted model."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from copulareg._arguments import Seed, check_probability
from copulareg._arrays import Array, blocks
from copulareg._estimators.wrappers import dependence_of, fit_of
from copulareg._findings import Finding, collected_findings, report
from copulareg._fits.fit import Fit
from copulareg._messages import brief
from copulareg._prediction.chances import Chance, OfRectangle
from copulareg._prediction.outcomes import Outcomes, Side, margins_of
from copulareg._prediction.wald import COLUMNS, Linear
from copulareg._rectangles import reordered
from copulareg._solvers.inference.intervals import pointwise_multiplier
from copulareg._solvers.inference.uncertainty import Uncertainty
from copulareg.families import Family
from copulareg.families._numerics import solve_increasing

Limits = Mapping[str, Any] | None


def joint_probability(
    model: Any, X: Any, *, above: Limits = None, below: Limits = None, level: float | None = None
) -> Any:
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
    outcomes = Outcomes(fit := dependence_of(model), X)
    return _probability(outcomes, Chance(fit.mass, _sides(outcomes, above, below)), level)


def conditional_probability(
    model: Any,
    X: Any,
    *,
    given: Mapping[str, Any],
    above: Limits = None,
    below: Limits = None,
    level: float | None = None,
) -> Any:
    """Return the chance that one response lies beyond a limit, when the other has a given value.

    Parameters
    ----------
    model, X, above, below, level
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
    known, side = _given(outcomes, given)
    sides = _sides(outcomes, above, below)
    if any(values is not None for values in sides[known]):
        raise ValueError(
            f"{outcomes.names[known]!r} is given, so above and below may name only "
            f"{outcomes.names[1 - known]!r}."
        )
    sides[known] = side
    return _probability(outcomes, Chance(_conditional_mass(fit.family, known), sides), level)


def conditional_quantile(
    model: Any, X: Any, q: Any, *, given: Mapping[str, Any], level: float | None = None
) -> Any:
    """Return the `q` quantile of one response, when the other has a given value.

    An interval holds the values whose conditional probability could be `q`, so it respects atoms
    and censoring. The `se` is the one that its width implies.

    Parameters
    ----------
    model, X, given, level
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
    known, side = _given(outcomes, given)
    shares, places = outcomes.per_row("q", q), outcomes.places
    if ((shares <= 0) | (shares >= 1)).any():
        raise ValueError(f"q must lie strictly between 0 and 1, such as 0.95; got {brief(q)}.")
    cell = side.ends(margins_of(fit)[known], places.margin_rows or places.rows)

    def on_data_scale(v: Array) -> Array:
        u = np.full((len(v), 2), np.nan)
        u[:, 1 - known] = v
        return outcomes.from_uniform(u).iloc[:, 1 - known].to_numpy(copy=True)

    def is_capped(v: Array, is_upper: bool) -> Array:
        """Tell where a margin gives its last value only because it knows of none beyond."""
        if (margin := margins_of(fit)[1 - known]) is None or places.margin_rows is None:
            return np.zeros(len(v), bool)
        values = margin.quantile(places.margin_rows, v)
        beyond = values if is_upper else np.nextafter(values, -np.inf)
        return margin.innermost.is_past_record(beyond, is_upper) & np.isfinite(values)

    v = _uniform_quantile(fit.family, known, shares, outcomes.theta, *cell)
    estimate = on_data_scale(v)
    if any(is_capped(v, is_upper).any() for is_upper in (False, True)):
        message = (
            f"A quantile of {brief(outcomes.names[1 - known])} lies past the most extreme value in "
            "the data. That value is given in its place, and may be far from the truth."
        )
        report(Finding("past the record", (outcomes.names[1 - known],), message))
    if level is None:
        return estimate
    check_probability("level", level, 0.95)

    def limit(shares: Array, is_upper: bool) -> Array:
        v = _uniform_quantile(fit.family, known, shares, outcomes.theta, *cell)
        values, is_open = on_data_scale(v), places.spread(is_capped(v, is_upper)) == 1
        return (
            np.where(is_open, np.inf if is_upper else -np.inf, values) if is_open.any() else values
        )

    lowest, highest = _share_limits(fit, outcomes, known, side, v, shares, level)
    with collected_findings():
        lower, upper = limit(lowest, False), limit(highest, True)
    se = np.full(len(estimate), np.nan)
    if estimate.dtype.kind == "f":
        np.subtract(upper, lower, out=se, where=np.isfinite(estimate))
    columns = estimate, se / (2 * pointwise_multiplier(level)), lower, upper
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), places.frame.index)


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
    return outcomes.from_uniform(fit.sample(outcomes.theta, random_state), follow_up=True)


def _sides(outcomes: Outcomes, above: Limits, below: Limits) -> list[Side]:
    lows, highs = outcomes.read("above", above), outcomes.read("below", below)
    if not lows and not highs:
        raise ValueError(f"Give a limit, as in above={{{outcomes.names[1]!r}: 0.9}}.")
    return [Side(lows.get(k), highs.get(k)) for k in range(len(outcomes.names))]


def _given(outcomes: Outcomes, given: Mapping[str, Any]) -> tuple[int, Side]:
    values = outcomes.read("given", given)
    if len(values) != 1:
        raise ValueError(f"given must name exactly one response; got {brief(given)}.")
    known, value = values.popitem()
    return known, Side(given=value)


def _probability(outcomes: Outcomes, chance: Chance, level: float | None) -> Any:
    """Return a chance at each row of X, or its frame with limits from the logit scale."""
    fit, places, p = outcomes.fit, outcomes.places, np.empty(0)
    if len(places.kept):
        p = chance.function(outcomes.theta, *chance.ends(fit, places))
    if level is None:
        return places.spread(p)
    check_probability("level", level, 0.95)
    log_odds = _log_odds(outcomes, chance, fit.uncertainty())
    is_certain = (p <= 0) | (p >= 1)
    lower, upper = np.where(is_certain, p, expit(log_odds.limits(level)))
    table = np.column_stack([p, log_odds.se * p * (1 - p), lower, upper])
    table[outcomes.is_past_record, 1:] = np.nan
    return pd.DataFrame(places.spread(table), places.frame.index, COLUMNS)


def _log_odds(outcomes: Outcomes, chance: Chance, uncertainty: Uncertainty) -> Linear:
    """Return the logit of a chance and its error, which is zero where the chance is 0 or 1."""
    errors, n_rows = np.sqrt(np.abs(uncertainty.covariance.diagonal())), len(outcomes.theta)
    p, gradient = np.empty(n_rows), np.empty((n_rows, len(errors)))
    for block in blocks(n_rows):
        index = np.arange(block.start, block.stop)
        places = outcomes.places.take(index)
        p[block], gradient[block] = chance.take(index).linearised(outcomes.fit, places, errors)
    is_open = (p > 0) & (p < 1)
    p = np.where(is_open, p, 0.5)
    return Linear.of(logit(p), gradient * (is_open / (p * (1 - p)))[:, None], uncertainty)


def _share_limits(
    fit: Fit, outcomes: Outcomes, known: int, side: Side, v: Array, shares: Array, level: float
) -> list[Array]:
    """Return the shares whose fitted quantiles are limits for the true one, as Woodruff did.

    If the chance of at most the fitted quantile may be too low by d in log odds, the true quantile
    may be the fitted one for a share that is lower by d.
    """
    margin, uncertainty = margins_of(fit)[1 - known], fit.uncertainty()
    rows, values = outcomes.places.margin_rows or outcomes.places.rows, v
    if margin is not None:
        ends = np.unique(margin.innermost.data.responses)
        seen = ends[(ends >= margin.seen_range[0]) & (ends <= margin.seen_range[1])]
        values = margin.quantile(rows, v)
        # The chance at the last value is 1, which shows no error. The one before it does.
        values = np.clip(values, seen[0], seen[-2:][0]) if margin.has_cells else values
    sides = [side, Side(below=values)][:: 1 - 2 * known]
    log_odds = _log_odds(outcomes, Chance(_conditional_mass(fit.family, known), sides), uncertainty)
    lower, upper = log_odds.limits(level)
    moved = (logit(shares) + log_odds.estimate - limit for limit in (upper, lower))
    return [np.clip(expit(log), 1e-12, 1 - 1e-12) for log in moved]


def _conditional_mass(family: Family, known: int) -> OfRectangle:
    def mass(theta: Array, low: Array, high: Array) -> Array:
        cell = low[:, known], high[:, known]
        lower, upper = (
            _given_cell(family, known, end[:, 1 - known], theta, *cell) for end in (low, high)
        )
        return np.maximum(upper - lower, 0)

    return mass


def _uniform_quantile(
    family: Family, known: int, shares: Array, theta: Array, start: Array, stop: Array
) -> Array:
    """Return the other response's uniform quantiles, given the known one's interval."""

    def excess(v: Array, shares: Array, *given: Array) -> Array:
        return _given_cell(family, known, v, *given) - shares

    if np.array_equal(start, stop):
        return family.conditional_quantile(shares, stop, theta, known) if len(theta) else shares
    return solve_increasing(excess, 0.0, 1.0, shares, theta, start, stop)


def _given_cell(
    family: Family, known: int, v: Array, theta: Array, start: Array, stop: Array
) -> Array:
    """Return the chance that the other response is at most v, given the known one's interval."""
    u = reordered(np.column_stack([stop, v, start, 0 * v]), [known, 1 - known])
    if np.array_equal(start, stop):
        return family.conditional_cdf(u[:, :2], theta, known)
    return np.minimum(v * np.exp(family.logpdf(u, theta)), 1)
