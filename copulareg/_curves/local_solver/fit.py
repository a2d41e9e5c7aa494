"""Fit the local estimator, choosing the bandwidth by leave-one-out likelihood."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from copulareg._arrays import Array
from copulareg._curves.local_solver.evaluate import Estimates, RowFit, fit_rows_exactly
from copulareg._curves.local_solver.problem import FAST, FEW_ROWS, POLISHED, LocalProblem
from copulareg._curves.local_solver.ranking import scores_on_table, table_bias
from copulareg._curves.local_solver.table import Table, choose_nodes
from copulareg._curves.local_solver.trace import Trace, trace_bandwidths
from copulareg._likelihood import sweep

# Up to this many pairs of a point and a row, answers are finished on the rows, which then costs
# about as much as ranking the bandwidths. Up to the second number, so does one Newton step more.
_SMALL_FIT, _TINY_FIT = 4e5, 1e5
# From this many rows, the table also ranks the bandwidths: nearly every row has low leverage.
_MANY_ROWS = 30_000
# Bandwidths are screened on a share of this many rows, if that is at most an eighth of them.
_SHARE = 30_000
# Each bandwidth costs the uniform kernel a sweep of the rows, so it screens on a tenth of them,
# or on this many if that is more.
_FLAT_SHARE = 1000
# A loss in log-likelihood that chance does not explain: seven standard deviations, squared, over 2.
_CLEAR_LOSS = 25
# The largest bias, in standard errors, that the table may put into the estimate: a third of
# the 0.05 within which the fast solver promises to agree with the exact one.
_TABLE_TOLERANCE = 0.015

# The position of the best bandwidth, its fit, every bandwidth's score, and the best one's trace.
_Result = tuple[int, RowFit, Array, Trace | None]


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
        best, fit, scores, trace = _screen_and_fit(problem, bandwidths, small)
    bandwidth = float(bandwidths[best])
    if not exact and len(rows.x) <= FEW_ROWS and _is_doubtful(problem, trace, bandwidth):
        fit, exact = fit_rows_exactly(problem, bandwidth), True
        scores[best] = fit.loo_log_likelihood
    windows, loo_eta = problem.windows, problem.domain.clip(fit.loo_eta)
    at_rows = fit.eta, loo_eta, fit.log_likelihood, fit.edf, windows.count_widened(bandwidth)
    gaps, failed = windows.gaps(bandwidth), problem.n_failed
    return LocalFit(bandwidth, bandwidths, scores, *at_rows, gaps, trace, exact, small, failed)


def is_small(x: Array) -> bool:
    """Tell whether it is cheap to solve at every distinct value of x, on all the rows."""
    return len(x) <= _SMALL_FIT and len(np.unique(x)) * len(x) <= _SMALL_FIT


def _screen_and_fit(problem: LocalProblem, bandwidths: Array, small: bool) -> _Result:
    """With many rows, first fit a share of them, which rules out the widest bandwidths.

    More rows only favour narrower windows, so one that is clearly too wide stays so.
    """
    rows, n_rows = problem.rows, len(problem.rows.x)
    stride = min(n_rows // _FLAT_SHARE, 10) if problem.kernel.is_flat else n_rows // _SHARE
    if stride < 8 or (share := rows.take(np.arange(0, n_rows, stride))).x[0] == share.x[-1]:
        return _fit_fast(problem, bandwidths, small)
    pilot = LocalProblem(share, problem.kernel, problem.degree)
    _, _, rough, trace = _screen_and_fit(pilot, bandwidths, False)
    margin = _CLEAR_LOSS * max(np.average(share.weights, weights=share.weights), 1)
    last = np.flatnonzero(rough >= rough.max() - margin)[-1]
    # Starting near the answer spares the table most of its panels.
    problem.guide = trace.read_all if trace else None
    best, fit, scores, trace = _fit_fast(problem, bandwidths[: last + 1], small)
    return best, fit, np.r_[scores, scores[-1] - stride * (rough[last] - rough[last + 1 :])], trace


def _is_doubtful(problem: LocalProblem, trace: Trace | None, bandwidth: float) -> bool:
    """Tell whether warm starts and interpolation may have followed the wrong local maximum."""
    if problem.domain.irregular is None:
        return False
    x = problem.rows.x
    points = np.r_[x[:: len(x) // 100 + 1], x[-1]]
    coefficients = (
        trace.read_all(points)[:-2] if trace else problem.solve(points, bandwidth, FAST)[0]
    )
    return problem.is_irregular(points, coefficients, bandwidth)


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


def _fit_fast(problem: LocalProblem, bandwidths: Array, small: bool) -> _Result:
    """Try ever finer tables until one passes the check against the rows, or use the rows."""
    x = problem.rows.x
    width = x[-1 - len(x) // 100] - x[len(x) // 100] or x[-1] - x[0]
    # Nodes are dense within the narrowest window, and their bias falls faster than the noise.
    spacing = min(bandwidths[0] / (32 if problem.degree < 2 else 48), width / (12 * len(x) ** 0.3))
    # A polynomial's slope errs by the fifth power of its panel, which must keep up with the noise.
    splits = int(np.ceil((len(x) / FEW_ROWS) ** 0.1))
    # With few rows the table only makes drafts.
    slack = 4 if len(x) <= FEW_ROWS else 1
    for fineness in (1, 3, 9):
        nodes = choose_nodes(x, slack * spacing / fineness)
        if len(x) < 2 * len(nodes):
            break
        table = Table(problem.rows, nodes, splits * fineness)
        result = _fit_with(problem, table, bandwidths, small)
        best, fit, _, trace = result
        eta, slopes = fit.eta[table.starts[:-1]], fit.slope
        if trace is None:
            # The estimate is rough, and the table can only follow it from node to node.
            slopes = sweep(problem.rows.likelihood, np.interp(x, nodes, eta))[1]
        if table_bias(table, eta, slopes, bandwidths[best]) < slack * _TABLE_TOLERANCE:
            return result
    return _fit_with(problem, None, bandwidths, small)


def _fit_with(
    problem: LocalProblem, table: Table | None, bandwidths: Array, small: bool
) -> _Result:
    """Rank the bandwidths on drafts, then finish the winner; `table` stands in for the rows."""
    sample = problem.rows if table is None else table.as_sample()
    n_rows, is_choice = len(problem.rows.x), len(bandwidths) > 1
    traces = trace_bandwidths(problem, sample, bandwidths, draft=True) if is_choice or small else []
    drafts = Estimates(problem, sample, bandwidths, traces)
    polish = POLISHED if len(problem.windows.values) * n_rows <= _TINY_FIT else FAST

    @cache
    def finish(k: int) -> tuple[RowFit, Trace | None]:
        """Fit the rows at bandwidth k to full accuracy."""
        # With few rows, a single outlier can show through the binning.
        source = problem.rows if n_rows <= FEW_ROWS and not small else sample
        one = bandwidths[k : k + 1]
        traced = traces[k : k + 1] if small else trace_bandwidths(problem, source, one)
        fit = Estimates(problem, source, one, traced, polish if small else None).fit_rows()
        return fit, traced[0] if traced else None

    if not is_choice:
        scores = np.zeros(1)
    elif n_rows >= _MANY_ROWS and table and traces:
        scores = scores_on_table(table, drafts, lambda k: finish(k)[0])
    else:
        scores, edfs = drafts.scores()
        # A draft's score is off by up to about this much for each degree of freedom.
        leaders = np.argsort(scores)[-2:]
        if np.ptp(scores[leaders]) < 0.004 * edfs[leaders].max():
            scores[leaders] = [finish(int(k))[0].loo_log_likelihood for k in leaders]
        # It can be far too high where a window's likelihood is flat, and the draft stops early.
        while (full := finish(winner(scores))[0].loo_log_likelihood) < scores.max() - 1:
            scores[winner(scores)] = full
    best = winner(scores)
    fit, trace = finish(best)
    # Shift the drafts' scores as one, so that the winner stays on top.
    return best, fit, scores + (fit.loo_log_likelihood - scores[best]), trace
