"""The error of a penalised fit, when the right amount of smoothing is not known.

Read as a prior, a penalty makes the posterior's second moment about the estimate a mean squared
error that includes the smoothing bias. That holds for the right penalty. The
fitted one is often infinite where the data cannot rule out a bend, and would then claim that
there is none. So the second moment is averaged over the penalty's own posterior.
"""

from collections.abc import Sequence

import numpy as np

from copulareg._arrays import Array
from copulareg._solvers.penalised import PenalisedFit, penalised_inverse

# The average runs over the midpoints of this many equally likely stretches of the posterior.
_QUANTILES = 16


def error_covariance(
    fit: PenalisedFit, information: Array, noise: Array, bends: Sequence[Array]
) -> Array:
    """Return the second moment of the true coefficients about the fitted ones.

    `noise` is the covariance of the scores, and each of `bends` is the diagonal of one penalty.
    """
    dispersion = np.sum(fit.inverse * noise) / max(fit.edf.sum(), 1e-300)
    score = (information + np.diag(fit.precision)) @ fit.beta
    is_bend = np.any(bends, axis=0) if len(bends) else np.zeros(len(score), bool)
    rest = _without_line_penalties(information, fit.precision, ~is_bend)
    fitted = np.where(is_bend, fit.precision, rest)
    precisions = np.tile(rest, (_QUANTILES, 1))
    # Smooths are close to independent, so one sweep through the quantiles serves them all.
    for bend in bends:
        # Some coefficient bears this penalty alone, and so shows its multiplier.
        others = np.maximum(fitted - bend * np.min(fitted[bend > 0] / bend[bend > 0]), 0)
        others[(bend > 0) & (others < 1e-12 * fitted)] = 0
        inverse = penalised_inverse(information, others)
        precisions += np.outer(_multipliers(inverse, score, dispersion, bend, others), bend)
    total = np.zeros(information.shape)
    for precision in precisions:
        inverse = penalised_inverse(information, precision)
        shift = inverse @ score - fit.beta
        total += inverse @ (noise + dispersion * np.diag(precision)) @ inverse
        total += np.outer(shift, shift)
    return total / _QUANTILES


def _without_line_penalties(information: Array, precision: Array, is_line: Array) -> Array:
    """Free the straight lines, except any that other terms span and only a penalty pins down."""
    block, out = information[np.ix_(is_line, is_line)], np.zeros(len(precision))
    inflation = penalised_inverse(block, np.zeros(len(block))).diagonal() * block.diagonal()
    out[is_line] = precision[is_line] * (np.abs(inflation) > 1e6)
    return out


def _multipliers(
    inverse: Array, score: Array, dispersion: float, bend: Array, others: Array
) -> Array:
    """Return quantiles of the posterior of one penalty's multiplier; `inverse` has the `others`.

    Before the data, the smooth has even odds of not bending at all. If it bends, every number of
    effective degrees of freedom is as likely as any other.
    """
    own, root = bend > 0, np.sqrt(bend[bend > 0])
    # In these coordinates the unpenalised estimates are independent, and the penalty is a ridge.
    variances, turn = np.linalg.eigh(inverse[np.ix_(own, own)] * np.outer(root, root))
    variances = np.maximum(variances, 1e-15 * variances[-1])
    squares = (turn.T @ (root * (inverse @ score)[own])) ** 2 / (dispersion * variances)
    spread = np.geomspace(1e-6 * variances[0], 1e3 * variances[-1], 500)
    kept = spread[:, None] / (spread[:, None] + variances)
    likelihood = (squares * kept - np.log1p(spread[:, None] / variances)).sum(axis=1) / 2
    # On a surface another penalty may already hold a coefficient, which this one then cannot free.
    overlap = np.outer(spread, others[own] / bend[own])
    likelihood += np.log1p(overlap).sum(axis=1) / 2
    freedom = np.maximum.accumulate(np.maximum((kept - overlap / (1 + overlap)).sum(axis=1), 1e-12))
    prior = np.diff(freedom / freedom[-1], prepend=-1)
    posterior = np.cumsum(prior * np.exp(likelihood - likelihood.max()))
    shares = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    return 1 / np.interp(shares * posterior[-1], posterior, spread)
