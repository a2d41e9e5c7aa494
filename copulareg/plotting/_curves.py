"""Fitted functions with their intervals."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from copulareg._data.grids import curve_grid, is_logged, rows_at, rows_in_groups, typical
from copulareg._data.observations import Observations
from copulareg._estimators.margins_step import MarginsStep
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.measures import CELL_KINDS, MEASURES
from copulareg._messages import brief, quoted
from copulareg._prediction.averages import cell_measure_at
from copulareg._reporting import describe_value
from copulareg.plotting._canvas import COLOURS, DASHES, legend_inside, legible, panels, plain
from copulareg.plotting._covariates import (
    choose_covariate,
    place,
    rug,
)

# More curves than this cannot be told apart. A curve through so few values marks each of them.
_MOST_GROUPS = 12
# A legend names at most this many covariates that are held.
_MOST_HELD = 4


@legible
def plot_calibration(
    *models: Any,
    kind: str | None = None,
    ax: Any = None,
    covariate: str | None = None,
    at: Mapping[str, Any] | None = None,
    labels: Sequence[str] | None = None,
    level: float | None = 0.95,
    simultaneous: bool = False,
    margins: str = "estimated",
    by: str | None = None,
    points: pd.DataFrame | None = None,
) -> Any:
    """Draw each model's dependence against a covariate, with bands, a rug and a legend.

    Parameters
    ----------
    *models : fitted estimators, searches or pipelines
    kind : str, optional
        As in `average`.
    ax : Axes, optional
    covariate : str, optional
        The column on the x axis; by default the first that a model uses.
    at : dict, optional
        Values for the other covariates. The default is the median, or the commonest level.
    labels : sequence of str, optional
        The legend's entries; by default the formulas.
    level, simultaneous, margins
        As in `predict_interval`. A `level` of None leaves out the bands.
    by : str, optional
        Another covariate, with at most 12 values. Each gets a curve over its own rows' range.
    points : DataFrame, optional
        A result of `conditional_tau`, to draw beside the curves as a check.

    Returns
    -------
    Axes

    Examples
    --------
    >>> from copulareg import ConditionalCopulaRegressor
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> from copulareg.plotting import plot_calibration
    >>> df = make_acar_craiu_yao("M2", random_state=0)
    >>> plot_calibration(ConditionalCopulaRegressor("u1 + u2 ~ s(x)").fit(df)).get_xlabel()
    'x'
    """
    fits = [fit_of(model) for model in models]
    if len({fit.tail for fit in fits}) > 1:
        raise ValueError("The models ask about different tails, so plot them apart.")
    kind = fits[0].measure(kind)
    widened = [fit.with_margin_covariates() for fit in fits]
    datasets = widened if kind in CELL_KINDS else [fit.data for fit in fits]
    name, source = choose_covariate(datasets + widened, covariate, by)
    steps = [step for fit in fits for step in fit.origin.steps]
    is_transformed = not all(isinstance(step, MarginsStep) for step in steps)
    spans = {np.ptp(t.rows.columns[name]) for t in datasets if name in t.rows.columns}
    if is_transformed and len(spans) > 1:
        raise ValueError(
            f"A pipeline step changes {name!r}, so the models have it on different scales. "
            "Plot them apart, or transform it in the formula."
        )
    others = {other for t in datasets for other in t.terms.covariates} - {name}
    if at and (not set(at) <= others or any(map(np.ndim, at.values()))):
        raise ValueError(f"at takes one value for any of {quoted(others)}; got {brief(at)}.")
    if labels is None:
        named = len({fit.family.name for fit in fits}) > 1
        labels = [f"~ {f.data.terms.right_side}" + f", {f.family.name}" * named for f in fits]
        labels = _told_apart(labels, [type(fit.origin.estimator).__name__ for fit in fits])
    if isinstance(labels, str) or len(labels) != len(models):
        raise ValueError(
            f"labels must be a list with one entry for each model; got {brief(labels)}."
        )
    groups = groups_along([source, *datasets], name, by, at)
    ax = panels(ax)[0]
    held: dict[str, Any] = {}
    for k, ((fit, data, label), (title, fixed, values)) in enumerate(
        product(zip(fits, datasets, labels, strict=True), groups)
    ):
        rest = [other for other in data.terms.covariates if other not in (name, by)]
        held |= {other: (at or {}).get(other, typical(data, other)) for other in rest}
        if by is None and any(map(data.recipe.is_factor, rest)) and source is data:
            inside = rows_in_groups(source, {other: held[other] for other in rest})
            values = source.recipe.types[name].restore(curve_grid(source, name, inside))
        if kind in CELL_KINDS:
            X = pd.DataFrame({name: values, **held, **fixed})
            table = cell_measure_at(fit, X, kind, level or 0.95, simultaneous).iloc[
                :, : 3 if level else 1
            ]
        elif level is None:
            new = rows_at(data, name, values, held | fixed)
            table = pd.DataFrame({"estimate": fit.predict(new, kind)})
        else:
            new = rows_at(data, name, values, held | fixed)
            table = fit.interval(new, kind, level, simultaneous, margins)
        text = title if title and len(fits) == 1 else ", ".join(filter(None, [label, title]))
        draw_curve(ax, place(ax, source, name, values), table, k, plain(text))
    if MEASURES[kind].is_ratio:
        ax.set_yscale("log")
    if points is not None:
        _draw_points(ax, source, name, points, kind)
    if not source.recipe.is_factor(name):
        rug(ax, source, name)
    if is_logged(source, name):
        ax.set_xscale("log")
    legend_inside(ax, legend_title(held, level, simultaneous))
    ax.set_xlabel(ax.get_xlabel() + ", after the pipeline's steps" * is_transformed)
    ax.set_ylabel(MEASURES[kind].label)
    return ax


def legend_title(held: Mapping[str, Any], level: float | None, simultaneous: bool) -> str | None:
    """Say where the other covariates are held, and what the bands are."""
    shown = [f"{key} = {describe_value(value)}" for key, value in held.items()]
    where = ", ".join(shown) if len(shown) <= _MOST_HELD else "typical values of the others"
    lines = [plain(f"at {where}")] * bool(shown)
    if level is not None:
        lines.append(f"{100 * level:g}% {'simultaneous bands' if simultaneous else 'intervals'}")
    return "\n".join(lines) or None


def _told_apart(labels: list[str], estimators: list[str]) -> list[str]:
    """Add its estimator to any label that repeats, and if that is not enough a number."""
    for extras in (estimators, [f"model {k + 1}" for k in range(len(labels))]):
        longer = [f"{label}, {extra}" for label, extra in zip(labels, extras, strict=True)]
        if len(set(longer)) > len(set(labels)):
            pairs = zip(labels, longer, strict=True)
            labels = [long if labels.count(label) > 1 else label for label, long in pairs]
    return labels


def draw_curve(ax: Any, x: Any, table: pd.DataFrame, k: int, label: str | None) -> None:
    colour, estimate = COLOURS[k % len(COLOURS)], table["estimate"].to_numpy()
    if x.dtype.kind == "i":
        places = x + 0.08 * k
        errors = np.abs(table.iloc[:, 1:].to_numpy().T - estimate) if "lower" in table else None
        marker = "osD^"[k % 4]
        ax.errorbar(places, estimate, errors, fmt=marker, color=colour, label=label, capsize=3)
        return
    style = DASHES[k % len(DASHES)] + "o" * (len(x) <= _MOST_GROUPS)
    ax.plot(x, estimate, style, color=colour, linewidth=2, markersize=4, label=label)
    if "lower" in table:
        ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.15, linewidth=0)


def _draw_points(ax: Any, data: Observations, name: str, points: Any, kind: str) -> None:
    columns = [name, "estimate", "lower", "upper"]
    if kind != "tau" or list(getattr(points, "columns", ())) != columns:
        raise ValueError(
            f"points must come from conditional_tau for {brief(name)}, and need kind='tau'."
        )
    x, (tau, *limits) = place(ax, data, name, points.iloc[:, 0]), points.iloc[:, 1:].to_numpy().T
    x = x - 0.12 if data.recipe.is_factor(name) else x
    style = {"color": "black", "markerfacecolor": "white", "markersize": 4, "linewidth": 0.8}
    ax.errorbar(x, tau, np.abs(limits - tau), fmt="s", label="τ-b, with no model", **style)


def groups_along(
    datasets: list[Observations], name: str, by: str | None, at: Mapping[str, Any] | None
) -> list[tuple[str, dict[str, Any], Any]]:
    """Return each curve's title, its value of `by`, and its values of the covariate."""
    restore = datasets[0].recipe.types[name].restore
    if by is None:
        return [("", {}, restore(curve_grid(datasets[0], name)))]
    data = next((d for d in datasets if {name, by} <= set(d.terms.covariates)), None)
    if data is None or by == name or by in (at or {}):
        raise ValueError(
            f"by must be a model's covariate, other than {brief(name)} and any in at; "
            f"got {brief(by)}."
        )
    if len(codes := np.unique(seen := data.rows.columns[by])) > _MOST_GROUPS:
        raise ValueError(
            f"by gives a curve for each value, but {brief(by)} has {len(codes):,}. Draw some of "
            "them in turn, with at= and ax=."
        )
    return [
        (
            f"{by} = {describe_value(value)}",
            {by: value},
            restore(curve_grid(data, name, seen == code)),
        )
        for code, value in zip(codes, data.recipe.types[by].restore(codes), strict=True)
    ]
