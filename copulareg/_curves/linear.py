"""The curve of a parametric or additive model: a model matrix times coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from copulareg._arrays import Array, quadratic_forms, weighted_gram
from copulareg._checks.convergence import check_convergence
from copulareg._curves.curve import Solver
from copulareg._curves.leave_one_out import leave_one_out
from copulareg._curves.linear_folds import linear_shifts
from copulareg._curves.penalised import PenalisedFit, fit_penalised, refit, rough_constant
from copulareg._curves.weak_prior import fit_with_weak_prior, on_all_columns
from copulareg._data.observations import Observations
from copulareg._design.folds import FoldMaker
from copulareg._design.sums import ScoreBlock
from copulareg._findings import collected_findings, report
from copulareg._formula.basis import Basis, learn_basis
from copulareg._formula.rows import Rows
from copulareg._inference.directions import Departures
from copulareg._inference.smoothing import with_smoothing
from copulareg._inference.uncertainty import Influence
from copulareg._likelihood import UNCHANGED, Likelihood, Scale, Scores, sweep
from copulareg._matrices import make_positive, penalised_inverse
from copulareg.families import Family
from copulareg.families._fitting import domain_of
from copulareg.families._likelihoods import likelihood_of

# In units of the link's domain, a variance that spans the whole domain many times over.
_LARGEST_VARIANCE = 1e4
# In those units, the prior deviation of a smooth's slope over one standard deviation of its
# covariate. Over two, that takes tau from 0 to about 1/2, so it matters only to thin data.
_LINE_DEVIATION = 0.5
# A level of three rows or fewer keeps this share of them, so that its variance stays finite.
_LEAST_SHARE_LEFT = 1 / 9


@dataclass(frozen=True)
class LinearCurve:
    """A `Curve` by penalised maximum likelihood; with no smooth term there is no penalty.

    `with_parameters` adds a `shift` to the coefficients.
    """

    data: Observations
    family: Family
    basis: Basis
    solution: PenalisedFit
    shape_is_estimated: bool
    shift: Array | float = 0.0

    @property
    def edf(self) -> float:
        return float(self.solution.edf.sum()) + self.shape_is_estimated

    @property
    def prior(self) -> Array:
        """The precision of any weak prior, which is the only penalty on a parametric column."""
        return on_all_columns(self.solution.precision[: len(self.basis.names)], self.basis)

    @property
    def scale(self) -> Scale:
        """A smooth's error is large enough that its variance in eta changes across an interval."""
        return domain_of(self.family).stabilised if self.basis.components else UNCHANGED

    def at(self, rows: Rows) -> Array:
        if not (self.basis.components and np.any(self.shift)):
            return self.basis.apply(self.data.recipe, rows, self.parameters)
        return self.scale.backward(self._on_scale(rows)[0])

    def linearised(self, rows: Rows) -> tuple[Array, Array]:
        matrix = self.basis.at(self.data.recipe, rows)
        if not self.basis.components:
            return self.at(rows), matrix
        phi, rate = self._on_scale(rows)
        return phi, matrix * rate[:, None]

    def moves(self, change: Array) -> Array:
        rate = domain_of(self.family).phi_and_rate(self.fitted())[1]
        return rate * self.basis.apply(self.data.recipe, self.data.rows, change)

    def fitted_and_shift(self, rows: Rows) -> Array:
        """Return X beta and X `shift` at new rows, in shape (2, n)."""
        both = np.column_stack(np.broadcast_arrays(self.solution.beta, self.shift))
        return self.basis.apply(self.data.recipe, rows, both).T

    def fitted(self, in_order: bool = True) -> Array:
        return self._fitted

    def scores(self, margins: str = "estimated") -> Scores:
        """Return the rows' scores at the fit. Tests and intervals share them, so they are kept."""
        if margins not in self._scores:
            self._scores[margins] = self.data.scores(self.family, self.fitted(), margins)
        return self._scores[margins]

    def left_out(self) -> tuple[Array, float]:
        data = self.data
        likelihood = data.likelihood(self.family)

        def without_each_fold(folds_of: FoldMaker) -> Array:
            arrays = self.matrix(), self.solution.inverse, data.weights
            shifts = linear_shifts(*arrays, self.scores("known"), folds_of)
            return likelihood.domain.clip(self.fitted() + shifts)

        eta = data.design.leave_out(lambda: self._without_each_row(likelihood), without_each_fold)
        return eta, float(data.weights @ likelihood.value(eta)) + data.marginal_log_likelihood

    @property
    def parameters(self) -> Array:
        """The coefficients of the basis."""
        return self.solution.beta + self.shift

    def with_parameters(self, parameters: Array) -> Self:
        return replace(self, shift=parameters - self.solution.beta)

    def influence(self, margins: str = "estimated", is_centred: bool = False) -> Influence:
        """The bread is the inverse penalised information, and psi_i = x_i r_i s_i.

        Here s_i is the row's score in phi, and r_i = dphi / deta. Read as a prior, a fixed penalty
        P adds B P B to the covariance. In a joint fit, psi and the information are the efficient
        ones, from which the margins' parameters are projected out. `is_centred` is as in
        `with_smoothing`.
        """
        data, design, fit, matrix = self.data, self.data.design, self.solution, self.matrix()
        report(*design.check_support(matrix[:, : len(self.basis.names)]))
        scores = design.corrected_scores(
            lambda: self.scores(margins),
            lambda: data.scores(self.family, self.left_out()[0], margins, fitted=self.fitted()),
        )
        information = weighted_gram(matrix, data.weights * scores.expected * scores.rate**2)
        bread = fit.inverse
        if np.trace(bread) > _LARGEST_VARIANCE * domain_of(self.family).unit ** 2:
            # On a boundary the observed information vanishes, and would swamp all other errors.
            bread = penalised_inverse(information, fit.precision)
        residuals = design.corrected_residuals(
            scores, lambda: scores.rate**2 * quadratic_forms(matrix, bread)
        )
        if margins != "known" and not scores.nuisance:
            # Margins take three of the 1 / h rows behind a coefficient, as in Fisher's z. W has
            # allowed for the overall margin, which is the intercept's share of h.
            linear = matrix[:, : len(self.basis.names)]
            leverage = np.maximum(np.einsum("ij,ij->i", linear, linear) - 1, 0) / data.weights.sum()
            left = np.maximum(1 - 3 * leverage, _LEAST_SHARE_LEFT)
            residuals = residuals / np.sqrt(left)
        columns, psi = slice(0, len(bread)), ScoreBlock(matrix * scores.rate[:, None], residuals)
        floors = design.variance_floors(matrix, bread, scores)
        if nuisance := scores.nuisance and self.scores(margins).nuisance:
            on_margins, lost = nuisance.projection(matrix, data.weights)
            own = self.scores(margins)
            observed = weighted_gram(matrix, data.weights * own.observed * own.rate**2)
            information = make_positive(observed - lost)
            bread, floors = penalised_inverse(information, fit.precision), []
            psi = ScoreBlock.of_matrix(psi.psi() - nuisance.scores @ on_margins)
        influence = Influence.of(
            bread,
            [psi],
            added_covariance=(bread * self.prior) @ bread,
            variance_floors=[(columns, f) for f in floors],
            metrics=[(columns, bread)],
        )
        if not self.basis.components:
            return influence
        penalties = self.basis.with_free_waves().penalties(lines=False)
        on_lines = (_LINE_DEVIATION * domain_of(self.family).unit) ** -2
        arguments = fit.beta, fit.precision, information, penalties, self.prior, on_lines
        return with_smoothing(influence, design, *arguments, is_centred)

    def departures(self, order: Array | slice) -> Departures:
        return Departures(self.matrix(order).__getitem__, self.basis.shared_prior())

    def refitter(self) -> Callable[[Family], PenalisedFit]:
        matrix, data = self.matrix(), self.data
        return lambda family: _with_margins(
            refit(data.likelihood(family), matrix, data.weights, self.solution), data
        )

    def matrix(self, rows: Array | slice = slice(None)) -> Array:
        """Return the basis at training rows. It is large, so it is not kept."""
        columns = {name: values[rows] for name, values in self.data.rows.columns.items()}
        return self.basis.matrix(self.data.recipe, columns, len(self.data.weights[rows]))

    def coefficients(self) -> pd.Series:
        """Return the coefficients of the parametric terms, in the units of the covariates."""
        names = self.basis.names
        return pd.Series(self.basis.to_coefficients @ self.parameters[: len(names)], names)

    def coefficient_gradient(self) -> Array:
        """Return the derivatives of `coefficients` in `parameters`; NaN where there are none."""
        convert = self.basis.to_coefficients
        return np.pad(convert, ((0, 0), (0, self.basis.size - convert.shape[1])))

    def _on_scale(self, rows: Rows) -> tuple[Array, Array]:
        """Return phi, which `shift` moves linearly, and dphi / deta at the fit."""
        eta, shift = self.fitted_and_shift(rows)
        phi, rate = domain_of(self.family).phi_and_rate(eta)
        return phi + rate * shift, rate

    def _without_each_row(self, likelihood: Likelihood) -> Array:
        return leave_one_out(likelihood, self.matrix(), self.data.weights, self.solution)

    @cached_property
    def _scores(self) -> dict[str, Scores]:
        return {}

    @cached_property
    def _fitted(self) -> Array:
        return self.at(self.data.rows)


def linear_solver(data: Observations) -> Solver:
    """Build the model matrix once, and return a function that fits it in any family.

    Any coupled margins are fitted with it. The curve is then the maximum with those held there.
    """
    basis = learn_basis(data.recipe, data.rows)
    matrix = basis.matrix(data.recipe, data.rows.columns, len(data.rows))

    def fit_curve(data: Observations, family: Family) -> tuple[PenalisedFit, float]:
        distinct = data.distinct_rows
        once, totals = matrix[distinct.first], distinct.total(data.weights)
        likelihood = likelihood_of(family, data.responses.table[distinct.first])

        def slopes() -> Array:
            level = np.full(len(totals), rough_constant(likelihood, totals))
            return sweep(likelihood, level)[1][distinct.member, None]

        design_effect = data.design.smoothing_effect(matrix, basis.splines, slopes)
        fit = partial(
            fit_penalised, likelihood, once, totals, basis.penalties(), design_effect=design_effect
        )
        if data.has_intervals:
            return fit_with_weak_prior(fit, data, basis, matrix, likelihood.domain), design_effect
        return fit(), design_effect

    def solve(family: Family, shape_is_estimated: bool) -> LinearCurve:
        fitted = data
        if data.coupling:
            with collected_findings():
                start, design_effect = fit_curve(data, family)
            arguments = family, matrix, start.beta, basis.penalties(), design_effect
            fitted = data.coupled_to(data.coupling.maximised(*arguments))
        solution = _with_margins(fit_curve(fitted, family)[0], fitted)
        report(*check_convergence(int(not solution.converged), "fit"))
        return LinearCurve(fitted, family, basis, solution, shape_is_estimated)

    return solve


def _with_margins(fit: PenalisedFit, data: Observations) -> PenalisedFit:
    return replace(fit, log_likelihood=fit.log_likelihood + data.marginal_log_likelihood)
