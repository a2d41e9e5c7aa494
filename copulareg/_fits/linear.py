"""The curve of a parametric or additive model: a model matrix times coefficients."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from copulareg._arrays import Array, thinned
from copulareg._checks.convergence import check_convergence
from copulareg._checks.support import check_cluster_support
from copulareg._data.designs import smoothing_design_effect
from copulareg._data.observations import Observations
from copulareg._findings import Finding, collected_findings, report
from copulareg._fits.curve import Solver
from copulareg._fits.weak_prior import fit_cells, on_all_columns
from copulareg._formulas.basis import Basis, learn_basis
from copulareg._formulas.rows import Rows
from copulareg._likelihood import Likelihood, sweep
from copulareg._solvers.designs.linear import linear_shifts
from copulareg._solvers.inference.directions import Departures
from copulareg._solvers.inference.intervals import (
    limits,
    pointwise_multiplier,
    simulated_multiplier,
)
from copulareg._solvers.inference.sandwich import (
    expected_information,
    jackknife_scores,
    least_meats,
    leverage_adjusted_scores,
    widened_in_small_levels,
)
from copulareg._solvers.inference.scores import Scores
from copulareg._solvers.inference.smoothing import mean_squared_error
from copulareg._solvers.inference.uncertainty import (
    FurtherError,
    Influence,
    Uncertainty,
    uncertainty_of,
)
from copulareg._solvers.leave_one_out import leave_one_out
from copulareg._solvers.penalised import (
    PenalisedFit,
    fit_penalised,
    penalised_inverse,
    refit,
    rough_constant,
)
from copulareg.families import Family
from copulareg.families._fitting import domain_of, nearby_shapes
from copulareg.families._likelihoods import likelihood_of

# Neighbouring rows have all but the same error, so this many give a band's multiplier.
_BAND_ROWS = 1000
# In units of the link's domain, a variance that spans the whole domain many times over.
_LARGEST_VARIANCE = 1e4


@dataclass(frozen=True)
class LinearCurve:
    """A `Curve` by penalised maximum likelihood; with no smooth term there is no penalty.

    One that was stored before format 3 `is_legacy`, and keeps the limits that it had. Those ignore
    the sign of the bias and the error of a shape, let a cycle vanish, and use the older sandwich.
    """

    data: Observations
    family: Family
    basis: Basis
    solution: PenalisedFit
    shape_is_estimated: bool
    is_legacy: bool = False

    @property
    def edf(self) -> float:
        return float(self.solution.edf.sum()) + self.shape_is_estimated

    @property
    def prior(self) -> Array:
        """The precision of any weak prior, which is the only penalty on a parametric column."""
        return on_all_columns(self.solution.precision[: len(self.basis.names)], self.basis)

    def at(self, rows: Rows) -> Array:
        return self.basis.apply(self.data.recipe, rows, self.solution.beta)

    def jacobian(self, rows: Rows, eta: Array) -> Array:
        return self.basis.at(self.data.recipe, rows)

    def fitted(self, in_order: bool = True) -> Array:
        return self._fitted

    def scores(self, margins: str = "estimated") -> Scores:
        """Return the rows' scores at the fit. Tests and intervals share them, so they are kept."""
        if margins not in self._scores:
            self._scores[margins] = self.data.scores(self.family, self.fitted(), margins)
        return self._scores[margins]

    def left_out(self) -> tuple[Array, float]:
        data, fit = self.data, self.solution
        likelihood, weights = data.likelihood(self.family), data.weights
        if data.units is None:
            eta = self._without_each_row(likelihood)
        else:
            scores = self.scores("known")
            shifts = linear_shifts(self.matrix(), fit.inverse, weights, scores, data.units)
            eta = likelihood.domain.clip(self.fitted() + shifts)
        return eta, float(weights @ likelihood.value(eta))

    def interval(self, rows: Rows, level: float, band: bool, margins: str) -> tuple[Array, Array]:
        """A smooth's expected bias has a sign, so it widens only the side that it points to."""
        uncertainty, recipe = self.uncertainty(margins), self.data.recipe
        loadings = self.basis.apply(recipe, rows, root := uncertainty.root)
        multiplier = pointwise_multiplier(level)
        if band:
            both = np.vstack([_spread_out(self.matrix() @ root), _spread_out(loadings)])
            multiplier = simulated_multiplier(level, both)
        eta, error = self.at(rows), np.linalg.norm(loadings, axis=1)
        if not self.basis.components:
            return limits(eta, error, multiplier, uncertainty.df)
        bias = np.asarray(uncertainty.shift) * (not self.is_legacy)
        shift = self.basis.apply(recipe, rows, bias)
        below, above = np.sqrt(np.maximum(error**2 - np.maximum([shift, -shift], 0) ** 2, 0))
        # A smooth's error is large enough that its variance changes across the interval.
        domain = domain_of(self.family)
        phi, rate, _ = domain.stabilised.forward(domain.clip(eta))
        lower = limits(phi, rate * below, multiplier, uncertainty.df)[0]
        upper = limits(phi, rate * above, multiplier, uncertainty.df)[1]
        return domain.stabilised.backward(lower), domain.stabilised.backward(upper)

    @property
    def parameters(self) -> Array:
        """The coefficients of the basis."""
        return self.solution.beta

    def with_parameters(self, parameters: Array) -> Self:
        return replace(self, solution=replace(self.solution, beta=parameters))

    def influence(self, margins: str = "estimated", matrix: Array | None = None) -> Influence:
        """The bread is the inverse penalised information, and psi is that of `sandwich`."""
        data, fit = self.data, self.solution
        matrix = self.matrix() if matrix is None else matrix
        scores = (
            data.scores(self.family, self.left_out()[0], margins)
            if data.units
            else self.scores(margins)
        )
        if np.trace(fit.inverse) > _LARGEST_VARIANCE * domain_of(self.family).unit ** 2:
            # On a boundary the observed information vanishes, and would swamp all other errors.
            information = expected_information(matrix, data.weights, scores)
            fit = replace(fit, inverse=penalised_inverse(information, fit.precision))
        if data.units is None:
            psi = leverage_adjusted_scores(
                matrix, fit.inverse, data.weights, scores, self.is_legacy
            )
        else:
            report(*check_cluster_support(data, matrix[:, : len(self.basis.names)]))
            psi = jackknife_scores(matrix, scores)
        if margins == "estimated":
            psi = widened_in_small_levels(psi, data.level_sizes(data.terms.covariates))

        def further_error(meat: Array) -> FurtherError:
            """Return what an estimated shape of the family, any prior and the smoothing add."""
            from_shape = self._shape_error * data.design_effect
            if not self.basis.components:
                from_prior = (fit.inverse * self.prior) @ fit.inverse
                return FurtherError(from_shape + from_prior, np.zeros(len(meat)))
            # The prior counts as so much more data.
            information = expected_information(matrix, data.weights, scores) + np.diag(self.prior)
            smoothed = replace(fit, precision=np.maximum(fit.precision - self.prior, 0))
            basis = self.basis if self.is_legacy else self.basis.with_free_waves()
            penalties = basis.penalties(lines=False)
            total, shift = mean_squared_error(
                smoothed, information, meat + np.diag(self.prior), penalties
            )
            return FurtherError(from_shape + total - fit.inverse @ meat @ fit.inverse, shift)

        floors = least_meats(matrix, fit.inverse, data.weights, scores, data.units)
        return Influence(fit.inverse, [psi], further_error, fit.inverse, floors)

    def uncertainty(self, margins: str = "estimated", matrix: Array | None = None) -> Uncertainty:
        """Return the covariance of `parameters` about the truth; `matrix` is ours, if at hand."""
        if margins not in self._uncertainties:
            with collected_findings() as findings:
                influence = self.influence(margins, matrix)
            uncertainty = uncertainty_of([influence], self.data.weights, self.data.units)
            self._uncertainties[margins] = uncertainty, findings
        report(*self._uncertainties[margins][1])
        return self._uncertainties[margins][0]

    def departures(self, order: Array | slice) -> Departures:
        return Departures(self.matrix(order).__getitem__, self.basis.shared_prior())

    def refitter(self) -> Callable[[Family], PenalisedFit]:
        matrix, data = self.matrix(), self.data
        return lambda family: refit(data.likelihood(family), matrix, data.weights, self.solution)

    def matrix(self, rows: Array | slice = slice(None)) -> Array:
        """Return the basis at training rows. It is large, so it is not kept."""
        columns = {name: values[rows] for name, values in self.data.rows.columns.items()}
        return self.basis.matrix(self.data.recipe, columns, len(self.data.weights[rows]))

    def coefficients(self) -> pd.Series:
        """Return the coefficients of the parametric terms, in the units of the covariates."""
        names = self.basis.names
        return pd.Series(self.basis.to_coefficients @ self.solution.beta[: len(names)], names)

    def coefficient_covariance(self, covariance: Array | None = None) -> pd.DataFrame:
        """Convert a covariance, by default that for known margins, to that of `coefficients`."""
        if covariance is None and self.data.units:
            covariance = self.uncertainty("known").covariance
        elif covariance is None:
            covariance = self.solution.inverse + self._shape_error
        convert, names = self.basis.to_coefficients, self.basis.names
        block = covariance[: len(names), : len(names)]
        return pd.DataFrame(convert @ block @ convert.T, names, names)

    def _without_each_row(self, likelihood: Likelihood) -> Array:
        return leave_one_out(likelihood, self.matrix(), self.data.weights, self.solution)

    @cached_property
    def _uncertainties(self) -> dict[str, tuple[Uncertainty, list[Finding]]]:
        return {}

    @cached_property
    def _scores(self) -> dict[str, Scores]:
        return {}

    @cached_property
    def _fitted(self) -> Array:
        return self.at(self.data.rows)

    @cached_property
    def _shape_error(self) -> Array:
        """Return the covariance that the family's estimated shape s adds to the coefficients.

        That is (d beta / ds)(d beta / ds)' over the profile likelihood's curvature in s. Both come
        from central differences, whose step cancels.
        """
        if self.shape_is_estimated and (families := nearby_shapes(self.family)):
            below, above = map(self.refitter(), families)
            curvature = 2 * self.solution.objective - below.objective - above.objective
            if curvature > 0:
                return np.outer(*[above.beta - below.beta] * 2) / (4 * curvature)
        return np.zeros(self.solution.inverse.shape)


def linear_solver(data: Observations) -> Solver:
    """Build the model matrix once, and return a function that fits it in any family."""
    basis = learn_basis(data.recipe, data.rows)
    matrix = basis.matrix(data.recipe, data.rows.columns, len(data.rows))
    distinct = data.distinct_rows
    once, totals = matrix[distinct.first], distinct.total(data.weights)

    def solve(family: Family, shape_is_estimated: bool) -> LinearCurve:
        likelihood, design_effect = likelihood_of(family, data.responses[distinct.first]), 1.0
        if data.units and basis.components:
            level = np.full(len(totals), rough_constant(likelihood, totals))
            slopes = sweep(likelihood, level)[1][distinct.member]
            design_effect = smoothing_design_effect(
                data.units, basis, matrix, slopes[:, None], data.weights
            )
        fit = partial(
            fit_penalised, likelihood, once, totals, basis.penalties(), design_effect=design_effect
        )
        solution = (
            fit_cells(fit, data, basis, matrix, likelihood.domain) if data.has_intervals else fit()
        )
        report(*check_convergence(int(not solution.converged), "fit"))
        return LinearCurve(data, family, basis, solution, shape_is_estimated)

    return solve


def _spread_out(loadings: Array) -> Array:
    """Keep some rows, evenly spread and with both extremes, whatever their order."""
    return loadings[thinned(np.argsort(loadings.sum(axis=1)), _BAND_ROWS)]
