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

from copulareg._arrays import Array
from copulareg._inference.varying import varying_coefficients

# The step of a forward difference in a normal score, above the noise of numerical derivatives.
_STEP = 1e-3
# Normal scores are held within this, where the polynomials meet a density of all but zero.
_FARTHEST_Z = 8.0
# A side shorter than this in z counts as a point, since a difference across it would lose digits.
_SHORTEST_SIDE = 1e-3
# A smaller chance than this is lost in the error of a rectangle's probability.
_LEAST_CHANCE = 1e-6


def cell_term(
    score_at: Callable[[Array], Array],
    score: Array,
    rectangles: Array,
    k: int,
    covariate_functions: list[Array],
    weights: Array,
) -> Array:
    """Return W for margin k at each row.

    `score` is s at the `rectangles`, and `score_at` gives it for others. The coefficients a may
    follow the `covariate_functions`.
    """
    # The upper and the lower ends, in shape (2, n).
    ends = rectangles[:, k::2].T
    z = np.clip(ndtri(ends), -_FARTHEST_Z, _FARTHEST_Z)
    is_inner = (ends > 0) & (ends < 1)
    # With a single cut, a change of scale is one of location.
    moves = np.stack([np.ones_like(z), z][: 1 if is_binary(ends.T) else 2])

    reactions, moved = np.empty((len(moves), len(score))), rectangles.copy()
    for j, move in enumerate(moves):
        shifted = np.where(is_inner, np.clip(ndtr(z + _STEP * move), 1e-300, 1 - 1e-16), ends)
        moved[:, k::2] = np.sort(shifted, axis=0)[::-1].T
        reactions[j] = (score_at(moved) - score) / _STEP

    g = margin_scores(ends.T)[: len(moves)]
    return (varying_coefficients(g, -reactions, covariate_functions, weights) * g).sum(axis=0)


def margin_scores(side: Array) -> Array:
    """Return g_1 and g_2 in shape (2, n), for a column of points or of upper and lower ends.

    Over an interval, g_j = (e_j phi at the lower end - e_j phi at the upper end) / width.
    """
    ends = side[:, [0, -1]].T
    z = np.clip(ndtri(ends), -_FARTHEST_Z, _FARTHEST_Z)
    at_ends = np.stack([np.ones_like(z), z]) * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    over_side = (at_ends[:, 1] - at_ends[:, 0]) / np.maximum(ends[0] - ends[1], 1e-300)
    middle = z.mean(axis=0)
    return np.where(z[0] - z[1] > _SHORTEST_SIDE, over_side, [middle, middle * middle - 1])


def is_binary(side: Array) -> bool:
    """Tell whether every row's side reaches one end of the scale, as it does with a single cut."""
    return bool(((side[:, 0] == 1) | (side[:, 1] == 0)).all())


def information_share(side: Array) -> Array:
    """Return about how much of a common response's information each row's margin leaves.

    A cut at the probability p keeps phi(z)^2 / (p (1 - p)) of the information on a location, which
    is 2 / pi at the median and vanishes for a rare event. The result is that over 2 / pi where the
    side is binary or holds most of the scale, and 1 elsewhere.
    """
    width = np.clip(side[:, 0] - side[:, 1], 1e-15, 1 - 1e-15)
    kept = np.exp(-(ndtri(width) ** 2)) / (4 * width * (1 - width))
    is_outer = (side[:, 0] == 1) | (side[:, 1] == 0)
    return kept if is_outer.all() else np.where(is_outer & (width > 0.5), kept, 1)


def score_variance_floor(
    side: Array, density: Array, plain: Array, term: Array, rest: Array
) -> Array:
    """Return the model's variance of a score, from whether a response falls inside its side.

    Given the other response, that has the chance P = width times the mean `density`. Outside, the
    `plain` score would be -plain P / (1 - P), and this margin's `term` W would be -W width /
    (1 - width), as both have mean zero. The other margin's term, `rest`, would stay. For a binary
    response this is the whole variance, and for others a lower bound. It is zero for inner sides.
    """
    width = side[:, 0] - side[:, 1]
    is_outer = ((side[:, 0] == 1) | (side[:, 1] == 0)) & (width < 1 - _LEAST_CHANCE)
    inside = np.clip(width * density, 0, 1 - _LEAST_CHANCE)
    outside = -plain * inside / (1 - inside) - term * width / np.maximum(1 - width, _LEAST_CHANCE)
    return is_outer * (inside * (plain + term + rest) ** 2 + (1 - inside) * (outside + rest) ** 2)
