"""The term that makes the score of a rectangle insensitive to errors in a margin.

An error in a margin moves both ends of a row's side, by some function of their normal scores.
That is 1 for the location and z for the scale, the two parts that follow the covariates. The
margin's own scores for them are the means of z and z^2 - 1 over the side, and have mean zero
whatever the ties or the censoring. The right mix of them reacts to each error just as the
copula's score does, with the opposite sign.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array, blocks

# The step of a forward difference in a normal score, above the noise of numerical derivatives.
_STEP = 1e-3
# Normal scores are held within this, where the polynomials meet a density of all but zero.
_REACH = 8.0


def cell_term(
    slope_of: Callable[[Array], Array],
    slope: Array,
    u: Array,
    k: int,
    levels: Array,
    weights: Array,
) -> Array:
    """Return what margin k adds to each row's slope.

    `slope_of` gives the slopes for other rectangles, and the mix may change with the rows of
    `levels`, as the cells do.
    """
    sides = u[:, k::2].T
    z = np.clip(ndtri(sides), -_REACH, _REACH)
    shapes, reactions, moved = np.stack([np.ones_like(z), z]), [], u.copy()
    for shape in shapes:
        shifted = np.where(
            (sides > 0) & (sides < 1), np.clip(ndtr(z + _STEP * shape), 1e-300, 1 - 1e-16), sides
        )
        moved[:, k::2] = np.sort(shifted, axis=0)[::-1].T
        reactions.append((slope_of(moved) - slope) / _STEP)
    own, size = _hermite_means(sides, z, shapes), 2 * len(levels)
    gram, moment = np.zeros((size, size)), np.zeros(size)
    for rows in blocks(len(u)):
        part = (own[:, None, rows] * levels[:, rows]).reshape(size, -1)
        gram += (part * weights[rows]) @ part.T
        moment += (
            (np.array([r[rows] for r in reactions]) * weights[rows]) @ levels[:, rows].T
        ).ravel()
    mix = np.linalg.lstsq(gram, -moment, rcond=1e-7)[0].reshape(2, -1)
    return ((mix @ levels) * own).sum(axis=0)


def _hermite_means(sides: Array, z: Array, shapes: Array) -> Array:
    """Return the means of z and z^2 - 1 over each side, under the normal density."""
    width, middle = sides[0] - sides[1], z.mean(axis=0)
    integrals = shapes * np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    means = (integrals[:, 1] - integrals[:, 0]) / np.maximum(width, 1e-300)
    at_middle = middle, middle * middle - 1
    return np.where(z[0] - z[1] > 1e-3, means, at_middle)
