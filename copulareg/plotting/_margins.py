"""Each response beside its fitted margin."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from copulareg._arrays import Array, thinned
from copulareg._data.grids import curve_grid, is_logged, rows_at, rows_in_groups
from copulareg._estimators.wrappers import margins_in
from copulareg._formula.terms import outcome_of
from copulareg._margins.margins import Margins
from copulareg._reporting import describe_value
from copulareg.plotting._canvas import (
    BARS,
    COLOURS,
    DASHES,
    GREY,
    legend_below,
    legend_inside,
    legible,
    panels,
    plain,
)
from copulareg.plotting._covariates import choose_covariate, held_values, place
from copulareg.plotting._curves import legend_title

_SHARES = (0.9, 0.5, 0.1)
# A response with at most this many values is drawn by its chances, and not by its quantiles.
_FEW_VALUES = 6
_MOST_POINTS, _BINS = 2000, 10


@legible
def plot_margins(
    model: Any, *, covariate: str | None = None, at: Mapping[str, Any] | None = None, ax: Any = None
) -> Any:
    """Draw each response against a covariate, with its fitted median and outer deciles.

    A response with few values gets its chance of exceeding each, beside the shares among the rows.
    Margins with no covariate, such as `CustomMargins`, get a histogram that should be flat.

    Parameters
    ----------
    model : fitted margins, or a pipeline, search or Analysis that has some
    covariate, at
        As in `plot_calibration`. The points are the rows at the held level of each factor.
    ax : array of Axes, optional
        One for each response.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> from copulareg import ConditionalMargins
    >>> from copulareg.plotting import plot_margins
    >>> df = load_diabetes(scaled=False, as_frame=True).frame
    >>> [ax.get_ylabel() for ax in plot_margins(ConditionalMargins("s1 + s2 ~ s(age)").fit(df))]
    ['s1', 's2']
    """
    margins = margins_in(model)
    data = margins.data
    axes = panels(ax, len(margins.each), 3, (4.6, 4))
    if not data.terms.covariates and covariate is None:
        for margin, panel, label in zip(margins.each, axes, margins.outcomes, strict=True):
            _histogram(panel, margin.training_cells(), data.weights, label)
        return axes
    name = choose_covariate([data], covariate)[0]
    held = held_values(data, at, name)
    for k, panel in enumerate(axes):
        _against(panel, margins, k, name, held)
        (legend_below if ax is None else legend_inside)(panel, legend_title(held, None, False))
        if is_logged(data, name):
            panel.set_xscale("log")
    return axes


def _against(ax: Any, margins: Margins, k: int, name: str, held: dict[str, Any]) -> None:
    data, margin = margins.data, margins.each[k]
    inside, restore = rows_in_groups(data, held), data.recipe.types[name].restore
    inside = np.arange(len(data.rows))[inside]
    inside = inside[~data.responses.is_missing[inside, k]]
    (low, high), weights = (end[inside, k] for end in data.ends), data.weights[inside]
    grid, outcome = restore(curve_grid(data, name, inside)), outcome_of(data.terms.responses[k])
    rows, x, seen = (
        rows_at(data, name, grid, held),
        place(ax, data, name, grid),
        data.rows.columns[name][inside],
    )
    style = "o" if data.recipe.is_factor(name) else ""
    if (low == high).all() and len(values := np.unique(low)) <= _FEW_VALUES:
        group = np.quantile(seen, np.arange(1, _BINS) / _BINS).searchsorted(seen)
        groups = [np.flatnonzero(group == g) for g in np.unique(group)]
        middles = restore(np.array([np.sort(seen[g])[len(g) // 2] for g in groups]))
        labels = data.recipe.type_of(outcome).restore(values)
        for j, value in enumerate(values[:-1]):
            chance = 1 - margin.cdf(rows, np.full(len(rows), value))
            ax.plot(
                x,
                chance,
                style or DASHES[j % 4],
                color=COLOURS[j],
                label=plain(f"> {describe_value(labels[j])}"),
            )
            shares = [np.average(low[g] > value, weights=weights[g]) for g in groups]
            ax.plot(place(ax, data, name, middles), shares, "x", color=COLOURS[j])
        ax.set_ylabel(plain(f"chance for {outcome.label}"))
        return
    some = thinned(np.arange(len(low)), _MOST_POINTS)
    shown = np.where(np.isinf(low), high, np.where(np.isinf(high), low, (low + high) / 2))
    for is_exact, marker, label in ((True, ".", None), (False, "+", "censored")):
        if len(index := some[(low == high)[some] == is_exact]):
            where = place(ax, data, name, restore(seen[index]))
            ax.plot(where, shown[index], marker, color=GREY, alpha=0.25, markersize=4, label=label)
    for share in _SHARES:
        quantiles = margin.quantile(rows, np.full(len(rows), share))
        line = style or ("-" if share == 0.5 else "--")
        ax.plot(x, quantiles, line, color=COLOURS[share != 0.5], label=f"{share:.0%} quantile")
    ax.set_ylabel(plain(outcome.label))


def _histogram(ax: Any, cells: Array, weights: Array, label: str) -> None:
    """Spread each row's weight evenly over its interval."""
    edges, upper, lower = np.linspace(0, 1, _BINS + 1), cells[:, :1], cells[:, -1:]
    below = np.clip((edges - lower) / np.maximum(upper - lower, 1e-300), 0, 1)
    ax.bar(
        edges[:-1],
        np.diff(weights @ below) / weights.sum() * _BINS,
        1 / _BINS,
        align="edge",
        **BARS,
    )
    ax.axhline(1, color=GREY, linestyle=":")
    ax.set(xlabel=plain(f"{label}, uniform"), ylabel="density")
