"""Plots of the responses themselves."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from copulareg._arguments import check_count
from copulareg._arrays import Array, thinned
from copulareg._checks.distribution import rosenblatt
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._tables.columns import ColumnType
from copulareg.plotting._canvas import COLOURS, GREY, legible, panels, plain
from copulareg.plotting._covariates import choose_covariate, covariate_axis

# More points than this only blot a panel.
_MOST_POINTS = 2000
# Fifty rows of panels, which is about as tall as a figure can be saved.
_MAX_SLICES = 200
# Enough points in a rectangle that some lie near the ridge of a strong dependence.
_CANDIDATES = 40
_CONTOUR_MASSES = (0.95, 0.8, 0.5)


@legible
def plot_slices(
    model: Any, n_slices: int = 3, *, covariate: str | None = None, ax: Any = None
) -> Any:
    """Draw the pairs in slices of a covariate, as normal scores, with the fitted contours.

    The contours hold 50%, 80% and 95% of the fitted distribution in each slice. A pair of
    intervals is drawn at a random point inside them, where the fitted copula would put it.

    Parameters
    ----------
    model : fitted estimator, search, pipeline or Analysis
    n_slices : int, default 3
        Slices have about equal counts. A factor gets one for each level.
    covariate : str, optional
        By default the model's first.
    ax : array of Axes, optional
        One for each slice.

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> from copulareg import ParametricCalibration
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> from copulareg.plotting import plot_slices
    >>> df = make_acar_craiu_yao("M1", random_state=0)
    >>> len(plot_slices(ParametricCalibration("u1 + u2 ~ x").fit(df), 2))
    2
    """
    check_count("n_slices", n_slices, _MAX_SLICES)
    fit = fit_of(model)
    data, names = fit.with_margin_covariates(), fit.outcome_names()
    slices = {"all rows": np.arange(len(data.rows))}
    if (data.terms.covariates and n_slices > 1) or covariate is not None:
        name, _ = choose_covariate([data], covariate)
        count = _MAX_SLICES if data.recipe.is_factor(name) else n_slices
        slices = _slices(name, data.rows.columns[name], data.recipe.types[name], count)
    theta, z = fit.theta(), ndtri(_points_from_fit(fit))
    grid = np.stack(np.meshgrid(*[np.linspace(-3.6, 3.6, 145)] * 2))
    u, normal = ndtr(grid.reshape(2, -1).T), np.exp(-(grid**2).sum(axis=0) / 2)
    axes = panels(ax, len(slices), 4, (3.2, 3.5))
    for panel, (title, rows) in zip(axes, slices.items(), strict=True):
        _scatter(panel, *z[rows].T)
        typical = np.quantile(theta[rows], np.linspace(0.05, 0.95, 10), method="nearest")
        density = sum(np.exp(fit.family.logpdf(u, t)) for t in typical) * normal.ravel()
        ordered = np.sort(density)[::-1]
        levels = ordered[np.cumsum(ordered / ordered.sum()).searchsorted(_CONTOUR_MASSES)]
        heights = density.reshape(normal.shape)
        panel.contour(*grid, heights, levels, colors=COLOURS[1], linewidths=1.2)
        tau = np.average(fit.family.tau(theta[rows]), weights=data.weights[rows])
        panel.set_title(f"{plain(title)}\nfitted τ = {tau:.2f}", fontsize="medium")
        panel.set(xlim=(-3.6, 3.6), ylim=(-3.6, 3.6), aspect="equal")
        panel.set(
            xlabel=plain(f"{names[0]}, normal score"), ylabel=plain(f"{names[1]}, normal score")
        )
    if data.has_intervals and np.not_equal(*data.ends).mean() > 0.01:
        note = "tied or censored values are\ndrawn at random from the fit"
        axes[0].text(0.03, 0.97, note, va="top", fontsize="x-small", transform=axes[0].transAxes)
    return axes


@legible
def plot_diagnostics(model: Any, *, covariate: str | None = None, ax: Any = None) -> Any:
    """Draw what `diagnose` tests, in six panels.

    The first row shows each response against a covariate, and the Rosenblatt residual against
    the first response; their quartiles should follow the dotted lines. The second row has
    their histograms within thirds of that axis, which should each be flat. An interval is drawn
    at a random point inside it.

    Parameters
    ----------
    model : fitted estimator, search, pipeline or Analysis
    covariate : str, optional
        By default the model's first, or the row number if it has none.
    ax : array of six Axes, optional

    Returns
    -------
    array of Axes

    Examples
    --------
    >>> from copulareg import ParametricCalibration
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> from copulareg.plotting import plot_diagnostics
    >>> df = make_acar_craiu_yao("M1", random_state=0)
    >>> len(plot_diagnostics(ParametricCalibration("u1 + u2 ~ x").fit(df)))
    6
    """
    fit = fit_of(model)
    data, names = fit.with_margin_covariates(), [f"{n}, uniform" for n in fit.outcome_names()]
    sides, rng = (
        (
            *(data.responses.one(k).table for k in (0, 1)),
            rosenblatt(fit.data, fit.family, fit.theta(), 0),
        ),
        np.random.default_rng(0),
    )
    u = np.column_stack([s[:, 0] + rng.random(len(s)) * (s[:, -1] - s[:, 0]) for s in sides])
    name, x, kind = "row", np.arange(len(u), dtype=float), ColumnType("number")
    if covariate or data.terms.covariates:
        name, _ = choose_covariate([data], covariate)
        x, kind = data.rows.columns[name], data.recipe.types[name]
    axes = panels(ax, 6, 3, (3.5, 2.9))
    across = [(name, x, kind)] * 2 + [(names[0], u[:, 0], ColumnType("number"))]
    for k, label in enumerate([*names, "Rosenblatt residual"]):
        axis_name, position, kind = across[k]
        _scatter(axes[k], covariate_axis(axes[k], axis_name, kind.restore(position)), u[:, k])
        groups = _groups(position, int(np.clip(len(u) // 60, 2, 10)))
        middles = np.array([np.sort(position[rows])[len(rows) // 2] for rows in groups])
        quartiles = [np.quantile(u[rows, k], [0.25, 0.5, 0.75]) for rows in groups]
        places = covariate_axis(axes[k], axis_name, kind.restore(middles))
        axes[k].plot(places, quartiles, color=COLOURS[1])
        for share in (0.25, 0.5, 0.75):
            axes[k].axhline(share, color="black", linestyle=":", linewidth=1)
        axes[k].set(ylabel=plain(label), ylim=(0, 1))
        _histograms(axes[k + 3], u[:, k], data.weights, _slices(axis_name, position, kind, 3))
        axes[k + 3].set(xlabel=plain(label), ylabel="density")
    return axes


def _histograms(ax: Any, u: Array, weights: Array, slices: dict[str, Array]) -> None:
    """Draw one histogram for each slice. Over all rows, ranks would be flat by construction."""
    bins = int(np.clip(len(u) // len(slices) // 30, 4, 10))
    for (title, rows), colour in zip(slices.items(), COLOURS, strict=False):
        heights, edges = np.histogram(u[rows], bins, (0, 1), weights=weights[rows], density=True)
        ax.stairs(heights, edges, baseline=None, color=colour, linewidth=1.5, label=plain(title))
    ax.axhline(1, color=GREY, linestyle=":")
    ax.set_ylim(0, max(2, ax.get_ylim()[1]))
    ax.legend(frameon=False, fontsize="x-small", loc="best")


def _points_from_fit(fit: Fit) -> Array:
    """Return each pair, or the one among random points in its rectangle that a draw picks."""
    if not fit.data.has_intervals:
        return fit.data.responses.middles
    (low, high), theta, rng = fit.data.ends, fit.theta(), np.random.default_rng(0)
    best, points = np.full(len(low), -np.inf), high.copy()
    for _ in range(_CANDIDATES):
        drawn = np.clip(low + rng.random(low.shape) * (high - low), 1e-12, 1 - 1e-12)
        # The largest log-density plus Gumbel noise is a draw in proportion to the density.
        score = fit.family.logpdf(drawn, theta) + rng.gumbel(size=len(low))
        points[score > best], best = drawn[score > best], np.maximum(best, score)
    return points


def _scatter(ax: Any, x: Array, y: Array) -> None:
    rows = thinned(np.arange(len(x)), _MOST_POINTS)
    alpha = float(np.clip(150 / len(rows), 0.2, 0.6))
    ax.scatter(x[rows], y[rows], s=9, color=COLOURS[0], alpha=alpha, linewidths=0)


def _groups(x: Array, count: int) -> list[Array]:
    """Split the rows at quantiles of x, keeping ties together."""
    distinct = np.unique(x)
    cuts = distinct if len(distinct) <= count else np.quantile(x, np.arange(1, count) / count)
    member = cuts.searchsorted(x)
    return [np.flatnonzero(member == k) for k in np.unique(member)]


def _slices(name: str, x: Array, kind: ColumnType, count: int) -> dict[str, Array]:
    slices = {}
    for rows in _groups(x, len(kind.levels) or count):
        limits = pd.Series(kind.restore(np.array([x[rows].min(), x[rows].max()])))
        if kind.kind == "number":
            decimals = max(0, 2 - int(np.floor(np.log10(np.ptp(x))))) if (x % 1).any() else 0
            limits = limits.map(f"{{:.{decimals}f}}".format)
        elif kind.kind != "factor":
            limits = limits.dt.round("D" if np.ptp(x) > 30 else "s")
        slices[f"{name}: {' to '.join(dict.fromkeys(limits.astype(str)))}"] = rows
    return slices
