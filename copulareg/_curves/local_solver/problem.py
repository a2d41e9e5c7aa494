"""One data set with its kernel and degree: solves the local problem at any points."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from copulareg._arrays import Array
from copulareg._curves.kernels import Kernel
from copulareg._curves.local_solver.batch import Sample, Targets
from copulareg._curves.local_solver.newton import Solutions, maximise
from copulareg._curves.local_solver.table import tabulated
from copulareg._curves.local_solver.windows import Windows
from copulareg._curves.penalised import rough_constant

# Gains in log-likelihood at which to stop. The last Newton step is still taken, so the
# error left is about the square of a step of 1e-5, 3e-4, 0.03, 0.1 or 0.7 standard errors.
EXACT, POLISHED, FAST, DRAFT, ROUGH = 1e-10, 1e-7, 1e-3, 1e-2, 0.5
# Up to this many rows, the chosen bandwidth is fitted without the table, and by the exact
# solver if its local maxima are in doubt. Both take quadratic time.
FEW_ROWS = 2000
# Beyond it, this many rows choose the starting value.
_ROWS_FOR_A_START = 200


class LocalProblem:
    """Solves at given points, on the rows or on a stand-in for them, and counts failures."""

    def __init__(self, rows: Sample, kernel: Kernel, degree: int) -> None:
        self.rows, self.kernel, self.degree = tabulated(rows), kernel, degree
        self._likelihood, self.domain = rows.likelihood, rows.likelihood.domain
        self.windows = Windows(rows.x, rows.weights, kernel, degree)
        self.n_failed = 0
        # Rough coefficients at any points, if a share of the rows has been fitted.
        self.guide: Callable[[Array], Array] | None = None

    @cached_property
    def _constant(self) -> float:
        """A constant eta that roughly fits all the rows."""
        count = len(self.rows.x)
        some = slice(None, None, 1 if count <= FEW_ROWS else count // _ROWS_FOR_A_START)
        return rough_constant(self._likelihood.take(some), self.rows.weights[some])

    def cold_start(self, count: int) -> Array:
        """Return the coefficients of that constant, for `count` problems."""
        start = np.zeros((self.degree + 1, count))
        start[0] = self._constant
        return start

    def warm_start(self, guess: Array, bandwidth: Array | float) -> Array:
        """Return the guessed coefficients where they are tame, and elsewhere a cold start."""
        return np.where(self.is_tame(guess, bandwidth), guess, self.cold_start(guess.shape[1]))

    def solve(
        self,
        points: Array,
        bandwidth: Array | float,
        tolerance: float,
        *,
        start: Array | None = None,
        sample: Sample | None = None,
        left_out: Sample | None = None,
        with_skew: bool = False,
    ) -> Solutions:
        """Maximise the local likelihood at each point, on the rows or their stand-in `sample`."""
        radius = self.windows.radius(points, bandwidth)
        # The rows of a widened window may all lie far to one side. A penalty worth up to two
        # rows keeps the polynomial from running away; an ordinary window has none.
        ridge = 2 * (1 - bandwidth / radius) / self.domain.unit**2
        start = self.cold_start(len(points)) if start is None else start
        targets = Targets(points, radius, ridge, start, left_out)
        solved = maximise(sample or self.rows, self.kernel, targets, tolerance, with_skew)
        self.n_failed += int(np.count_nonzero(~solved.converged))
        return solved

    def is_tame(self, coefficients: Array, bandwidth: Array | float) -> Array:
        """Tell which solutions are safe to start a neighbour from.

        Far out on a flat stretch of the likelihood, Newton's method would stay where it is.
        """
        reach = np.minimum(bandwidth, self.rows.x[-1] - self.rows.x[0])
        swing = sum(np.abs(coefficients[k]) * reach**k for k in range(1, self.degree + 1))
        level = coefficients[0]
        inside = (level > self.domain.lower / 3) & (level < self.domain.upper / 1.5)
        return inside & (swing < 2 * self.domain.longest_step(level) + np.abs(level))

    def is_irregular(self, points: Array, coefficients: Array, bandwidth: float) -> bool:
        """Tell whether any local polynomial strays where the likelihood may have several peaks."""
        if self.domain.irregular is None:
            return False
        reach = 0.9 * self.kernel.core * bandwidth * np.linspace(-1, 1, 5)[:, None]
        offsets = np.clip(points + reach, self.rows.x[0], self.rows.x[-1]) - points
        eta = np.polynomial.polynomial.polyval(offsets, coefficients, tensor=False)
        low, high = self.domain.irregular
        return bool(((eta.min(axis=0) < high) & (eta.max(axis=0) > low)).any())
