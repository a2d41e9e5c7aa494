"""Fit a copula estimator and its margins step by their joint likelihood."""

import copy
from typing import Any, Self, cast

import numpy as np
from sklearn.base import BaseEstimator, clone

from copulareg._checks.censoring import JOINT_KINDS, check_two_stages
from copulareg._estimators.linear import LinearEstimator
from copulareg._estimators.margins_step import MarginsStep
from copulareg._estimators.wrappers import TwoParts, unwrapped
from copulareg._findings import Finding
from copulareg._inference.uncertainty import uncertainty_of
from copulareg._margins.coupled import CoupledMargins
from copulareg._messages import brief


def reasons_to_couple(step: MarginsStep) -> list[Finding]:
    """Return what would bias a fit in two stages. Margins that are given have no such bias."""
    margins = step._fit_
    kinds = ("delayed entry",) if margins.is_fixed else JOINT_KINDS
    return [finding for finding in check_two_stages(margins.data) if finding.kind in kinds]


def fit_together(step: MarginsStep, copula: Any, table: Any, sample_weight: Any) -> MarginsStep:
    """Fit `copula` from a fitted margins `step`, and return a copy of that at the maximum."""
    if not isinstance(copula, LinearEstimator) or getattr(copula, "start", None) is not None:
        raise ValueError(
            "A joint fit needs an AdditiveCopulaRegressor, or a ParametricCalibration with no "
            f"start; got {brief(copula)}. To search, put the JointRegressor inside the search."
        )
    coupling, step = CoupledMargins.of(step._fit_), copy.copy(step)
    step._keep(coupling.margins)
    copula._forget()
    data, theirs = (
        copula._read_training(step.transform(table), None, sample_weight),
        step._fit_.data,
    )
    if data.response_names != list(step._fit_.output):
        raise ValueError(
            f"In a joint fit, the copula's formula must start with "
            f"{' + '.join(step._fit_.output)!r}."
        )
    if not np.array_equal(data.rows.positions, theirs.rows.positions):
        raise ValueError(
            "In a joint fit, the margins and the copula must use the same rows. Give the margins "
            "every covariate of the copula."
        )
    fit = copula._fit_rows(data.coupled_to(coupling))._fit_
    error = uncertainty_of(fit.margins_influence(), fit.data.design)
    step._keep(cast(CoupledMargins, fit.data.coupling).with_error(error))
    return step


class Together(TwoParts, BaseEstimator):
    """A joint fit that starts from frozen `margins`, for trying many copulas with the same ones."""

    __metadata_request__fit = {"sample_weight": True}

    def __init__(self, margins: Any, copula: Any) -> None:
        self.margins, self.copula = margins, copula

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        copula = clone(self.copula)
        self.margins_ = fit_together(unwrapped(self.margins), copula, X, sample_weight)
        self.copula_ = copula
        return self
