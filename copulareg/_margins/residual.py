"""Margins for continuous responses: a location, plus a scale times a residual."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import norm

from copulareg._arrays import Array
from copulareg._checks.support import high_leverage
from copulareg._checks.values import check_tails, check_ties
from copulareg._data.observations import Observations
from copulareg._findings import report
from copulareg._formula.basis import Basis
from copulareg._formula.rows import Rows
from copulareg._inference.uncertainty import Influence
from copulareg._margins.basis import margin_basis
from copulareg._margins.margin import EDGE, Margin
from copulareg._margins.solvers.kernel import KernelDistribution, fit_kernel_distributions
from copulareg._margins.solvers.location_scale import (
    LocationScale,
    fit_location_scale,
    location_scale_influence,
    row_precision,
)
from copulareg._margins.solvers.residuals import RankDistribution, with_shape_influence
from copulareg._messages import brief


@dataclass(frozen=True)
class ResidualMargin(Margin):
    """F(y | x) = G((y - mu(x)) / sigma(x)), where G is `residuals`, or else the standard normal.

    The parameters are the coefficients of mu, those of log sigma or else log(unit), and those of G.

    Attributes
    ----------
    weighting
        The coefficients of the log-scale that weighted the rows in the fit of the location.
    kernel
        A further step that lets G change with the covariates.
    is_rounded
        Whether the response takes only whole numbers, as y rounded. It is then not below 0 either,
        unless a training row is.
    fitted
        The margin from which `with_parameters` made this one.
    """

    basis: Basis
    regression: LocationScale
    weighting: Array
    residuals: RankDistribution | None = None
    kernel: KernelDistribution | None = None
    is_rounded: bool = False
    fitted: "ResidualMargin | None" = None

    @property
    def is_smooth(self) -> bool:
        return bool(self.basis.components) or self.kernel is not None

    @property
    def is_ranked(self) -> bool:
        return self.residuals is not None

    @cached_property
    def is_whole(self) -> bool:
        return self.is_rounded

    def cdf(self, rows: Rows, values: Array) -> Array:
        if not self.is_rounded:
            return self._unrounded_cdf(rows, values)
        return np.where(values < self._least, 0, self._unrounded_cdf(rows, np.floor(values) + 0.5))

    def cell(self, rows: Rows, low: Array, high: Array) -> Array:
        return self._unrounded_cdf(rows, high)[:, None]

    def log_density(self, rows: Rows, values: Array) -> Array | None:
        return None if self.residuals else norm.logpdf(values, *self.location_scale(rows))

    def _unrounded_cdf(self, rows: Rows, values: Array) -> Array:
        standardised = self.standardised(rows, values)
        if self.residuals is None:
            return np.clip(ndtr(standardised), EDGE, 1 - EDGE)
        if self.fitted is not None:
            return self.fitted.moved_cdf(rows, values, standardised, self.residuals)
        u = self.residuals.cdf(standardised)
        if self.kernel is None:
            return u
        return self.kernel.cdf(self.coordinates(rows, self.kernel.is_factor), u)

    def moved_cdf(
        self, rows: Rows, values: Array, residuals: Array, other: RankDistribution
    ) -> Array:
        """Return the cdf under other parameters, to first order in the normal score.

        The ranks themselves have no usable slope, as it follows the chance gaps between rows.
        """
        own, before = cast(RankDistribution, self.residuals), self.standardised(rows, values)
        z, knots = ndtri(own.cdf(before)), own.parameters
        along = np.interp(z, knots, own.slopes) * (residuals - before)
        moved = z + along + np.interp(z, knots, other.parameters - knots)
        return np.clip(ndtr(moved), EDGE, 1 - EDGE)

    def quantile(self, rows: Rows, u: Array) -> Array:
        u = np.clip(u, EDGE, 1 - EDGE)
        if self.kernel is not None:
            u = self.kernel.quantile(self.coordinates(rows, self.kernel.is_factor), u)
        location, scale = self.location_scale(rows)
        values = location + scale * (self.residuals.quantile(u) if self.residuals else ndtri(u))
        return np.maximum(np.round(values), self._least) if self.is_rounded else values

    @cached_property
    def _least(self) -> float:
        return 0.0 if self.data.responses.upper.min() >= 0 else -np.inf

    def location_scale(self, rows: Rows) -> tuple[Array, Array]:
        fitted = self.basis.apply(self.data.recipe, rows, self.regression.coefficients)
        return self.regression.unpack(fitted)

    def standardised(self, rows: Rows, values: Array) -> Array:
        location, scale = self.location_scale(rows)
        return (values - location) / scale

    def coordinates(self, rows: Rows, is_factor: Array) -> Array:
        """Place rows for the kernel: a number by its rank, and a factor by its code."""
        columns = [
            rows.columns[name] if is_coded else self._ranks[name].cdf(rows.columns[name])
            for name, is_coded in zip(self.data.terms.covariates, is_factor, strict=True)
        ]
        return np.column_stack(columns)

    @property
    def parameters(self) -> Array:
        fit = self.regression
        scale = fit.log_scale if fit.log_scale.any() else np.log(fit.unit)
        return np.r_[fit.location, scale, self.residuals.parameters if self.residuals else []]

    @property
    def coefficient_positions(self) -> dict[str, Array]:
        """Where the coefficient of each column of the basis stands in `parameters`; -1 for none."""
        columns = np.arange(self.basis.size)
        scale = {"log scale": len(columns) + columns} if self.regression.log_scale.any() else {}
        return {"location": columns} | scale

    def with_parameters(self, parameters: Array) -> Self:
        fit, p = self.regression, self.basis.size
        location, scale, shape = np.split(parameters, [p, 2 * p if fit.log_scale.any() else p + 1])
        if fit.log_scale.any():
            fit = replace(fit, log_scale=scale, bounds=fit.loosened)
        else:
            fit = replace(fit, unit=np.exp(scale[0]))
        residuals = self.residuals and self.residuals.with_parameters(shape)
        fit = replace(fit, location=location)
        return replace(self, regression=fit, residuals=residuals, fitted=self)

    def influence(self) -> Influence:
        if self.kernel is not None:
            raise ValueError(
                "Margins with method='kernel' are nonparametric, and cannot carry their error. "
                "Use another method."
            )
        data, y = self.data, self.data.responses.upper[:, 0]
        matrix = self.basis.matrix(data.recipe, data.rows.columns, len(y))
        precision = row_precision(matrix @ self.weighting, data.weights)
        regression = location_scale_influence(
            self.regression, matrix, y, data.design, precision, self.basis.penalties(lines=False)
        )
        if self.residuals is None:
            return regression
        location, scale = self.regression.unpack(matrix @ self.regression.coefficients)
        shares = data.weights / data.weights.sum()
        by_scale = shares @ matrix if self.regression.log_scale.any() else np.ones(1)
        means = (shares / scale) @ matrix, by_scale
        standardised = (y - location) / scale
        return with_shape_influence(regression, self.residuals, standardised, data.weights, *means)

    @cached_property
    def _ranks(self) -> dict[str, RankDistribution]:
        columns, weights = self.data.rows.columns, self.data.weights
        return {
            n: RankDistribution.of(columns[n], weights, 0.0) for n in self.data.terms.covariates
        }


def fit_residual_margins(
    data: Observations, method: str, pooled: bool = False
) -> tuple[ResidualMargin, ...]:
    """Fit all the responses together, by the method "normal", "empirical" or "kernel"."""
    terms, rows, values, weights = data.terms, data.rows, data.responses.upper, data.weights
    if data.has_intervals:
        raise ValueError(f"The responses of {terms} are intervals, which go straight to a copula.")
    basis, matrix, penalties = margin_basis(data, pooled)
    design_effect = data.design.smoothing_effect(matrix, basis.splines, lambda: values)
    fits, weighting = fit_location_scale(
        matrix,
        values,
        weights,
        penalties,
        high_leverage(basis, matrix, weights),
        has_intercept=() in terms.linear,
        constant_scale=method == "normal",
        design_effect=design_effect,
    )
    _refuse_if_determined(data, [fit.unit for fit in fits])
    location, scale = np.transpose([f.unpack(matrix.dot(f.coefficients)) for f in fits], (1, 2, 0))
    report(*(ties := check_ties(data)))
    # Plain ranks take no harm from any skew.
    if not ties and (terms.covariates or method == "normal"):
        report(*check_tails(data, values - location))

    # With covariates, residuals that are equal in theory differ by rounding.
    tie, margins = 1e-11 * bool(terms.covariates), []
    for k, standardised in enumerate(((values - location) / scale).T):
        residuals = None if method == "normal" else RankDistribution.of(standardised, weights, tie)
        margins.append(
            ResidualMargin(data.with_responses([k]), basis, fits[k], weighting, residuals)
        )
    if method != "kernel" or not terms.covariates:
        return tuple(margins)
    is_factor = np.array([data.recipe.is_factor(name) for name in terms.covariates])
    places = margins[0].coordinates(rows, is_factor)
    ranks = np.column_stack([margin.cdf(rows, values[:, k]) for k, margin in enumerate(margins)])
    kernels = fit_kernel_distributions(places, is_factor, ranks, weights, design_effect)
    return tuple(replace(m, kernel=kernel) for m, kernel in zip(margins, kernels, strict=True))


def _refuse_if_determined(data: Observations, spreads: list[float]) -> None:
    for label, column, spread in zip(
        data.response_names, data.responses.upper.T, spreads, strict=True
    ):
        if spread <= 1e-10 * np.ptp(column) or np.ptp(column) == 0:
            raise ValueError(
                f"The response {brief(label)} is determined by the covariates, so nothing is "
                "left to depend on the other response. Remove the covariate that fixes it."
            )
