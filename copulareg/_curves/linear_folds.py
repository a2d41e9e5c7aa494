"""A linear fit without each unit, by one step from the whole fit."""

import numpy as np

from copulareg._arrays import Array, sums_by
from copulareg._design.folds import FoldMaker
from copulareg._likelihood import Scores


def linear_shifts(
    matrix: Array, inverse: Array, weights: Array, scores: Scores, folds_of: FoldMaker
) -> Array:
    """Return how far each row's eta moves when its fold is left out of a linear fit.

    The step is Newton's, lengthened by the share of the information along it that the fold held.
    """
    folds = folds_of(weights * scores.score)
    slope = folds.share * weights * scores.score * scores.rate
    information = folds.share * weights * scores.expected * scores.rate**2
    gradient = folds.omitted(sums_by(folds.member, matrix * slope[:, None], folds.size))
    step, held = gradient @ inverse, np.zeros(folds.size)
    for offset in folds.offsets:
        fold = (folds.member + offset) % folds.size
        moves = np.einsum("ij,ij->i", matrix, step[fold])
        held += sums_by(fold, information * moves**2, folds.size)
    leverage = held / np.maximum(np.einsum("ij,ij->i", step, gradient), 1e-300)
    step /= 1 - np.minimum(leverage, 0.9)[:, None]
    return -np.einsum("ij,ij->i", matrix, step[folds.member])
