"""Checks of the margins and the family, by smooth tests in the manner of Neyman."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from copulareg._arrays import Array
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._reporting import Report, Summary
from copulareg._solvers.inference.score_test import rank_cosines

_LEVEL = 0.01
_ADVICE = {
    "uniform": (
        "A response is not uniform. Put ConditionalMargins before the estimator, with "
        "method='empirical' if its residuals are not normal."
    ),
    "free": (
        "A margin still moves with a covariate, which can pass for a change in dependence. Give "
        "ConditionalMargins that covariate, as in s(x), or use its method='kernel'."
    ),
    "family": (
        "The family does not describe the pairs. Try select_family. The robust test and the "
        "intervals allow for a wrong family; probabilities and tail dependence do not."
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

    The family is judged by its Rosenblatt residuals: given one response, the conditional
    distribution function of the other must be uniform and independent of it. The p-values
    ignore that margins and copula were fitted, so they are approximate and mostly too large.

    Parameters
    ----------
    model : fitted estimator, search or pipeline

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
    fit.data.check_weights_are_counts()
    kinds, names, statistics, dfs = zip(*_checks(fit), strict=True)
    pvalues = chdtrc(dfs, statistics)
    columns = {"statistic": statistics, "df": dfs, "pvalue": pvalues, "passed": pvalues >= _LEVEL}
    failed = dict.fromkeys(np.array(kinds)[pvalues < _LEVEL])
    return Diagnostics(pd.DataFrame(columns, index=names), [_ADVICE[kind] for kind in failed])


def rosenblatt(fit: Fit, given: int) -> Array:
    """Return the distribution function of one response given the other, at the training rows."""
    return fit.family.conditional_cdf(fit.data.responses, fit.theta(), given)


def _checks(fit: Fit) -> Iterator[tuple[str, str, float, int]]:
    data = fit.with_margin_covariates()
    weights, labels = data.weights, data.response_names
    shapes = [_legendre(data.responses[:, k]) for k in range(2)]
    for label, shape in zip(labels, shapes, strict=True):
        yield "uniform", f"{label} is uniform", _sum_of_squares(shape[:, :1], shape, weights), 4
    for name in data.terms.covariates:
        x = data.rows.columns[name]
        if data.recipe.types[name].kind == "factor":
            directions = _orthonormal(x[:, None] == np.unique(x), weights)
        else:
            directions = _orthonormal(rank_cosines(x, weights).columns(slice(None))[:, :4], weights)
        for label, shape in zip(labels, shapes, strict=True):
            # The location and the spread of the response.
            moments = _orthonormal(shape[:, 1:3], weights)
            statistic = float(np.sum(((directions.T * weights) @ moments) ** 2) / weights.sum())
            df = directions.shape[1] * moments.shape[1]
            yield "free", f"{label} is free of {name}", statistic, df
    for given in range(2):
        residuals = _legendre(rosenblatt(fit, given))
        statistic = _sum_of_squares(shapes[given][:, :3], residuals, weights)
        yield "family", f"family fits {labels[1 - given]} given {labels[given]}", statistic, 12


def _legendre(u: Array) -> Array:
    """Return the orthonormal polynomials of degree 0 to 4 on the unit interval."""
    return np.polynomial.legendre.legvander(2 * u - 1, 4) * np.sqrt(2 * np.arange(5) + 1)


def _sum_of_squares(first: Array, second: Array, weights: Array) -> float:
    return float(np.sum(((first.T * weights) @ second[:, 1:]) ** 2) / weights.sum())


def _orthonormal(columns: Array, weights: Array) -> Array:
    centred = columns - np.average(columns, axis=0, weights=weights)
    values, vectors = np.linalg.eigh((centred.T * weights) @ centred / weights.sum())
    keep = values > 1e-9 * values.max()
    return centred @ (vectors[:, keep] / np.sqrt(values[keep]))
