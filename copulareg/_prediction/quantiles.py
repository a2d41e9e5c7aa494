"""Quantiles of one response, given the other."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtri

from copulareg._arguments import check_probability
from copulareg._arrays import Array
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import Finding, collected_findings, report
from copulareg._fits.fit import Fit
from copulareg._inference.estimands import COLUMNS, interval_table, unchanged
from copulareg._margins.layers import tail_sides, with_tail_parameters
from copulareg._margins.margin import Margin
from copulareg._messages import brief
from copulareg._prediction.outcomes import Condition, Outcomes, margins_of
from copulareg._prediction.probabilities import conditional_mass, given_cell, on_logit_scale
from copulareg._prediction.rows import user_frame
from copulareg.families import Family
from copulareg.families._numerics import solve_increasing


def conditional_quantile(
    model: Any, X: Any, q: Any, *, given: Mapping[str, Any], level: float | None = None
) -> Any:
    """Return the `q` quantile of one response, given the other.

    An interval holds the values whose conditional probability could be `q`, so it respects atoms
    and censoring. The `se` is the one that its width implies.

    Parameters
    ----------
    model, X, given, level
        As in `conditional_probability`.
    q : float or array of shape (n,)
        Strictly between 0 and 1. For a single row of `X`, it may be several.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, conditional_quantile
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(make_acar_craiu_yao("M1", random_state=0))
    >>> conditional_quantile(model, {"x": [3]}, 0.5, given={"u1": 0.5}).round(6)
    array([0.5])
    """
    is_several = np.ndim(q) == 1 and len(q) > 1 and len(user_frame(fit_of(model), X)) == 1
    outcomes = Outcomes(fit_of(model), X, len(q) if is_several else 1)
    fit, q = cast(Fit, outcomes.fit), np.asarray(q) if is_several else q
    known, side = outcomes.read_given(given)
    shares, places = outcomes.per_row("q", q), outcomes.places
    if ((shares <= 0) | (shares >= 1)).any():
        raise ValueError(f"q must lie strictly between 0 and 1, such as 0.95; got {brief(q)}.")
    cell = side.ends(margins_of(fit)[known], places.margin_rows or places.rows)
    wanted = 1 - known
    uniform = partial(_uniform_quantile, fit.family, known, outcomes.theta, cell[0], cell[1])
    v = uniform(shares)
    estimate = _on_data_scale(outcomes, wanted, v)
    if not fit.is_draw and any(_is_capped(outcomes, wanted, v, sign).any() for sign in (-1, 1)):
        message = (
            f"A quantile of {brief(outcomes.names[wanted])} lies past the most extreme value in "
            "the data, and no tail could be fitted there. The result stays near that value, and "
            "may be far from the truth."
        )
        report(Finding("past the record", (outcomes.names[wanted],), message))
    if level is None:
        return estimate
    check_probability("level", level, 0.95)
    limits = []
    for sign, (move, moved) in zip((-1, 1), _moves(outcomes, known, side, v, level), strict=True):
        at_limit = uniform(np.clip(expit(logit(shares) - move), 1e-12, 1 - 1e-12))
        with collected_findings():
            values = _on_data_scale(moved, wanted, at_limit)
        is_open = places.aligned(_is_capped(outcomes, wanted, at_limit, sign)) == 1
        limits.append(np.where(is_open, sign * np.inf, values) if is_open.any() else values)
    se = np.full(len(estimate), np.nan)
    if estimate.dtype.kind == "f":
        np.subtract(limits[1], limits[0], out=se, where=np.isfinite(estimate))
    columns = estimate, se / (2 * ndtri(0.5 + level / 2)), *limits
    index = pd.Index(q, name="q") if is_several else places.frame.index
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)), index)


def _on_data_scale(outcomes: Outcomes, k: int, v: Array) -> Array:
    u = np.full((len(v), 2), np.nan)
    u[:, k] = v
    return np.array(outcomes.from_uniform(u)[outcomes.names[k]])


def _is_capped(outcomes: Outcomes, k: int, v: Array, sign: int) -> Array:
    """Tell where a margin gives its last value only because it knows of none beyond."""
    margin, rows = margins_of(outcomes.fit)[k], outcomes.places.margin_rows
    if margin is None or rows is None:
        return np.zeros(len(v), bool)
    values = margin.quantile(rows, v)
    beyond = values if sign > 0 else np.nextafter(values, -np.inf)
    return margin.is_past_record(rows, beyond, sign > 0) & np.isfinite(values)


def _moves(
    outcomes: Outcomes, known: int, side: Condition, v: Array, level: float
) -> Iterator[tuple[Array, Outcomes]]:
    """Yield, for the lower and the upper limit, an error in log odds and the margins to read it on.

    If the chance of at most the fitted quantile may be too low by d in log odds, the true quantile
    may be the fitted one for a share that is lower by d. That is Woodruff's interval. But a Pareto
    tail that errs in its chances errs in its shape too. So its parameters take their likeliest
    share of d, as in a profile likelihood, and only the rest moves the share.
    """
    fit, k = cast(Fit, outcomes.fit), 1 - known
    margin, uncertainty = margins_of(fit)[k], fit.joint_uncertainty()
    values = v if margin is None else _with_an_error(margin, outcomes.places.margin_rows, v)
    wanted = Condition(below=values)
    probability = conditional_mass(known, [side, wanted] if known == 0 else [wanted, side])
    odds = on_logit_scale(probability.estimand(fit, outcomes.places, uncertainty))
    is_open = np.isfinite(odds.centre) & (odds.estimate > 0) & (odds.estimate < 1)
    bias = np.subtract(odds.centre, logit(odds.estimate), out=np.zeros(len(v)), where=is_open)
    error = replace(odds, estimate=np.zeros(len(v)), centre=bias, transform=unchanged)
    for move in interval_table(error, level)[["upper", "lower"]].to_numpy().T:
        if not (fit.margins and margin and tail_sides(margin)):
            yield move, outcomes
            continue
        stop = fit.margins.spans[fit.margin_order()[k]].stop
        own = slice(stop - 2 * len(tail_sides(margin)), stop)
        length = (move - bias) / np.maximum(odds.deviation**2, 1e-300)
        errors = uncertainty.covariance[own] @ odds.gradient.T * length
        laws = (fit.all_parameters[own, None] + errors).reshape(-1, 2, len(move))
        rest = move - np.einsum("np,pn->n", odds.gradient[:, own], errors)
        yield rest, outcomes.with_margin(k, with_tail_parameters(margin, laws))


def _with_an_error(margin: Margin, rows: Any, v: Array) -> Array:
    """Return the quantiles, except the last value: its chance is 1, which shows no error."""
    ends, values = np.unique(margin.innermost.data.responses.table), margin.quantile(rows, v)
    seen = ends[(ends >= margin.seen_range[0]) & (ends <= margin.seen_range[1])]
    if margin.has_cells and 1 not in tail_sides(margin):
        values = np.minimum(values, seen[-2:][0])
    if margin.has_cells and -1 not in tail_sides(margin):
        values = np.maximum(values, seen[0])
    return values


def _uniform_quantile(
    family: Family, known: int, theta: Array, start: Array, stop: Array, shares: Array
) -> Array:
    """Return the other response's uniform quantiles, given the known one's interval."""

    def excess(v: Array, shares: Array, *given: Array) -> Array:
        return given_cell(family, known, v, *given) - shares

    if np.array_equal(start, stop):
        return family.conditional_quantile(shares, stop, theta, known) if len(theta) else shares
    return solve_increasing(excess, 0.0, 1.0, shares, theta, start, stop)
