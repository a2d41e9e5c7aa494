"""Fit the local estimator, choosing the bandwidth by leave-one-out likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from copulareg._common import Array
from copulareg._solvers.local.curve import Curve, trace_curves
from copulareg._solvers.local.evaluate import Estimate, RowFit, fit_rows_exactly, fit_rows_together
from copulareg._solvers.local.problem import EXACT, FAST, LocalProblem
from copulareg._solvers.local.table import Table, choose_nodes

# Up to this many pairs of a point and a row, answers are finished exactly on the rows.
_SMALL_FIT, _SMALL_PREDICTION = 4e5, 4e6
# From this many rows, the table also ranks the bandwidths.
_MANY_ROWS = 30_000
# Up to this many rows, the chosen bandwidth is fitted without the table, and by the exact
# solver if its local maxima are in doubt.
_FEW_ROWS = 2000
# The largest bias, in standard errors, that the table may put into the estimate.
_TABLE_TOLERANCE = 0.015


@dataclass(frozen=True)
class LocalFit:
    """A local fit. `eta` and `loo_eta` follow the sorted rows."""

    bandwidth: float
    candidates: Array
    loo_scores: Array
    eta: Array
    loo_eta: Array
    log_likelihood: float
    edf: float
    n_widened: float
    n_failed: int
    curve: Curve | None
    is_exact: bool
    is_small: bool
    gaps: Array

    @property
    def objective(self) -> float:
        return self.log_likelihood


def fit_local(problem: LocalProblem, bandwidths: Array, exact: bool) -> LocalFit:
    rows, curve = problem.rows, None
    is_small = len(problem.windows.values) * len(rows.x) <= _SMALL_FIT
    if exact:
        best, fit, scores = _best_of(bandwidths, lambda k: fit_rows_exactly(problem, bandwidths[k]))
    else:
        best, fit, scores, curve = _fit_fast(problem, bandwidths, is_small)
    bandwidth = float(bandwidths[best])
    if not exact and len(rows.x) <= _FEW_ROWS and _is_doubtful(problem, curve, bandwidth):
        fit, exact = fit_rows_exactly(problem, bandwidth), True
        scores[best] = fit.loo_log_likelihood
    n_widened = problem.windows.count_widened(bandwidth)
    sums = fit.log_likelihood, fit.edf, n_widened, problem.n_failed
    loo_eta = problem.domain.clip(fit.loo_eta)
    return LocalFit(
        bandwidth,
        bandwidths,
        scores,
        fit.eta,
        loo_eta,
        *sums,
        curve,
        exact,
        is_small,
        problem.windows.gaps(bandwidth),
    )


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
    found, n_failed = _solve_at(fit, np.r_[ends, points[~in_gap]], get_problem)
    eta = np.interp(points, ends, found[: len(ends)])
    eta[~in_gap] = found[len(ends) :]
    return eta, n_failed


def _solve_at(
    fit: LocalFit, points: Array, get_problem: Callable[[], LocalProblem]
) -> tuple[Array, int]:
    is_cheap = len(points) * len(fit.eta) <= _SMALL_PREDICTION
    polished, exact = fit.is_small and is_cheap, fit.is_exact and (is_cheap or fit.curve is None)
    if fit.curve and not (polished or exact or fit.curve.needs_solving(points).any()):
        return fit.curve.read(points, 0), 0
    problem = get_problem()
    distinct, position = np.unique(points, return_inverse=True)
    if exact:
        eta = problem.solve(distinct, fit.bandwidth, EXACT).coefficients[0]
    else:
        eta = Estimate(problem, problem.rows, fit.bandwidth, fit.curve, polished).at(distinct)[0]
    return eta[position], problem.n_failed


def _is_doubtful(problem: LocalProblem, curve: Curve | None, bandwidth: float) -> bool:
    """Tell whether warm starts and interpolation may have followed the wrong local maximum."""
    if problem.domain.treacherous is None:
        return False
    x = problem.rows.x
    points = np.r_[x[:: len(x) // 100 + 1], x[-1]]
    found = curve.coefficients(points) if curve else problem.solve(points, bandwidth, FAST)[0]
    return problem.is_treacherous(points, found, bandwidth)


def _best_of(bandwidths: Array, fit_at: Callable[[int], RowFit]) -> tuple[int, RowFit, Array]:
    scores = np.full(len(bandwidths), -np.inf)
    for k in range(len(bandwidths)):
        fit = fit_at(k)
        scores[k] = fit.loo_log_likelihood
        if _winner(scores) == k:
            best, best_fit = k, fit
    return best, best_fit, scores


def _winner(scores: Array) -> int:
    """Break ties, as between bandwidths that give the same windows, towards the widest."""
    return int(np.flatnonzero(scores >= scores.max() - 1e-7)[-1])


def _fit_fast(
    problem: LocalProblem, bandwidths: Array, is_small: bool
) -> tuple[int, RowFit, Array, Curve | None]:
    """Try ever finer tables until one passes the check against the rows, or use the rows."""
    x = problem.rows.x
    width = x[-1 - len(x) // 100] - x[len(x) // 100] or x[-1] - x[0]
    spacing = min(bandwidths[0] / (32 if problem.degree < 2 else 48), width / (12 * len(x) ** 0.3))
    for fineness in (1, 3, 9):
        nodes = choose_nodes(x, spacing / fineness)
        if len(x) < 3 * len(nodes):
            break
        table = Table(problem.rows, nodes, splits=fineness)
        result = _fit_with(problem, table, bandwidths, is_small)
        best, fit, _, curve = result
        if curve is None or _table_bias(table, fit, curve, bandwidths[best]) < _TABLE_TOLERANCE:
            return result
    return _fit_with(problem, None, bandwidths, is_small)


def _fit_with(
    problem: LocalProblem, table: Table | None, bandwidths: Array, is_small: bool
) -> tuple[int, RowFit, Array, Curve | None]:
    sample = problem.rows if table is None else table.as_sample()
    if problem.kernel.is_flat:
        estimates = [Estimate(problem, sample, h, None, is_small) for h in bandwidths]
        return *_best_of(bandwidths, lambda k: estimates[k].fit_rows()), None
    n_rows = len(problem.rows.x)
    curves = trace_curves(problem, sample, bandwidths, draft=True) if len(bandwidths) > 1 else []
    drafts = [Estimate(problem, sample, h, c) for h, c in zip(bandwidths, curves, strict=False)]

    @cache
    def finish(k: int) -> tuple[RowFit, Curve]:
        # With few rows, a single outlier can show through the binning.
        source = problem.rows if n_rows <= _FEW_ROWS else sample
        if is_small and curves:
            curve = curves[k]
        else:
            curve = trace_curves(problem, source, bandwidths[k : k + 1], draft=is_small)[0]
        return Estimate(problem, source, bandwidths[k], curve, is_small).fit_rows(), curve

    if not drafts:
        scores = np.zeros(1)
    elif n_rows < _MANY_ROWS:
        fits = fit_rows_together(drafts)
        scores = np.array([fit.loo_log_likelihood for fit in fits])
        # A draft's score is off by up to about this much for each degree of freedom.
        leaders = np.argsort(scores)[-2:]
        if np.ptp(scores[leaders]) < 0.004 * max(fits[k].edf for k in leaders):
            scores[leaders] = [finish(int(k))[0].loo_log_likelihood for k in leaders]
    elif table is None:
        scores = np.array([draft.fit_rows().loo_log_likelihood for draft in drafts])
    else:
        scores = _scores_on_table(table, drafts, curves, lambda k: finish(k)[0])
    best = _winner(scores)
    fit, curve = finish(best)
    # Shift the drafts' scores as one, so that the winner stays on top.
    return best, fit, scores + (fit.loo_log_likelihood - scores[best]), curve


def _scores_on_table(
    table: Table, estimates: list[Estimate], curves: list[Curve], finish: Callable[[int], RowFit]
) -> Array:
    """Score every bandwidth, while sweeping the rows for only the best one or two.

    Leaving out a row of low leverage costs its squared slope times the variance of eta. The
    slopes hardly differ between good bandwidths, so those of the leader serve for all.
    """
    problem, likelihood = estimates[0].problem, estimates[0].sample.likelihood
    etas = [problem.domain.clip(curve.read(table.nodes, 0)) for curve in curves]
    variances = np.exp([curve.read(table.nodes, -2) for curve in curves])
    value, _, curvature = np.stack([likelihood.derivatives(eta) for eta in etas], axis=1)
    rows_per_node = table.gather(np.ones(len(problem.rows.x)))
    sparse = (variances * np.abs(curvature) > 1e-3 * rows_per_node).any(axis=0)
    for curve in curves:
        sparse |= curve.needs_solving(table.nodes)
    totals = value.sum(axis=1)
    is_sparse_row = sparse.repeat(np.diff(table.starts))
    if len(sparse_rows := np.flatnonzero(is_sparse_row)):
        for k, part in enumerate(fit_rows_together(estimates, sparse_rows)):
            likelihood_there = problem.rows.likelihood.take(sparse_rows)
            eta = problem.domain.clip(curves[k].read(problem.rows.x[sparse_rows], 0))
            already = problem.rows.weights[sparse_rows] @ likelihood_there.value(eta)
            totals[k] += part.loo_log_likelihood - already
    variances = np.where(sparse & np.r_[True, sparse[:-1]], 0.0, variances)
    leader = _winner(totals - (variances * np.abs(curvature)) @ ~sparse)
    squares = finish(leader).slope ** 2 * np.minimum(problem.rows.weights, 1)
    squares[sparse_rows] = 0
    return totals - variances @ table.gather(squares)


def _table_bias(table: Table, fit: RowFit, curve: Curve, bandwidth: float) -> float:
    """Compare the table's slopes with the rows' own, as standard errors of the estimate."""
    _, slope, curvature = table.as_sample().likelihood.derivatives(curve.read(table.nodes, 0))
    defect = np.r_[0, np.cumsum(table.gather(fit.slope) - slope)]
    information = np.r_[0, np.cumsum(np.abs(curvature))]
    # A window that ends between two nodes would cut a row's two shares apart, so taper it.
    worst = np.zeros(len(table.nodes))
    reaches = bandwidth * np.linspace(0.3, 1, 8)
    for reach in reaches:
        first = table.nodes.searchsorted(table.nodes - reach, "left")
        stop = table.nodes.searchsorted(table.nodes + reach, "right")
        worst += (defect[stop] - defect[first]) / len(reaches)
    floor = 10 / table.domain.unit**2
    return float(np.max(np.abs(worst) / np.sqrt(information[stop] - information[first] + floor)))
