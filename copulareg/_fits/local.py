"""The curve of a local polynomial fit in one covariate."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array, sorting_order
from copulareg._fits.curve import Solver, warn_unconverged
from copulareg._fits.observations import Observations
from copulareg._formulas.columns import as_bandwidth
from copulareg._formulas.rows import Rows, too_few_rows
from copulareg._kernels import KERNELS, Kernel
from copulareg._messages import brief, counted, warn
from copulareg._reporting import describe_bandwidth
from copulareg._solvers.designs.local import fit_local_by_units
from copulareg._solvers.inference.directions import Departures, rank_cosines
from copulareg._solvers.inference.local_intervals import Smoother, bias_corrected
from copulareg._solvers.inference.sandwich import critical_value, widened
from copulareg._solvers.local.batch import Sample
from copulareg._solvers.local.fit import LocalFit, fit_local
from copulareg._solvers.local.predict import predict_local
from copulareg._solvers.local.problem import LocalProblem
from copulareg._solvers.local.windows import default_bandwidths, minimum_rows
from copulareg.families import Family
from copulareg.families._fitting import domain_of

# Widening a window is routine in the tails. Beyond this share of rows it is worth a warning.
MOST_WIDENED = 0.1
# The exact solver takes time quadratic in the rows: minutes at the first size, hours at the last.
_SLOW_IF_EXACT, _MAX_IF_EXACT = 20_000, 100_000


@dataclass(frozen=True)
class LocalDesign:
    """The smooth's covariate `x` at the training rows, the `order` that sorts it, and a window."""

    data: Observations
    x: Array
    order: Array
    kernel: str
    degree: int

    @classmethod
    def of(cls, data: Observations, kernel: str, degree: int) -> "LocalDesign":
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
    """A `Curve` by local likelihood."""

    design: LocalDesign
    family: Family
    solution: LocalFit
    shape_is_estimated: bool

    @property
    def edf(self) -> float:
        return self.solution.edf + self.shape_is_estimated

    @property
    def bandwidth(self) -> Any:
        """The bandwidth as users see it: a number, or a duration for a covariate in time."""
        return as_bandwidth(self.solution.bandwidth, self.design.is_timed)

    def at(self, rows: Rows) -> Array:
        points = self.design.points(rows)
        eta, failed = predict_local(self.solution, points, lambda: self.design.problem(self.family))
        warn_unconverged(failed, "local fit")
        return eta

    def fitted(self, in_order: bool = True) -> Array:
        return self.design.unsorted(self.solution.eta) if in_order else self.solution.eta

    def left_out(self) -> tuple[Array, float]:
        return self.design.unsorted(self.solution.loo_eta), self.solution.loo_log_likelihood

    def interval(self, rows: Rows, level: float, band: bool, margins: str) -> tuple[Array, Array]:
        design = self.design
        scores = design.data.scores(self.family, self.fitted(), margins, design.order)
        window = *design.window, self.solution.bandwidth
        plain, corrected = (
            Smoother(*design.sorted_rows(), scores, own, self.edf)
            for own in (window, bias_corrected(window))
        )
        points, inflation, df = design.points(rows), np.ones(()), np.inf
        if units := design.data.units:
            left_out = design.data.scores(self.family, self.left_out()[0], margins, design.order)
            inflation, df = corrected.inflation(points, left_out, units.take(design.order))
        domain, limits = domain_of(self.family), []
        for smoother in (plain, corrected):
            centre, error = smoother.estimate(points)
            if smoother is plain:
                centre = domain.steady.forward(domain.clip(self.at(rows)))[0]
            multiplier = smoother.critical_value(level) if band else critical_value(level)
            half_width = widened(multiplier, df) * np.sqrt(inflation) * error
            limits += [centre - half_width, centre + half_width]
        return domain.steady.backward(np.min(limits, 0)), domain.steady.backward(np.max(limits, 0))

    def departures(self, order: Array | slice) -> Departures:
        return rank_cosines(self.design.x[order], self.design.data.weights[order])

    def refitter(self) -> Callable[[Family], LocalFit]:
        fit, rows = self.solution, self.design.sorted_rows()
        settings = np.array([fit.bandwidth]), fit.is_exact and not fit.trace
        return lambda family: fit_local(self.design.problem(family, rows), *settings)


def local_solver(design: LocalDesign, bandwidths: Array | None, exact: bool) -> Solver:
    """Return a function that fits any family, at the best of `bandwidths` or of the default."""
    if exact:
        _check_exact(len(design.x))
    (x, weights), degree = design.sorted_rows(), design.degree
    if len(x) < degree + 4:
        subject = f"a local fit of degree {degree}"
        raise ValueError(too_few_rows(design.data.rows, degree + 4, subject))
    if (distinct := 1 + np.count_nonzero(x[1:] != x[:-1])) <= max(degree, 1):
        raise ValueError(
            f"{brief(design.label)} takes only {counted(distinct, 'distinct value')}, too few for "
            f"a local polynomial of degree {degree}. Lower it, or use ParametricCalibration."
        )
    units, share = design.data.units and design.data.units.take(design.order), 1.0
    if units and bandwidths is None:
        # Rows of one unit at one x are no reason to try narrower windows.
        share = len(pd.unique(x - x[0] + 2 * (x[-1] - x[0]) * units.member)) / len(x)
    candidates = default_bandwidths(x, share * weights, 12) if bandwidths is None else bandwidths

    def solve(family: Family, shape_is_estimated: bool) -> LocalCurve:
        problem = design.problem(family, (x, weights))
        if units is None:
            solution = fit_local(problem, candidates, exact)
        else:
            solution = fit_local_by_units(problem, candidates, exact, units, design.data.worth)
        curve = LocalCurve(design, family, solution, shape_is_estimated)
        warn_unconverged(solution.n_failed, "local fit")
        if (share := solution.n_widened / design.data.n_obs) > MOST_WIDENED:
            warn(
                f"At bandwidth {describe_bandwidth(curve.bandwidth)}, the windows of {share:.0%} "
                f"of the rows were widened, to hold {minimum_rows(degree)} rows and enough "
                "distinct values. Use a larger bandwidth or a lower degree, or s(log(x)) or "
                "s(ecdf(x)) if the covariate is skewed."
            )
        return curve

    return solve


def _check_exact(n_rows: int) -> None:
    start = f"solver='exact' takes time quadratic in the rows, and there are {n_rows:,}"
    advice = "The default solver agrees with it to a twentieth of a standard error."
    if n_rows > _MAX_IF_EXACT:
        raise ValueError(f"{start}, past its limit of {_MAX_IF_EXACT:,}. {advice}")
    if n_rows > _SLOW_IF_EXACT:
        warn(f"{start}, so this may take from minutes to hours. {advice}")


def _covariate(data: Observations, rows: Rows) -> Array:
    return data.recipe.vector(data.terms.smooths[0].x, rows.columns, "the covariate of a smooth")
