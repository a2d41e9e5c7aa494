"""Fit the local estimator, choosing the bandwidth by leave-one-out likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from copulareg._arrays import Array
from copulareg._solvers.local.evaluate import Estimate, RowFit, fit_rows_exactly, fit_rows_together
from copulareg._solvers.local.problem import FAST, FEW_ROWS, LocalProblem
from copulareg._solvers.local.ranking import scores_on_table, table_bias
from copulareg._solvers.local.table import Table, choose_nodes
from copulareg._solvers.local.trace import Trace, trace_bandwidths

# Up to this many pairs of a point and a row, answers are finished exactly on the rows, which
# then costs about as much as ranking the bandwidths.
_SMALL_FIT = 4e5
# From this many rows, the table also ranks the bandwidths: nearly every row has low leverage.
_MANY_ROWS = 30_000
# A loss in log-likelihood that chance does not explain: seven standard deviations, squared, over 2.
_CLEAR_LOSS = 25
# The largest bias, in standard errors, that the table may put into the estimate: a third of
# the 0.05 within which the fast solver promises to agree with the exact one.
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
    gaps: Array
    trace: Trace | None
    is_exact: bool
    is_small: bool
    n_failed: int = 0

    @property
    def loo_log_likelihood(self) -> float:
        """The leave-one-out score of the chosen bandwidth."""
        return float(self.loo_scores[self.candidates.searchsorted(self.bandwidth)])

    @property
    def objective(self) -> float:
        """A local fit has no penalty, so this is the log-likelihood."""
        return self.log_likelihood


def fit_local(problem: LocalProblem, bandwidths: Array, exact: bool) -> LocalFit:
    """Fit at the best of the sorted `bandwidths`, solving at every row if `exact`."""
    rows, trace = problem.rows, None
    small = is_small(rows.x)
    if exact:
        best, fit, scores = _best_of(bandwidths, lambda k: fit_rows_exactly(problem, bandwidths[k]))
    else:
        shortfalls = _screen(problem, bandwidths)
        contenders = bandwidths[: len(bandwidths) - len(shortfalls)]
        best, fit, scores, trace = _fit_fast(problem, contenders, small)
        scores = np.r_[scores, scores[-1] - shortfalls]
    bandwidth = float(bandwidths[best])
    if not exact and len(rows.x) <= FEW_ROWS and _is_doubtful(problem, trace, bandwidth):
        fit, exact = fit_rows_exactly(problem, bandwidth), True
        scores[best] = fit.loo_log_likelihood
    windows, loo_eta = problem.windows, problem.domain.clip(fit.loo_eta)
    found = fit.eta, loo_eta, fit.log_likelihood, fit.edf, windows.count_widened(bandwidth)
    gaps, failed = windows.gaps(bandwidth), problem.n_failed
    return LocalFit(bandwidth, bandwidths, scores, *found, gaps, trace, exact, small, failed)


def is_small(x: Array) -> bool:
    """Tell whether it is cheap to solve at every distinct value of x, on all the rows."""
    return len(x) <= _SMALL_FIT and len(np.unique(x)) * len(x) <= _SMALL_FIT


def _screen(problem: LocalProblem, bandwidths: Array) -> Array:
    """Rule out the widest bandwidths on a share of many rows; return how far each falls behind.

    More rows only favour narrower windows, so one that is clearly too wide stays so.
    """
    # A bandwidth that is too wide costs most with the uniform kernel, so that screens sooner.
    rows, size = problem.rows, FEW_ROWS if problem.kernel.is_flat else _MANY_ROWS
    stride = len(rows.x) // size
    if stride < 8 or len(bandwidths) < 3:
        return np.zeros(0)
    share = rows.take(np.arange(0, len(rows.x), stride))
    if share.x[0] == share.x[-1]:
        return np.zeros(0)
    scores = _fit_fast(LocalProblem(share, problem.kernel, problem.degree), bandwidths, False)[2]
    margin = _CLEAR_LOSS * max(np.average(share.weights, weights=share.weights), 1)
    last = np.flatnonzero(scores >= scores.max() - margin)[-1]
    return stride * (scores[last] - scores[last + 1 :])


def _is_doubtful(problem: LocalProblem, trace: Trace | None, bandwidth: float) -> bool:
    """Tell whether warm starts and interpolation may have followed the wrong local maximum."""
    if problem.domain.treacherous is None:
        return False
    x = problem.rows.x
    points = np.r_[x[:: len(x) // 100 + 1], x[-1]]
    found = trace.coefficients(points) if trace else problem.solve(points, bandwidth, FAST)[0]
    return problem.is_treacherous(points, found, bandwidth)


def _best_of(bandwidths: Array, fit_at: Callable[[int], RowFit]) -> tuple[int, RowFit, Array]:
    """Fit at each bandwidth; return the winner's position, its fit, and all the scores."""
    scores = np.full(len(bandwidths), -np.inf)
    for k in range(len(bandwidths)):
        fit = fit_at(k)
        scores[k] = fit.loo_log_likelihood
        if winner(scores) == k:
            best, best_fit = k, fit
    return best, best_fit, scores


def winner(scores: Array) -> int:
    """Break ties, as between bandwidths that give the same windows, towards the widest."""
    return int(np.flatnonzero(scores >= scores.max() - 1e-7)[-1])


def _fit_fast(
    problem: LocalProblem, bandwidths: Array, small: bool
) -> tuple[int, RowFit, Array, Trace | None]:
    """Try ever finer tables until one passes the check against the rows, or use the rows."""
    x = problem.rows.x
    width = x[-1 - len(x) // 100] - x[len(x) // 100] or x[-1] - x[0]
    # Nodes are dense within the narrowest window, and their bias falls faster than the noise.
    spacing = min(bandwidths[0] / (32 if problem.degree < 2 else 48), width / (12 * len(x) ** 0.3))
    for fineness in (1, 3, 9):
        nodes = choose_nodes(x, spacing / fineness)
        if len(x) < 3 * len(nodes):
            break
        table = Table(problem.rows, nodes, splits=fineness)
        result = _fit_with(problem, table, bandwidths, small)
        best, fit, _, trace = result
        if trace is None or table_bias(table, fit, trace, bandwidths[best]) < _TABLE_TOLERANCE:
            return result
    return _fit_with(problem, None, bandwidths, small)


def _fit_with(
    problem: LocalProblem, table: Table | None, bandwidths: Array, small: bool
) -> tuple[int, RowFit, Array, Trace | None]:
    """Rank the bandwidths on drafts, then finish the winner; `table` stands in for the rows."""
    sample = problem.rows if table is None else table.as_sample()
    if problem.kernel.is_flat:
        estimates = [Estimate(problem, sample, h, None, small) for h in bandwidths]
        return *_best_of(bandwidths, lambda k: estimates[k].fit_rows()), None
    n_rows = len(problem.rows.x)
    is_choice = len(bandwidths) > 1
    traces = trace_bandwidths(problem, sample, bandwidths, draft=True) if is_choice else []
    drafts = [Estimate(problem, sample, h, c) for h, c in zip(bandwidths, traces, strict=False)]

    @cache
    def finish(k: int) -> tuple[RowFit, Trace]:
        """Fit the rows at bandwidth k to full accuracy."""
        # With few rows, a single outlier can show through the binning.
        source = problem.rows if n_rows <= FEW_ROWS else sample
        if small and traces:
            trace = traces[k]
        else:
            trace = trace_bandwidths(problem, source, bandwidths[k : k + 1], draft=small)[0]
        return Estimate(problem, source, bandwidths[k], trace, small).fit_rows(), trace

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
        scores = scores_on_table(table, drafts, traces, lambda k: finish(k)[0])
    best = winner(scores)
    fit, trace = finish(best)
    # Shift the drafts' scores as one, so that the winner stays on top.
    return best, fit, scores + (fit.loo_log_likelihood - scores[best]), trace
