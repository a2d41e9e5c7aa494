"""The estimate at one bandwidth: its value at any points, and its fit to the rows."""

from dataclasses import dataclass, replace

import numpy as np

from copulareg._arrays import Array, blocks
from copulareg._likelihood import sweep
from copulareg._solvers.leave_one_out import step_away
from copulareg._solvers.local.newton import Sample
from copulareg._solvers.local.problem import DRAFT, EXACT, FAST, FEW_ROWS, POLISHED, LocalProblem
from copulareg._solvers.local.sliding import slide
from copulareg._solvers.local.trace import Trace

# A row is refitted if its leave-one-out log-likelihood may be off by more than this, a
# fiftieth of the 0.1 within which the fast solver promises the sum.
_REFIT_ERROR = 2e-3
# Below this, solving every window costs less than the running sums.
_FEWEST_ROWS_TO_SLIDE = 1000


@dataclass(frozen=True)
class RowFit:
    """The estimate at sorted rows, with weighted sums over those rows."""

    eta: Array
    loo_eta: Array
    slope: Array
    log_likelihood: float
    loo_log_likelihood: float
    edf: float


@dataclass(frozen=True)
class Estimate:
    """The fast estimate, from `sample` and a curve; if `polished`, finished on the rows."""

    problem: LocalProblem
    sample: Sample
    bandwidth: float
    trace: Trace | None
    polished: bool = False

    @property
    def _stand_in(self) -> Sample | None:
        """Return the table to solve on, if it serves: a window with sharp edges needs the rows."""
        return self.sample if self.trace and not self.polished else None

    @property
    def _floor(self) -> float:
        """Return the eta below which a large fit lies so firmly on its bound that it stays."""
        domain, n_rows = self.problem.domain, len(self.problem.rows.x)
        if domain.treacherous is None or n_rows <= FEW_ROWS:
            return -np.inf
        bound = domain.steady.forward(np.array(domain.lower))[0]
        return float(domain.steady.backward(bound + 0.02 / np.sqrt(n_rows)))

    def at(self, points: Array) -> Array:
        """Return rows of eta, variance and skew at sorted points."""
        problem, trace = self.problem, self.trace
        if trace is not None:
            out = np.stack([trace.read(points, row) for row in (0, -2, -1)])
            np.exp(out[1], out=out[1])
            unsolved = trace.needs_solving(points) | self.polished
        elif len(problem.rows.x) >= _FEWEST_ROWS_TO_SLIDE and not self.polished:
            out, unsolved = slide(problem, self.sample, points, self.bandwidth)
        else:
            out, unsolved = np.empty((3, len(points))), np.ones(len(points), bool)
        if unsolved.any():
            distinct, position = np.unique(points[unsolved], return_inverse=True)
            task = distinct, self.bandwidth, POLISHED if self.polished else FAST
            start, sample = self._start(distinct), self._stand_in
            found = problem.solve(*task, start=start, sample=sample, with_skew=trace is None)
            out[0, unsolved] = found.coefficients[0, position]
            out[1, unsolved] = found.variance[position]
            if trace is None:
                out[2, unsolved] = found.skew[position]
        out[0] = problem.domain.clip(out[0])
        return out

    def fit_rows(self) -> RowFit:
        """Return the estimate at every row, with and without that row."""
        return fit_rows_together([self])[0]

    def _first_pass(self, rows: Sample) -> tuple[RowFit, Array, Array]:
        """Return the fit, each row's left-out value, and the rows that need a real refit."""
        eta, loo_eta, slope, held_out = (np.empty(len(rows.x)) for _ in range(4))
        doubtful = np.empty(len(eta), bool)
        log_likelihood = edf = 0.0
        # Sliding windows share their running sums, so they are found all at once.
        whole = None if self.trace else self.at(rows.x)
        for part in blocks(len(eta)):
            block, w = rows.likelihood.take(part), rows.weights[part]
            eta[part], variance, skew = self.at(rows.x[part]) if whole is None else whole[:, part]
            at_fit = block.derivatives(eta[part])
            pull = np.where(eta[part] < self._floor, 0.0, variance * np.minimum(w, 1))
            loo_eta[part], held_out[part], error = step_away(block, eta[part], at_fit, pull, skew)
            doubtful[part] = error * w > _REFIT_ERROR / (4 if self.polished else 1)
            slope[part] = at_fit[1]
            log_likelihood += w @ at_fit[0]
            edf += _leverage(w, variance, at_fit[2])
        fit = RowFit(eta, loo_eta, slope, float(log_likelihood), np.nan, edf)
        return fit, held_out, np.flatnonzero(doubtful)

    def _start(self, points: Array) -> Array:
        """Return starting coefficients: the trace's where they are safe, and else a constant."""
        # A flexible polynomial can have two maxima; a cold start finds the exact solver's.
        if self.trace is None or (self.polished and self.problem.degree > 1):
            return self.problem.cold_start(len(points))
        guess = self.trace.coefficients(points)
        tame = self.problem.is_tame(guess, self.bandwidth)
        return np.where(tame, guess, self.problem.cold_start(len(points)))


def fit_rows_together(estimates: list[Estimate], some: Array | slice = slice(None)) -> list[RowFit]:
    """Fit the rows at several bandwidths, whose refits then share one batch."""
    first, rows = estimates[0], estimates[0].problem.rows.take(some)
    fits, held_outs, doubts = zip(*(each._first_pass(rows) for each in estimates), strict=True)
    counts, index = [len(doubtful) for doubtful in doubts], np.concatenate(doubts)
    if len(index):
        left_out, bandwidths = rows.take(index).once(), [each.bandwidth for each in estimates]
        start = np.hstack([e._start(rows.x[d]) for e, d in zip(estimates, doubts, strict=True)])
        task = left_out.x, np.repeat(bandwidths, counts), (FAST if len(fits) == 1 else DRAFT) / 10
        found = first.problem.solve(*task, start=start, sample=first._stand_in, left_out=left_out)
        refitted = found.coefficients[0]
        results = np.stack([refitted, left_out.likelihood.value(refitted)])
        for k, part in enumerate(np.split(results, np.cumsum(counts)[:-1], axis=1)):
            fits[k].loo_eta[doubts[k]], held_outs[k][doubts[k]] = part
    sums = [float(rows.weights @ held_out) for held_out in held_outs]
    return [replace(fit, loo_log_likelihood=total) for fit, total in zip(fits, sums, strict=True)]


def fit_rows_exactly(problem: LocalProblem, bandwidth: float) -> RowFit:
    """Solve at every row, and again with that row left out."""
    rows, distinct = problem.rows, problem.windows.values
    position = distinct.searchsorted(rows.x)
    found = problem.solve(distinct, bandwidth, EXACT)
    full = found.coefficients[:, position]
    start = np.where(problem.is_tame(full, bandwidth), full, problem.cold_start(len(position)))
    loo_eta = problem.solve(rows.x, bandwidth, EXACT, start=start, left_out=rows.once())[0][0]
    eta = problem.domain.clip(full[0])
    value, slope, curvature = sweep(rows.likelihood, eta)
    held_out = float(rows.weights @ rows.likelihood.value(loo_eta))
    edf = _leverage(rows.weights, found.variance[position], curvature)
    return RowFit(eta, loo_eta, slope, float(rows.weights @ value), held_out, edf)


def _leverage(weights: Array, variance: Array, curvature: Array) -> float:
    """Sum the rows' leverages, which are unbounded only where the likelihood is flat."""
    return float(weights @ np.clip(-variance * curvature, -1, 1))
