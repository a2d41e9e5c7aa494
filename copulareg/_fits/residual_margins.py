"""Margins for continuous responses: a location, plus a scale times a residual."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array
from copulareg._fits.designs import smoothing_inflation
from copulareg._fits.margins import EDGE, SPARE_KNOTS, Margins
from copulareg._fits.observations import Observations
from copulareg._fits.suspects import check_tails, check_ties
from copulareg._formulas.basis import learn_basis
from copulareg._formulas.rows import Rows
from copulareg._messages import brief
from copulareg._solvers.margins.kernel import KernelDistribution
from copulareg._solvers.margins.location_scale import fit_location_scale
from copulareg._solvers.margins.residuals import RankDistribution


@dataclass(frozen=True)
class ResidualMargins(Margins):
    """The residuals are standard normal unless `residuals` holds their distributions.

    `kernel` may let the shape of those change with the covariates.
    """

    residuals: tuple[RankDistribution, ...] = ()
    kernel: KernelDistribution | None = None

    @property
    def is_smooth(self) -> bool:
        return super().is_smooth or self.kernel is not None

    def to_uniform(self, rows: Rows, values: Array) -> Array:
        location, scale = self._location_scale(rows)
        residuals = (values - location) / scale
        if not self.residuals:
            return np.clip(ndtr(residuals), EDGE, 1 - EDGE)
        u = np.column_stack([own.cdf(residuals[:, k]) for k, own in enumerate(self.residuals)])
        return u if self.kernel is None else self.kernel.cdf(self.coordinates(rows), u)

    def quantile(self, rows: Rows, u: Array) -> Array:
        u = np.clip(u, EDGE, 1 - EDGE)
        if self.kernel is not None:
            u = self.kernel.quantile(self.coordinates(rows), u)
        quantiles = [own.quantile(u[:, k]) for k, own in enumerate(self.residuals)]
        location, scale = self._location_scale(rows)
        return location + scale * (np.column_stack(quantiles) if quantiles else ndtri(u))

    def coordinates(self, rows: Rows) -> Array:
        """Place rows for the kernel: a number by its rank, and a factor by its code."""
        ranks = {name: own.cdf(rows.columns[name]) for name, own in self._ranks.items()}
        return np.column_stack([ranks.get(n, rows.columns[n]) for n in self.data.terms.covariates])

    def _own(self, keep: list[int]) -> dict[str, Any]:
        kernel = self.kernel and replace(self.kernel, counts=self.kernel.counts[:, keep])
        return {
            "residuals": self.residuals and tuple(self.residuals[k] for k in keep),
            "kernel": kernel,
        }

    @cached_property
    def _ranks(self) -> dict[str, RankDistribution]:
        data = self.data
        names = [n for n in data.terms.covariates if data.recipe.types[n].kind != "factor"]
        return {n: RankDistribution.of(data.rows.columns[n], data.weights, 0.0) for n in names}


def fit_residual_margins(data: Observations, method: str, output: tuple[str, ...]) -> Margins:
    terms, rows, values, weights = data.terms, data.rows, data.responses, data.weights
    if data.has_intervals:
        raise ValueError(f"The responses of {terms} are intervals, which go straight to a copula.")
    basis = learn_basis(data.recipe, rows, SPARE_KNOTS)
    design = basis.design(data.recipe, rows.columns, len(rows))
    leverage = basis.check_support(design, weights, "the margins there are")
    inflation = smoothing_inflation(data.units, basis, design, values, weights)
    form = () in terms.linear, method == "normal"
    fit = fit_location_scale(
        design, values, weights, basis.penalties(False), leverage, *form, inflation
    )
    _check_responses(data, fit.unit)
    location, scale = fit.unpack(design.dot(fit.coefficients))
    # Plain ranks take no harm from any skew.
    if not check_ties(data) and (terms.covariates or method == "normal"):
        check_tails(data, values - location)
    if method == "normal":
        return ResidualMargins(data, output, basis, fit)
    # With covariates, residuals that are equal in theory differ by rounding.
    tie = 1e-11 * bool(terms.covariates)
    residuals = tuple(RankDistribution.of(r, weights, tie) for r in ((values - location) / scale).T)
    margins = ResidualMargins(data, output, basis, fit, residuals)
    if method != "kernel" or not terms.covariates:
        return margins
    is_factor = np.array([data.recipe.types[name].kind == "factor" for name in terms.covariates])
    places, ranks = margins.coordinates(rows), margins.to_uniform(rows, values)
    return replace(
        margins, kernel=KernelDistribution.of(places, is_factor, ranks, weights, inflation)
    )


def _check_responses(data: Observations, spreads: Array) -> None:
    for label, column, spread in zip(data.response_names, data.responses.T, spreads, strict=True):
        if spread <= 1e-10 * np.ptp(column) or np.ptp(column) == 0:
            raise ValueError(
                f"The response {brief(label)} is determined by the covariates, so nothing is "
                "left to depend on the other response. Remove the covariate that fixes it."
            )
