"""The estimates at some bandwidths: their values at any points, and their fits to the rows."""

from dataclasses import dataclass

import numpy as np

from copulareg._arrays import BLOCK, Array, blocks
from copulareg._curves.leave_one_out import step_away
from copulareg._curves.local_solver.batch import Sample
from copulareg._curves.local_solver.problem import DRAFT, EXACT, FAST, FEW_ROWS, LocalProblem
from copulareg._curves.local_solver.sliding import slide
from copulareg._curves.local_solver.trace import Trace
from copulareg._likelihood import sweep

# A row is refitted if its leave-one-out log-likelihood may be off by more than this, a
# fiftieth of the 0.1 within which the fast solver promises the sum.
_REFIT_ERROR = 2e-3


@dataclass(frozen=True)
class RowFit:
    """The estimate at sorted rows, with weighted sums over those rows."""

    eta: Array
    loo_eta: Array
    slope: Array
    curvature: Array
    log_likelihood: float
    loo_log_likelihood: float
    edf: float


@dataclass(frozen=True)
class Estimates:
    """The fast estimates, from `sample` and a trace for each bandwidth, if the kernel has them.

    Several bandwidths share each batch, and are drafts. A `polish` is the tolerance to which
    every point is finished on the rows.
    """

    problem: LocalProblem
    sample: Sample
    bandwidths: Array
    traces: list[Trace]
    polish: float | None = None

    @property
    def _is_draft(self) -> bool:
        """Tell whether the estimates need only rank their bandwidths."""
        return len(self.bandwidths) > 1

    @property
    def _stand_in(self) -> Sample | None:
        """Return the table to solve on, if it serves: a window with sharp edges needs the rows."""
        return self.sample if self.traces and not self.polish else None

    @property
    def _floor(self) -> float:
        """Return the eta below which a large fit lies so firmly on its bound that it stays."""
        domain, n_rows = self.problem.domain, len(self.problem.rows.x)
        if domain.irregular is None or n_rows <= FEW_ROWS:
            return -np.inf
        bound = domain.stabilised.forward(np.array(domain.lower))[0]
        return float(domain.stabilised.backward(bound + 0.02 / np.sqrt(n_rows)))

    def at(self, points: Array) -> Array:
        """Return rows of coefficients, variance and skew at sorted points, for each bandwidth."""
        problem, bandwidths = self.problem, self.bandwidths.repeat(len(points))
        centres = np.tile(points, len(self.bandwidths))
        if self.traces:
            out = np.hstack([trace.read_all(points) for trace in self.traces])
            unsolved = np.concatenate([trace.needs_solving(points) for trace in self.traces])
        else:
            is_draft = self._is_draft or bool(self.polish)
            out, unsolved = slide(problem, self.sample, centres, bandwidths, is_draft)
        if len(index := np.flatnonzero(unsolved | bool(self.polish))):
            is_new = np.diff([centres[index], bandwidths[index]], prepend=np.nan).any(axis=0)
            some, position = index[is_new], is_new.cumsum() - 1
            task = centres[some], bandwidths[some], self.polish or FAST
            start = self._start(out[:-2, some], bandwidths[some])
            # A widened window has no anchor to take its skew from.
            with_skew = not self.traces and not out[-1, some].all()
            solved = problem.solve(*task, start=start, sample=self._stand_in, with_skew=with_skew)
            out[:-2, index], out[-2, index] = (
                solved.coefficients[:, position],
                solved.variance[position],
            )
            if with_skew:
                out[-1, index] = solved.skew[position]
        out[0] = problem.domain.clip(out[0])
        return out

    def fit_rows(self) -> RowFit:
        """Return the estimate of a single bandwidth at every row, with and without that row."""
        rows = self.problem.rows
        columns, sums = np.empty((4, len(rows.x))), np.zeros(3)
        for part in blocks(len(rows.x), 2 * BLOCK):
            fields = self._fit_block(rows.take(part))
            np.stack(fields[:4], out=columns[:, part])
            sums += [values @ rows.weights[part] for values in fields[4:]]
        return RowFit(*columns, *sums.tolist())

    def scores(self, some: Array | slice = slice(None)) -> Array:
        """Return rows of each bandwidth's leave-one-out sum and leverage, over some rows."""
        rows, count = self.problem.rows.take(some), len(self.bandwidths)
        sums = np.zeros((2, count))
        for block in map(rows.take, blocks(len(rows.x))):
            sums += np.reshape(self._fit_block(block)[-2:], (2, count, -1)) @ block.weights
        return sums

    def _fit_block(self, block: Sample) -> tuple[Array, ...]:
        """Return the fields of a `RowFit` for each bandwidth and row, before any is summed."""
        estimates, length = self.at(block.x), len(block.x)
        rows = block.take(np.arange(estimates.shape[1]) % length) if self._is_draft else block
        eta, (variance, skew), w = estimates[0], estimates[-2:], rows.weights
        at_fit = value, slope, curvature = sweep(rows.likelihood, eta)
        pull = np.where(eta < self._floor, 0.0, variance * np.minimum(w, 1))
        loo_eta, held_out, error = step_away(rows.likelihood, eta, at_fit, pull, skew)
        if len(index := np.flatnonzero(error * w > _REFIT_ERROR / (4 if self.polish else 1))):
            left_out, bandwidths = rows.take(index).once(), self.bandwidths[index // length]
            task = left_out.x, bandwidths, DRAFT if self._is_draft else self.polish or FAST
            start = self._start(estimates[:-2, index], bandwidths)
            refits = self.problem.solve(
                *task, start=start, sample=self._stand_in, left_out=left_out
            )
            loo_eta[index] = refits.coefficients[0]
            held_out[index] = left_out.likelihood.value(loo_eta[index])
        return eta, loo_eta, slope, curvature, value, held_out, _leverage(variance, curvature)

    def _start(self, guess: Array, bandwidths: Array) -> Array:
        """Return starting coefficients: the guessed ones where they are safe."""
        # A flexible polynomial can have two maxima; a cold start finds the exact solver's.
        if self.polish and self.problem.degree > 1:
            return self.problem.cold_start(len(bandwidths))
        return self.problem.warm_start(guess, bandwidths)


def fit_rows_exactly(problem: LocalProblem, bandwidth: float) -> RowFit:
    """Solve at every row, and again with that row left out."""
    rows, distinct = problem.rows, problem.windows.values
    position = distinct.searchsorted(rows.x)
    solved = problem.solve(distinct, bandwidth, EXACT)
    full = solved.coefficients[:, position]
    start = problem.warm_start(full, bandwidth)
    loo_eta = problem.solve(rows.x, bandwidth, EXACT, start=start, left_out=rows.once())[0][0]
    eta = problem.domain.clip(full[0])
    value, slope, curvature = sweep(rows.likelihood, eta)
    held_out = float(rows.weights @ rows.likelihood.value(loo_eta))
    edf = float(rows.weights @ _leverage(solved.variance[position], curvature))
    return RowFit(eta, loo_eta, slope, curvature, float(rows.weights @ value), held_out, edf)


def _leverage(variance: Array, curvature: Array) -> Array:
    """Return the rows' leverages, which are unbounded only where the likelihood is flat."""
    return np.clip(-variance * curvature, -1, 1)
