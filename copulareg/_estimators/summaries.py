"""The `summary` of each kind of fit."""

from typing import cast

import numpy as np
import pandas as pd

from copulareg._arguments import check_choice
from copulareg._arrays import quantile_positions
from copulareg._checks.support import check_row_support
from copulareg._curves.effects import TERM_RESAMPLES, smooth_tests
from copulareg._curves.linear import LinearCurve
from copulareg._curves.local import LocalCurve
from copulareg._data.account import describe_columns
from copulareg._data.observations import Observations
from copulareg._findings import report
from copulareg._fits.coefficients import coefficient_covariance, coefficient_estimand
from copulareg._fits.fit import MARGINS, Fit
from copulareg._fits.vine import Vine
from copulareg._inference.estimands import interval_table
from copulareg._messages import counted, listed
from copulareg._reporting import Summary, describe_bandwidth, number
from copulareg.families._fitting import describe_family

COEFFICIENT_HEADINGS = {
    "estimate": "Estimate",
    "se": "Robust error",
    "pvalue": "p-value",
    "lower": "2.5%",
    "upper": "97.5%",
}


def linear_summary(fit: Fit, margins: str, title: str, heading: str) -> Summary:
    """Tabulate the coefficients under `heading`, and test any smooths."""
    check_choice("margins", margins, MARGINS)
    fit.check_independence()
    curve = cast(LinearCurve, fit.curve)
    matrix, estimate = curve.matrix(), curve.coefficients()
    report(*check_row_support(curve.basis, matrix, fit.data.weights, "its p-value is"))
    design, estimand = fit.data.design, coefficient_estimand(fit, margins)
    table = interval_table(estimand).set_axis(estimate.index)[list(COEFFICIENT_HEADINGS)]
    table, letter = table.rename(columns=COEFFICIENT_HEADINGS), design.statistic_name
    table.insert(1, "Std. error", np.sqrt(np.diag(coefficient_covariance(fit, None))))
    table.insert(3, f"{letter} value", estimand.centre / estimand.deviation)
    tables = {heading: table}
    allowances = {
        "the design": design.description,
        "a wrong family": True,
        "estimated margins": margins == "estimated",
        "the bias of smoothing": curve.basis.components,
    }
    notes = [
        f"Coefficients are on the scale of eta. The robust error, {letter}, p and the limits allow "
        f"for {listed([name for name, applies in allowances.items() if applies])}."
    ]
    if curve.basis.components:
        tables["Smooth terms"] = smooth_tests(curve, matrix, margins)
        notes.append(
            "Each smooth has the robust score test against the model without it. The smallest "
            f"possible p-value is {1 / (TERM_RESAMPLES + 1):g}."
        )
    return Summary(title, _facts(fit), tables, notes + _notes(fit), describe_columns(fit.data))


def local_summary(fit: Fit) -> Summary:
    """Give the settings, and Kendall's tau at quantiles of the covariate."""
    curve = cast(LocalCurve, fit.curve)
    facts, data, solution, model = _facts(fit), fit.data, curve.solution, curve.model
    left_out = data.design.left_out_name
    facts[left_out] = number(solution.loo_log_likelihood)
    facts["Smoother"] = f"degree {model.degree}, {model.kernel} kernel"
    facts["Bandwidth"] = describe_bandwidth(curve.bandwidth)
    if (count := len(solution.candidates)) > 1:
        smallest = ", and the smallest" * int(solution.bandwidth == solution.candidates[0])
        facts["Bandwidth"] += f" (best of {count} by {left_out.lower()} likelihood{smallest})"
    if solution.n_widened:
        facts["Widened windows"] = f"{counted(solution.n_widened, 'row')}, for want of neighbours"
    wanted = [0.05, 0.25, 0.5, 0.75, 0.95]
    index = model.order[quantile_positions(data.weights[model.order], wanted)]
    points, rows = data.restored(data.terms.covariates, index), data.rows.take(index)
    tau = fit.interval(rows, "tau", 0.95, False, "estimated").rename(columns={"estimate": "tau"})
    points.columns = [f"{n} (covariate)" if n in (*tau, "theta") else n for n in points]
    table = pd.concat([points, pd.Series(fit.predict(rows), name="theta"), tau], axis=1)
    table.index = pd.Index([f"{share:.0%}" for share in wanted])
    tables = {"Dependence at quantiles of the covariate": table}
    note = "The limits are 95% pointwise intervals for tau, allowing for estimated margins."
    title = "Conditional copula by local likelihood"
    return Summary(title, facts, tables, [note, *_notes(fit)], describe_columns(data))


def vine_summary(vine: Vine) -> Summary:
    """Give each edge's family, the range of its tau over the rows, and its test."""
    data, tau = vine.data, vine.predict(vine.data.rows, "tau")
    table = pd.DataFrame(
        {
            "tree": [edge.link.tree for edge in vine.edges],
            "family": [describe_family(e.fit.family) if e.fit else e.family for e in vine.edges],
            "lowest tau": tau.min(axis=0).round(3),
            "highest tau": tau.max(axis=0).round(3),
            "edf": [edge.edf for edge in vine.edges],
            "p-value": [edge.pvalue for edge in vine.edges],
        },
        [edge.link.label(data.response_names) for edge in vine.edges],
    )
    facts = {
        "Formula": data.terms.text,
        **row_facts(data),
        "Log-likelihood": f"{number(vine.log_likelihood)} on {vine.edf:.3g} effective df",
    }
    notes = ["Each p-value is from the robust test that the edge is the same at all covariates."]
    if not data.terms.covariates:
        table, notes = table.iloc[:, :3].rename(columns={"lowest tau": "tau"}), []
    return Summary(
        "Conditional vine copula", facts, {"Edges": table}, notes, describe_columns(data)
    )


def _facts(fit: Fit) -> dict[str, str]:
    tau = fit.convert(np.quantile(fit.curve.fitted(in_order=False), [0, 1]), "tau")
    return {
        "Formula": fit.data.terms.text,
        "Family": describe_family(fit.family, estimated=fit.requested != fit.family),
        **row_facts(fit.data),
        "Kendall's tau": " to ".join(dict.fromkeys(f"{t:.3f}" for t in sorted(tau))),
        "Log-likelihood": f"{number(fit.log_likelihood)} on {fit.curve.edf:.3g} effective df",
    }


def row_facts(data: Observations) -> dict[str, str]:
    facts = {"Rows": describe_rows(data), "Design": describe_design(data)}
    return {name: text for name, text in facts.items() if text}


def _notes(fit: Fit) -> list[str]:
    if not fit.data.has_intervals:
        return []
    shares = np.average(np.not_equal(*fit.data.ends), 0, fit.data.weights)
    return [
        f"The responses are intervals in {shares[0]:.0%} and {shares[1]:.0%} of the rows. Tau is "
        "that of the continuous pair behind them, so with few values it rests on the family."
    ]


def describe_design(data: Observations) -> str:
    """Return the design in words; nothing for plain independent rows."""
    is_weighted = "weights" in dict(data.terms.design)
    return data.design.description + ", with sampling weights" * is_weighted


def describe_rows(data: Observations) -> str:
    rows = data.rows
    details = [f"total weight {data.n_obs:,.6g}"] if data.n_obs != len(rows) else []
    if rows.n_missing:
        details.append(f"{counted(rows.n_missing, 'row')} dropped for missing values")
    if unweighted := rows.n_input - rows.n_missing - len(rows):
        details.append(f"{counted(unweighted, 'row')} of zero weight left out")
    return f"{len(rows):,}" + (f" ({'; '.join(details)})" if details else "")
