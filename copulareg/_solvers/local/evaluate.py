"""The estimate at one bandwidth: its value at any points, and its fit to the rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from copulareg._common import Array, blocks
from copulareg._likelihood import sweep
from copulareg._solvers.leave_one_out import step_away
from copulareg._solvers.local.curve import Curve
from copulareg._solvers.local.newton import Sample
from copulareg._solvers.local.problem import DRAFT, EXACT, FAST, LocalProblem
from copulareg._solvers.local.sliding import slide

# A row is refitted if its leave-one-out log-likelihood may be off by more than this.
_REFIT_ERROR = 2e-3
_FEWEST_ROWS_TO_SLIDE = 1000
# Up to this many rows, the chosen bandwidth is fitted without the table, and by the exact
# solver if its local maxima are in doubt.
FEW_ROWS = 2000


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
    curve: Curve | None
    polished: bool = False

    @property
    def _stand_in(self) -> Sample | None:
        """Return the table to solve on, if it serves: a window with sharp edges needs the rows."""
        return self.sample if self.curve and not self.polished else None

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
        problem, curve = self.problem, self.curve
        if curve is not None:
            out = np.stack([curve.read(points, row) for row in (0, -2, -1)])
            np.exp(out[1], out=out[1])
            unsolved = curve.needs_solving(points) | self.polished
        elif len(problem.rows.x) >= _FEWEST_ROWS_TO_SLIDE and not self.polished:
            out, unsolved = slide(problem, self.sample, points, self.bandwidth)
        else:
            out, unsolved = np.empty((3, len(points))), np.ones(len(points), bool)
        if unsolved.any():
            distinct, position = np.unique(points[unsolved], return_inverse=True)
            found = problem.solve(
                distinct,
                self.bandwidth,
                1e-7 if self.polished else FAST,
                start=self._start(distinct),
                sample=self._stand_in,
                with_skew=curve is None,
            )
            out[0, unsolved] = found.coefficients[0, position]
            out[1, unsolved] = found.variance[position]
            if curve is None:
                out[2, unsolved] = found.skew[position]
        out[0] = problem.domain.clip(out[0])
        return out

    def fit_rows(self, subset: Array | slice = slice(None)) -> RowFit:
        return fit_rows_together([self], subset)[0]

    def _first_pass(self, rows: Sample) -> tuple[RowFit, Array, Array]:
        """Return the fit, each row's left-out value, and the rows that need a real refit."""
        eta, loo_eta, slope, held_out = (np.empty(len(rows.x)) for _ in range(4))
        doubtful = np.empty(len(eta), bool)
        log_likelihood = edf = 0.0
        # Sliding windows share their running sums, so they are found all at once.
        whole = None if self.curve else self.at(rows.x)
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
        # A flexible polynomial can have two maxima; a cold start finds the exact solver's.
        if self.curve is None or (self.polished and self.problem.degree > 1):
            return self.problem.cold_start(len(points))
        guess = self.curve.coefficients(points)
        tame = self.problem.is_tame(guess, self.bandwidth)
        return np.where(tame, guess, self.problem.cold_start(len(points)))


def fit_rows_together(
    estimates: Sequence[Estimate], subset: Array | slice = slice(None)
) -> list[RowFit]:
    """Fit the rows at several bandwidths, whose refits then share one batch."""
    first, source = estimates[0], estimates[0].problem.rows
    rows = Sample(source.x[subset], source.weights[subset], source.likelihood.take(subset))
    fits, held_outs, doubts = zip(
        *(estimate._first_pass(rows) for estimate in estimates), strict=True
    )
    counts, index = [len(doubtful) for doubtful in doubts], np.concatenate(doubts)
    if len(index):
        left_out = Sample(
            rows.x[index], np.minimum(rows.weights[index], 1), rows.likelihood.take(index)
        )
        refitted = first.problem.solve(
            left_out.x,
            np.repeat([estimate.bandwidth for estimate in estimates], counts),
            FAST / 10 if len(estimates) == 1 else DRAFT / 10,
            start=np.hstack([e._start(rows.x[d]) for e, d in zip(estimates, doubts, strict=True)]),
            sample=first._stand_in,
            left_out=left_out,
        ).coefficients[0]
        results = np.stack([refitted, left_out.likelihood.value(refitted)])
        for k, part in enumerate(np.split(results, np.cumsum(counts)[:-1], axis=1)):
            fits[k].loo_eta[doubts[k]], held_outs[k][doubts[k]] = part
    return [
        replace(fit, loo_log_likelihood=float(rows.weights @ held_out))
        for fit, held_out in zip(fits, held_outs, strict=True)
    ]


def fit_rows_exactly(problem: LocalProblem, bandwidth: float) -> RowFit:
    """Solve at every row, and again with that row left out."""
    rows, distinct = problem.rows, problem.windows.values
    position = distinct.searchsorted(rows.x)
    found = problem.solve(distinct, bandwidth, EXACT)
    full = found.coefficients[:, position]
    start = np.where(problem.is_tame(full, bandwidth), full, problem.cold_start(len(position)))
    left_out = Sample(rows.x, np.minimum(rows.weights, 1), rows.likelihood)
    loo_eta = problem.solve(rows.x, bandwidth, EXACT, start=start, left_out=left_out).coefficients[
        0
    ]
    eta = problem.domain.clip(full[0])
    value, slope, curvature = sweep(rows.likelihood, eta)
    held_out = float(rows.weights @ rows.likelihood.value(loo_eta))
    edf = _leverage(rows.weights, found.variance[position], curvature)
    return RowFit(eta, loo_eta, slope, float(rows.weights @ value), held_out, edf)


def _leverage(weights: Array, variance: Array, curvature: Array) -> float:
    """Sum the rows' leverages, which are unbounded only where the likelihood is flat."""
    return float(weights @ np.clip(-variance * curvature, -1, 1))
