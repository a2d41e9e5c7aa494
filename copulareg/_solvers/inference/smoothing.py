"""The error of a penalised fit, when the right amount of smoothing is not known.

Read as a prior, a penalty makes the posterior's second moment about the estimate a mean squared
error that includes the smoothing bias. That holds for the right penalty. The fitted one is often
infinite where the data cannot rule out curvature, and would then claim that there is none. So the
second moment is averaged over the posterior of the smoothing parameters.
"""

from collections.abc import Callable, Sequence

import numpy as np

from copulareg._arrays import Array
from copulareg._solvers.inference.uncertainty import FurtherError
from copulareg._solvers.penalised import PenalisedFit, penalised_inverse

# The average runs over the midpoints of this many equally likely stretches of the posterior.
_QUANTILES = 16
# The posterior is tabulated at this many variances, from all but a line to all but no penalty.
_GRID_POINTS = 500
# A line whose variance inflation factor is past this is spanned by the other terms.
_SPANNED = 1e6


def mean_squared_error(
    fit: PenalisedFit, information: Array, meat: Array, penalties: Sequence[Array]
) -> FurtherError:
    """Return the second moment of the true coefficients about the fitted ones, and their mean.

    The moment is the mean, over the posterior of the penalty matrix P, of

        B_P (M + D P) B_P + (beta_P - beta)(beta_P - beta)',    B_P = (H + P)^-1.

    H is the `information`, and M the `meat`: the covariance of the summed scores. D is their
    dispersion, and beta_P is the fit under P on the quadratic model of the likelihood. Each of
    `penalties` is the diagonal of one penalty on curvature.
    """
    dispersion = np.sum(fit.inverse * meat) / max(fit.edf.sum(), 1e-300)
    # With this as its right side, the quadratic model gives beta_P = B_P working_score.
    working_score = (information + np.diag(fit.precision)) @ fit.beta
    is_curved = np.any(penalties, axis=0) if len(penalties) else np.zeros(len(fit.beta), bool)
    on_lines = _needed_line_penalties(information, fit.precision, ~is_curved)
    fitted = np.where(is_curved, fit.precision, on_lines)
    precisions = np.tile(on_lines, (_QUANTILES, 1))
    # All penalties move through their quantiles together. Each smooth's own block is then right,
    # and only the small cross terms differ from those of independent penalties.
    for penalty in penalties:
        is_member = penalty > 0
        # Some coefficient bears this penalty alone, and so shows its multiplier.
        multiplier = np.min(fitted[is_member] / penalty[is_member])
        others = np.maximum(fitted - multiplier * penalty, 0)
        others[is_member & (others < 1e-12 * fitted)] = 0
        inverse = penalised_inverse(information, others)
        quantiles = _multiplier_quantiles(inverse, working_score, dispersion, penalty, others)
        precisions += np.outer(quantiles, penalty)
    total, shifts = np.zeros(information.shape), []
    for precision in precisions:
        inverse = penalised_inverse(information, precision)
        shift = inverse @ working_score - fit.beta
        total += inverse @ (meat + dispersion * np.diag(precision)) @ inverse
        total += np.outer(shift, shift)
        shifts.append(shift)
    return FurtherError(total / _QUANTILES, np.mean(shifts, axis=0))


def smoothing_error(
    beta: Array, precision: Array, information: Array, curvatures: Sequence[Array]
) -> Callable[[Array], FurtherError] | None:
    """Return the map from the meat to what smoothing adds to a sandwich; None with no penalty.

    `curvatures` are the penalties on those. The rest of `precision` is ridges, each of one value.
    """
    if not precision.any():
        return None
    ridges = precision * ~np.any([0 * precision, *curvatures], axis=0)
    penalties = [*curvatures, *(1.0 * (ridges == value) for value in np.unique(ridges[ridges > 0]))]
    fit = PenalisedFit(beta, precision, penalised_inverse(information, precision), 0.0)

    def further_error(meat: Array) -> FurtherError:
        total, shift = mean_squared_error(fit, information, meat, penalties)
        return FurtherError(total - fit.inverse @ meat @ fit.inverse, shift)

    return further_error


def _needed_line_penalties(information: Array, precision: Array, is_line: Array) -> Array:
    """Free the straight lines, except any that other terms span and only a penalty pins down."""
    block = information[np.ix_(is_line, is_line)]
    inflation = penalised_inverse(block, np.zeros(len(block))).diagonal() * block.diagonal()
    needed = np.zeros(len(precision))
    needed[is_line] = precision[is_line] * (np.abs(inflation) > _SPANNED)
    return needed


def _multiplier_quantiles(
    inverse: Array, working_score: Array, dispersion: float, penalty: Array, others: Array
) -> Array:
    """Return quantiles of the posterior of one penalty's multiplier; `inverse` has the `others`.

    In coordinates where the penalty is a ridge, the estimates without it are independent, with
    variances D v_j and squared z-values q_j. A multiplier 1 / t gives them the prior variance D t,
    and the log of the restricted likelihood

        sum_j (q_j t / (t + v_j) - log(1 + t / v_j)) / 2.

    Before the data, the smooth has even odds of being a line. If it is curved, every number of
    effective degrees of freedom sum_j t / (t + v_j) is as likely as any other.
    """
    is_member = penalty > 0
    root = np.sqrt(penalty[is_member])
    variances, axes = np.linalg.eigh(inverse[np.ix_(is_member, is_member)] * np.outer(root, root))
    variances = np.maximum(variances, 1e-15 * variances[-1])
    estimates = axes.T @ (root * (inverse @ working_score)[is_member])
    z_squared = estimates**2 / (dispersion * variances)

    t = np.geomspace(1e-6 * variances[0], 1e3 * variances[-1], _GRID_POINTS)
    shrinkage = t[:, None] / (t[:, None] + variances)
    log_likelihood = (z_squared * shrinkage - np.log1p(t[:, None] / variances)).sum(axis=1) / 2
    # On a surface another penalty may already hold a coefficient, which this one then cannot free.
    overlap = np.outer(t, others[is_member] / penalty[is_member])
    log_likelihood += np.log1p(overlap).sum(axis=1) / 2
    edf = (shrinkage - overlap / (1 + overlap)).sum(axis=1)
    edf = np.maximum.accumulate(np.maximum(edf, 1e-12))

    # Starting from -1 puts a mass of 1 on a line, beside a total of 1 on all the rest.
    prior = np.diff(edf / edf[-1], prepend=-1)
    posterior = np.cumsum(prior * np.exp(log_likelihood - log_likelihood.max()))
    shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    return 1 / np.interp(shares * posterior[-1], posterior, t)
