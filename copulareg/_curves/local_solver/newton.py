"""Safeguarded Newton iterations on many local polynomial problems at once."""

from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array
from copulareg._curves.kernels import Kernel
from copulareg._curves.local_solver.batch import Batch, Sample, Targets, runs, window_rows

# Windows with about this many rows in all are iterated together, which bounds the memory.
_BATCH = 150_000
# A smooth problem takes under ten steps. The rest are for the zigzag along a kink.
_MAX_ITERATIONS = 300


class Solutions(NamedTuple):
    """Local estimates.

    At a distance d from the estimate, the profile log-likelihood of the intercept has the
    slope (-d + skew d^2 / 2) / variance. `covariance` is the inverse of the information.
    """

    coefficients: Array
    covariance: Array
    skew: Array
    converged: Array
    radius: Array

    @property
    def variance(self) -> Array:
        """The variance of each intercept."""
        return self.covariance[0, 0]


def maximise(
    sample: Sample, kernel: Kernel, targets: Targets, tolerance: float, with_skew: bool = False
) -> Solutions:
    """Solve each problem until a Newton step would gain less than `tolerance`."""
    size, count = targets.start.shape
    empty = np.empty((size, count)), np.empty((size, size, count))
    out = Solutions(*empty, np.zeros(count), np.empty(count, bool), targets.radius)
    first, stop = window_rows(sample.x, targets.centre, targets.radius * kernel.support)
    for batch in runs(stop - first, _BATCH):
        problems = Batch(sample, kernel, targets.take(batch), first[batch], stop[batch])
        scale = problems.scale ** np.arange(size)[:, None]
        start = targets.start[:, batch] * scale
        beta, step, covariance, out.converged[batch] = _iterate(problems, start, tolerance)
        out.coefficients[:, batch] = (beta + step) / scale
        out.covariance[..., batch] = covariance / scale / scale[:, None]
        if with_skew:
            out.skew[batch] = problems.skew(beta, covariance[0])
    return out


def _iterate(problems: Batch, start: Array, tolerance: float) -> tuple[Array, Array, Array, Array]:
    """Return the best coefficients, the last step from there, their covariance, and success."""
    domain = problems.domain
    size, count = start.shape
    # Each problem's coefficients, its next step and its covariance, as columns of one matrix.
    state, index = np.ones((size, size + 2, count)), np.arange(count)
    state[:, 0], state[:, 1] = start, 0
    result, converged, active = state.copy(), np.zeros(count, bool), np.ones(count, bool)
    best, earlier = np.full((2, count), -np.inf)
    expected_gain, shortened = np.zeros(count), np.zeros(count, bool)
    for iteration in range(_MAX_ITERATIONS):
        trial = state[:, 0] + state[:, 1]
        objective, gradient, information = problems.evaluate(trial)
        rounding = 1e-13 * np.abs(objective)
        better = objective >= best - rounding
        newton, inverse = solve_positive(information, gradient)
        decrement = (newton * gradient).sum(axis=0)
        longest = domain.longest_step(np.abs(trial).sum(axis=0))
        damping = longest / np.maximum(np.abs(newton).sum(axis=0), longest)
        done = smooth = better & (decrement < tolerance + rounding)
        moved = np.concatenate([trial[:, None], (damping * newton)[:, None], inverse], axis=1)
        if shortened.any() or not better.all():
            # At a kink of the likelihood the decrement never vanishes, but the gains do.
            stalled = shortened & better & (objective - best < tolerance + rounding)
            state[:, 1] /= 3
            state, best = np.where(better, moved, state), np.where(better, objective, best)
            expected_gain, shortened = (
                np.where(better, damping * decrement, expected_gain / 3),
                ~better,
            )
            done = done | stalled | (shortened & (expected_gain < tolerance / 100 + rounding))
        else:
            state, best, expected_gain = moved, objective, damping * decrement
        if iteration % 30 == 29:
            # Along a ridge of kinks the steps zigzag, with gains that never quite stop.
            done = done | (best - earlier[index] < 1e-4)
            earlier[index] = best
        if len(finished := np.flatnonzero(done & active)):
            ending = state.take(finished, axis=2)
            ending[:, 1] *= smooth[finished]
            result[..., index[finished]], converged[index[finished]] = ending, True
            active[finished] = False
            if not len(keep := np.flatnonzero(active)):
                break
            # Laying out a smaller batch pays once it sheds two fifths of the rows.
            if problems.counts[keep].sum() < 0.6 * problems.counts.sum() - 1000:
                problems, index, active = problems.take(keep), index[keep], active[keep]
                state, best = state[..., keep], best[keep]
                expected_gain, shortened = expected_gain[keep], shortened[keep]
    else:
        state[:, 1] = 0
        result[..., index[active]] = state[..., active]
    return result[:, 0], result[:, 1], result[:, 2:], converged


def solve_positive(matrix: Array, vector: Array) -> tuple[Array, Array]:
    """Return the solutions of many small symmetric systems, and the inverses of their matrices.

    Pivots are replaced by their absolute values. A copula's log-density need not be concave,
    and this makes every Newton step an ascent direction.
    """
    size = len(vector)
    matrix = matrix.copy()
    sides = np.empty((size, size + 1, vector.shape[1]))
    sides[:, 0], sides[:, 1:] = vector, np.eye(size)[..., None]
    floor = 1e-12 * np.abs(matrix).max(axis=(0, 1)) + 1e-30
    for k in range(size):
        pivot = np.maximum(np.abs(matrix[k, k]), floor)
        for j in range(k + 1, size):
            factor = matrix[k, j] / pivot
            matrix[j, j:] -= factor * matrix[k, j:]
            sides[j] -= factor * sides[k]
            matrix[k, j] = factor
        sides[k] /= pivot
    for k in range(size - 2, -1, -1):
        for j in range(k + 1, size):
            sides[k] -= matrix[k, j] * sides[j]
    return sides[:, 0], sides[:, 1:]
