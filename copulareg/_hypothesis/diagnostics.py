"""Checks of the margins and the family, by smooth tests in the manner of Neyman."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from copulareg._arrays import Array
from copulareg._checks.distribution import rosenblatt_columns, volatility_clustering
from copulareg._checks.neighbours import check_neighbours
from copulareg._data.observations import Observations
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._inference.directions import directions, orthonormal
from copulareg._inference.uniformity import (
    legendre,
    smooth_test,
)
from copulareg._likelihood import Nuisance
from copulareg._reporting import Report, Summary

_LEVEL = 0.01
_NEIGHBOURS = "neighbours in the covariates share nothing"
_ADVICE = {
    "uniform": (
        "A response is not uniform. Put ConditionalMargins before the estimator, with "
        "method='empirical' if its residuals are not normal, or 'transformation' if it is tied."
    ),
    "free": (
        "A margin still moves with a covariate, which can pass for a change in dependence. Give "
        "ConditionalMargins that covariate, as in s(x), or use its method='auto'."
    ),
    "neighbours": (
        "Rows with like covariates share something that the margins miss, such as a step, a season "
        "or an interaction. That passes for dependence, so p-values cannot be trusted. Try "
        "ConditionalMargins with method='auto'."
    ),
    "family": (
        "The family does not describe the pairs. Try select_family. The robust test allows for a "
        "wrong family, and so does the tau of analyze. A model's own tau, its probabilities and "
        "its tail dependence do not."
    ),
    "volatility": (
        "Large moves follow large moves, and the margins do not track that. Probabilities and "
        "quantiles are then averages over calm and wild times. For a forecast, give CustomMargins "
        "a GARCH model."
    ),
}


@dataclass(frozen=True, repr=False, eq=False)
class Diagnostics(Report):
    """What `diagnose` returns.

    Attributes
    ----------
    table : DataFrame
        One row for each check: its `statistic`, `df` and `pvalue`, and whether it `passed`
        at the 1% level.
    advice : list of str
        What to do about the checks that failed.
    """

    table: pd.DataFrame
    advice: list[str]

    def _summary(self) -> Summary:
        notes = self.advice or ["No check fails at the 1% level."]
        return Summary("Diagnostics of a conditional copula", {}, {"Checks": self.table}, notes)


def diagnose(model: Any) -> Diagnostics:
    """Check that the responses are uniform and free of the covariates, and the family fits.

    One check needs no guess at what the margins might miss: rows that are neighbours in the
    covariates must share nothing. Its statistic is a z-value. So is that of a further check in a
    series, of whether volatility clusters.

    The family is judged by its Rosenblatt residuals: given one response, the conditional
    distribution function of the other must be uniform and independent of it. The p-values
    ignore that margins and copula were fitted, so they are approximate and mostly too large.

    Parameters
    ----------
    model : fitted estimator, search, pipeline or Analysis

    Returns
    -------
    Diagnostics

    Examples
    --------
    >>> from copulareg import ParametricCalibration, diagnose
    >>> from copulareg.datasets import make_conditional_copula
    >>> df = make_conditional_copula(1.0, 1000, family="clayton", random_state=0)
    >>> print(diagnose(ParametricCalibration("u1 + u2 ~ x").fit(df)).advice[0][:38])
    The family does not describe the pairs
    """
    fit = fit_of(model)
    table = run_checks(fit, fit.data.response_names)
    failed = dict.fromkeys(table.pop("kind")[~table["passed"]])
    return Diagnostics(table, [_ADVICE[kind] for kind in failed])


def run_checks(fit: Fit, labels: list[str]) -> pd.DataFrame:
    """Return the table of `diagnose`, with each check's `kind`; `labels` name the responses."""
    fit.check_independence()
    kinds, names, checks = zip(*_checks(fit, labels), strict=True)
    lines = [smooth_test(a, b, is_standard, fit.data.design) for a, b, is_standard in checks]
    table = pd.DataFrame(lines, list(names), ["statistic", "df", "pvalue"]).assign(kind=kinds)
    if (data := fit.with_margin_covariates()).terms.covariates and not data.coupling:
        shared = check_neighbours(data)
        table.loc[_NEIGHBOURS] = [shared.z, 1, shared.pvalue, "neighbours"]
    for k, clustering in volatility_clustering(fit.data).items():
        name = f"volatility of {labels[k]} does not cluster"
        table.loc[name] = [clustering.z, 1, ndtr(-clustering.z), "volatility"]
    return table.assign(passed=table["pvalue"] >= _LEVEL)


def _checks(fit: Fit, labels: list[str]) -> Iterator[tuple[str, str, tuple[Array, Array, bool]]]:
    """Yield each check's kind, its name, its two sets of columns, and if they have variance 1."""
    data = fit.with_margin_covariates()
    weights, is_exact = data.weights, not data.has_intervals
    if data.coupling:
        yield from _joint_checks(
            data, data.coupling.nuisance(fit.family, fit.curve.fitted()), labels
        )
        return
    shapes = [legendre(data.responses.one(k)) for k in range(2)]
    for label, shape in zip(labels, shapes, strict=True):
        yield "uniform", f"{label} is uniform", (shape[:, :1], shape[:, 1:], is_exact)
    # The location and the spread of each response.
    moments = [orthonormal(shape[:, 1:3], weights) for shape in shapes]
    for name in data.terms.covariates:
        along = directions(data.rows.columns[name], data.recipe.is_factor(name), weights)
        for label, values in zip(labels, moments, strict=True):
            yield "free", f"{label} is free of {name}", (along, values, True)
    for given in range(2):
        columns = rosenblatt_columns(fit.data, fit.family, fit.theta(), given)
        yield "family", f"family fits {labels[1 - given]} given {labels[given]}", columns


def _joint_checks(
    data: Observations, nuisance: Nuisance, labels: list[str]
) -> Iterator[tuple[str, str, tuple[Array, Array, bool]]]:
    """What a joint fit sees of a response is not uniform, but its scores still have mean zero."""
    for label, shift in zip(labels, nuisance.shifts.T, strict=True):
        score = shift[:, None] / np.sqrt(np.average(shift**2, weights=data.weights))
        yield "uniform", f"{label} is centred", (np.ones(score.shape), score, False)
        for name in data.terms.covariates:
            along = directions(data.rows.columns[name], data.recipe.is_factor(name), data.weights)
            yield "free", f"{label} is free of {name}", (along, score, False)
