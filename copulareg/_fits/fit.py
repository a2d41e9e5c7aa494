"""The record of a fitted model, which tests, selection, probabilities and plots all read."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self, cast

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

from copulareg._arguments import Seed, check_choice, check_flag, check_probability
from copulareg._arrays import Array
from copulareg._checks.boundary import check_boundary
from copulareg._checks.independence import check_independence
from copulareg._checks.uniformity import check_uniform
from copulareg._checks.values import check_ties
from copulareg._data.observations import Observations
from copulareg._findings import Finding, collected_findings, report
from copulareg._fits.curve import Curve, Solver
from copulareg._fits.dependence import TAIL, Dependence
from copulareg._fits.linear import LinearCurve
from copulareg._fits.shapes import ShapeError
from copulareg._fits.tau_adjustment import TauAdjustment, adjusted
from copulareg._formulas.rows import Rows
from copulareg._solvers.inference.intervals import pointwise_multiplier
from copulareg.families import Family
from copulareg.families._fitting import domain_of, shape_range, theta_from_eta, with_shape
from copulareg.families._spearman import spearman_from_tau

MARGINS = ("estimated", "known")
# The kinds that a `tau_adjustment` moves.
RANK_KINDS = ("tau", "spearman")


@dataclass(frozen=True)
class Fit(Dependence):
    """A pair copula. `requested` is its family before any shape was estimated.

    An analysis adds a `tau_adjustment`, which `interval` applies. `checked` keeps the findings of
    `check_independence`, for every copy that `fit_of` makes.
    """

    family: Family
    curve: Curve
    requested: Family
    tau_adjustment: TauAdjustment | None = None
    checked: list[list[Finding]] = field(default_factory=list)

    @property
    def log_likelihood(self) -> float:
        return self.curve.solution.log_likelihood

    @property
    def copulas(self) -> list["Fit"]:
        return [self]

    def with_curves(self, curves: Sequence[Curve]) -> Self:
        return replace(self, curve=curves[0], is_draw=True)

    @cached_property
    def shape_error(self) -> ShapeError | None:
        """That of a shape which was estimated, or which an analysis may have chosen."""
        is_chosen = self.family != self.requested or self.tau_adjustment is not None
        is_legacy = isinstance(self.curve, LinearCurve) and self.curve.is_legacy
        if not is_chosen or self.is_draw or is_legacy:
            return None
        return ShapeError.of(self.data, self.family, self.curve.fitted())

    def at_other_shapes(self, level: float) -> list["Fit"]:
        """Return the fit at both limits of an uncertain shape; none if the shape is certain."""
        error, z = self.shape_error, pointwise_multiplier(level)
        return [replace(self, family=error.moved(side * z)) for side in (-1, 1)] if error else []

    def theta_of(self, etas: Sequence[Array]) -> Array:
        return self.convert(etas[0])

    def convert(self, eta: Array, kind: str = "theta") -> Array:
        """Turn eta into any of `KINDS`."""
        if kind == "eta" or not len(eta):
            return domain_of(self.family).clip(eta)
        theta = theta_from_eta(self.family, eta)
        if kind in ("theta", "tau"):
            return theta if kind == "theta" else self.family.tau(theta)
        if kind == TAIL and (q := self.tail):
            low, high = np.full(
                (2, len(theta), 2), [[[0.0]], [[q]]] if q < 0.5 else [[[q]], [[1.0]]]
            )
            return self.mass(theta, low, high) / min(q, 1 - q)
        if kind == "spearman":
            return self.from_tau(self.family.tau(theta), kind)
        return self.family.tail_dependence(theta)[kind == "upper_tail"]

    def from_tau(self, tau: Array, kind: str) -> Array:
        """Return either of `RANK_KINDS` where Kendall's tau has some values."""
        return tau if kind == "tau" else spearman_from_tau(self.family, tau)

    def theta(self) -> Array:
        """Return the copula's parameter at the training rows."""
        return self.convert(self.curve.fitted())

    def predict(self, rows: Rows, kind: str = "theta") -> Array:
        return self.convert(self.curve.at(rows) if len(rows) else np.empty(0), kind)

    def estimate(self, rows: Rows, kind: str) -> Array:
        """Return the estimate of `interval`: as `predict`, with any adjustment of tau."""
        return self._table(rows, kind, (), 0.5)[:, 0]

    def interval(
        self, rows: Rows, kind: str, level: float, band: bool, margins: str
    ) -> pd.DataFrame:
        """Return `estimate`, `lower` and `upper`, with a line for each row of the input."""
        self.check_interval_options(level, band, margins)
        # An estimator's table holds its own predictions, and an analysis gives none.
        is_withheld = not self.check_estimable(kind) and self.tau_adjustment is not None
        has_limits = len(rows) and not self.is_draw
        limits = self.curve.interval(rows, level, band, margins) if has_limits else ()
        table = self._table(rows, kind, limits, level) * (np.nan if is_withheld else 1)
        return pd.DataFrame(rows.spread(table), columns=["estimate", "lower", "upper"])

    def _table(self, rows: Rows, kind: str, limits: Sequence[Array], level: float) -> Array:
        """Turn the estimate and any `limits` of eta into three columns of some kind."""
        adjustment = self.tau_adjustment if kind in RANK_KINDS and len(rows) else None
        scale = "tau" if adjustment else kind
        # Every kind is monotone in eta, though some fall as it rises.
        ends = [self.predict(rows, scale), *(self.convert(eta, scale) for eta in limits)]
        table = np.column_stack([ends[0], np.min(ends, 0), np.max(ends, 0)])
        if kind.endswith("_tail") and limits and (others := self.at_other_shapes(level)):
            moves = np.array([other.predict(rows, kind) for other in others]) - ends[0]
            table[:, 1] = ends[0] - np.hypot(ends[0] - table[:, 1], moves.min(axis=0))
            table[:, 2] = ends[0] + np.hypot(table[:, 2] - ends[0], moves.max(axis=0))
            return np.clip(table, 0, 1)
        if not adjustment:
            return table
        table = adjusted(adjustment, cast(LinearCurve, self.curve), rows, table, level)
        return self.from_tau(table, kind)

    def check_estimable(self, kind: str) -> bool:
        """Tell whether a kind can be estimated. A family may fix a tail coefficient at zero."""
        domain = domain_of(self.family)
        if kind.endswith("_tail") and not self.convert(domain.edges[1:-1], kind).any():
            message = (
                f"The {self.family.name} family fixes the {kind.replace('_', ' ')} dependence at "
                "0, which is an assumption, and not an estimate. Use family='bb1' or 'student', or "
                "ask analyze about one tail."
            )
            report(Finding("fixed tail", (), message, subject=kind))
            return False
        return True

    def check_interval_options(self, level: Any, simultaneous: Any, margins: Any) -> None:
        check_choice("margins", margins, MARGINS)
        check_probability("level", level, 0.95)
        check_flag("simultaneous", simultaneous)
        self.check_independence()

    def check_independence(self) -> None:
        if self.is_draw:
            return
        if not self.checked:
            self.checked.append(check_independence(self.data, self.family, self.curve.fitted()))
        report(*self.checked[0])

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
