"""Each row's score at a fit, with its information.

The score is s = dl/dphi + W_1 + W_2. Here l is the row's log-likelihood, and phi is eta on the
family's variance-stabilising scale. Each W makes s insensitive, to first order, to errors in one
margin. It comes from `point_scores` for exact responses, and from `cell_scores` for intervals.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array, blocks
from copulareg._likelihood import Domain, Likelihood
from copulareg._solvers.inference.cell_scores import cell_term
from copulareg._solvers.inference.directions import orthonormal
from copulareg._solvers.inference.point_scores import point_term

# For intervals, each regressor brings four coefficients to W_1 and W_2. This gives each 15 rows.
_ROWS_PER_REGRESSOR, _MOST_REGRESSORS = 60, 24
# Standardised phi is held within this, so that its square gives no row much leverage.
_FARTHEST_PHI = 2.5
# A trend in the information is shrunk to its mean as by this many rows. Curvatures vary about
# as much as their mean, so that is a prior standard deviation of 7% of the mean.
_PRIOR_ROWS = 200
# No row's expected information falls below this share of the mean, whatever the regression says.
_LEAST_SHARE = 0.25


@dataclass(frozen=True)
class Scores:
    """Derivatives of each row's log-likelihood in phi. The arrays have shape (n,).

    Attributes
    ----------
    rate
        dphi/deta, so that the score in eta is `rate` times `score`.
    observed, expected
        The information: minus the second derivative, and an estimate of its mean.
    width
        The mean width of the responses' intervals.
    design_effect
        How many rows of this sample tell as much as one independent row.
    """

    phi: Array
    rate: Array
    score: Array
    observed: Array
    expected: Array
    width: float
    design_effect: float


class _Stabilised(NamedTuple):
    phi: Array
    rate: Array
    score: Array
    observed: Array


def row_scores(
    likelihood_of: Callable[[Array], Likelihood],
    u: Array,
    eta: Array,
    weights: Array,
    known: bool,
    covariate_functions: list[Array],
    design_effect: float,
) -> Scores:
    """Return the scores at eta, with W_1 and W_2 unless the margins are `known`.

    `u` holds points in shape (n, 2), or rectangles in shape (n, 4). For points, W and the expected
    information may change with phi. For rectangles they also depend on the margins' cuts, and so
    are regressed on `covariate_functions`.
    """
    has_intervals = u.shape[1] == 4
    stabilised = np.empty((4, len(u)))
    for rows in blocks(len(u)):
        likelihood = likelihood_of(u[rows])
        inside = likelihood.domain.clip(eta[rows])
        _, first, second = likelihood.derivatives(inside)
        stabilised[:, rows] = _stabilise(likelihood.domain, inside, first, second)
    phi, rate, plain, observed = stabilised
    eta = likelihood.domain.clip(eta)

    def score_at(other_u: Array) -> Array:
        """Return dl/dphi at the same eta, for other responses."""
        parts = (likelihood_of(other_u[r]).derivatives(eta[r])[1] for r in blocks(len(u)))
        return np.concatenate(list(parts)) / rate

    if has_intervals:
        regressors = _covariate_regressors(covariate_functions, weights, len(u) / design_effect)
        width = float(np.average((u[:, :2] - u[:, 2:]).mean(axis=1), weights=weights))
    else:
        regressors, width = _powers(phi, weights), 0.0
    # The regressions below take the sum of their weights for the sample size.
    effective_weights = weights / design_effect
    margin_term = cell_term if has_intervals else point_term
    score = plain
    for k in () if known else (0, 1):
        score = score + margin_term(score_at, plain, u, k, regressors, effective_weights)
    expected = _expected(observed, score, regressors, effective_weights)
    return Scores(phi, rate, score, observed, expected, width, design_effect)


def information_in_eta(
    domain: Domain, eta: Array, first: Array, second: Array, weights: Array
) -> Array:
    """Return each row's expected information in eta, from its two derivatives in eta."""
    phi, rate, score, observed = _stabilise(domain, domain.clip(eta), first, second)
    return _expected(observed, score, _powers(phi, weights), weights) * rate**2


def information_mismatch(scores: Scores, weights: Array) -> tuple[float, float]:
    """Return sum w s^2 / sum w (-l''), and the z-value of White's information matrix test."""
    squares = scores.score**2
    excess = squares - scores.observed
    mean = np.average(excess, weights=weights)
    error = np.sqrt(np.average((excess - mean) ** 2, weights=weights) / weights.sum())
    information = max(weights @ scores.observed, 1e-300)
    return float(weights @ squares / information), float(mean / max(error, 1e-300))


def _stabilise(domain: Domain, eta: Array, first: Array, second: Array) -> _Stabilised:
    """Apply the chain rule: l_phi = l' / phi', and -l_phiphi = (l_phi phi'' - l'') / phi'^2."""
    phi, rate, second_of_phi = domain.stabilised.forward(eta)
    score = first / rate
    return _Stabilised(phi, rate, score, (score * second_of_phi - second) / rate**2)


def _powers(phi: Array, weights: Array) -> Array:
    """Return 1, t and t^2 for standardised phi, in shape (3, n); only 1 if phi is constant."""
    centred = phi - np.average(phi, weights=weights)
    deviation = np.sqrt(np.average(centred**2, weights=weights))
    if deviation < 1e-3:
        return np.ones((1, len(phi)))
    t = np.clip(centred / deviation, -_FARTHEST_PHI, _FARTHEST_PHI)
    return np.stack([np.ones(len(t)), t, t * t])


def _covariate_regressors(functions: list[Array], weights: Array, size: float) -> Array:
    """Return 1 and as many orthonormal functions as `size` rows can carry, in shape (m, n)."""
    columns = orthonormal(np.column_stack([np.zeros(len(weights)), *functions]), weights)
    count = max(2, min(int(size) // _ROWS_PER_REGRESSOR, _MOST_REGRESSORS))
    return np.vstack([np.ones(len(weights)), columns.T[:count]])


def _expected(observed: Array, score: Array, regressors: Array, weights: Array) -> Array:
    """Return the expected information: a regression of the observed, shrunk to its mean."""
    mean = np.average(observed, weights=weights)
    score_variance = np.average(score**2, weights=weights) + 1e-10
    # At a boundary of the family the curvature can have either sign, or all but vanish.
    if mean < score_variance / 100:
        return np.full(len(observed), score_variance)
    weighted = regressors * weights
    coefficients = np.linalg.lstsq(weighted @ regressors.T, weighted @ observed, rcond=1e-9)[0]
    shrinkage = weights.sum() / (weights.sum() + _PRIOR_ROWS)
    return np.maximum(mean + shrinkage * (coefficients @ regressors - mean), _LEAST_SHARE * mean)
