"""The axes and the colours of all plots."""

import re
from typing import Any

import numpy as np

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")
GREY = "0.35"
BARS = {"color": COLOURS[0], "alpha": 0.6, "edgecolor": "white"}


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


def legend_below(ax: Any, title: str | None) -> None:
    """Below the axes, a legend cannot cover a band or any points."""
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.16), "frameon": False}
    ax.legend(title=title, ncols=2, fontsize="small", title_fontsize="small", **place)
