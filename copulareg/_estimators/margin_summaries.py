"""The `summary` of fitted margins."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from copulareg._arrays import Array
from copulareg._data.account import describe_columns
from copulareg._estimators.summaries import COEFFICIENT_HEADINGS, row_facts
from copulareg._formula.basis import Basis
from copulareg._inference.estimands import Estimand, interval_table
from copulareg._inference.uncertainty import Uncertainty, uncertainty_of
from copulareg._margins.custom import CustomMargin
from copulareg._margins.layers import cut_quantile, uncut
from copulareg._margins.learned import LearnedMargin
from copulareg._margins.margin import Margin
from copulareg._margins.margins import Margins
from copulareg._margins.residual import ResidualMargin
from copulareg._margins.solvers.error_laws import PROBIT
from copulareg._margins.transformation import TransformationMargin
from copulareg._messages import listed
from copulareg._reporting import Summary

Regression = ResidualMargin | TransformationMargin
# A smooth is tested on at least this many of its smoothest functions: a line and a bend.
_FEWEST_TESTED = 2


def margins_summary(margins: Margins) -> Summary:
    data, names = margins.data, margins.outcomes
    facts = {}
    tables: dict[str, pd.DataFrame] = {}
    for name, margin in zip(
        [listed(names)] if margins.is_shared else names, margins.parts, strict=True
    ):
        facts[f"Margin of {name}"] = describe_margin(margin)
        if isinstance(core := margin.innermost, Regression):
            tables |= {f"{title} of {name}": table for title, table in _tables(core).items()}
    facts |= row_facts(data)
    if margins.is_shared:
        members = len(margins.each[0].innermost.data.rows)
        facts["Members"] = f"{members:,}, with {margins.n_lone_members:,} from incomplete rows"
    notes = [f"The data called for {listed(margins.additions)}."] * bool(margins.additions)
    if tables:
        notes.append(
            "Errors are robust, and allow for the smoothing and any design. In a transformation "
            "model, a coefficient moves the response's normal score, as in a probit. A smooth's "
            "p-value is from an approximate Wald test."
        )
    if any(title.startswith("Odds ratios") for title in tables):
        notes.append(
            "The odds are those of a higher value. For a Surv of any type but 'left', they are "
            "those of the event by any given time."
        )
    return Summary("Margins", facts, tables, notes, describe_columns(data))


def describe_margin(margin: Margin) -> str:
    if q := cut_quantile(margin):
        return f"{describe_margin(uncut(margin))}, cut at its {q:g} quantile"
    if isinstance(margin, LearnedMargin):
        models = margin.learners.locations
        learner = (
            f"{type(models[0]).__name__} in {len(models)} folds ~ {margin.data.terms.right_side}"
        )
        return f"{describe_margin(margin.first)}, from {learner}"
    if isinstance(core := margin.innermost, CustomMargin):
        return f"your own {core.law.name} distribution" + ", by row" * core.is_smooth
    return f"{describe_kind(margin)} ~ {margin.right_side}"


def describe_kind(margin: Margin) -> str:
    """Name the model of a margin that was fitted to a formula."""
    core = margin.innermost
    kind = f"{getattr(core, 'kind', '').replace('_', ' ')} model"
    kind += ", fitted with the copula" * bool(getattr(core, "joint_error", None))
    if isinstance(core, ResidualMargin):
        kind = "location and scale" if core.residuals else "normal regression"
        kind += " with a kernel estimate of the shape" * bool(core.kernel)
    is_tilted = len(margin.parameters) > len(core.parameters)
    return kind + " with a changing shape" * is_tilted


def _tables(margin: Regression) -> dict[str, pd.DataFrame]:
    if isinstance(margin, ResidualMargin):
        margin = replace(margin, kernel=None)
    influence, basis = margin.influence(), margin.basis
    uncertainty = getattr(margin, "joint_error", None) or uncertainty_of(
        influence, margin.data.design
    )
    tables, smooths = dict[str, pd.DataFrame](), {}
    for k, (part, positions) in enumerate(margin.coefficient_positions.items()):
        # Multiplying the parameters by this gives the coefficients of the basis.
        pick = 1.0 * (positions[:, None] == np.arange(len(margin.parameters)))
        beta, bias = pick @ margin.parameters, pick @ uncertainty.bias
        error = Uncertainty(pick @ uncertainty.covariance @ pick.T, uncertainty.df, bias)
        constant = [margin.regression.offset, np.log(margin.regression.unit)][k]
        table = _coefficients(basis, beta, error, constant)[positions[: len(basis.names)] >= 0]
        if len(table) and (kind := getattr(margin, "kind", PROBIT)) != PROBIT:
            tables |= _ratios(table, kind, margin.data.terms.responses[0].is_event_time)
        elif len(table):
            tables["Coefficients" + " for the log scale" * k] = table
        bread = np.append(influence.bread.diagonal(), 0)[positions]
        edf = np.clip(1 - margin.regression.penalties[k] * bread, 0, 1)
        for component in basis.components:
            order = component.start + np.argsort(-component.spline.prior, kind="stable")
            smooths[f"{component.label}, {part}"] = _smooth_test(order, edf, beta, error)
    if smooths:
        tables["Smooth terms"] = pd.DataFrame(smooths.values(), list(smooths), ["edf", "p-value"])
    return tables


def _coefficients(basis: Basis, beta: Array, error: Uncertainty, constant: float) -> pd.DataFrame:
    convert, p = basis.to_coefficients, len(basis.names)
    estimate = convert @ beta[:p] + constant * (np.array(basis.names) == "Intercept")
    gradient = np.pad(convert, ((0, 0), (0, len(beta) - p)))
    table = interval_table(Estimand.of(estimate, gradient, error)).set_axis(basis.names)
    return table[list(COEFFICIENT_HEADINGS)].rename(columns=COEFFICIENT_HEADINGS)


def _ratios(table: pd.DataFrame, kind: str, is_time: bool) -> dict[str, pd.DataFrame]:
    """A higher location means a lower hazard, and lower odds of an event by any given time."""
    is_hazard = kind == "proportional_hazards"
    name, sign = "Hazard ratio" if is_hazard else "Odds ratio", -1 if is_hazard or is_time else 1
    low, high = np.sort(np.exp(sign * table[["2.5%", "97.5%"]]), axis=1).T
    columns = {name: np.exp(sign * table["Estimate"]), "p-value": table["p-value"]}
    return {f"{name}s": pd.DataFrame(columns | {"2.5%": low, "97.5%": high})}


def _smooth_test(order: Array, edf: Array, beta: Array, error: Uncertainty) -> tuple[float, float]:
    """Return a smooth's edf, and Wald's p-value for about as many of its smoothest functions."""
    total = float(edf[order].sum())
    tested = order[: max(round(total), _FEWEST_TESTED)]
    centre, covariance = (beta + error.bias)[tested], error.covariance
    statistic = centre @ np.linalg.pinv(covariance[np.ix_(tested, tested)]) @ centre
    return total, float(fdtrc(len(tested), min(error.df, 1e9), statistic / len(tested)))
