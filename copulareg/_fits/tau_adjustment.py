"""Kendall's tau that does not rest on the fitted family.

Each adjustment works on z = atanh(tau). At any rows it gives a shift of the fit's z, and the
loadings of further errors in z: a column for each, which are independent with variance 1.
"""

from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array
from copulareg._fits.linear import LinearCurve
from copulareg._formulas.rows import Rows
from copulareg._rectangles import middles
from copulareg._solvers.concordance import concordance_pseudo_values
from copulareg._solvers.designs.units import Units
from copulareg._solvers.inference.intervals import pointwise_multiplier
from copulareg._solvers.inference.uncertainty import Influence, ScoreBlock, uncertainty_of
from copulareg.families import Family
from copulareg.families._fitting import domain_of, theta_from_eta

# The correction may follow this many of each smooth's smoothest functions.
_FUNCTIONS_PER_SMOOTH = 2
# A shrunk estimate has about its factor times the plain variance as its mean squared error. Even
# where the truth is zero, it has this share.
_LEAST_RISK = 1 / 3


class ConcordanceCorrection(NamedTuple):
    """For exact responses: the shift `level` + X `coefficients`, to the pairs' own concordance.

    The added variance is `variance`, plus that of the coefficients, which is diagonal.
    """

    level: float
    coefficients: Array
    coefficient_variances: Array
    variance: float

    def at(self, curve: LinearCurve, rows: Rows) -> tuple[Array, Array]:
        used = np.flatnonzero(self.coefficient_variances)
        roots = np.diag(np.sqrt(self.coefficient_variances))[:, used]
        fitted = curve.basis.apply(curve.data.recipe, rows, np.c_[self.coefficients, roots])
        common = np.full(len(rows), np.sqrt(self.variance))
        return self.level + fitted[:, 0], np.column_stack([common, fitted[:, 1:]])


class FamilyAverage(NamedTuple):
    """For tied responses: the mean and variance of z over some `families`, with their `weights`.

    Each family has a column of `coefficients` in the fit's own basis, and the fit's is the first.
    """

    families: list[Family]
    coefficients: Array
    weights: Array

    def at(self, curve: LinearCurve, rows: Rows) -> tuple[Array, Array]:
        etas = curve.basis.apply(curve.data.recipe, rows, self.coefficients)
        z = np.column_stack([*map(_z, self.families, etas.T)])
        mean = z @ self.weights
        fitted = curve.basis.apply(curve.data.recipe, rows, self.coefficients[:, 0])
        return mean - _z(curve.family, fitted), (z - mean[:, None]) * np.sqrt(self.weights)


class DrawnAdjustment(NamedTuple):
    """An `adjustment` whose further errors have taken the values in `errors`."""

    adjustment: ConcordanceCorrection | FamilyAverage
    errors: Array

    def at(self, curve: LinearCurve, rows: Rows) -> tuple[Array, Array]:
        shift, loadings = self.adjustment.at(curve, rows)
        return shift + loadings @ self.errors, loadings[:, :0]


TauAdjustment = ConcordanceCorrection | FamilyAverage | DrawnAdjustment


def moves_estimate(adjustment: TauAdjustment) -> bool:
    """Under ties no family is known to be better, so the estimate stays that of the fitted one."""
    return not isinstance(adjustment, FamilyAverage)


def adjusted(
    adjustment: TauAdjustment, curve: LinearCurve, rows: Rows, table: Array, level: float
) -> Array:
    """Adjust columns of tau and its limits. The added variance widens each side in quadrature."""
    z, lower, upper = np.arctanh(table.T)
    shift, loadings = adjustment.at(curve, rows)
    added = pointwise_multiplier(level) ** 2 * (loadings**2).sum(axis=1)
    estimate = z + shift * moves_estimate(adjustment)
    lower = np.minimum(z + shift - np.sqrt((z - lower) ** 2 + added), estimate)
    upper = np.maximum(z + shift + np.sqrt((upper - z) ** 2 + added), estimate)
    return np.tanh(np.column_stack([estimate, lower, upper]))


def concordance_correction(curve: LinearCurve) -> ConcordanceCorrection:
    """Regress Kendall's pseudo-values, less the fitted tau, on the curve's own terms.

    The level and each term get James and Stein's factor 1 - 1 / F, where F is their squared
    estimate over its variance. So a family that is right is left all but alone.
    """
    data, eta = curve.data, curve.fitted()
    tau, slope = _tau_and_slope(curve.family, eta)
    pseudo = _pseudo_values(curve, tau)
    # On the scale of z. The fit's own pseudo-values share most of the noise of Kendall's.
    unit, scores = (
        np.average(1 - tau**2, weights=data.weights),
        curve.scores(),
    )
    by_kendall = (pseudo - tau) / unit
    by_fit = slope * scores.score / (scores.rate * scores.expected) / unit
    shares = data.weights / data.weights.sum()

    def variances(columns: Array, residuals: Array) -> Array:
        block = ScoreBlock(columns, residuals - shares @ residuals)
        influence = Influence(np.eye(columns.shape[1]) / data.weights.sum(), [block])
        return uncertainty_of([influence], data.weights, data.units).covariance.diagonal()

    ones, difference = np.ones((len(tau), 1)), by_kendall - by_fit
    coefficients, coefficient_variances = np.zeros((2, curve.basis.size))
    level, error = shares @ by_kendall, variances(ones, difference)[0]
    level_factor = _shrinkage(level**2, error)
    for term in _terms(curve):
        columns = curve.basis.apply(data.recipe, data.rows, np.eye(curve.basis.size)[:, term])
        estimates, errors = (
            (shares * (difference - shares @ difference)) @ columns,
            variances(columns, difference),
        )
        factor = _shrinkage(estimates @ estimates, errors.sum())
        coefficients[term], coefficient_variances[term] = factor * estimates, factor * errors
    added = variances(ones, by_kendall)[0] - variances(ones, by_fit)[0]
    variance = float(max(added, error) * max(level_factor, _LEAST_RISK))
    shift = float(level_factor * level)
    return ConcordanceCorrection(shift, coefficients, coefficient_variances, variance)


def _pseudo_values(curve: LinearCurve, tau: Array) -> Array:
    """Exchangeable pairs stand in both orders, and are not compared with themselves."""
    data, u = curve.data, middles(curve.data.responses)
    if not data.is_symmetric(curve.family):
        return concordance_pseudo_values(u, tau, data.weights, data.units)
    twice = np.tile(np.arange(len(u)), 2)
    units = (data.units or Units(np.arange(len(u)), data.weights)).take(twice)
    both = concordance_pseudo_values(
        np.vstack([u, u[:, ::-1]]), tau[twice], data.weights[twice] / 2, units
    )
    return both[: len(u)]


def _terms(curve: LinearCurve) -> list[Array]:
    """Return the columns of each term but the intercept. They are all but orthonormal."""
    basis = curve.basis
    linear = [np.flatnonzero(np.array(basis.terms) == t) for t in dict.fromkeys(basis.terms[1:])]
    smooth = [np.arange(basis.size)[c.columns][:_FUNCTIONS_PER_SMOOTH] for c in basis.components]
    return linear + smooth


def _shrinkage(square: float, variance: float) -> float:
    return max(1 - variance / max(square, 1e-300), 0)


def _z(family: Family, eta: Array) -> Array:
    return np.arctanh(family.tau(theta_from_eta(family, eta)))


def _tau_and_slope(family: Family, eta: Array) -> tuple[Array, Array]:
    """Return tau and its derivative in eta, from a table over the range of eta."""
    step = 1e-3 * domain_of(family).unit
    grid = np.linspace(eta.min() - step, eta.max() + step, 200)
    taus = family.tau(theta_from_eta(family, grid))
    return np.interp(eta, grid, taus), np.interp(eta, grid, np.gradient(taus, grid))
