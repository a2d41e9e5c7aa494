"""The answer of an analysis: Kendall's tau at a few places, and one sentence."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from copulareg._analysis.hypotheses import ALPHA, Tested
from copulareg._arrays import Array
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._formulas.rewrite import label_of, parts_of, terms_of
from copulareg._formulas.rows import Rows
from copulareg._grids import box_plot, curve_grid, grid, is_logged, rows_at, typical
from copulareg._messages import listed
from copulareg._reporting import describe_value

# A turn of the curve is worth naming if it lies this far in tau beyond both ends.
_CLEAR_TURN = 0.05


def answer(tested: Tested, spoilers: list[str]) -> dict[str, Any]:
    """Describe the curve along the covariate with the clearest effect, as plain values."""
    fit, constant = fit_of(tested.model), fit_of(tested.null_model)
    data = fit.data
    lead = min(terms_of(data.terms), key=lambda term: tested.terms[label_of(term)])
    name = parts_of(lead)[0].variables[0]
    places = _places(fit, name)
    values = data.recipe.types[name].restore(places)
    labels = [describe_value(value) for value in values]
    labels = labels if len(set(labels)) == len(labels) else [*map(str, values)]
    table = _tau(fit, _rows(fit, name, places)).set_axis([f"{name} = {x}" for x in labels])
    others = [other for other in data.terms.covariates if other != name]
    held = listed([f"{other} = {describe_value(typical(data, other))}" for other in others])
    ends = (
        table.sort_values("estimate") if data.recipe.is_factor(name) and len(table) > 2 else table
    )
    first, last = (
        f"{tau:z.2f} ({title}{low:z.2f} to {high:z.2f}) at {place}"
        for title, (place, tau, low, high) in zip(
            ("95% CI ", ""), ends.iloc[[0, -1]].itertuples(), strict=True
        )
    )
    details = f"Kendall's tau is {first} and {last}"
    if tested.form == "nonlinear" and not data.recipe.is_factor(name):
        details += _turns(fit, name, places[[0, -1]])
    table.loc["overall"] = _tau(constant, constant.data.rows.take(np.zeros(1, int))).iloc[0]
    conclusion = f"{_verdict(tested, fit, name)}: {details}{f', for {held}' if held else ''}."
    return {
        "conclusion": conclusion
        + f" But {listed(spoilers)}, so this p-value and tau cannot be trusted." * bool(spoilers),
        "tau": {line[0]: line[1:] for line in table.itertuples(name=None)},
        "held": held,
    }


def _verdict(tested: Tested, fit: Fit, lead: str) -> str:
    subject = f"dependence between {listed(fit.outcome_names())}"
    covariates, pvalue = fit.data.terms.covariates, tested.tests["constant"]
    p = "p < 0.001" if pvalue < 0.001 else f"p = {pvalue:.2g}"
    clear = [term for term in terms_of(fit.data.terms) if tested.terms[label_of(term)] <= ALPHA]
    used = {name for term in clear for part in parts_of(term) for name in part.variables}
    causes = listed([name for name in covariates if name in used])
    if tested.form == "constant":
        start = f"There is no evidence that the {subject} changes with {listed(covariates, 'or')}"
        return f"{start} ({p})" + (f", though {causes} would pass a test alone" if causes else "")
    start = f"The {subject} changes with {causes or listed(covariates) + ' taken together'} ({p})"
    if fit.data.recipe.is_factor(lead) or (
        tested.form == "linear" and "linear" not in tested.tests
    ):
        return start
    return start + (
        ", in a steady trend" if tested.form == "linear" else ", but not in a steady trend"
    )


def _places(fit: Fit, name: str) -> Array:
    """Return a factor's levels, or five values from one whisker of a box plot to the other."""
    return grid(fit.data, name, partial(box_plot, log=is_logged(fit.data, name)), most_values=9)


def _rows(fit: Fit, name: str, places: Array) -> Rows:
    held = {other: typical(fit.data, other) for other in fit.data.terms.covariates if other != name}
    return rows_at(fit.data, name, fit.data.recipe.types[name].restore(places), held)


def _tau(fit: Fit, rows: Rows) -> pd.DataFrame:
    return fit.interval(rows, "tau", 0.95, False, "estimated")


def _turns(fit: Fit, name: str, ends: Array) -> str:
    """Name the lowest and the highest tau, if they lie clearly beyond those at both ends."""
    places = np.unique(np.r_[ends, np.clip(curve_grid(fit.data, name), *ends)])
    tau = fit.estimate(_rows(fit, name, places), "tau")
    low, high = np.sort(tau[[0, -1]]) + [-_CLEAR_TURN, _CLEAR_TURN]
    turns = [k for k in sorted({tau.argmin(), tau.argmax()}) if not low < tau[k] < high]
    # The place of a turn is known to about a hundredth of the range.
    scales = places[turns] if is_logged(fit.data, name) else np.full(len(turns), np.ptp(places))
    steps = 10 ** np.floor(np.log10(scales / 20))
    values = fit.data.recipe.types[name].restore(np.round(places[turns] / steps) * steps)
    phrases = [
        f"{t:z.2f} near {describe_value(x)}" for t, x in zip(tau[turns], values, strict=True)
    ]
    return f", and between them reaches {listed(phrases)}" if phrases else ""
