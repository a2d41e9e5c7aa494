"""What an analysis found, in words and small tables that hold only plain values."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline

from copulareg._analysis.models import RESAMPLES, ROWS_TO_CHOOSE, Models
from copulareg._arrays import Array
from copulareg._diagnostics import run_checks
from copulareg._estimators.summaries import describe_design, describe_rows
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._fits.grids import grid, is_grouping, is_logged, quantiles, rows_at, typical
from copulareg._formulas.rewrite import label_of, parts_of, terms_of
from copulareg._messages import listed
from copulareg._reporting import describe_value
from copulareg.families._fitting import describe_family

# The fewest rows at which the level and the coverage were measured.
_MEASURED_ROWS = 250
_FAILURES = {
    "uniform": "The margins do not describe a response well, which can distort tau.",
    "free": (
        "A margin still moves with a covariate, which can pass for a change in dependence. Look "
        "at plot_diagnostics, and check for an interaction or a mixture of groups."
    ),
    "family": (
        "The family does not describe the pairs in full. The tests and intervals allow for that, "
        "but tau is approximate, and so are any probabilities."
    ),
}


class Findings(NamedTuple):
    """`pvalue` tests a constant, `bend` a line if one was tested, and `each` every term."""

    model: Pipeline
    null_model: Pipeline
    form: str
    pvalue: float
    bend: float
    each: dict[str, float]


def describe(
    found: Findings, models: Models, considered: list[str], caught: list[Warning]
) -> dict[str, Any]:
    """Return the fields of an `Analysis`. Warnings go on arriving in `caught` meanwhile."""
    fit, terms = fit_of(found.model), models.raw.terms
    lead = min(terms_of(terms), key=lambda term: found.each[label_of(term)])
    name = parts_of(lead)[0].variables[0]
    table, constant = _tau_table(fit, name), fit_of(found.null_model)
    overall = constant.interval(
        constant.data.rows.take(np.zeros(1, int)), "tau", 0.95, False, "estimated"
    )
    checks = run_checks(fit, fit.outcome_names())
    tests = {"constant": found.pvalue} | ({"linear": found.bend} if found.bend >= 0 else {})
    failed = checks[~checks["passed"]]
    cautions = [*dict.fromkeys(map(str, caught))]
    if fit.data.n_obs < _MEASURED_ROWS:
        cautions.append(
            f"With under {_MEASURED_ROWS} rows, the p-values and intervals are rough, and only a "
            "large change can show."
        )
    if models.is_two_by_two:
        cautions.append(
            "Two binary responses cannot tell one family from another, and another family may "
            "give another answer. The Gaussian, which is the default, gives the bivariate probit."
        )
    cautions += [
        f"{_FAILURES[kind]} Failed at the 1% level: {'; '.join(rows.index)}."
        for kind, rows in failed.groupby("kind", sort=False)
    ]
    return {
        "formula": terms.text,
        "form": found.form,
        "conclusion": _conclusion(found, fit, name, table),
        "tests": tests,
        "terms": found.each,
        "tau": {f"{name} = {line[0]}": line[1:] for line in table.itertuples(name=None)},
        "held": _held(fit, name),
        "overall": tuple(overall.iloc[0]),
        "choices": _choices(fit, models, considered),
        "cautions": cautions,
        "n_checks": len(checks),
        "code": _code(found, models),
    }


def _places(fit: Fit, name: str) -> Array:
    """Return a factor's levels, or five values from one whisker of a box plot to the other."""
    data, seen = fit.data, fit.data.rows.columns[name]
    if is_grouping(data, name) or len(np.unique(seen)) < 10:
        return np.unique(seen)
    scaled = np.log(seen) if is_logged(data, name) else seen
    low, high = quantiles(scaled, data.weights, [0.25, 0.75])
    reach = 1.5 * (high - low) or np.inf
    inner = seen[(scaled >= low - reach) & (scaled <= high + reach)]
    return np.unique([inner.min(), *quantiles(seen, data.weights, [0.25, 0.5, 0.75]), inner.max()])


def _tau_at(fit: Fit, name: str, places: Array, limits: bool) -> pd.DataFrame:
    held = {other: typical(fit.data, other) for other in fit.data.terms.covariates}
    values = fit.data.recipe.types[name].restore(places)
    rows = rows_at(fit.data, name, values, held)
    if limits:
        table = fit.interval(rows, "tau", 0.95, False, "estimated")
    else:
        table = pd.DataFrame({"estimate": fit.predict(rows, "tau")})
    labels = [describe_value(value) for value in values]
    return table.set_axis(labels if len(set(labels)) == len(labels) else [*map(str, values)])


def _tau_table(fit: Fit, name: str) -> pd.DataFrame:
    return _tau_at(fit, name, _places(fit, name), limits=True)


def _held(fit: Fit, name: str) -> str:
    others = [other for other in fit.data.terms.covariates if other != name]
    return listed([f"{other} = {describe_value(typical(fit.data, other))}" for other in others])


def _conclusion(found: Findings, fit: Fit, name: str, table: pd.DataFrame) -> str:
    subject = f"the dependence between {listed(fit.outcome_names())}"
    covariates, is_grouped = fit.data.terms.covariates, is_grouping(fit.data, name)
    p = "p < 0.001" if found.pvalue < 0.001 else f"p = {found.pvalue:.2g}"
    clear = [t for t in terms_of(fit.data.terms) if found.each[label_of(t)] <= 0.05]
    names = [n for n in covariates if any(n in e.variables for t in clear for e in parts_of(t))]
    if found.form == "constant":
        start = f"There is no evidence that {subject} changes with {listed(covariates, 'or')} ({p})"
        start += f", though {listed(names)} would pass a test alone" * bool(names)
    else:
        causes = listed(names) if names else listed(covariates) + " taken together"
        trend = ", in a steady trend" if found.form == "linear" else ", but not in a steady trend"
        is_tested = (found.bend >= 0 or found.form == "nonlinear") and not is_grouped
        start = f"T{subject[1:]} changes with {causes} ({p}){trend * is_tested}"
    ends = table.sort_values("estimate") if is_grouped and len(table) > 2 else table
    first, last = (
        f"{tau:z.2f} ({title}{low:z.2f} to {high:z.2f}) at {name} = {place}"
        for title, (place, tau, low, high) in zip(
            ("95% CI ", ""), ends.iloc[[0, -1]].itertuples(), strict=True
        )
    )
    turns = _turns(fit, name) if found.form == "nonlinear" and not is_grouped else ""
    held = f", for {text}" if (text := _held(fit, name)) else ""
    return f"{start}: Kendall's tau is {first} and {last}{turns}{held}."


def _turns(fit: Fit, name: str) -> str:
    """Name the lowest and the highest tau, if they lie clearly beyond those at both ends."""
    places, ends = grid(fit.data, name), _places(fit, name)[[0, -1]]
    inner = np.unique([*ends, *places[(places > ends[0]) & (places < ends[1])]])
    tau = _tau_at(fit, name, inner, limits=False)["estimate"]
    low, high = sorted(tau.iloc[[0, -1]])
    rows = [
        k
        for k in sorted({tau.argmin(), tau.argmax()})
        if not low - 0.05 < tau.iloc[k] < high + 0.05
    ]
    # The place of a turn is known to about a hundredth of the range.
    scales = inner[rows] if is_logged(fit.data, name) else np.full(len(rows), np.ptp(inner))
    steps = 10 ** np.floor(np.log10(scales) - 1.3)
    values = fit.data.recipe.types[name].restore(np.round(inner[rows] / steps) * steps)
    found = [
        f"{tau.iloc[k]:z.2f} near {describe_value(v)}" for k, v in zip(rows, values, strict=True)
    ]
    return f", and between them reaches {listed(found)}" if found else ""


def _choices(fit: Fit, models: Models, considered: list[str]) -> list[str]:
    data, family = fit.data, describe_family(fit.family)
    design = f", analysed as {describe_design(data)}" if data.units else ", taken as independent"
    rows = "random rows" if len(data.rows) > ROWS_TO_CHOOSE else ""
    choices = [
        f"Rows: {describe_rows(data)}{design}.",
        f"Each response was first adjusted for the covariates, by {models.margins.formula}. Only "
        "the order of its values counts, so skew, ties and outliers do no harm.",
        f"The {family} copula had the best cross-validated likelihood"
        f"{f' in {ROWS_TO_CHOOSE:,} {rows}' * bool(rows)}. Considered: {', '.join(considered)}."
        if considered
        else f"The copula is {family}{'' if models.is_two_by_two else ', as given'}.",
        f"P-values are from the robust score test with {RESAMPLES:,} resamples. A steady trend is "
        "a straight line on the copula's link scale.",
    ]
    widths = np.average(data.responses[:, :2] - data.responses[:, -2:], 0, data.weights)
    if widths.max() > 0.05:
        choices.append(
            "Ties or censoring hide part of the order. Tau is that of the continuous pair behind "
            "the responses, so it rests on the family, and differs from the tau of the raw values."
        )
    return choices


def _code(found: Findings, models: Models) -> str:
    def call(estimator: Any, data: str) -> str:
        options, defaults = estimator.get_params(deep=False), type(estimator)("").get_params()
        shown = [f"{k}={v!r}" for k, v in options.items() if k == "family" or v != defaults[k]]
        arguments = [repr(estimator.formula), *(s for s in shown if not s.startswith("formula="))]
        weights = ", sample_weight=sample_weight" * (models.sample_weight is not None)
        return f"cr.{type(estimator).__name__}({', '.join(arguments)}).fit({data}{weights})"

    family = found.model[-1].family
    home = type(family).__module__.replace("._", " ").split()[0]
    lines = ["import copulareg as cr"]
    lines += [] if isinstance(family, str) else [f"from {home} import {type(family).__name__}"]
    return "\n".join(
        [
            *lines,
            f"margins = {call(models.margins, 'data')}",
            "u = margins.transform(data)",
            f"model = {call(found.model[-1], 'u')}",
            f"constant = {call(found.null_model[-1], 'u')}",
            f"test = cr.glrt_test(constant, model, method='robust', n_resamples={RESAMPLES}, "
            f"random_state={models.seed})",
        ]
    )
