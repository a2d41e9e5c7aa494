"""Axes, colours and labels that all plots share."""

from typing import Any

import numpy as np
import pandas as pd

from copulareg._common import Array, quoted
from copulareg._estimators.training import Training

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "0.35"


def panels(ax: Any, count: int = 1, columns: int = 3, size: tuple[float, float] = (6.4, 4)) -> Any:
    """Return a flat array of `count` Axes: the user's, or those of a new figure."""
    try:
        import matplotlib.pyplot as plt
    except ImportError:
        raise ImportError('Plots need matplotlib: pip install "copulareg[plot]".') from None
    if ax is not None:
        if len(axes := np.ravel(ax)) != count:
            raise ValueError(f"This plot needs {count} Axes in ax; got {len(axes)}.")
        return axes
    columns = min(columns, count)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def plain(text: Any) -> str:
    """Keep matplotlib from typesetting a user's name as mathematics."""
    return str(text).replace("$", r"\$")


def covariate_axis(ax: Any, name: str, values: Any) -> Any:
    """Label the x axis, and return the values in a form that matplotlib can draw."""
    values = pd.Series(values)
    ax.set_xlabel(plain(name) + (" (days)" if values.dtype.kind == "m" else ""))
    if values.dtype.kind == "M":
        from matplotlib import dates

        locator = dates.AutoDateLocator()
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        return values.dt.tz_localize(None).to_numpy()
    if isinstance(values.dtype, pd.CategoricalDtype):
        return np.array([plain(value) for value in values])
    return (values / pd.Timedelta(days=1) if values.dtype.kind == "m" else values).to_numpy()


def rug(ax: Any, training: Training, name: str) -> None:
    values = np.unique(thinned(np.sort(training.rows.columns[name]), 500))
    x = covariate_axis(ax, name, training.recipe.types[name].restore(values))
    style = {"color": GREY, "alpha": 0.5, "markeredgewidth": 0.6, "markersize": 8}
    ax.plot(x, np.full(len(x), 0.015), "|", transform=ax.get_xaxis_transform(), **style)


def thinned(values: Array, most: int) -> Array:
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]


def choose_covariate(trainings: list[Training], covariate: str | None) -> tuple[str, Training]:
    """Return the named covariate, or else the first, with a model that uses it."""
    found: dict[str, Training] = {}
    for training in trainings:
        for name in training.recipe.terms.covariates:
            found.setdefault(name, training)
    if not found:
        raise ValueError("The model has no covariate to plot against. Add a model that has one.")
    if covariate is not None and covariate not in found:
        raise ValueError(f"covariate must be one of {quoted(found)}; got {covariate!r}.")
    name = next(iter(found)) if covariate is None else covariate
    return name, found[name]
