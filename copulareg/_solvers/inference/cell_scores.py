"""The term W that makes the score of a rectangle insensitive to errors in a margin.

An error in a margin's location moves the normal scores z at both ends of a row's side by 1, and an
error in its scale moves them by z. Call these moves e_1 and e_2. The margin's own scores for them
are g_1 and g_2, the means of z and of z^2 - 1 over the side, which have mean zero whatever the ties
or the censoring. By the information identity, move j changes the mean of g_l by E[g_j g_l]. So

    W = a_1 g_1 + a_2 g_2,    where    E[g g'] a = -E[ds/de],

cancels the reaction of the copula's score s to both errors. The coefficients a may change with
the covariates, as the cells do.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array, blocks

# The step of a forward difference in a normal score, above the noise of numerical derivatives.
_STEP = 1e-3
# Normal scores are held within this, where the polynomials meet a density of all but zero.
_FARTHEST_Z = 8.0
# A side shorter than this in z counts as a point, since a difference across it would lose digits.
_SHORTEST_SIDE = 1e-3


def cell_term(
    score_at: Callable[[Array], Array],
    score: Array,
    rectangles: Array,
    k: int,
    regressors: Array,
    weights: Array,
) -> Array:
    """Return W for margin k at each row.

    `score` is s at the `rectangles`, and `score_at` gives it for others. The coefficients a are
    linear in the `regressors`, which have shape (m, n).
    """
    # The upper and the lower ends, in shape (2, n).
    ends = rectangles[:, k::2].T
    z = np.clip(ndtri(ends), -_FARTHEST_Z, _FARTHEST_Z)
    moves = np.stack([np.ones_like(z), z])
    is_inner = (ends > 0) & (ends < 1)

    reactions, moved = np.empty((len(moves), len(score))), rectangles.copy()
    for j, move in enumerate(moves):
        shifted = np.where(is_inner, np.clip(ndtr(z + _STEP * move), 1e-300, 1 - 1e-16), ends)
        moved[:, k::2] = np.sort(shifted, axis=0)[::-1].T
        reactions[j] = (score_at(moved) - score) / _STEP

    margin_scores = _margin_scores(ends, z, moves)
    size = len(moves) * len(regressors)
    gram, moment = np.zeros((size, size)), np.zeros(size)
    for rows in blocks(len(score)):
        products = (margin_scores[:, None, rows] * regressors[:, rows]).reshape(size, -1)
        gram += (products * weights[rows]) @ products.T
        moment += ((reactions[:, rows] * weights[rows]) @ regressors[:, rows].T).ravel()
    coefficients = np.linalg.lstsq(gram, -moment, rcond=1e-7)[0].reshape(len(moves), -1)
    return ((coefficients @ regressors) * margin_scores).sum(axis=0)


def _margin_scores(ends: Array, z: Array, moves: Array) -> Array:
    """Return g_j = (e_j phi at the lower end - e_j phi at the upper) / width, in shape (2, n)."""
    at_ends = moves * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    over_side = (at_ends[:, 1] - at_ends[:, 0]) / np.maximum(ends[0] - ends[1], 1e-300)
    middle = z.mean(axis=0)
    return np.where(z[0] - z[1] > _SHORTEST_SIDE, over_side, [middle, middle * middle - 1])
