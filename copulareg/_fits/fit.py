"""The record of a fitted model, which tests, selection, probabilities and plots all read."""

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from copulareg._arguments import Seed, check_choice, check_probability
from copulareg._arrays import Array
from copulareg._checks.boundary import check_boundary
from copulareg._checks.independence import check_independence
from copulareg._checks.uniformity import check_uniform
from copulareg._checks.values import check_ties
from copulareg._data.observations import Observations
from copulareg._findings import collected_findings, report
from copulareg._fits.curve import Curve, Solver
from copulareg._fits.dependence import Dependence
from copulareg._fits.linear import LinearCurve
from copulareg._fits.tau_adjustment import TauAdjustment, adjusted
from copulareg._formulas.rows import Rows
from copulareg._solvers.inference.uncertainty import Uncertainty, uncertainty_of
from copulareg.families import Family
from copulareg.families._fitting import domain_of, shape_range, theta_from_eta, with_shape

MARGINS = ("estimated", "known")


@dataclass(frozen=True)
class Fit(Dependence):
    """A pair copula. `requested` is its family before any shape was estimated.

    An analysis adds a `tau_adjustment`, which `interval` applies.
    """

    family: Family
    curve: Curve
    requested: Family
    tau_adjustment: TauAdjustment | None = None

    @property
    def log_likelihood(self) -> float:
        return self.curve.solution.log_likelihood

    def convert(self, eta: Array, kind: str = "theta") -> Array:
        """Turn eta into any of `KINDS`."""
        if kind == "eta" or not len(eta):
            return domain_of(self.family).clip(eta)
        theta = theta_from_eta(self.family, eta)
        if kind in ("theta", "tau"):
            return theta if kind == "theta" else self.family.tau(theta)
        return self.family.tail_dependence(theta)[kind == "upper_tail"]

    def theta(self) -> Array:
        """Return the copula's parameter at the training rows."""
        return self.convert(self.curve.fitted())

    def predict(self, rows: Rows, kind: str = "theta") -> Array:
        return self.convert(self.curve.at(rows) if len(rows) else np.empty(0), kind)

    def estimate(self, rows: Rows, kind: str) -> Array:
        """Return the estimate of `interval`: as `predict`, with any adjustment of tau."""
        values = self.predict(rows, kind)
        if kind != "tau" or not self.tau_adjustment or not len(rows):
            return values
        table = np.tile(values[:, None], 3)
        return adjusted(self.tau_adjustment, cast(LinearCurve, self.curve), rows, table, 0.5)[:, 0]

    def interval(
        self, rows: Rows, kind: str, level: float, band: bool, margins: str
    ) -> pd.DataFrame:
        """Return `estimate`, `lower` and `upper`, with a line for each row of the input."""
        self.check_interval_options(level, band, margins)
        estimate = self.predict(rows, kind)
        limits = self.curve.interval(rows, level, band, margins) if len(rows) else ()
        # Every kind is monotone in eta, though some fall as it rises.
        ends = [estimate, *(self.convert(eta, kind) for eta in limits)]
        table = np.column_stack([estimate, np.min(ends, 0), np.max(ends, 0)])
        if kind == "tau" and self.tau_adjustment and len(rows):
            table = adjusted(self.tau_adjustment, cast(LinearCurve, self.curve), rows, table, level)
        return pd.DataFrame(rows.spread(table), columns=["estimate", "lower", "upper"])

    def check_interval_options(self, level: Any, simultaneous: Any, margins: Any) -> None:
        check_choice("margins", margins, MARGINS)
        check_probability("level", level, 0.95)
        if not isinstance(simultaneous, bool | np.bool_):
            raise ValueError(f"simultaneous must be True or False; got {simultaneous!r}.")
        self.check_independence()

    def check_independence(self) -> None:
        report(*check_independence(self.data, self.family, self.curve.fitted()))

    @property
    def parameters(self) -> Array:
        """Those of each margin, and then the curve's."""
        return np.concatenate([part.parameters for part in self._parts])

    def with_parameters(self, parameters: Array) -> Self:
        """Return a copy that predicts from other parameters."""
        stops = np.cumsum([len(part.parameters) for part in self._parts[:-1]], dtype=int)
        pairs = zip(self._parts, np.split(parameters, stops), strict=True)
        *each, curve = (part.with_parameters(values) for part, values in pairs)
        margins = self.margins and replace(self.margins, each=tuple(each))
        return replace(self, curve=curve, margins=margins)

    def uncertainty(self) -> Uncertainty:
        """Return the joint covariance of `parameters`.

        The curve's influence already holds the margins' effect on it, so the two are only stacked.
        """
        if self.margins is None:
            return uncertainty_of([self.curve.influence()], self.data.weights, self.data.units)
        if (index := self.margin_rows()) is None:
            raise ValueError(
                "The margins were fitted to other rows than the copula, so their joint error is "
                "unknown. Give both steps the same rows and weights."
            )
        data = self.margins.data
        curve = self.curve.influence().among(index, self.data.weights, data.weights)
        influences = [*(margin.influence() for margin in self.margins.each), curve]
        return uncertainty_of(influences, data.weights, data.units)

    @property
    def _parts(self) -> list[Any]:
        return [*(self.margins.each if self.margins else ()), self.curve]

    def logpdf(self, u: Array, theta: Array) -> Array:
        return self.family.logpdf(u, theta)

    def sample(self, theta: Array, seed: Seed) -> Array:
        return self.family.sample(theta, seed)

    def mass(self, theta: Array, low: Array, high: Array) -> Array:
        # A sum over the four corners would lose the digits of a small chance.
        area, mass = np.prod(high - low, axis=1), np.zeros(len(theta))
        if (rows := area > 0).any():
            mean_density = np.exp(self.family.logpdf(np.hstack([high, low])[rows], theta[rows]))
            mass[rows] = area[rows] * mean_density
        return np.minimum(mass, (high - low).min(axis=1))


def fit_copula(data: Observations, requested: Family, solve: Solver) -> Fit:
    """Fit a curve with `solve`, after estimating the family's shape if it was left open."""
    report(*(check_ties(data) or check_uniform(data)))
    bounds = shape_range(requested)
    family = requested if bounds is None else _profile_shape(requested, bounds, solve)
    curve = solve(family, bounds is not None)
    report(*check_boundary(family, curve.fitted(in_order=False), bool(data.terms.smooths)))
    return Fit(data, family, curve, requested)


def _profile_shape(family: Family, bounds: tuple[float, float], solve: Solver) -> Family:
    """Maximise the profile likelihood of the shape, at the smoothing that a pilot fit chooses."""
    with collected_findings():
        refit = solve(with_shape(family, bounds[0] + (bounds[1] - bounds[0]) / 4), True).refitter()

    def loss(shape: float) -> float:
        return -refit(with_shape(family, shape)).objective

    optimum = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-4})
    # The search never lands on a bound itself, but stops within a few tolerances of it.
    at_bound = [bound for bound in bounds if abs(optimum.x - bound) < 3e-4]
    return with_shape(family, at_bound[0] if at_bound else float(optimum.x))
