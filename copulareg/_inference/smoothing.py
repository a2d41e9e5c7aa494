"""The error of a penalised fit, when the right amount of smoothing is not known.

Read as a prior, a penalty makes the posterior's second moment about the estimate a mean squared
error that includes the smoothing bias. That holds for the right penalty. The fitted one is often
infinite where the data cannot rule out curvature, and would then claim that there is none. So the
second moment is averaged over the posterior of the smoothing parameters.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from copulareg._arrays import Array
from copulareg._design.design import Design
from copulareg._design.sums import ScoreBlock
from copulareg._inference.uncertainty import Influence
from copulareg._matrices import penalised_inverse

# The average runs over the midpoints of this many equally likely stretches of the posterior.
_QUANTILES = 16
# The posterior is tabulated at this many variances, from all but a line to all but no penalty.
_GRID_POINTS = 500
# A line whose variance inflation factor is past this is spanned by the other terms.
_SPANNED = 1e6


def with_smoothing(
    influence: Influence,
    design: Design,
    beta: Array,
    precision: Array,
    information: Array,
    penalties: Sequence[Array],
    prior: Array | float = 0.0,
    on_lines: float = 0.0,
    is_centred: bool = False,
) -> Influence:
    """Add the bias and the error of smoothing to the influence on penalised coefficients beta.

    Under a penalty P, the true coefficients have the mean beta_P and the covariance

        B_P (M + D P) B_P,    where    B_P = (H + P)^-1.

    H is the `information`, M is the meat, D is the dispersion, and beta_P is the fit under P on
    the quadratic model of the likelihood. These are mixed over the posterior of P. The fit had the
    diagonal penalty `precision`, and each of `penalties` is a diagonal whose multiplier was tuned.
    A fixed diagonal `prior` in the precision counts as so much more data. A smooth that has
    shrunk away must stay as uncertain as a line, so lines keep at most the precision `on_lines`.

    An estimate that `is_centred` by its bias is the mean of beta_P, so its bread is the mean of
    B_P. The added covariance is then positive, and so is the joint one with a later stage.
    """
    prior = np.zeros(len(beta)) + prior
    sampled = influence.meat(design).covariance
    meat, information = sampled + np.diag(prior), information + np.diag(prior)
    precision = np.maximum(precision - prior, 0)
    edf = np.clip(1 - precision * influence.bread.diagonal(), 0, 1).sum()
    dispersion = np.sum(influence.bread * meat) / max(edf, 1e-300)
    # With this as its right side, the quadratic model gives beta_P = B_P working_score.
    working_score = (information + np.diag(precision)) @ beta
    is_curved = np.any(penalties, axis=0) if len(penalties) else np.zeros(len(beta), bool)
    fixed = _line_precisions(information, precision, ~is_curved, on_lines)
    fitted = np.where(is_curved, precision, fixed)
    precisions = np.tile(fixed, (_QUANTILES, 1))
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
    (within, mean_bread), means = np.zeros((2, *information.shape)), []
    for diagonal in precisions:
        inverse = penalised_inverse(information, diagonal)
        within += inverse @ (meat + dispersion * np.diag(diagonal)) @ inverse / _QUANTILES
        mean_bread += inverse / _QUANTILES
        means.append(inverse @ working_score)
    covariance = within + np.cov(means, rowvar=False, bias=True)
    bread = mean_bread if is_centred else influence.bread
    bias, added = np.mean(means, axis=0) - beta, covariance - bread @ sampled @ bread.T
    return replace(influence, bread=bread, bias=bias, added_covariance=added)


def penalised_influence(
    scores: Sequence[ScoreBlock],
    design: Design,
    beta: Array,
    precision: Array,
    information: Array,
    curvatures: Sequence[Array],
) -> Influence:
    """Return the influence on a margin's coefficients, with the error of any smoothing.

    `curvatures` are the penalties on those. The rest of `precision` is ridges, each of one value.
    """
    influence = Influence.of(penalised_inverse(information, precision), scores)
    if not precision.any():
        return influence
    ridges = precision * ~np.any([0 * precision, *curvatures], axis=0)
    penalties = [*curvatures, *(1.0 * (ridges == value) for value in np.unique(ridges[ridges > 0]))]
    return with_smoothing(influence, design, beta, precision, information, penalties)


def _line_precisions(information: Array, precision: Array, is_line: Array, most: float) -> Array:
    """Loosen the straight lines, except any that other terms span and only a penalty pins down."""
    block = information[np.ix_(is_line, is_line)]
    inflation = penalised_inverse(block, np.zeros(len(block))).diagonal() * block.diagonal()
    kept = np.zeros(len(precision))
    kept[is_line] = np.minimum(
        precision[is_line], np.where(np.abs(inflation) > _SPANNED, np.inf, most)
    )
    return kept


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
