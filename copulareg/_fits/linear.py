"""The curve of a parametric or additive model: a design times coefficients."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from copulareg._arrays import Array, thinned
from copulareg._fits.curve import Solver, warn_unconverged
from copulareg._fits.designs import smoothing_inflation
from copulareg._fits.observations import Observations
from copulareg._formulas.basis import Basis, learn_basis
from copulareg._formulas.rows import Rows
from copulareg._likelihood import Likelihood, sweep
from copulareg._messages import warn
from copulareg._solvers.designs.linear import linear_shifts
from copulareg._solvers.designs.units import Units
from copulareg._solvers.inference.directions import Departures
from copulareg._solvers.inference.sandwich import (
    critical_value,
    design_score_covariance,
    expected_gram,
    score_covariance,
    square_root,
    widened,
)
from copulareg._solvers.inference.smoothing import error_covariance
from copulareg._solvers.leave_one_out import leave_one_out
from copulareg._solvers.penalised import (
    PenalisedFit,
    fit_penalised,
    refit,
    rough_constant,
)
from copulareg.families import Family
from copulareg.families._fitting import domain_of, nearby_shapes

# Neighbouring rows have all but the same error, so this many give a band's multiplier.
_BAND_ROWS = 1000


@dataclass(frozen=True)
class LinearCurve:
    """A `Curve` by penalised maximum likelihood; with no smooth term there is no penalty."""

    data: Observations
    family: Family
    basis: Basis
    solution: PenalisedFit
    shape_is_estimated: bool

    @property
    def edf(self) -> float:
        return float(self.solution.edf.sum()) + self.shape_is_estimated

    def at(self, rows: Rows) -> Array:
        return self.basis.apply(self.data.recipe, rows, self.solution.beta)

    def fitted(self, in_order: bool = True) -> Array:
        return self._fitted

    def left_out(self) -> tuple[Array, float]:
        data, fit = self.data, self.solution
        likelihood, weights = data.likelihood(self.family), data.weights
        if data.units is None:
            eta = self._without_each_row(likelihood)
        else:
            scores = data.scores(self.family, self.fitted(), "known")
            shifts = linear_shifts(self.design(), fit.inverse, weights, scores, data.units)
            eta = likelihood.domain.clip(self.fitted() + shifts)
        return eta, float(weights @ likelihood.value(eta))

    def interval(self, rows: Rows, level: float, band: bool, margins: str) -> tuple[Array, Array]:
        design = self.design()
        covariance, df = self.covariance(margins, design)
        root = square_root(covariance)
        loadings = self.basis.apply(self.data.recipe, rows, root)
        whole = np.vstack([_spread_out(design @ root), _spread_out(loadings)]) if band else None
        half_width = widened(critical_value(level, whole), df) * np.linalg.norm(loadings, axis=1)
        eta, domain = self.at(rows), domain_of(self.family)
        if not self.basis.components:
            return eta - half_width, eta + half_width
        # A smooth's error is large enough that its variance changes across the interval.
        phi, rate, _ = domain.steady.forward(domain.clip(eta))
        half_width *= rate
        return domain.steady.backward(phi - half_width), domain.steady.backward(phi + half_width)

    def departures(self, order: Array | slice) -> Departures:
        return Departures(self.design(order).__getitem__, self.basis.prior())

    def refitter(self) -> Callable[[Family], PenalisedFit]:
        design, data = self.design(), self.data
        return lambda family: refit(data.likelihood(family), design, data.weights, self.solution)

    def design(self, rows: Array | slice = slice(None)) -> Array:
        """Return the basis at training rows. It is large, so it is not kept."""
        columns = {name: values[rows] for name, values in self.data.rows.columns.items()}
        return self.basis.design(self.data.recipe, columns, len(self.data.weights[rows]))

    def covariance(self, margins: str, design: Array) -> tuple[Array, float]:
        """Return the covariance of the basis's coefficients about the truth, and its df."""
        data, fit, df = self.data, self.solution, np.inf
        if data.units is None:
            scores = data.scores(self.family, self.fitted(), margins)
            noise = score_covariance(fit, design, data.weights, scores)
        else:
            _check_support(data, design[:, : len(self.basis.names)], data.units)
            scores = data.scores(self.family, self.left_out()[0], margins)
            noise, df = design_score_covariance(fit, design, data.weights, scores, data.units)
        covariance = fit.inverse @ noise @ fit.inverse
        if self.basis.components:
            information = expected_gram(design, data.weights, scores)
            covariance = error_covariance(fit, information, noise, self.basis.penalties(False))
        return covariance + self._shape_error / data.worth, df

    def coefficients(self) -> pd.Series:
        """Return the coefficients of the parametric terms, in the units of the covariates."""
        names = self.basis.names
        return pd.Series(self.basis.to_coefficients @ self.solution.beta[: len(names)], names)

    def coefficient_covariance(self, covariance: Array | None = None) -> pd.DataFrame:
        """Convert a covariance, by default that for known margins, to that of `coefficients`."""
        if covariance is None and self.data.units:
            covariance = self.covariance("known", self.design())[0]
        elif covariance is None:
            covariance = self.solution.inverse + self._shape_error
        convert, names = self.basis.to_coefficients, self.basis.names
        block = covariance[: len(names), : len(names)]
        return pd.DataFrame(convert @ block @ convert.T, names, names)

    def _without_each_row(self, likelihood: Likelihood) -> Array:
        return leave_one_out(likelihood, self.design(), self.data.weights, self.solution)

    @cached_property
    def _fitted(self) -> Array:
        return self.at(self.data.rows)

    @cached_property
    def _shape_error(self) -> Array | float:
        """Return the covariance that the family's estimated shape adds to the coefficients."""
        if not (self.shape_is_estimated and (families := nearby_shapes(self.family))):
            return 0.0
        below, above = map(self.refitter(), families)
        bend = 2 * self.solution.objective - below.objective - above.objective
        return np.outer(*[above.beta - below.beta] * 2) / (4 * bend) if bend > 0 else 0.0


def linear_solver(data: Observations) -> Solver:
    """Build the design once, and return a function that fits it in any family."""
    basis = learn_basis(data.recipe, data.rows)
    design = basis.design(data.recipe, data.rows.columns, len(data.rows))

    def solve(family: Family, shape_is_estimated: bool) -> LinearCurve:
        likelihood, weights, inflation = data.likelihood(family), data.weights, 1.0
        if data.units and basis.components:
            level = np.full(len(weights), rough_constant(likelihood, weights))
            slopes = sweep(likelihood, level)[1]
            inflation = smoothing_inflation(data.units, basis, design, slopes[:, None], weights)
        solution = fit_penalised(
            likelihood, design, weights, basis.penalties(), inflation=inflation
        )
        warn_unconverged(int(not solution.converged), "fit")
        return LinearCurve(data, family, basis, solution, shape_is_estimated)

    return solve


def _check_support(data: Observations, columns: Array, units: Units) -> None:
    """Warn if one cluster all but decides some mix of these orthonormal columns."""
    sums, sizes = units.total(columns * data.weights[:, None]), units.total(data.weights)
    leverage = np.einsum("ij,ij->i", sums, sums) / (sizes * sizes.sum())
    if "cluster" in data.rows.design and units.df > 2 and leverage.max() > 0.8:
        warn(
            "A coefficient rests on one cluster, which shows no variance, so its standard error "
            "is unreliable. Merge the levels that only one cluster has, or remove the term."
        )


def _spread_out(loadings: Array) -> Array:
    """Keep some rows, evenly spread and with both extremes, whatever their order."""
    return loadings[thinned(np.argsort(loadings.sum(axis=1)), _BAND_ROWS)]
