"""The curve of a local polynomial fit in one covariate."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from copulareg._arrays import Array, sorting_order
from copulareg._checks.convergence import check_convergence
from copulareg._curves.curve import Solver
from copulareg._curves.kernels import KERNELS, Kernel
from copulareg._curves.local_solver.batch import Sample
from copulareg._curves.local_solver.fit import LocalFit, fit_local
from copulareg._curves.local_solver.folds import Folding, fit_local_by_folds
from copulareg._curves.local_solver.predict import predict_local
from copulareg._curves.local_solver.problem import LocalProblem
from copulareg._curves.local_solver.windows import default_bandwidths, minimum_rows
from copulareg._curves.smoother import Smoother, bias_corrected, error_grid
from copulareg._data.observations import Observations
from copulareg._design.folds import FoldMaker
from copulareg._design.sums import ScoreBlock
from copulareg._findings import Finding, report
from copulareg._formula.rows import Rows, too_few_rows
from copulareg._inference.directions import Departures, rank_cosines
from copulareg._inference.uncertainty import Influence
from copulareg._likelihood import Scale
from copulareg._messages import brief, counted
from copulareg._reporting import describe_bandwidth
from copulareg._tables.columns import as_bandwidth
from copulareg.families import Family
from copulareg.families._fitting import domain_of

# Widening a window is routine in the tails. Beyond this share of rows it is reported.
MOST_WIDENED = 0.1
# The exact solver takes time quadratic in the rows: minutes at the first size, hours at the last.
_SLOW_IF_EXACT, _MAX_IF_EXACT = 20_000, 100_000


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
        out = np.empty_like(values)
        out[self.order] = values
        return out

    def points(self, rows: Rows) -> Array:
        """Return the covariate at new rows, held within the training range."""
        return np.clip(_covariate(self.data, rows), *self.ends)


@dataclass(frozen=True)
class LocalCurve:
    """A `Curve` by local likelihood. `with_parameters` moves it by a `shift` in phi, on a grid."""

    model: LocalModel
    family: Family
    solution: LocalFit
    shape_is_estimated: bool
    shift: Array | float = 0.0

    @property
    def edf(self) -> float:
        return self.solution.edf + self.shape_is_estimated

    @property
    def bandwidth(self) -> Any:
        """The bandwidth as users see it: a number, or a duration for a covariate in time."""
        return as_bandwidth(self.solution.bandwidth, self.model.is_timed)

    @property
    def scale(self) -> Scale:
        return domain_of(self.family).stabilised

    def at(self, rows: Rows) -> Array:
        points = self.model.points(rows)
        return self.scale.backward(self._phi(points)) if np.any(self.shift) else self._solve(points)

    def linearised(self, rows: Rows) -> tuple[Array, Array]:
        """A move in phi is a straight line between the points of the grid."""
        points, grid = self.model.points(rows), self._grid
        place = np.interp(points, grid, np.arange(len(grid)))
        before, each = np.minimum(place.astype(int), len(grid) - 2), np.arange(len(points))
        jacobian = np.zeros((len(points), len(grid)))
        jacobian[each, before], jacobian[each, before + 1] = before + 1 - place, place - before
        return self._phi(points), jacobian

    def moves(self, change: Array) -> Array:
        return np.interp(self.model.x, self._grid, change)

    def fitted(self, in_order: bool = True) -> Array:
        return self.model.unsorted(self.solution.eta) if in_order else self.solution.eta

    def left_out(self) -> tuple[Array, float]:
        return self.model.unsorted(self.solution.loo_eta), self.solution.loo_log_likelihood

    @property
    def parameters(self) -> Array:
        """A local fit has no coefficients, so these are its moves in phi on a grid."""
        return np.zeros(len(self._grid)) + self.shift

    def with_parameters(self, parameters: Array) -> Self:
        return replace(self, shift=parameters)

    def influence(self, margins: str = "estimated") -> Influence:
        """Psi is each row's score times the equivalent kernel of a smoother of higher degree.

        That smoother differs from the fit by b. If the window is too wide, b is the bias. If it is
        too narrow there is none, and b only follows the noise that misled cross-validation. At even
        odds the bias has the mean b / 2, and the covariance b b' / 4.
        """
        model, data, grid = self.model, self.model.data, self._grid
        scores = data.scores(self.family, self.fitted(), margins)
        window = bias_corrected((*model.window, self.solution.bandwidth))
        smoother = Smoother(*model.sorted_rows(), scores.take(model.order), window, self.edf)
        phi, loadings, dispersion = smoother.at(grid)
        residuals = data.design.corrected_scores(
            lambda: scores.with_variance(np.interp(model.x, grid, dispersion) * scores.expected),
            lambda: data.scores(self.family, self.left_out()[0], margins, fitted=self.fitted()),
        ).score
        psi = ScoreBlock(loadings, residuals, model.unsorted(smoother.bin_of_row))
        half = (phi - self._phi(grid)) / 2
        return Influence(np.eye(len(grid)), [psi], half, np.outer(half, half))

    def departures(self, order: Array | slice) -> Departures:
        return rank_cosines(self.model.x[order], self.model.data.weights[order])

    def refitter(self) -> Callable[[Family], LocalFit]:
        fit, rows = self.solution, self.model.sorted_rows()
        settings = np.array([fit.bandwidth]), fit.is_exact and not fit.trace
        return lambda family: fit_local(self.model.problem(family, rows), *settings)

    @cached_property
    def _grid(self) -> Array:
        return error_grid(*self.model.sorted_rows(), (*self.model.window, self.solution.bandwidth))

    def _solve(self, points: Array) -> Array:
        eta, failed = predict_local(self.solution, points, lambda: self.model.problem(self.family))
        report(*check_convergence(failed, "local fit"))
        return eta

    def _phi(self, points: Array) -> Array:
        phi = domain_of(self.family).phi_and_rate(self._solve(points))[0]
        return phi + np.interp(points, self._grid, self.shift) if np.any(self.shift) else phi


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
    design = model.data.design.take(model.order)
    if (candidates := bandwidths) is None:
        # Rows of one unit at one x are no reason to try narrower windows.
        candidates = default_bandwidths(x, design.share_of_distinct_units(x) * weights, 12)

    def solve(family: Family, shape_is_estimated: bool) -> LocalCurve:
        problem = model.problem(family, (x, weights))

        def by_fold(folds_of: FoldMaker) -> LocalFit:
            folding = Folding(folds_of, design.n_units, model.data.design_effect)
            return fit_local_by_folds(problem, candidates, exact, folding)

        solution = design.leave_out(lambda: fit_local(problem, candidates, exact), by_fold)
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
