"""The leading pairs of a screen."""

from typing import Any

import numpy as np
import pandas as pd

from copulareg._arguments import check_count
from copulareg._messages import brief
from copulareg._tables.columns import ColumnType
from copulareg.plotting._canvas import GREY, legible, panels, plain
from copulareg.plotting._covariates import covariate_axis
from copulareg.plotting._curves import draw_curve, legend_title

_MOST_PAIRS = 50


@legible
def plot_screen(screen: pd.DataFrame, n_pairs: int = 6, *, ax: Any = None) -> Any:
    """Draw Kendall's tau against the first covariate, for the first pairs of a screen.

    The pairs were picked for their curves, which therefore overstate the change, and get no bands.

    Parameters
    ----------
    screen : DataFrame
        A result of `screen_pairs`, or some of its first 50 rows.
    n_pairs : int, default 6
    ax : array of Axes, optional
        One for each pair.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> from copulareg import screen_pairs
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> from copulareg.plotting import plot_screen
    >>> screen = screen_pairs("~ s(x)", make_acar_craiu_yao("M1", random_state=0), ["u1", "u2"])
    >>> plot_screen(screen)[0].get_xlabel()
    'x'
    """
    check_count("n_pairs", n_pairs, _MOST_PAIRS)
    if "curves" not in getattr(screen, "attrs", ()) or screen["pvalue"].isna().all():
        raise ValueError("plot_screen needs a result of screen_pairs, with a pair that was tested.")
    axis, leading = screen.attrs["axis"], screen.dropna(subset="pvalue").head(n_pairs)
    curves = {(first, second): tau for first, second, tau in screen.attrs["curves"]}
    pairs = list(zip(leading["first"], leading["second"], strict=True))
    if absent := [pair for pair in pairs if pair not in curves]:
        raise ValueError(
            f"A screen keeps the curves of its first {len(curves)} pairs, and {brief(absent[0])} "
            "is not among those. Screen it again in pairs=, or use analyze."
        )
    points = axis["points"]
    is_factor = axis["kind"] == "factor"
    values = (
        pd.Categorical(points, points)
        if is_factor
        else ColumnType(axis["kind"]).restore(np.array(points))
    )
    axes = panels(ax, len(pairs), 3, (3.6, 3))
    for panel, pair, tau, qvalue in zip(
        axes, pairs, leading["tau"], leading["qvalue"], strict=True
    ):
        x = covariate_axis(panel, axis["covariate"], values)
        panel.axhline(tau, color=GREY, dashes=(4, 3), linewidth=1, label="if constant")
        draw_curve(panel, x, pd.DataFrame({"estimate": curves[pair]}), 0, "estimate")
        panel.set_title(plain(f"{pair[0]} and {pair[1]}\nq = {qvalue:.2g}"), fontsize="medium")
        panel.set_ylabel("Kendall's τ")
    for panel in axes[1:]:
        panel.sharey(axes[0])
    axes[0].autoscale(axis="y")
    axes[0].legend(frameon=False, fontsize="small", title=legend_title(axis["held"], None, False))
    return axes
