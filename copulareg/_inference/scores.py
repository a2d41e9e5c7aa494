"""Each row's score at a fit, with its information.

The score is s = dl/dphi + W_1 + W_2. Here l is the row's log-likelihood, and phi is eta on the
family's variance-stabilising scale. Each W makes s insensitive, to first order, to errors in one
margin. It comes from `point_scores` for exact responses, and from `cell_scores` for intervals.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array, blocks
from copulareg._inference.cell_scores import cell_term, information_share, score_variance_floor
from copulareg._inference.point_scores import point_term
from copulareg._inference.varying import varying_coefficients
from copulareg._likelihood import Domain, Likelihood, Scores
from copulareg._repeats import DistinctRows
from copulareg._responses import Responses

# Standardised phi is held within this, so that its square gives no row much leverage.
_FARTHEST_PHI = 2.5
# A trend in the information is shrunk to its mean as by this many rows. Curvatures vary about
# as much as their mean, so that is a prior standard deviation of 7% of the mean.
_PRIOR_ROWS = 200
# No row's expected information falls below this share of the mean, whatever the regression says.
_LEAST_SHARE = 0.25


class _Stabilised(NamedTuple):
    phi: Array
    rate: Array
    score: Array
    observed: Array


def row_scores(
    likelihood_of: Callable[[Array], Likelihood],
    responses: Responses,
    eta: Array,
    weights: Array,
    known: bool,
    covariate_functions: list[Array],
    design_effect: float,
    fitted: Array | None = None,
) -> Scores:
    """Return the scores at eta, with W_1 and W_2 unless the margins are `known`.

    For exact responses, W and the expected information may change with phi. For intervals they also
    depend on the margins' cuts, and so are regressed on `covariate_functions`. If eta leaves out
    each row's unit, it follows that unit's scores, so the `fitted` one is the regressor.
    """
    u = responses.table
    # A rectangle's likelihood is costly, so rows that repeat are evaluated once.
    distinct = DistinctRows.of([*u.T, eta]) if responses.has_intervals else DistinctRows()
    once, eta_once = u[distinct.first], eta[distinct.first]
    table = np.empty((5, len(once)))
    for rows in blocks(len(once)):
        likelihood = likelihood_of(once[rows])
        inside = likelihood.domain.clip(eta_once[rows])
        table[0, rows], first, second = likelihood.derivatives(inside)
        table[1:, rows] = _stabilise(likelihood.domain, inside, first, second)
    log_density, phi, rate, plain, observed = table[:, distinct.member]

    def score_at(other_u: Array, rows: Array | slice) -> Array:
        """Return dl/dphi at the eta of some rows, for other responses."""
        at = likelihood.domain.clip(eta[rows])
        parts = (likelihood_of(other_u[r]).derivatives(at[r])[1] for r in blocks(len(at)))
        return np.concatenate(list(parts)) / rate[rows]

    def score_in_cells(rectangles: Array) -> Array:
        return score_at(rectangles[distinct.first], distinct.first)[distinct.member]

    # The regressions below take the sum of their weights for the sample size.
    weights = weights / design_effect
    terms = np.zeros((2, len(u)))
    if not responses.has_intervals:
        powers = _powers(
            phi if fitted is None else likelihood.domain.phi_and_rate(fitted)[0], weights
        )
        for k in () if known else (0, 1):
            terms[k] = point_term(score_at, plain, u, k, powers, weights)
        score = plain + terms.sum(axis=0)
        expected = _expected_at_points(observed, score, powers, weights)
        return Scores(phi, rate, score, observed, expected, terms[:0], 0.0, design_effect)

    for k in () if known else (0, 1):
        terms[k] = cell_term(score_in_cells, plain, u, k, covariate_functions, weights)
    score, sides = plain + terms.sum(axis=0), [responses.one(k).table for k in (0, 1)]
    share = information_share(sides[0]) * information_share(sides[1])
    expected = _expected_in_cells(observed, score, share, covariate_functions, weights)
    density = np.exp(log_density)
    least = [score_variance_floor(sides[k], density, plain, terms[k], terms[1 - k]) for k in (0, 1)]
    width = float(responses.mean_widths(weights).mean())
    return Scores(phi, rate, score, observed, expected, np.array(least), width, design_effect)


def information_in_eta(
    domain: Domain, eta: Array, first: Array, second: Array, weights: Array
) -> Array:
    """Return each row's expected information in eta, from its two derivatives in eta."""
    phi, rate, score, observed = _stabilise(domain, domain.clip(eta), first, second)
    return _expected_at_points(observed, score, _powers(phi, weights), weights) * rate**2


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


def _expected_at_points(observed: Array, score: Array, powers: Array, weights: Array) -> Array:
    """Return the expected information: a regression of the observed, shrunk to its mean."""
    mean = np.average(observed, weights=weights)
    if variance := _variance_if_flat(observed, score, weights):
        return np.full(len(observed), variance)
    weighted = powers * weights
    coefficients = np.linalg.lstsq(weighted @ powers.T, weighted @ observed, rcond=1e-9)[0]
    shrinkage = weights.sum() / (weights.sum() + _PRIOR_ROWS)
    return np.maximum(mean + shrinkage * (coefficients @ powers - mean), _LEAST_SHARE * mean)


def _expected_in_cells(
    observed: Array, score: Array, share: Array, covariate_functions: list[Array], weights: Array
) -> Array:
    """Return the expected information, as each row's `share` times a function of the covariates."""
    mean_share = np.average(share, weights=weights)
    if variance := _variance_if_flat(observed, score, weights):
        return share * variance / mean_share
    factor = varying_coefficients(
        np.sqrt(share)[None], observed[None], covariate_functions, weights
    )
    least = _LEAST_SHARE * np.average(observed, weights=weights) / mean_share
    return share * np.maximum(factor[0], least)


def _variance_if_flat(observed: Array, score: Array, weights: Array) -> float:
    """Return the scores' variance if the mean curvature is under 1% of it, and otherwise 0.

    At a boundary of the family the curvature can have either sign, or all but vanish.
    """
    variance = float(np.average(score**2, weights=weights)) + 1e-10
    return variance if np.average(observed, weights=weights) < variance / 100 else 0.0
