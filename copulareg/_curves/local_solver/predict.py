"""A local fit at new points."""

from collections.abc import Callable

import numpy as np

from copulareg._arrays import Array
from copulareg._curves.local_solver.evaluate import Estimates
from copulareg._curves.local_solver.fit import LocalFit
from copulareg._curves.local_solver.problem import EXACT, POLISHED, LocalProblem

# Up to this many pairs of a point and a row, a small fit is solved on the rows: ten times
# the work that finishing the fit may take.
_SMALL_PREDICTION = 4e6


def predict_local(
    fit: LocalFit, points: Array, get_problem: Callable[[], LocalProblem]
) -> tuple[Array, int]:
    """Return eta at points inside the training range, and the number of failed solutions.

    In a gap, a window holds rows on one side only and its polynomial runs wild. So a straight
    line joins the estimates at the gap's ends.
    """
    position = fit.gaps.searchsorted(points, "right") if len(fit.gaps) else np.zeros(1, int)
    if not (in_gap := position % 2 == 1).any():
        return _solve_at(fit, points, get_problem)
    ends = np.unique(fit.gaps[np.r_[position[in_gap] - 1, position[in_gap]]])
    solved, n_failed = _solve_at(fit, np.r_[ends, points[~in_gap]], get_problem)
    eta = np.interp(points, ends, solved[: len(ends)])
    eta[~in_gap] = solved[len(ends) :]
    return eta, n_failed


def _solve_at(
    fit: LocalFit, points: Array, get_problem: Callable[[], LocalProblem]
) -> tuple[Array, int]:
    """Read the trace where that is as accurate as the fit was, and solve elsewhere."""
    is_cheap = len(points) * len(fit.eta) <= _SMALL_PREDICTION
    polished, exact = fit.is_small and is_cheap, fit.is_exact and (is_cheap or fit.trace is None)
    if fit.trace and not (polished or exact or fit.trace.needs_solving(points).any()):
        return fit.trace.read(points, 0), 0
    problem = get_problem()
    distinct, position = np.unique(points, return_inverse=True)
    if exact:
        eta = problem.solve(distinct, fit.bandwidth, EXACT).coefficients[0]
    else:
        curve = np.array([fit.bandwidth]), [fit.trace] if fit.trace else []
        eta = Estimates(problem, problem.rows, *curve, POLISHED if polished else None).at(distinct)[
            0
        ]
    return eta[position], problem.n_failed
