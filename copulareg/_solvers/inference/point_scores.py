"""The term W that makes the score of an exact pair insensitive to errors in a margin.

This is the rank correction of semiparametric copula estimation. An error in a margin moves the
normal score z = Phi^-1(u) by some e(z), and so moves the copula's score s by e(z) ds/dz. It moves
W(z) by e(z) W'(z). The two cancel on average, for every e, if

    W'(z) = -E[ds/dz | z, phi],    and    E[W(z) | phi] = 0 for uniform u.

For the Gaussian copula in atanh(rho), that gives W = rho (z^2 - 1) / 2. Here W' comes from a
regression, so it does not rely on the family.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array, blocks

# The step of a forward difference in a normal score: its error is far below the sampling noise.
_STEP = 1e-4
# This many rows can carry a richer basis for W, of 18 terms in place of 8.
_ROWS_FOR_RICH_BASIS = 1000


def point_term(
    score_at: Callable[[Array], Array],
    score: Array,
    pairs: Array,
    k: int,
    regressors: Array,
    weights: Array,
) -> Array:
    """Return W for margin k at each row, by least squares of -ds/dz on the derivative of its basis.

    `score` is s at the `pairs`, and `score_at` gives it for other pairs. The basis is some
    functions of z with mean zero, times the `regressors`, which have shape (m, n).
    """
    u = pairs[:, k]
    z = ndtri(u)
    # A step towards the centre cannot round to 0 or 1.
    step = np.where(z > _STEP, -_STEP, _STEP)
    moved = pairs.copy(order="F")
    moved[:, k] = ndtr(z + step)
    ds_dz = (score_at(moved) - score) / step

    is_rich = weights.sum() >= _ROWS_FOR_RICH_BASIS
    regressors = regressors if is_rich else regressors[:2]

    def basis(functions: Callable[[Array, Array, bool], Array], rows: slice) -> Array:
        products = regressors[:, None, rows] * functions(z[rows], u[rows] - 0.5, is_rich)
        return products.reshape(-1, products.shape[-1])

    gram, moment = np.zeros(()), np.zeros(())
    for rows in blocks(len(z)):
        derivatives = basis(_derivatives, rows)
        weighted = derivatives * weights[rows]
        gram = gram + weighted @ derivatives.T
        moment = moment + weighted @ ds_dz[rows]
    coefficients = np.linalg.lstsq(gram, -moment, rcond=1e-9)[0]
    return np.concatenate([coefficients @ basis(_functions, rows) for rows in blocks(len(z))])


def _functions(z: Array, v: Array, is_rich: bool) -> Array:
    """Return functions of z and v = u - 1/2, each less its mean for uniform u."""
    richer = [z * np.abs(z), (v * v) ** 2 - 1 / 80] if is_rich else []
    return np.stack([z, z * z - 1, v, v * v - 1 / 12, *richer])


def _derivatives(z: Array, v: Array, is_rich: bool) -> Array:
    """Return the derivatives of `_functions` in z."""
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    richer = [2 * np.abs(z), 4 * v * v * v * density] if is_rich else []
    return np.stack([np.ones(len(z)), 2 * z, density, 2 * v * density, *richer])
