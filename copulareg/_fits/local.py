"""The curve of a local polynomial fit in one covariate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from copulareg._arrays import Array, sorting_order
from copulareg._checks.convergence import check_convergence
from copulareg._data.observations import Observations
from copulareg._findings import Finding, report
from copulareg._fits.curve import Solver
from copulareg._formulas.columns import as_bandwidth
from copulareg._formulas.rows import Rows, too_few_rows
from copulareg._kernels import KERNELS, Kernel
from copulareg._messages import brief, counted
from copulareg._reporting import describe_bandwidth
from copulareg._solvers.designs.local import fit_local_by_units
from copulareg._solvers.inference.directions import Departures, rank_cosines
from copulareg._solvers.inference.intervals import limits, pointwise_multiplier, tube_multiplier
from copulareg._solvers.inference.local_intervals import Smoother, bias_corrected
from copulareg._solvers.inference.scores import Scores
from copulareg._solvers.inference.uncertainty import (
    FurtherError,
    Influence,
    ScoreBlock,
    Uncertainty,
    uncertainty_of,
)
from copulareg._solvers.local.batch import Sample
from copulareg._solvers.local.fit import LocalFit, fit_local
from copulareg._solvers.local.predict import predict_local
from copulareg._solvers.local.problem import LocalProblem
from copulareg._solvers.local.windows import default_bandwidths, minimum_rows
from copulareg.families import Family
from copulareg.families._fitting import domain_of

# Widening a window is routine in the tails. Beyond this share of rows it is reported.
MOST_WIDENED = 0.1
# The exact solver takes time quadratic in the rows: minutes at the first size, hours at the last.
_SLOW_IF_EXACT, _MAX_IF_EXACT = 20_000, 100_000
# The parameters of a local fit are its values at this many points, within these limits.
_POINTS_PER_BANDWIDTH, _GRID_POINTS = 6, (20, 200)


@dataclass(frozen=True)
class LocalModel:
    """The smooth's covariate `x` at the training rows, the `order` that sorts it, and a window."""

    data: Observations
    x: Array
    order: Array
    kernel: str
    degree: int

    @classmethod
    def of(cls, data: Observations, kernel: str, degree: int) -> "LocalModel":
        x = _covariate(data, data.rows)
        return cls(data, x, sorting_order(x), kernel, degree)

    @property
    def label(self) -> str:
        return self.data.terms.smooths[0].x.label

    @property
    def is_timed(self) -> bool:
        return self.data.recipe.type_of(self.data.terms.smooths[0].x).kind != "number"

    @property
    def window(self) -> tuple[Kernel, int]:
        return KERNELS[self.kernel], self.degree

    @property
    def ends(self) -> Array:
        return self.x[self.order[[0, -1]]]

    def sorted_rows(self) -> tuple[Array, Array]:
        """Return x and the weights, in the order of x."""
        weights = self.data.weights
        return self.x[self.order], weights[self.order] if self.data.is_weighted else weights

    def problem(self, family: Family, rows: tuple[Array, Array] | None = None) -> LocalProblem:
        """Set up the solver's problem; `rows` are the sorted ones, if they are at hand."""
        likelihood = self.data.likelihood(family).take(self.order)
        return LocalProblem(Sample(*(rows or self.sorted_rows()), likelihood), *self.window)

    def unsorted(self, values: Array) -> Array:
        out = np.empty(len(values))
        out[self.order] = values
        return out

    def points(self, rows: Rows) -> Array:
        """Return the covariate at new rows, held within the training range."""
        return np.clip(_covariate(self.data, rows), *self.ends)


@dataclass(frozen=True)
class LocalCurve:
    """A `Curve` by local likelihood. `with_parameters` moves it by `shifts` in phi, on a grid."""

    model: LocalModel
    family: Family
    solution: LocalFit
    shape_is_estimated: bool
    shifts: Array | float = 0.0

    @property
    def edf(self) -> float:
        return self.solution.edf + self.shape_is_estimated

    @property
    def bandwidth(self) -> Any:
        """The bandwidth as users see it: a number, or a duration for a covariate in time."""
        return as_bandwidth(self.solution.bandwidth, self.model.is_timed)

    def at(self, rows: Rows) -> Array:
        eta = self._solve(points := self.model.points(rows))
        if not np.any(self.shifts):
            return eta
        phi = self._stabilised(eta) + np.interp(points, self._grid, self.shifts)
        return domain_of(self.family).stabilised.backward(phi)

    def jacobian(self, rows: Rows, eta: Array) -> Array:
        """Phi is a straight line between the points of the grid."""
        domain, points = domain_of(self.family), self.model.points(rows)
        rate = domain.stabilised.forward(domain.clip(eta))[1]
        distances = np.abs(points[:, None] - self._grid) / (self._grid[1] - self._grid[0])
        return np.maximum(1 - distances, 0) / rate[:, None]

    def fitted(self, in_order: bool = True) -> Array:
        return self.model.unsorted(self.solution.eta) if in_order else self.solution.eta

    def left_out(self) -> tuple[Array, float]:
        return self.model.unsorted(self.solution.loo_eta), self.solution.loo_log_likelihood

    def interval(self, rows: Rows, level: float, band: bool, margins: str) -> tuple[Array, Array]:
        """Enclose the interval about the fit, and the one that is corrected for its bias."""
        model, domain = self.model, domain_of(self.family)
        plain, corrected = self._smoothers(self._scores(self.fitted(), margins))
        points, design_effect, df = model.points(rows), np.ones(()), np.inf
        if units := model.data.units:
            left_out = self._scores(self.left_out()[0], margins)
            design_effect, df = corrected.design_effect(points, left_out, units.take(model.order))
        ends: list[Array] = []
        for smoother in (plain, corrected):
            centre, error = smoother.estimate(points)
            if smoother is plain:
                centre = self._stabilised(self.at(rows))
            multiplier = pointwise_multiplier(level)
            if band:
                multiplier = tube_multiplier(level, smoother.path_length())
            ends += limits(centre, np.sqrt(design_effect) * error, multiplier, df)
        lower, upper = np.min(ends, axis=0), np.max(ends, axis=0)
        return domain.stabilised.backward(lower), domain.stabilised.backward(upper)

    @property
    def parameters(self) -> Array:
        """A local fit has no coefficients, so these are its phi at the points of a grid."""
        return self._phi_on_grid + self.shifts

    def with_parameters(self, parameters: Array) -> Self:
        return replace(self, shifts=self.shifts + parameters - self.parameters)

    def influence(self, margins: str = "estimated") -> Influence:
        """Psi is the scores times the loadings of the smoother that corrects the bias.

        The further error is that correction.
        """
        is_jackknife = self.model.data.units is not None
        scores = self._scores(self.fitted(), margins)
        corrected = self._smoothers(scores)[1]
        scores = self._scores(self.left_out()[0], margins) if is_jackknife else scores
        restore = np.argsort(self.model.order)
        psi = ScoreBlock(corrected.loadings(self._grid)[restore], scores.score[restore])
        shift = corrected.estimate(self._grid)[0] - self.parameters
        further = FurtherError(np.outer(shift, shift), shift)
        return Influence(np.eye(len(shift)), [psi], lambda meat: further)

    def uncertainty(self, margins: str = "estimated") -> Uncertainty:
        data = self.model.data
        return uncertainty_of([self.influence(margins)], data.weights, data.units)

    def departures(self, order: Array | slice) -> Departures:
        return rank_cosines(self.model.x[order], self.model.data.weights[order])

    def refitter(self) -> Callable[[Family], LocalFit]:
        fit, rows = self.solution, self.model.sorted_rows()
        settings = np.array([fit.bandwidth]), fit.is_exact and not fit.trace
        return lambda family: fit_local(self.model.problem(family, rows), *settings)

    @cached_property
    def _grid(self) -> Array:
        """Points between which the fit's error is all but a straight line."""
        low, high = self.model.ends
        count = _POINTS_PER_BANDWIDTH * (high - low) / self.solution.bandwidth
        return np.linspace(low, high, int(np.clip(count, *_GRID_POINTS)))

    @cached_property
    def _phi_on_grid(self) -> Array:
        return self._stabilised(self._solve(self._grid))

    def _solve(self, points: Array) -> Array:
        eta, failed = predict_local(self.solution, points, lambda: self.model.problem(self.family))
        report(*check_convergence(failed, "local fit"))
        return eta

    def _stabilised(self, eta: Array) -> Array:
        domain = domain_of(self.family)
        return domain.stabilised.forward(domain.clip(eta))[0]

    def _scores(self, eta: Array, margins: str) -> Scores:
        """Return the scores in the order of x."""
        return self.model.data.scores(self.family, eta, margins, self.model.order)

    def _smoothers(self, scores: Scores) -> list[Smoother]:
        """Return the fit's own smoother, and the one that corrects its bias."""
        rows, window = self.model.sorted_rows(), (*self.model.window, self.solution.bandwidth)
        return [Smoother(*rows, scores, w, self.edf) for w in (window, bias_corrected(window))]


def local_solver(model: LocalModel, bandwidths: Array | None, exact: bool) -> Solver:
    """Return a function that fits any family, at the best of `bandwidths` or of the default."""
    if exact:
        _check_exact(len(model.x))
    (x, weights), degree = model.sorted_rows(), model.degree
    if len(x) < degree + 4:
        subject = f"a local fit of degree {degree}"
        raise ValueError(too_few_rows(model.data.rows, degree + 4, subject))
    if (distinct := 1 + np.count_nonzero(x[1:] != x[:-1])) <= max(degree, 1):
        raise ValueError(
            f"{brief(model.label)} takes only {counted(distinct, 'distinct value')}, too few for "
            f"a local polynomial of degree {degree}. Lower it, or use ParametricCalibration."
        )
    units, share = model.data.units and model.data.units.take(model.order), 1.0
    if units and bandwidths is None:
        # Rows of one unit at one x are no reason to try narrower windows.
        share = len(pd.unique(x - x[0] + 2 * (x[-1] - x[0]) * units.member)) / len(x)
    candidates = default_bandwidths(x, share * weights, 12) if bandwidths is None else bandwidths

    def solve(family: Family, shape_is_estimated: bool) -> LocalCurve:
        problem = model.problem(family, (x, weights))
        if units is None:
            solution = fit_local(problem, candidates, exact)
        else:
            solution = fit_local_by_units(
                problem, candidates, exact, units, model.data.design_effect
            )
        curve = LocalCurve(model, family, solution, shape_is_estimated)
        report(*check_convergence(solution.n_failed, "local fit"))
        if (share := solution.n_widened / model.data.n_obs) > MOST_WIDENED:
            message = (
                f"At bandwidth {describe_bandwidth(curve.bandwidth)}, the windows of {share:.0%} "
                f"of the rows were widened, to hold {minimum_rows(degree)} rows and enough "
                "distinct values. Use a larger bandwidth or a lower degree, or s(log(x)) or "
                "s(ecdf(x)) if the covariate is skewed."
            )
            report(Finding("widened windows", (model.label,), message, {"share": share}))
        return curve

    return solve


def _check_exact(n_rows: int) -> None:
    start = f"solver='exact' takes time quadratic in the rows, and there are {n_rows:,}"
    advice = "The default solver agrees with it to a twentieth of a standard error."
    if n_rows > _MAX_IF_EXACT:
        raise ValueError(f"{start}, past its limit of {_MAX_IF_EXACT:,}. {advice}")
    if n_rows > _SLOW_IF_EXACT:
        message = f"{start}, so this may take from minutes to hours. {advice}"
        report(Finding("slow solver", (), message, {"rows": n_rows}))


def _covariate(data: Observations, rows: Rows) -> Array:
    return data.recipe.vector(data.terms.smooths[0].x, rows.columns, "the covariate of a smooth")
