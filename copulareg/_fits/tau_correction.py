"""The second-stage correction of Kendall's tau for a misspecified family.

An analysis estimates z = atanh(tau) as the family's z plus X gamma, for the curve's own model
matrix X. The estimating equation of gamma sets the mean of Kendall's pseudo-values to tau.
"""

import numpy as np
from scipy.special import softmax

from copulareg._arrays import Array, weighted_gram
from copulareg._curves.linear import LinearCurve
from copulareg._curves.penalised import tune
from copulareg._data.observations import Observations
from copulareg._design.sums import ScoreBlock
from copulareg._fits.measures import tau_from_eta
from copulareg._formula.basis import Basis
from copulareg._formula.rows import Rows
from copulareg._inference.concordance import concordance_pseudo_values
from copulareg._inference.uncertainty import Influence
from copulareg._matrices import penalised_inverse
from copulareg._responses import NARROW
from copulareg.families._fitting import domain_of, theta_from_eta
from copulareg.families._likelihoods import is_symmetric

# The correction may follow this many of each smooth's smoothest functions: a line and a bend.
_FUNCTIONS_PER_SMOOTH = 2
# Newton's steps stop after this many, or once one is under a tenth of a standard error.
_NEWTON_STEPS, _SETTLED = 8, 0.01
# A Fibonacci lattice of 21 points in the unit square, which a swap of its sides leaves as it is.
_LATTICE = (np.outer(np.arange(21), [1, 13]) % 21 + 0.5) / 21


def has_few_ties(data: Observations) -> bool:
    """Tell whether ties and censoring hide so little that the pairs' concordance can be seen."""
    return not data.coupling and bool(data.responses.mean_widths(data.weights).max() <= NARROW)


def fisher_z(curve: LinearCurve, gamma: Array | None, rows: Rows) -> tuple[Array, Array]:
    """Return z = z(eta) + z'(eta) X shift + X gamma at some rows, and z', for the fitted eta."""
    (eta, shift), domain = curve.fitted_and_shift(rows), domain_of(curve.family)
    step = 1e-4 * domain.unit
    eta = np.clip(eta, domain.lower + step, domain.upper - step)
    below, above = (np.arctanh(tau_from_eta(curve.family, eta + move)) for move in (-step, step))
    slope = (above - below) / (2 * step)
    correction = 0.0 if gamma is None else curve.basis.apply(curve.data.recipe, rows, gamma)
    return (above + below) / 2 + slope * shift + correction, slope


def correction_equation(fitted: LinearCurve, centred: LinearCurve, margins: str) -> Influence:
    """Return the influence on gamma, whose estimate stands as the expected error of the family's z.

    Row i has Kendall's pseudo-value k_i, and the residual f_i in tau that its score implies. That
    takes out the curve's own error. So

        psi_i = x_i (k_i - tau_i - f_i),    with    H = sum_i w_i (1 - tau_i^2) x_i x_i'.

    Each term has a normal prior, whose variance the restricted likelihood chooses. For uncorrelated
    terms that is James and Stein's rule, so a family that is right is left all but alone.
    """
    data, weights, scores = fitted.data, fitted.data.weights, fitted.scores(margins)
    members = _terms(fitted.basis)
    used = np.any(members, axis=0)
    choose, ridges = np.eye(len(used))[:, used], [1.0 * member[used] for member in members]
    columns = fitted.basis.apply(data.recipe, data.rows, choose)

    z, slope = fisher_z(centred, None, data.rows)
    in_eta = scores.score / scores.rate / np.average(scores.expected, weights=weights)
    # The scores still hold the move by which the curve was centred.
    by_score = slope / np.cosh(z) ** 2 * (in_eta - centred.fitted_and_shift(data.rows)[1])
    # What they keep along the parametric terms, as at a boundary, is no move that the fit can make.
    linear = columns[:, : len(fitted.basis.names)]
    by_score -= linear @ ((weights * by_score) @ linear) / weights.sum()
    target = _pseudo_values(fitted, np.tanh(z), margins == "shared") - by_score

    gamma = np.zeros(used.sum())
    for _ in range(_NEWTON_STEPS):
        tau = np.tanh(z + columns @ gamma)
        jacobian, residuals = weighted_gram(columns, weights * (1 - tau**2)), target - tau
        psi = ScoreBlock(columns, residuals - np.average(residuals, weights=weights))
        # Few units make a noisy meat, so it is averaged with that for one variance of z.
        meat, modelled = (
            data.design.meat([psi])[0],
            weighted_gram(columns, weights * (1 - tau**2) ** 2),
        )
        meat = (meat + modelled * np.trace(meat) / np.trace(modelled)) / 2
        gain = jacobian @ penalised_inverse(meat, np.zeros(len(gamma)))
        information = gain @ jacobian
        score = gain @ ((weights * residuals) @ columns) + information @ gamma
        precision = tune(information, score, 1.0, ridges) @ np.asarray(ridges)
        inverse = penalised_inverse(information, precision)
        step = inverse @ score - gamma
        gamma += step / max(np.abs(columns @ step).max(), 1)
        if step @ information @ step < _SETTLED:
            break
    added = (inverse * precision) @ inverse
    return Influence(inverse @ gain, [psi], gamma, added).mapped(choose)


def _terms(basis: Basis) -> list[Array]:
    """Return a mask of the columns that the correction uses of each term."""
    place, names = np.arange(basis.size), np.array(basis.terms)
    linear = [np.isin(place, np.flatnonzero(names == name)) for name in dict.fromkeys(names)]
    return linear + [np.isin(place, place[s][:_FUNCTIONS_PER_SMOOTH]) for s in basis.splines]


def _pseudo_values(curve: LinearCurve, tau: Array, is_shared: bool) -> Array:
    """Return values whose mean is Kendall's tau. Exchangeable pairs stand in both orders."""
    data = curve.data
    points, row, shares = _completed(curve)
    if is_shared and is_symmetric(curve.family):
        points = np.vstack([points, points[:, ::-1]])
        row, shares = np.tile(row, 2), np.tile(shares / 2, 2)
    group, n_groups = data.design.groups()
    weights = data.weights[row] * shares
    values = concordance_pseudo_values(points, tau[row], weights, group[row], n_groups)
    return np.bincount(row, shares * values)


def _completed(curve: LinearCurve) -> tuple[Array, Array, Array]:
    """Return points that stand for the responses, with each one's row and its share of that row.

    A narrow interval stands at its middle. A wide one, as from censoring, is spread over a lattice
    by the fitted copula's density.
    """
    (low, high), family = curve.data.ends, curve.family
    is_wide = (high - low).max(axis=1) > 2 * NARROW
    narrow, wide = np.flatnonzero(~is_wide), np.flatnonzero(is_wide)
    if not len(wide):
        return (low + high) / 2, narrow, np.ones(len(narrow))
    points = (low[wide, None] + (high - low)[wide, None] * _LATTICE).reshape(-1, 2)
    row = wide.repeat(len(_LATTICE))
    log_density = family.logpdf(points, theta_from_eta(family, curve.fitted()[row]))
    shares = softmax(log_density.reshape(len(wide), -1), axis=1).ravel()
    middles = (low[narrow] + high[narrow]) / 2
    return np.vstack([middles, points]), np.r_[narrow, row], np.r_[np.ones(len(narrow)), shares]
