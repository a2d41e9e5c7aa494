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

from copulareg._arrays import Array, blocks, scattered
from copulareg._matrices import shortfall

# The step of a forward difference in a normal score: its error is far below the sampling noise.
_STEP = 1e-4
# This many rows can carry a richer basis for W, of 18 terms in place of 8.
_ROWS_FOR_RICH_BASIS = 1000
# This many rows give W to about 1%, which moves a standard error by a fraction of that.
_REGRESSED_ROWS = 100_000


def point_term(
    score_at: Callable[[Array, Array | slice], Array],
    score: Array,
    pairs: Array,
    k: int,
    regressors: Array,
    weights: Array,
) -> Array:
    """Return W for margin k at each row, by least squares of -ds/dz on the derivative of its basis.

    `score` is s at the `pairs`, and `score_at` gives it for other pairs in some of the rows. The
    basis is some functions of z with mean zero, times the `regressors`, which have shape (m, n).
    """
    z, v = ndtri(pairs[:, k]), pairs[:, k] - 0.5
    is_rich = weights.sum() >= _ROWS_FOR_RICH_BASIS
    regressors = regressors if is_rich else regressors[:2]

    some = np.arange(len(z))[scattered(len(z), _REGRESSED_ROWS)]
    gram, moment = np.zeros(()), np.zeros(())
    for rows in (some[part] for part in blocks(len(some))):
        # A step towards the centre cannot round to 0 or 1.
        step = np.where(z[rows] > _STEP, -_STEP, _STEP)
        moved = np.asfortranarray(pairs[rows])
        moved[:, k] = ndtr(z[rows] + step)
        ds_dz = (score_at(moved, rows) - score[rows]) / step
        products = regressors[:, None, rows] * _derivatives(z[rows], v[rows], is_rich)
        derivatives = products.reshape(-1, len(rows))
        weighted = derivatives * weights[rows]
        gram = gram + weighted @ derivatives.T
        moment = moment + weighted @ ds_dz
    coefficients = _least_squares(gram, -moment, len(regressors), weights[some].sum())
    terms = (
        (coefficients @ _functions(z[rows], v[rows], is_rich) * regressors[:, rows]).sum(axis=0)
        for rows in blocks(len(z))
    )
    return np.concatenate(list(terms))


def _least_squares(gram: Array, moment: Array, n_regressors: int, n_rows: float) -> Array:
    """Solve the normal equations, with a row of coefficients for each regressor.

    A few rows with a phi of their own, as in a small level, would be interpolated by a wild W. So
    each direction gets at least the information of one average row, which the first block shows.
    """
    size = len(gram) // n_regressors
    average_row = np.kron(np.eye(n_regressors), gram[:size, :size] / n_rows)
    raised = gram + shortfall(gram, [average_row]) if n_regressors > 1 else gram
    return np.linalg.lstsq(raised, moment, rcond=1e-9)[0].reshape(n_regressors, size)


def _functions(z: Array, v: Array, is_rich: bool) -> Array:
    """Return functions of z and v = u - 1/2, each less its mean for uniform u."""
    richer = [z * np.abs(z), (v * v) ** 2 - 1 / 80] if is_rich else []
    return np.stack([z, z * z - 1, v, v * v - 1 / 12, *richer])


def _derivatives(z: Array, v: Array, is_rich: bool) -> Array:
    """Return the derivatives of `_functions` in z."""
    density = np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
    richer = [2 * np.abs(z), 4 * v * v * v * density] if is_rich else []
    return np.stack([np.ones(len(z)), 2 * z, density, 2 * v * density, *richer])
