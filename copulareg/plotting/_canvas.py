"""The axes and the colours of all plots."""

import re
import textwrap
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec

import numpy as np

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "0.35"
BARS = {"color": COLOURS[0], "alpha": 0.6, "edgecolor": "white"}
# The mean width of a letter, as a share of its size.
LETTER_WIDTH = 0.56
# In points.
_SMALL_PANEL = 300

Arguments = ParamSpec("Arguments")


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
    return add_panels(plt.figure(layout="constrained"), count, columns, size)


def add_panels(figure: Any, count: int, columns: int, size: tuple[float, float]) -> Any:
    columns = min(columns, count)
    rows = -(-count // columns)
    figure.set_size_inches(size[0] * columns, size[1] * rows)
    axes = np.array([figure.add_subplot(rows, columns, k + 1) for k in range(count)])
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def plain(text: Any) -> str:
    """Keep matplotlib from typesetting a user's name as mathematics, or hiding it from a legend."""
    return re.sub("^_", "\u200b_", str(text).replace("$", r"\$"))


def legend_inside(ax: Any, title: str | None) -> None:
    """A small panel gets small type, in a strip that is kept clear above what it draws."""
    if _size_of(ax)[0] > _SMALL_PANEL:
        ax.legend(title=title, frameon=False)
        return
    labels = ax.get_legend_handles_labels()[1]
    columns = max(min(len(labels), 32 // max(map(len, labels), default=1) - 1), 1)
    ax.margins(y=0.15 + 0.15 * np.ceil(len(labels) / columns))
    style = {"fontsize": "x-small", "title_fontsize": "x-small", "borderaxespad": 0.1}
    ax.legend(title=title, frameon=False, loc="upper center", ncols=columns, **style)


def legend_below(ax: Any, title: str | None) -> None:
    """Below the axes and their labels, a legend cannot cover a band or any points."""
    from matplotlib.transforms import offset_copy

    _wrap_texts(ax)
    depth = (ax.bbox.y0 - ax.xaxis.get_tightbbox().y0) / ax.figure.dpi
    under = offset_copy(ax.transAxes, ax.figure, y=-depth)
    longest = max(map(len, ax.get_legend_handles_labels()[1]))
    columns = 2 if 2 * (longest + 8) * 8 * LETTER_WIDTH < _size_of(ax)[0] else 1
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "bbox_transform": under}
    sizes = {"fontsize": "small", "title_fontsize": "small"}
    ax.legend(title=title, ncols=columns, frameon=False, **sizes, **place)


def _size_of(ax: Any) -> Any:
    """Return the width and the height, in points."""
    return ax.get_position(original=True).size * ax.figure.get_size_inches() * 72


def legible(plot: Callable[Arguments, Any]) -> Callable[Arguments, Any]:
    """Make a plot wrap its titles, axis labels and legends to the size of their panels."""

    @wraps(plot)
    def wrapping(*arguments: Arguments.args, **options: Arguments.kwargs) -> Any:
        axes = plot(*arguments, **options)
        for ax in filter(None, np.ravel(axes)):
            _wrap_texts(ax)
        return axes

    return wrapping


def _wrap_texts(ax: Any) -> None:
    width, height = _size_of(ax)

    def wrapped(text: str, size: float, room: float) -> str:
        letters = max(int(room / (LETTER_WIDTH * size)), 16)
        return "\n".join(textwrap.fill(line, letters) for line in text.split("\n"))

    for place in ("left", "center"):
        if title := ax.get_title(place):
            ax.set_title(wrapped(title, 10, width), loc=place, fontsize=10)
    texts = {ax.xaxis.label: width, ax.yaxis.label: height}
    if legend := ax.get_legend():
        texts |= dict.fromkeys(legend.get_texts(), width - 30)
        texts[legend.get_title()] = width
    for text, room in texts.items():
        text.set_text(wrapped(text.get_text(), text.get_fontsize(), room))
