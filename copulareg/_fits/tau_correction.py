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
# A Fibonacci lattice of 21 points in the unit square, which a swap of its sides leaves as it is.
_LATTICE = (np.outer(np.arange(21), [1, 13]) % 21 + 0.5) / 21


def shows_order(data: Observations) -> bool:
    """Tell whether ties and censoring hide so little that the pairs' concordance can be seen."""
    return bool(data.responses.mean_widths(data.weights).max() <= NARROW)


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
    """Return the influence on gamma, whose estimate stands as the bias of the family's tau.

    On the scale of z, row i has the residual k_i from its pseudo-value, and f_i from its score in
    the likelihood. Their difference has mean zero if the family is right, and takes out the curve's
    own error. So psi_i = x_i (k_i - f_i), with the information H = sum_i w_i x_i x_i'.

    Each term has a ridge, which the restricted likelihood chooses. For uncorrelated terms that is
    James and Stein's rule, so a family that is right is left all but alone.
    """
    data, weights, scores = fitted.data, fitted.data.weights, fitted.scores(margins)
    z, slope = fisher_z(centred, None, data.rows)
    tau = np.tanh(z)
    unit = np.average(1 - tau**2, weights=weights)
    by_kendall = (_pseudo_values(fitted, tau, margins == "shared") - tau) / unit
    by_score = slope * (1 - tau**2) / unit * scores.score / scores.rate
    by_score /= np.average(scores.expected, weights=weights)
    # What centring moved the curve by is in the scores, and no longer in the pseudo-values.
    by_score -= slope * (1 - tau**2) / unit * centred.fitted_and_shift(data.rows)[1]
    difference = by_kendall - (by_score - np.average(by_score, weights=weights))

    members = _terms(fitted.basis)
    used = np.any(members, axis=0)
    choose = np.eye(len(used))[:, used]
    columns = fitted.basis.apply(data.recipe, data.rows, choose)
    information, total = weighted_gram(columns, weights), (weights * difference) @ columns
    psi = ScoreBlock(columns, difference - np.average(difference, weights=weights))
    dispersion = np.trace(data.design.meat([psi]).covariance) / np.trace(information)
    ridges = [1.0 * member[used] for member in members]
    precision = tune(information, total, dispersion, ridges) @ np.asarray(ridges)
    bread = penalised_inverse(information, precision)
    added = dispersion * (bread * precision) @ bread
    return Influence(bread, [psi], bread @ total, added).mapped(choose)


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
