"""The figure of an analysis."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from copulareg._analysis.measure_words import Words
from copulareg._curves.effects import effects
from copulareg._curves.linear import LinearCurve
from copulareg._data.observations import Observations
from copulareg._estimators.wrappers import ModelHolder, fit_of
from copulareg._findings import collected_findings
from copulareg._fits.fit import Fit
from copulareg._formula.recipe import Recipe
from copulareg._formula.rewrite import parts_of, terms_of
from copulareg._messages import listed
from copulareg._prediction.averages import average
from copulareg._prediction.kendall import kernel_tau
from copulareg.plotting import plot_calibration, plot_partial_effects, plot_slices
from copulareg.plotting._canvas import GREY, add_panels, legend_below, legible, panels, plain

# More curves than this cannot be told apart.
_MOST_GROUPS = 6
_DEFAULTS: dict[str, Any] = {"simultaneous": True, "level": 0.95}


@legible
def draw(
    model: ModelHolder,
    covariate: str | None,
    check: bool,
    ax: Any,
    options: dict[str, Any],
    is_own_figure: bool,
) -> Any:
    """In the user's own axes, a legend stays inside."""
    fit = fit_of(model)
    if not fit.data.terms.covariates and covariate is None:
        return plot_slices(model, 1, ax=ax)[0]
    wanted = _panels(fit, options.get("by"))
    wanted = wanted if covariate is None else {covariate: wanted.get(covariate)}
    options = _DEFAULTS | options
    options["kind"] = fit.measure(options.get("kind"))
    if check and fit.tail:
        raise ValueError("check=True draws Kendall's tau, of which a model with tail says nothing.")
    if check:
        options["points"] = kernel_tau(_raw_rows(fit), None, None, options["level"] or 0.95)
    with collected_findings():
        overall = average(model, kind=options["kind"], progress=False)["estimate"].iloc[0]
    surfaces = _surfaces(fit) if covariate is None else []
    count = len(wanted) + len(surfaces)
    axes = panels(ax, count, *_shape(count))
    if surfaces:
        plot_partial_effects(model, surfaces, ax=axes[len(wanted) :])
    for panel, (name, by) in zip(axes, wanted.items(), strict=False):
        is_curve = name in fit.data.terms.covariates and not fit.data.recipe.is_factor(name)
        is_band = options["simultaneous"] and is_curve
        # With other covariates held, a curve has no reason to pass through the average.
        if len(_panels(fit, None)) == 1:
            panel.axhline(overall, color=GREY, dashes=(4, 3), linewidth=1, label="overall")
        arguments: Any = {"by": by, "labels": ["estimate"]} | options | {"simultaneous": is_band}
        if len(wanted) > 1 and options.get("at"):
            arguments["at"] = {key: at for key, at in options["at"].items() if key != name}
        plot_calibration(model, ax=panel, covariate=name, **arguments)
        if is_own_figure:
            legend_below(panel, panel.get_legend().get_title().get_text() or None)
        if panel is not axes[0] and not panel.get_shared_y_axes().get_siblings(panel)[1:]:
            panel.sharey(axes[0])
    axes[0].autoscale(axis="y")
    subject = (
        f"{Words.of(fit.own_measure, fit.tail).dependence} between {listed(fit.outcome_names())}"
    )
    axes[0].set_title(plain(subject[0].upper() + subject[1:]), loc="left")
    return axes if len(axes) > 1 else axes[0]


def _raw_rows(fit: Fit) -> Observations:
    """Return the copula's rows and terms with the raw responses, if those can be had."""
    data, margins = fit.data, fit.margins
    # The user's own margins need not have the question's covariate.
    if not margins or margins.data.terms.covariates != data.terms.covariates:
        return data
    terms = replace(margins.data.terms, linear=data.terms.linear, smooths=data.terms.smooths)
    recipe = Recipe(terms, margins.data.recipe.types)
    recipe.learn(margins.data.rows.columns, margins.data.weights)
    return replace(margins.data, recipe=recipe)


def draw_in(model: ModelHolder, figure: Any) -> None:
    """Fill an empty figure with the default panels."""
    fit = fit_of(model)
    count = max(len(_panels(fit, None)) + len(_surfaces(fit)), 1)
    draw(model, None, False, add_panels(figure, count, *_shape(count)), {}, is_own_figure=True)


def _shape(count: int) -> tuple[int, tuple[float, float]]:
    return 2 if count == 4 else 3, (6.4, 4.4) if count == 1 else (4.6, 4.2)


def _surfaces(fit: Fit) -> list[str]:
    by_term = effects(cast(LinearCurve, fit.curve))
    return [term for term, (names, _) in by_term.items() if len(names) == 2]


def _panels(fit: Fit, by: str | None) -> dict[str, str | None]:
    """Map each panel's covariate to the groups, if any, along which its curve differs."""
    data = fit.data
    groups_of: dict[str, str | None] = dict.fromkeys(data.terms.covariates)
    for term in terms_of(data.terms) if by is None else ():
        names = [name for part in parts_of(term) for name in part.variables]
        groups = [name for name in names if data.recipe.is_factor(name)]
        count = len(np.unique(data.rows.columns[groups[-1]])) if groups else np.inf
        if len(set(names)) == 2 and count <= _MOST_GROUPS:
            groups_of[next(name for name in names if name != groups[-1])] = groups[-1]
    rest = {
        name: group for name, group in groups_of.items() if name not in (by, *groups_of.values())
    }
    return rest or groups_of
