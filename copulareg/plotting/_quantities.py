"""Differences and probabilities along a covariate."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulareg._data.grids import curve_grid, is_logged, rows_in_groups
from copulareg._data.observations import Observations
from copulareg._estimators.wrappers import dependence_of, fit_of
from copulareg._fits.measures import CELL_KINDS, MEASURES
from copulareg._messages import brief, listed
from copulareg._prediction.averages import contrast
from copulareg._prediction.probabilities import joint_probability
from copulareg._prediction.rows import has_other_steps
from copulareg._reporting import describe_value
from copulareg.plotting._canvas import GREY, legend_inside, legible, panels, plain
from copulareg.plotting._covariates import choose_covariate, held_values, place, rug
from copulareg.plotting._curves import draw_curve, groups_along, legend_title

_LIMITS = ["estimate", "lower", "upper"]


@legible
def plot_contrast(
    model: Any,
    between: Mapping[str, Any],
    *,
    covariate: str | None = None,
    kind: str | None = None,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    simultaneous: bool = False,
    ax: Any = None,
) -> Any:
    """Draw the difference between groups' curves with its band, where both groups have rows.

    Parameters
    ----------
    model : fitted estimator, search, pipeline or Analysis
    between, kind, level, simultaneous
        As in `contrast`. A band holds one whole curve.
    covariate, at, ax
        As in `plot_calibration`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from copulareg import ParametricCalibration
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> from copulareg.plotting import plot_contrast
    >>> df = make_acar_craiu_yao("M1", random_state=0).assign(g=["a", "b"] * 100)
    >>> model = ParametricCalibration("u1 + u2 ~ x * g").fit(df)
    >>> plot_contrast(model, {"g": ["a", "b"]}).get_ylabel()
    "difference in Kendall's τ"
    """
    fit = fit_of(model)
    kind = fit.measure(kind)
    data = _covariates(fit) if kind in CELL_KINDS or has_other_steps(fit) else fit.data
    if not isinstance(between, Mapping) or len(between) != 1 or np.size([*between.values()]) < 2:
        raise ValueError(
            f"between must give one covariate two or more values; got {brief(between)}."
        )
    ((group, values),) = between.items()
    name, (first, *later) = choose_covariate([data], covariate, group)[0], values
    if name == group:
        raise ValueError(f"The plot needs a covariate besides {brief(group)}. Use contrast.")
    held, ax = held_values(data, at, name, group), panels(ax)[0]
    for k, value in enumerate(later):
        grid = _shared_grid(data, name, [held | {group: v} for v in (first, value)])
        X = pd.DataFrame({name: data.recipe.types[name].restore(grid), **held})
        options: Any = {"kind": kind, "by": name, "level": level, "simultaneous": simultaneous}
        table = contrast(model, {group: [first, value]}, X, **options)
        label = f"{group} = {describe_value(value)} vs {describe_value(first)}"
        draw_curve(ax, place(ax, data, name, X[name]), table[_LIMITS], k, plain(label))
    measure = MEASURES[kind]
    ax.axhline(float(measure.is_ratio), color=GREY, dashes=(4, 3), linewidth=1)
    if measure.is_ratio:
        ax.set(yscale="log", ylabel=f"ratio of {measure.label}s")
    else:
        ax.set_ylabel(f"difference in {measure.label}")
    return _finished(ax, data, name, legend_title(held, level, simultaneous))


@legible
def plot_probability(
    model: Any,
    *,
    above: Mapping[str, Any] | None = None,
    below: Mapping[str, Any] | None = None,
    covariate: str | None = None,
    by: str | None = None,
    at: Mapping[str, Any] | None = None,
    level: float = 0.95,
    ax: Any = None,
) -> Any:
    """Draw a joint probability against a covariate, with pointwise intervals.

    Parameters
    ----------
    model, above, below, level
        As in `joint_probability`, with one value for each limit.
    covariate, by, at, ax
        As in `plot_calibration`.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from copulareg import ParametricCalibration
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> from copulareg.plotting import plot_probability
    >>> model = ParametricCalibration("u1 + u2 ~ x").fit(make_acar_craiu_yao("M1", random_state=0))
    >>> plot_probability(model, above={"u1": 0.9, "u2": 0.9}).get_ylabel()
    'P(u1 > 0.9 and u2 > 0.9)'
    """
    data = _covariates(dependence_of(model))
    name = choose_covariate([data], covariate, by)[0]
    held, ax = held_values(data, at, name, by), panels(ax)[0]
    for k, (title, fixed, values) in enumerate(groups_along([data], name, by, at)):
        if by is None:
            values = data.recipe.types[name].restore(_shared_grid(data, name, [held]))
        X = pd.DataFrame({name: values, **held, **fixed})
        table = joint_probability(model, X, above=above, below=below, level=level)
        draw_curve(ax, place(ax, data, name, values), table[_LIMITS], k, plain(title or "estimate"))
    events = [
        f"{response} {sign} {describe_value(limit)}"
        for sign, limits in ((">", above), ("≤", below))
        for response, limit in (limits or {}).items()
    ]
    ax.set_ylabel(plain(f"P({listed(events)})"))
    ax.set_ylim(bottom=0)
    return _finished(ax, data, name, legend_title(held, level, False))


def _covariates(fit: Any) -> Observations:
    if has_other_steps(fit):
        raise ValueError(
            "This pipeline has a step that may change the covariates, so their own scale is "
            "unknown. Call contrast or joint_probability on a grid, and draw the result."
        )
    return fit.with_margin_covariates()


def _shared_grid(data: Observations, name: str, groups: list[dict[str, Any]]) -> Any:
    """Return the points of a curve, over the range in which all the groups have rows."""
    grids = [curve_grid(data, name, rows_in_groups(data, held)) for held in groups]
    low, high = max(map(np.min, grids)), min(map(np.max, grids))
    if low >= high:
        raise ValueError(f"The groups do not overlap in {brief(name)}, so no curve compares them.")
    return grids[0][(grids[0] >= low) & (grids[0] <= high)]


def _finished(ax: Any, data: Observations, name: str, title: str | None) -> Any:
    if not data.recipe.is_factor(name):
        rug(ax, data, name)
    if is_logged(data, name):
        ax.set_xscale("log")
    legend_inside(ax, title)
    return ax
