"""Local fits that leave out whole units, on the quadratic model of the likelihood about a pilot."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array, blocks, sums_by, thinned
from copulareg._curves.local_solver.batch import hankel
from copulareg._curves.local_solver.fit import LocalFit, fit_local, winner
from copulareg._curves.local_solver.newton import solve_positive
from copulareg._curves.local_solver.problem import DRAFT, LocalProblem
from copulareg._curves.local_solver.table import choose_nodes
from copulareg._design.folds import FoldMaker
from copulareg._inference.scores import information_in_eta
from copulareg._likelihood import sweep

# Rows are pooled at nodes an eighth of the narrowest bandwidth apart, but at no more than this
# many, since every pair of nodes is weighed.
_MOST_NODES = 300
# A window may hold nothing but the fold that is left out. A prior with this share of an average
# unit's information then keeps its polynomial near the overall level.
_PRIOR = 0.05
# The pilot need only be near the truth, so it is solved at this many points, on this many rows.
_PILOT_POINTS, _PILOT_ROWS = 30, 10_000


class Folding(NamedTuple):
    """How the sorted rows fall into folds. `design_effect` of them count as one independent row."""

    folds_of: FoldMaker
    n_units: float
    design_effect: float


def fit_local_by_folds(
    problem: LocalProblem, bandwidths: Array, exact: bool, folding: Folding
) -> LocalFit:
    """Fit at the bandwidth that predicts left-out units best."""
    rows, scores = problem.rows, np.zeros(1)
    if len(bandwidths) > 1:
        pilot = _pilot(problem, bandwidths[len(bandwidths) // 2])
        quadratic = _Quadratic(problem, pilot, folding, bandwidths[0])
        scores = np.array([quadratic.score(bandwidth) for bandwidth in bandwidths])
    best = winner(scores)
    fit = fit_local(problem, bandwidths[best : best + 1], exact)
    shifts = _Quadratic(problem, fit.eta, folding, fit.bandwidth).shifts(fit.bandwidth)
    eta = problem.domain.clip(fit.eta + shifts)
    total = sum(rows.weights[r] @ rows.likelihood.take(r).value(eta[r]) for r in blocks(len(eta)))
    return replace(
        fit, candidates=bandwidths, loo_scores=scores + total - scores[best], loo_eta=eta
    )


def _pilot(problem: LocalProblem, bandwidth: float) -> Array:
    """Return a rough local estimate at every row, about which to expand the likelihood."""
    rows = problem.rows
    points = np.unique(thinned(rows.x, _PILOT_POINTS))
    some = rows.take(np.arange(0, len(rows.x), len(rows.x) // _PILOT_ROWS + 1))
    small = LocalProblem(some, problem.kernel, min(problem.degree, 1))
    eta = small.solve(points, bandwidth, DRAFT).coefficients[0]
    # Beyond these limits the likelihood may be too flat for any quadratic to stand in for it.
    eta = np.clip(eta, problem.domain.lower / 3, problem.domain.upper / 1.5)
    return np.interp(rows.x, points, eta)


class _Quadratic:
    """Local least squares on the rows' working responses, pooled in cells of a fold and a node."""

    def __init__(
        self,
        problem: LocalProblem,
        eta: Array,
        folding: Folding,
        narrowest: float,
    ) -> None:
        x, weights, spacing = problem.rows.x, problem.rows.weights, narrowest / 8
        while len(nodes := choose_nodes(x, spacing)) > _MOST_NODES:
            spacing *= 1.5
        _, slope, second = sweep(problem.rows.likelihood, eta)
        information = information_in_eta(
            problem.domain, eta, slope, second, weights / folding.design_effect
        )
        information *= weights
        # Each row's information times its working response, less the overall level.
        target = information * (eta - np.average(eta, weights=information)) + weights * slope
        folds = folding.folds_of(weights * slope)
        self._cell = folds.member * len(nodes) + ((nodes[1:] + nodes[:-1]) / 2).searchsorted(x)

        def pooled(term: Array) -> Array:
            """Sum a term in each fold at each node."""
            return sums_by(self._cell, term, folds.size * len(nodes)).reshape(folds.size, -1)

        self._information, self._target = pooled(information), pooled(target)
        # What is left to predict each fold from, and in a last row what all the folds hold.
        self._kept = [
            whole.sum(axis=0) - np.pad(folds.omitted(pooled(folds.share * term)), ((0, 1), (0, 0)))
            for whole, term in ((self._information, information), (self._target, target))
        ]
        self._wanted = np.pad(self._information > 0, ((0, 1), (0, 0)), constant_values=True)
        self._problem, self._nodes = problem, nodes
        self._ridge = _PRIOR * information.sum() / folding.n_units

    def score(self, bandwidth: float) -> float:
        """Return the left-out log-likelihood, less a constant."""
        eta = self._solve(bandwidth)[:-1]
        return float(np.sum(eta * (self._target - self._information * eta / 2)))

    def shifts(self, bandwidth: float) -> Array:
        """Return how far each row's eta moves when its fold is left out."""
        eta = self._solve(bandwidth)
        return (eta[:-1] - eta[-1]).ravel()[self._cell]

    def _solve(self, bandwidth: float) -> Array:
        """Return the estimate in each cell without its fold, and in a last row with all folds."""
        problem, nodes, size = self._problem, self._nodes, self._problem.degree + 1
        radius = np.minimum(problem.windows.radius(nodes, bandwidth), 1e150)
        distance = nodes[:, None] - nodes
        t, kernels = (
            distance / np.minimum(radius, np.ptp(nodes)),
            [problem.kernel(distance / radius)],
        )
        for _ in range(2 * size - 2):
            kernels.append(kernels[-1] * t)
        moments = np.array([(self._kept[0] @ kernel)[self._wanted] for kernel in kernels])
        targets = np.array([(self._kept[1] @ kernel)[self._wanted] for kernel in kernels[:size]])
        normal = hankel(moments) + self._ridge * np.eye(size)[..., None]
        eta = np.zeros(self._wanted.shape)
        eta[self._wanted] = solve_positive(normal, targets)[0][0]
        return eta
