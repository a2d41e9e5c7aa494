"""Fitted margins: the way from raw responses to uniform ones, and back."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array
from copulareg._fits.observations import Observations
from copulareg._formulas.basis import Basis, learn_basis
from copulareg._formulas.rows import Rows
from copulareg._formulas.transforms import INVERSES
from copulareg._messages import brief, counted, warn
from copulareg._solvers.margins.kernel import KernelDistribution
from copulareg._solvers.margins.location_scale import LocationScale, fit_location_scale
from copulareg._solvers.margins.residuals import RankDistribution

# A response with fewer distinct values than this is plainly not continuous.
_FEWEST_VALUES = 10
# The closest that a uniform response comes to 0 or 1; nearer to 1, floats would round to it.
_EDGE = 1e-15
# A trend that the margins miss in a covariate's long tail would pass for a change in dependence.
_SPARE_KNOTS = 12


@dataclass(frozen=True)
class Margins:
    """Each raw response of `data` as a location, plus a scale times a residual.

    The residuals are standard normal unless `residuals` holds their distributions, whose shape
    `kernel` may let change with the covariates. `output` names the uniform responses.
    """

    data: Observations
    output: tuple[str, ...]
    basis: Basis
    regression: LocationScale
    residuals: tuple[RankDistribution, ...] = ()
    kernel: KernelDistribution | None = None

    @property
    def is_smooth(self) -> bool:
        return bool(self.basis.components) or self.kernel is not None

    def to_uniform(self, rows: Rows, values: Array) -> Array:
        """Return the distribution functions at the values of the formula's left side."""
        location, scale = self._location_scale(rows)
        residuals = (values - location) / scale
        if not self.residuals:
            return np.clip(ndtr(residuals), _EDGE, 1 - _EDGE)
        u = np.column_stack([own.cdf(residuals[:, k]) for k, own in enumerate(self.residuals)])
        return u if self.kernel is None else self.kernel.cdf(self.coordinates(rows), u)

    def from_uniform(self, rows: Rows, u: Array) -> Array:
        """Return the raw responses, with any logarithm in the formula undone."""
        u = np.clip(u, _EDGE, 1 - _EDGE)
        if self.kernel is not None:
            u = self.kernel.quantile(self.coordinates(rows), u)
        quantiles = [own.quantile(u[:, k]) for k, own in enumerate(self.residuals)]
        location, scale = self._location_scale(rows)
        values = location + scale * (np.column_stack(quantiles) if quantiles else ndtri(u))
        return np.column_stack([undo(values[:, k]) for k, undo in enumerate(self.inverses())])

    def inverses(self) -> list[Any]:
        """Return the functions that undo the formula's left side, or refuse."""
        terms = self.data.terms
        for response in terms.responses:
            if response.code not in INVERSES or len(terms.response_columns) != 2:
                raise ValueError(
                    f"Cannot return to the data's scale from the response {response}. Only "
                    "log, log2, log10, log1p and sqrt of one column can be undone: compute any "
                    "other response as a column of its own."
                )
        return [INVERSES[response.code] for response in terms.responses]

    def coordinates(self, rows: Rows) -> Array:
        """Place rows for the kernel: a number by its rank, and a factor by its code."""
        ranks = {name: own.cdf(rows.columns[name]) for name, own in self._ranks.items()}
        return np.column_stack([ranks.get(n, rows.columns[n]) for n in self.data.terms.covariates])

    @cached_property
    def _ranks(self) -> dict[str, RankDistribution]:
        data = self.data
        names = [n for n in data.terms.covariates if data.recipe.types[n].kind != "factor"]
        return {n: RankDistribution.of(data.rows.columns[n], data.weights, 0.0) for n in names}

    def _location_scale(self, rows: Rows) -> tuple[Array, Array]:
        regression = self.regression
        return regression.unpack(self.basis.apply(self.data.recipe, rows, regression.coefficients))


def fit_margins(data: Observations, method: str, output: tuple[str, ...]) -> Margins:
    terms, rows, values, weights = data.terms, data.rows, data.responses, data.weights
    basis = learn_basis(data.recipe, rows, _SPARE_KNOTS)
    design = basis.design(data.recipe, rows.columns, len(rows))
    leverage = basis.check_support(design, weights, "the margins there are")
    options = {"has_intercept": () in terms.linear, "constant_scale": method == "normal"}
    fit = fit_location_scale(design, values, weights, basis.penalties(False), leverage, **options)
    _check_responses(data, fit.unit)
    if method == "normal":
        return Margins(data, output, basis, fit)
    location, scale = fit.unpack(design.dot(fit.coefficients))
    # With covariates, residuals that are equal in theory differ by rounding.
    tie = 1e-11 * bool(terms.covariates)
    residuals = tuple(RankDistribution.of(r, weights, tie) for r in ((values - location) / scale).T)
    margins = Margins(data, output, basis, fit, residuals)
    if method != "kernel" or not terms.covariates:
        return margins
    is_factor = np.array([data.recipe.types[name].kind == "factor" for name in terms.covariates])
    places, ranks = margins.coordinates(rows), margins.to_uniform(rows, values)
    return replace(margins, kernel=KernelDistribution.of(places, is_factor, ranks, weights))


def _check_responses(data: Observations, spreads: Array) -> None:
    for label, column, spread in zip(data.response_names, data.responses.T, spreads, strict=True):
        if spread <= 1e-10 * np.ptp(column) or np.ptp(column) == 0:
            raise ValueError(
                f"The response {brief(label)} is determined by the covariates, so nothing is "
                "left to depend on the other response. Remove the covariate that fixes it."
            )
        parts = (column[:1000], column)
        if len(column) > 50 and all(len(np.unique(p)) < _FEWEST_VALUES for p in parts):
            warn(
                f"The response {brief(label)} takes only "
                f"{counted(len(np.unique(column)), 'distinct value')}. These models are for "
                "continuous responses: with so many ties, the results are unreliable."
            )
