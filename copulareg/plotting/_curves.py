"""Fitted functions with their intervals."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arguments import check_choice
from copulareg._estimators.additive import AdditiveCopulaRegressor
from copulareg._estimators.margins import ConditionalMargins
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.effects import effects
from copulareg._fits.linear import LinearCurve
from copulareg._fits.observations import Observations
from copulareg._formulas.rows import read_new
from copulareg._messages import brief, quoted
from copulareg._reporting import number
from copulareg.plotting._canvas import COLOURS, DASHES, GREY, panels, plain
from copulareg.plotting._covariates import choose_covariate, covariate_axis, label_levels, rug

_KINDS = {
    "theta": "copula parameter θ",
    "eta": "calibration function η",
    "tau": "Kendall's τ",
    "lower_tail": "lower tail dependence",
    "upper_tail": "upper tail dependence",
}


def plot_calibration(
    *models: Any,
    kind: str = "tau",
    ax: Any = None,
    covariate: str | None = None,
    at: Mapping[str, Any] | None = None,
    labels: Sequence[str] | None = None,
    level: float | None = 0.95,
    simultaneous: bool = False,
    margins: str = "estimated",
) -> Any:
    """Draw each model's dependence against a covariate, with bands, a rug and a legend.

    Parameters
    ----------
    *models : fitted estimators, searches or pipelines
    kind : {"tau", "theta", "eta", "lower_tail", "upper_tail"}, default "tau"
    ax : Axes, optional
    covariate : str, optional
        The column on the x axis; by default the first that a model uses.
    at : dict, optional
        Values for the other covariates. The default is the median, or the commonest level.
    labels : sequence of str, optional
        The legend's entries; by default the formulas.
    level, simultaneous, margins
        As in `predict_interval`. A `level` of None leaves out the bands.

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
    check_choice("kind", kind, _KINDS)
    fits = [fit_of(model) for model in models]
    datasets = [fit.data for fit in fits]
    widened = [fit.with_margin_covariates() for fit in fits]
    name, source = choose_covariate(datasets + widened, covariate)
    steps = [step for fit in fits for step in fit.origin.steps]
    is_transformed = not all(isinstance(step, ConditionalMargins) for step in steps)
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
    if isinstance(labels, str) or len(labels) != len(models):
        raise ValueError(
            f"labels must be a list with one entry for each model; got {brief(labels)}."
        )
    ax, values = panels(ax)[0], _grid(source, name)
    x = covariate_axis(ax, name, values)
    held: dict[str, Any] = {}
    for k, fit in enumerate(fits):
        own = [other for other in fit.data.terms.covariates if other != name]
        held |= {other: (at or {}).get(other, _typical(fit.data, other)) for other in own}
        grid = pd.DataFrame({name: values, **{other: held[other] for other in own}})
        rows = read_new(fit.data.recipe, fit.data.frame(grid, "the model"), "raise")
        if level is None:
            table = pd.DataFrame({"estimate": fit.predict(rows, kind)})
        else:
            table = fit.interval(rows, kind, level, simultaneous, margins)
        # A legend skips labels that start with an underscore, so a space of no width goes first.
        _draw(ax, x, table, k, re.sub("^_", "\u200b_", plain(labels[k])))
    if _is_logged(source, name):
        ax.set_xscale("log")
    if x.dtype.kind != "i":
        rug(ax, source, name)
    shown = [f"{key} = {number(v) if isinstance(v, float) else v}" for key, v in held.items()]
    ax.legend(frameon=False, title=plain("at " + ", ".join(shown)) if shown else None)
    ax.set_xlabel(ax.get_xlabel() + ", after the pipeline's steps" * is_transformed)
    ax.set_ylabel(_KINDS[kind])
    return ax


def plot_partial_effects(
    model: Any, terms: Sequence[str] | None = None, *, ax: Any = None, **options: Any
) -> Any:
    """Draw each term of an additive model on the scale of eta, with its intervals.

    Parameters
    ----------
    model : fitted AdditiveCopulaRegressor, or a search or pipeline that ends in one
    terms : sequence of str, optional
        By default every term that has a single covariate.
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
    axes = panels(ax, len(terms), 2 if len(terms) == 4 else 3, (3.6, 3.1))
    for panel, term, table in zip(axes, terms, tables, strict=True):
        name = table.columns[0]
        x = covariate_axis(panel, name, table.iloc[:, 0])
        if len(x) < 20 and x.dtype.kind == "f":
            label_levels(panel, [number(value) for value in x])
            x = np.arange(len(x))
        panel.axhline(0, color=GREY, linewidth=0.6)
        _draw(panel, x, table.iloc[:, 1:], 0, None)
        if x.dtype.kind != "i":
            rug(panel, fit.data, name)
        panel.set(title=plain(term), ylabel="effect on η")
        if ax is None and panel is not axes[0]:
            panel.sharey(axes[0])
    axes[0].autoscale(axis="y")
    return axes


def _draw(ax: Any, x: Any, table: pd.DataFrame, k: int, label: str | None) -> None:
    colour, estimate = COLOURS[k % len(COLOURS)], table["estimate"].to_numpy()
    if x.dtype.kind == "i":
        places = x + 0.08 * k
        errors = np.abs(table.iloc[:, 1:].to_numpy().T - estimate) if "lower" in table else None
        marker = "osD^"[k % 4]
        ax.errorbar(places, estimate, errors, fmt=marker, color=colour, label=label, capsize=3)
        return
    ax.plot(x, estimate, DASHES[k % len(DASHES)], color=colour, linewidth=2, label=label)
    if "lower" in table:
        ax.fill_between(x, table["lower"], table["upper"], color=colour, alpha=0.15, linewidth=0)


def _grid(data: Observations, name: str) -> Any:
    seen, kind = data.rows.columns[name], data.recipe.types[name]
    coded = [e for e in data.terms.expressions() if e.code.startswith("C(")]
    if kind.kind == "factor" or any(name in expression.variables for expression in coded):
        return kind.restore(np.unique(seen))
    spacing = np.geomspace if _is_logged(data, name) else np.linspace
    return kind.restore(spacing(seen.min(), seen.max(), 200))


def _is_logged(data: Observations, name: str) -> bool:
    logs = {f"{prefix}log{base}(_0)" for prefix in ("", "np.") for base in ("", "2", "10")}
    return any(e.code in logs and name in e.variables for e in data.terms.expressions())


def _typical(data: Observations, name: str) -> Any:
    seen, kind = data.rows.columns[name], data.recipe.types[name]
    if kind.kind == "factor":
        return kind.levels[np.bincount(seen.astype(int), data.weights).argmax()]
    return kind.restore(np.sort(seen)[[len(seen) // 2]])[0]
