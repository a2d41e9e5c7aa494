"""The likelihood of two transformation margins and a copula together.

A row says that its pair lies in a rectangle, so its log-likelihood is

    l_1 + l_2 + log c(rectangle; eta),

where l_k is margin k's own, and c is the copula's mean density. With delayed entry, the same for
the rectangle beyond the entries is taken off. The last term depends on the parameters through five
predictors: the middle and the half-width of each side, on the scale of that margin's error, and
eta.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from copulareg._arrays import Array, blocks, largest_sizes
from copulareg._likelihood import Likelihood, Nuisance
from copulareg._margins.solvers.newton import split, totals
from copulareg._margins.solvers.transformation import TransformationModel
from copulareg._matrices import make_positive, penalised_inverse

# The step of central differences, in standard deviations of an error, or in units of eta.
_STEP = 4e-3
# A cell narrower than this, in normal scores, has the density at its middle to about 0.1%.
_THIN = 0.1
# No column moves eta by many more units than this, even where the likelihood is flat.
_PRIOR_DEVIATION = 30.0
_EDGE, _ROWS_AT_ONCE = 1e-15, 2048
# The predictors are the two middles, the two half-widths, and this one.
_ETA = 4


class _Block(NamedTuple):
    """Some `rows`' term log c, its first and second derivatives in the predictors, and each
    predictor's Jacobian in the parameters of its own part.
    """

    rows: Array
    values: Array
    slopes: Array
    curvatures: Array
    jacobians: list[Array]


class JointModel:
    """The parameters are those of each margin, and then beta.

    `precision` is the diagonal of the margins' penalties and of a weak prior. `totals` leaves it
    out.
    """

    def __init__(
        self,
        margins: Sequence[TransformationModel],
        precision: Array,
        likelihood_of: Callable[[Array], Likelihood],
        matrix: Array,
        weights: Array,
    ) -> None:
        self._margins, self._likelihood_of = margins, likelihood_of
        self._matrix, self._weights = matrix, weights
        self._unit = likelihood_of(np.full((1, 2), 0.5)).domain.unit
        weak = (largest_sizes(matrix) / (_PRIOR_DEVIATION * self._unit)) ** 2
        self.precision, self._m = np.r_[precision, weak], len(precision)
        self.start = np.zeros(len(self.precision))
        first = len(margins[0].start)
        spans = slice(0, first), slice(first, self._m)
        self._spans = [*spans, *spans, slice(self._m, None)]

    def totals(self, beta: Array, full: bool) -> tuple[float, Array, Array]:
        """Return the log-likelihood and, if `full`, its gradient and Gauss-Newton information."""
        value, gradient, information = self._of_margins(beta, full)
        if not np.isfinite(value):
            return -np.inf, gradient, information
        for block in self._blocks(beta, full):
            value += self._weights[block.rows] @ block.values
            if full:
                self._add(block, gradient, information)
        if not np.isfinite(value + information.sum()):
            return -np.inf, gradient, information
        return value, gradient, make_positive(information)

    def nuisance(self, beta: Array) -> Nuisance:
        m, parts = self._m, split(self._margins, beta[: self._m])
        _, gradient, information = self._of_margins(beta, True)
        own = [margin.row_scores(part) for margin, part in zip(self._margins, parts, strict=True)]
        scores, shifts = np.hstack([s for s, _ in own]), np.column_stack([s for _, s in own])
        cross = np.zeros(scores.shape)
        for block in self._blocks(beta, True):
            self._add(block, gradient, information)
            shifts[block.rows] += block.slopes[:2].T
            for j, jacobian in enumerate(block.jacobians[:_ETA]):
                scores[block.rows, self._spans[j]] += block.slopes[j, :, None] * jacobian
                cross[block.rows, self._spans[j]] -= block.curvatures[j, _ETA, :, None] * jacobian
        precision = self.precision[:m]
        inverse = penalised_inverse(make_positive(information[:m, :m]), precision)
        return Nuisance(
            scores, cross, inverse, precision, gradient[:m] - precision * beta[:m], shifts
        )

    def _of_margins(self, beta: Array, full: bool) -> tuple[float, Array, Array]:
        value, gradient, information = totals(self._margins, beta[: self._m], full)
        p = len(beta) - self._m
        return value, np.r_[gradient, np.zeros(p)], block_diag(information, np.zeros((p, p)))

    def _add(self, block: _Block, gradient: Array, information: Array) -> None:
        """Apply the chain rule from the predictors to the parameters."""
        w, used = self._weights[block.rows], np.flatnonzero(block.slopes.any(axis=1))
        for j in used:
            gradient[self._spans[j]] += (w * block.slopes[j]) @ block.jacobians[j]
            for k in used:
                weighted = block.jacobians[j].T * (w * block.curvatures[j, k])
                information[self._spans[j], self._spans[k]] -= weighted @ block.jacobians[k]

    def _blocks(self, beta: Array, full: bool) -> Iterator[_Block]:
        """A side that is wholly open tells nothing of the copula, so its row is passed over."""
        parts, n = split(self._margins, beta[: self._m]), len(self._weights)
        for (sign, first), (_, second) in zip(
            *(m.signed_parts for m in self._margins), strict=False
        ):
            for rows in blocks(n, _ROWS_AT_ONCE):
                sides = [
                    m.sides(part, rows) for m, part in zip((first, second), parts, strict=True)
                ]
                is_open = np.array([side.is_open for side in sides])
                used = ~is_open.all(axis=1).any(axis=0)
                if not used.any():
                    continue
                is_wide = np.array([m.width_in_cuts(rows)[used] > _THIN for m in (first, second)])
                ends = np.array([side.ends[:, used] for side in sides])
                x = self._matrix[rows][used]
                halves = is_wide * np.diff(ends, axis=1)[:, 0] / 2
                predictors = np.vstack([ends.mean(axis=1), halves, x @ beta[self._m :]])
                is_free = np.vstack([np.ones_like(is_wide), is_wide, np.ones(len(x), bool)]) & full

                def log_density(at: Array, some: Array, opens: Array = is_open[..., used]) -> Array:
                    return self._log_density(at, opens[..., some])

                steps = _STEP * np.array([1, 1, 1, 1, self._unit])
                derivatives = _differences(log_density, predictors, is_free, steps)
                each = [side.jacobians[:, used] for side in sides]
                jacobians = [(a + b) / 2 for a, b in each] + [(b - a) / 2 for a, b in each] + [x]
                values, slopes, curvatures = (sign * part for part in derivatives)
                yield _Block(np.arange(n)[rows][used], values, slopes, curvatures, jacobians)

    def _log_density(self, predictors: Array, is_open: Array) -> Array:
        rectangles = np.empty((predictors.shape[1], 4))
        for k, margin in enumerate(self._margins):
            middle, half = predictors[k], np.abs(predictors[2 + k])
            lower, upper = np.clip(margin.law.cdf(middle + [[-1], [1]] * half), _EDGE, 1 - _EDGE)
            rectangles[:, k] = np.where(is_open[k, 1], 1, upper)
            rectangles[:, 2 + k] = np.where(is_open[k, 0], 0, lower)
        return self._likelihood_of(rectangles).value(predictors[_ETA])


def _differences(
    function: Callable[[Array, Array], Array], at: Array, is_free: Array, steps: Array
) -> tuple[Array, Array, Array]:
    """Return a function of each column of `at`, with its central first and second differences.

    Those are taken only in the rows that are free. `function` also gets the columns' positions.
    """
    (q, n), free = at.shape, np.flatnonzero(is_free.any(axis=1)).tolist()

    def along(*moved: int) -> tuple[Array, Array, Array]:
        some = np.flatnonzero(is_free[[*moved]].all(axis=0))
        step = (steps * np.isin(range(q), moved))[:, None]
        points = np.hstack([at[:, some] + step, at[:, some] - step])
        above, below = (
            np.split(function(points, np.tile(some, 2)), 2) if len(some) else (some, some)
        )
        return some, above, below

    values, slopes, curvatures = function(at, np.arange(n)), np.zeros((q, n)), np.zeros((q, q, n))
    for j in free:
        some, above, below = along(j)
        slopes[j, some] = (above - below) / (2 * steps[j])
        curvatures[j, j, some] = (above - 2 * values[some] + below) / steps[j] ** 2
    for j, k in combinations(free, 2):
        some, above, below = along(j, k)
        alone = sum(curvatures[i, i, some] * steps[i] ** 2 for i in (j, k))
        mixed = (above - 2 * values[some] + below - alone) / (2 * steps[j] * steps[k])
        curvatures[j, k, some] = curvatures[k, j, some] = mixed
    return values, slopes, curvatures
