"""What the table says of each bandwidth, and how far that can be trusted."""

from collections.abc import Callable

import numpy as np

from copulareg._arrays import Array
from copulareg._curves.local_solver.evaluate import Estimates, RowFit
from copulareg._curves.local_solver.table import Table


def scores_on_table(table: Table, drafts: Estimates, finish: Callable[[int], RowFit]) -> Array:
    """Score every bandwidth, while sweeping the rows for only the best one or two.

    Leaving out a row of low leverage costs its squared slope times the variance of eta. The
    squares are the leader's, moved to first order towards each other bandwidth's eta.
    """
    problem, likelihood, traces = drafts.problem, drafts.sample.likelihood, drafts.traces
    etas = problem.domain.clip(np.array([trace.read(table.nodes, 0) for trace in traces]))
    variances = np.exp([trace.read(table.nodes, -2) for trace in traces])
    value, _, curvature = np.stack([likelihood.derivatives(eta) for eta in etas], axis=1)
    rows_per_node = table.gather(np.ones(len(problem.rows.x)))
    # Where a row's leverage exceeds a thousandth, that shortcut is too rough: use the rows.
    sparse = (variances * np.abs(curvature) > 1e-3 * rows_per_node).any(axis=0)
    for trace in traces:
        sparse |= trace.needs_solving(table.nodes)
    totals = value.sum(axis=1)
    is_sparse_row = sparse.repeat(np.diff(table.starts))
    if len(sparse_rows := np.flatnonzero(is_sparse_row)):
        for k, score in enumerate(drafts.scores(sparse_rows)[0]):
            likelihood_there = problem.rows.likelihood.take(sparse_rows)
            eta = problem.domain.clip(traces[k].read(problem.rows.x[sparse_rows], 0))
            already = problem.rows.weights[sparse_rows] @ likelihood_there.value(eta)
            totals[k] += score - already
    variances = np.where(sparse & np.r_[True, sparse[:-1]], 0.0, variances)
    leader = int(np.argmax(totals - (variances * np.abs(curvature)) @ ~sparse))
    fit = finish(leader)
    slopes = fit.slope * np.minimum(problem.rows.weights, 1)
    slopes[sparse_rows] = 0
    change = 2 * table.gather(slopes * fit.curvature) * (etas - etas[leader])
    return totals - np.sum(variances * (table.gather(slopes * fit.slope) + change), axis=1)


def table_bias(table: Table, eta: Array, slopes: Array, bandwidth: float) -> float:
    """Compare the table's slopes at `eta` with the rows' own, in standard errors."""
    _, slope, curvature = table.as_sample().likelihood.derivatives(eta)
    defect = np.r_[0, np.cumsum(table.gather(slopes) - slope)]
    information = np.r_[0, np.cumsum(np.abs(curvature))]
    # A window that ends between two nodes would cut a row's two shares apart, so taper it.
    worst = np.zeros(len(table.nodes))
    reaches = bandwidth * np.linspace(0.3, 1, 8)
    for reach in reaches:
        first = table.nodes.searchsorted(table.nodes - reach, "left")
        stop = table.nodes.searchsorted(table.nodes + reach, "right")
        worst += (defect[stop] - defect[first]) / len(reaches)
    # Ten rows' worth of information, so that an almost empty window cannot raise the alarm.
    floor = 10 / table.domain.unit**2
    return float(np.max(np.abs(worst) / np.sqrt(information[stop] - information[first] + floor)))
