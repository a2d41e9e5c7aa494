"""The covariate along the x axis."""

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import thinned
from copulareg._data.grids import typical
from copulareg._data.observations import Observations
from copulareg._messages import brief, quoted
from copulareg._tables.columns import read_column
from copulareg.plotting._canvas import GREY, plain

# A longer line of slanted text would leave the panel no room.
_LONGEST_SLANTED = 32


def covariate_axis(ax: Any, name: str, values: Any, side: str = "x") -> Any:
    """Label an axis, and return the values in a form that matplotlib can draw.

    A factor's are whole numbers, and all others are floats or dates.
    """
    values, axis = pd.Series(values), getattr(ax, f"{side}axis")
    axis.set_label_text(plain(name) + (" (days)" if values.dtype.kind == "m" else ""))
    if values.dtype.kind == "M":
        from matplotlib import dates

        locator = dates.AutoDateLocator()
        axis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
        return values.dt.tz_localize(None).to_numpy()
    if isinstance(values.dtype, pd.CategoricalDtype):
        label_levels(ax, values.cat.categories)
        return values.cat.codes.to_numpy()
    if values.dtype.kind in "iuf" and (values % 1 == 0).all():
        from matplotlib.ticker import MaxNLocator

        axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    return read_column(name, values).values if values.dtype.kind == "m" else values.to_numpy()


def place(ax: Any, data: Observations, name: str, values: Any) -> Any:
    """Do as `covariate_axis` for a model's column, which C(...) may have made a factor."""
    if data.recipe.is_factor(name):
        levels = data.recipe.types[name].restore(np.unique(data.rows.columns[name]))
        values = pd.Categorical(values, list(levels)).rename_categories(_level_names(levels))
    return covariate_axis(ax, name, values)


def _level_names(levels: Any) -> list[Any]:
    return [
        int(level) if isinstance(level, float) and level % 1 == 0 else level for level in levels
    ]


def label_levels(ax: Any, levels: Any) -> None:
    """Mark the positions 0, 1, ... of the x axis with a factor's levels, in their order."""
    labels = [str(level) for level in levels]
    # In points. A letter is about 0.62 of its size wide.
    cell = ax.get_position(original=True).width * ax.figure.get_figwidth() * 72 / len(labels)
    room = int(cell / (0.62 * ax.xaxis.label.get_fontsize()))
    wrapped = [
        textwrap.wrap(text, max(room, 1), break_long_words=False) or [text] for text in labels
    ]
    fits = all(len(lines) <= 2 and max(map(len, lines)) <= room for lines in wrapped)
    slant = {"rotation": 30, "ha": "right", "rotation_mode": "anchor"}
    if room < 3:
        slant = {"rotation": 90}
    slanted = [textwrap.fill(text, _LONGEST_SLANTED) for text in labels]
    labels = ["\n".join(lines) for lines in wrapped] if fits else slanted
    ax.set_xticks(range(len(labels)), [*map(plain, labels)], **({} if fits else slant))
    ax.set_xlim(-0.5, len(levels) - 0.5)


def rug(ax: Any, data: Observations, name: str) -> None:
    values = np.unique(thinned(np.sort(data.rows.columns[name]), 500))
    x = covariate_axis(ax, name, data.recipe.types[name].restore(values))
    style = {"color": GREY, "alpha": 0.5, "markeredgewidth": 0.6, "markersize": 8}
    ax.plot(x, np.full(len(x), 0.015), "|", transform=ax.get_xaxis_transform(), **style)


def choose_covariate(
    datasets: list[Observations], covariate: str | None, besides: str | None = None
) -> tuple[str, Observations]:
    """Return the named covariate, or else the first `besides` one, with a model that uses it."""
    users: dict[str, Observations] = {}
    for data in datasets:
        for name in data.terms.covariates:
            users.setdefault(name, data)
    if not users:
        raise ValueError("The model has no covariate to plot against. Add a model that has one.")
    if covariate is not None and covariate not in users:
        raise ValueError(f"covariate must be one of {quoted(users)}; got {covariate!r}.")
    name = min(users, key=lambda name: name == besides) if covariate is None else covariate
    return name, users[name]


def held_values(
    data: Observations, at: Mapping[str, Any] | None, *shown: str | None
) -> dict[str, Any]:
    """Return where the covariates that are not shown are held: as in `at`, or else typically."""
    others = [name for name in data.terms.covariates if name not in shown]
    if at and (not set(at) <= set(others) or any(map(np.ndim, at.values()))):
        raise ValueError(f"at takes one value for any of {quoted(others)}; got {brief(at)}.")
    return {name: (at or {}).get(name, typical(data, name)) for name in others}
