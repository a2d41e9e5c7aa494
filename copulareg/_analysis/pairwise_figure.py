"""The figure of an analysis of several responses: a triangle of their pairs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from copulareg._analysis.conclusion import p_in_words
from copulareg._analysis.measure_words import Words
from copulareg._analysis.models import ALPHA
from copulareg._analysis.result import Analysis
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import collected_findings
from copulareg.plotting import plot_calibration
from copulareg.plotting._canvas import GREY, legible, plain

# A panel's width and height in inches, and the least that the whole figure has.
_PANEL, _SMALLEST = np.array([1.7, 1.45]), np.array([6.0, 5.0])


def grid_of(n_responses: int) -> tuple[int, int, tuple[float, float]]:
    """Return the number of panels, that of their columns, and the size of each."""
    side = n_responses - 1
    return side**2, side, (*np.maximum(_PANEL, _SMALLEST / side),)


@legible
def draw_pairs(
    results: Mapping[tuple[str, str], Analysis],
    pairs: pd.DataFrame,
    covariate: str | None,
    axes: Any,
    options: dict[str, Any],
) -> Any:
    """Each panel has one pair, with its adjusted p-value, in grey unless that passes."""
    names, fit = [*dict.fromkeys(np.ravel([*results]))], fit_of(next(iter(results.values())))
    axes, kind = axes.reshape(len(names) - 1, -1), fit.measure(options.pop("kind", None))
    is_curve = covariate is not None and not fit.data.recipe.is_factor(covariate)
    for (first, second, estimate, lower, upper, _, pvalue, *_), result in zip(
        pairs.to_numpy(), results.values(), strict=True
    ):
        row, column = names.index(second) - 1, names.index(first)
        panel = axes[row, column]
        if covariate is None:
            panel.errorbar(0, estimate, [[estimate - lower], [upper - estimate]], fmt="o")
            panel.set_xticks([])
        else:
            # The report already has any warning.
            with collected_findings():
                arguments: Any = {"kind": kind, "simultaneous": is_curve} | options
                plot_calibration(result, ax=panel, covariate=covariate, **arguments)
        if (legend := panel.get_legend()) and (row or not options.get("by")):
            legend.remove()
        is_last, is_clear = row == len(axes) - 1, pvalue <= ALPHA
        style = {} if is_clear else {"color": GREY}
        panel.set_title(p_in_words(pvalue), size="small", pad=2, **style)
        panel.set(xlabel=plain(first) * is_last, ylabel=plain(second) * (not column))
        panel.tick_params(labelsize="x-small", labelbottom=is_last, labelleft=not column)
    shown = axes[np.tril_indices(len(axes))]
    ends = np.array([panel.get_ylim() for panel in shown])
    for panel in shown:
        panel.set_ylim(ends.min(), ends.max())
    for panel in axes[np.triu_indices(len(axes), 1)]:
        panel.set_axis_off()
    against = f" against {plain(covariate)}" * (covariate is not None)
    limits = f"{options.get('level', 0.95):.0%} {'bands' if is_curve else 'intervals'}"
    key = f"{Words.of(kind, fit.tail).heading}{against}\n{limits}, and adjusted p-values"
    axes[0, -1].text(
        1, 1, key, ha="right", va="top", transform=axes[0, -1].transAxes, in_layout=False
    )
    return axes
