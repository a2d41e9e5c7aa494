"""The terms of an additive model, one at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from copulareg._arrays import thinned
from copulareg._curves.effects import effects
from copulareg._curves.linear import LinearCurve
from copulareg._data.observations import Observations
from copulareg._estimators.additive import AdditiveCopulaRegressor
from copulareg._estimators.wrappers import fit_of
from copulareg._reporting import number
from copulareg.plotting._canvas import GREY, legible, panels, plain
from copulareg.plotting._covariates import covariate_axis, label_levels, rug
from copulareg.plotting._curves import draw_curve

# A surface is left blank where no row lies within this share of the covariates' ranges.
_TOO_FAR = 0.1


@legible
def plot_partial_effects(
    model: Any, terms: Sequence[str] | None = None, *, ax: Any = None, **options: Any
) -> Any:
    """Draw each term of an additive model on the scale of eta, with its intervals.

    A surface gets contours. They are dotted where the interval holds zero, and left blank far
    from any row.

    Parameters
    ----------
    model : fitted AdditiveCopulaRegressor, or a search or pipeline that ends in one
    terms : sequence of str, optional
        By default every surface, and every term that has a single covariate.
    ax : array of Axes, optional
        One for each term.
    **options
        `level`, `simultaneous` and `margins`, as in `partial_effect`.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> from copulareg import AdditiveCopulaRegressor
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> from copulareg.plotting import plot_partial_effects
    >>> df = make_acar_craiu_yao("M2", random_state=0)
    >>> len(plot_partial_effects(AdditiveCopulaRegressor("u1 + u2 ~ s(x)").fit(df)))
    1
    """
    fit = fit_of(model)
    estimator = fit.origin.estimator
    known = isinstance(fit.curve, LinearCurve) and effects(fit.curve)
    if not known or not isinstance(estimator, AdditiveCopulaRegressor):
        raise ValueError(
            "Partial effects belong to the terms of an AdditiveCopulaRegressor. "
            "For any other model, use plot_calibration."
        )
    terms = [terms] if isinstance(terms, str) else list(terms or known)
    tables = [estimator.partial_effect(term, **options) for term in terms]
    width = 4.4 if any(len(known[term][0]) == 2 for term in terms) else 3.6
    axes = panels(ax, len(terms), 2 if len(terms) == 4 else 3, (width, 3.1))
    curves: list[Any] = []
    for panel, term, table in zip(axes, terms, tables, strict=True):
        panel.set_title(plain(term))
        if len(known[term][0]) == 2:
            _draw_surface(panel, fit.data, table)
            continue
        _draw_effect(panel, fit.data, table)
        if ax is None and curves:
            panel.sharey(curves[0])
        curves.append(panel)
    for panel in curves[:1]:
        panel.autoscale(axis="y")
    return axes


def _draw_effect(ax: Any, data: Observations, table: pd.DataFrame) -> None:
    name = table.columns[0]
    x = covariate_axis(ax, name, table.iloc[:, 0])
    if len(x) < 20 and x.dtype.kind == "f":
        label_levels(ax, [number(value) for value in x])
        x = np.arange(len(x))
    ax.axhline(0, color=GREY, linewidth=0.6)
    draw_curve(ax, x, table.iloc[:, 1:], 0, None)
    if x.dtype.kind != "i":
        rug(ax, data, name)
    ax.set_ylabel("effect on η")


def _draw_surface(ax: Any, data: Observations, table: pd.DataFrame) -> None:
    from matplotlib.ticker import MaxNLocator

    names, side = table.columns[:2], round(len(table) ** 0.5)
    x, y = (
        covariate_axis(ax, name, table.iloc[:, k], "xy"[k]).reshape(side, side)
        for k, name in enumerate(names)
    )
    estimate, lower, upper = table.iloc[:, 2:].to_numpy().T.reshape(3, side, side)
    seen = thinned(np.column_stack([data.rows.columns[name] for name in names]), 20_000)
    places = np.stack(np.meshgrid(*[np.linspace(0, 1, side)] * 2), axis=-1)
    tree = KDTree((seen - seen.min(axis=0)) / np.ptp(seen, axis=0))
    # A covariate with a few values has gaps that are no sign of extrapolation.
    gaps = [0.75 / (len(np.unique(column)) - 1) for column in seen.T]
    is_far = tree.query(places)[0] > max(_TOO_FAR, *gaps)
    top = max(np.abs(estimate[~is_far]).max(), 0.05 * np.median(upper - lower))
    shown, levels = np.ma.array(estimate, mask=is_far), MaxNLocator(12).tick_values(-top, top)
    filled = ax.contourf(x, y, shown, levels, cmap="RdBu_r")
    ax.contour(x, y, shown, levels, colors=GREY, linewidths=0.4)
    doubt = np.ma.array(np.minimum(-lower, upper), mask=is_far)
    ax.contourf(x, y, doubt, [0, np.inf], colors="none", hatches=["."])
    ax.figure.colorbar(filled, ax=ax, label="effect on η")
