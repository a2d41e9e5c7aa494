"""An exponential tilt of a margin, which lets the shape of a distribution follow the covariates.

A first margin gives u. The unit interval is cut into bins, and bin b gets the probability

    p_b(x) proportional to (its width) exp(sum_j a_j(x) B_j(z_b)),    with a(x) = X gamma.

The B_j are natural cubic splines in the bin's normal score z_b, so this is a log-spline density.
They can move the location, the scale, the skewness and the tails, and gamma = 0 changes nothing.
"""

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr

from copulareg._arrays import Array, blocks
from copulareg._design.sums import ScoreBlock
from copulareg._margins.solvers.newton import maximise
from copulareg._matrices import make_positive
from copulareg._repeats import DistinctRows, row_keys

_Z_EDGES = np.r_[-np.inf, np.linspace(-3.5, 3.5, 29), np.inf]
_EDGES = ndtr(_Z_EDGES)
_WIDTHS = np.diff(_EDGES)
_KNOTS = np.linspace(-2.4, 2.4, 5)
N_SHAPES = len(_KNOTS) - 1
# A weak prior keeps a shape that ties hide finite: a tilt of 3 all but empties a stretch of bins.
_PRIOR_DEVIATION = 3.0


def _shapes() -> Array:
    """Return B, in shape (bins, 4): centred, orthonormal for uniform u, flat in the tails."""
    z = np.clip((_Z_EDGES[1:] + _Z_EDGES[:-1]) / 2, _KNOTS[0] - 0.6, _KNOTS[-1] + 0.6)
    splines = CubicSpline(_KNOTS, np.eye(len(_KNOTS))[:, 1:], bc_type="natural")(z)
    splines -= _WIDTHS @ splines
    return splines @ np.linalg.inv(np.linalg.cholesky((splines.T * _WIDTHS) @ splines)).T


_SHAPES = _shapes()


def tilted_cdf(a: Array, u: Array) -> Array:
    """Return the distribution function at u, in shape (n, m), for tilts a in shape (n, 4)."""
    out = np.empty(u.shape)
    for rows in blocks(len(u)):
        below, chances = _cumulative(a[rows])
        b = _bin(u[rows])
        share = (u[rows] - _EDGES[b]) / _WIDTHS[b]
        out[rows] = np.take_along_axis(below, b, 1) + np.take_along_axis(chances, b, 1) * share
    return np.where(u == 1, 1, np.minimum(out, 1))


def tilted_quantile(a: Array, levels: Array) -> Array:
    """Invert `tilted_cdf`, for levels in shape (n,)."""
    out = np.empty(len(levels))
    for rows in blocks(len(levels)):
        below, chances = _cumulative(a[rows])
        b = (below[:, 1:] <= levels[rows, None]).sum(axis=1)
        at = np.arange(len(b)), b
        out[rows] = _EDGES[b] + _WIDTHS[b] * (levels[rows] - below[at]) / chances[at]
    return np.minimum(out, 1)


def fit_tilt(model: "TiltModel", roughness: Array, design_effect: float) -> tuple[Array, Array]:
    """Return gamma and its penalty, in shape (p, 4). The penalty is a multiple of `roughness`."""
    penalties = [roughness.repeat(N_SHAPES)] if roughness.any() else []
    gamma, precision, _ = maximise(
        [model.without_repeats()], penalties, design_effect, model.start, 1e-3
    )
    return gamma.reshape(-1, N_SHAPES), precision.reshape(-1, N_SHAPES)


class TiltModel:
    """The likelihood of gamma, for `cells` of u: one column of points, or upper and lower ends."""

    def __init__(self, matrix: Array, cells: Array, weights: Array) -> None:
        self._matrix, self._cells, self._weights = matrix, cells, weights
        self.start = np.zeros(matrix.shape[1] * N_SHAPES)

    def without_repeats(self) -> "TiltModel":
        """Take rows with the same covariates and the same cell as one, of their total weight."""
        distinct = DistinctRows.of([*self._cells.T, row_keys(self._matrix)])
        once = self._matrix[distinct.first], self._cells[distinct.first]
        return TiltModel(*once, distinct.total(self._weights))

    def totals(self, beta: Array, full: bool) -> tuple[float, Array, Array]:
        """Return the log-posterior and, if `full`, its gradient and information.

        In a, a row's score is the mean of B given its cell, less the mean of B. Its information is
        the covariance of B, less that given its cell.
        """
        matrix, cells, weights = self._matrix, self._cells, self._weights
        prior, p = _PRIOR_DEVIATION**-2, matrix.shape[1]
        value, gradient = -prior * beta @ beta / 2, -prior * beta
        information = np.zeros((p * p, N_SHAPES**2))
        products = (_SHAPES[:, :, None] * _SHAPES[:, None]).reshape(len(_SHAPES), -1)
        for rows in blocks(len(weights), 2048):
            x, w = matrix[rows], weights[rows]
            chances, given_cell, likelihood = _bin_chances(x @ beta.reshape(p, -1), cells[rows])
            value += w @ np.log(likelihood)
            if not full:
                continue
            mean, cell_mean = chances @ _SHAPES, given_cell @ _SHAPES
            gradient += ((x.T * w) @ (cell_mean - mean)).ravel()
            in_a = (chances - given_cell) @ products - _outer(mean) + _outer(cell_mean)
            information += _outer(x).T @ (in_a * w[:, None])
        information = information.reshape(p, p, N_SHAPES, N_SHAPES).transpose(0, 2, 1, 3)
        information = make_positive(information.reshape(len(beta), -1) + prior * np.eye(len(beta)))
        return float(value), gradient, information

    def scores(self, gamma: Array) -> list[ScoreBlock]:
        """Return psi, with a block of p columns for each shape."""
        chances, given_cell, _ = _bin_chances(self._matrix @ gamma, self._cells)
        return [ScoreBlock(self._matrix, in_a) for in_a in ((given_cell - chances) @ _SHAPES).T]


def _chances(a: Array) -> Array:
    """Return p_b, in shape (n, bins)."""
    # NumPy reduces short rows slowly, so the bins run down the columns here.
    exponents = _SHAPES @ a.T
    sizes = np.exp(exponents - exponents.max(axis=0)) * _WIDTHS[:, None]
    return (sizes / sizes.sum(axis=0)).T


def _bin_chances(a: Array, cells: Array) -> tuple[Array, Array, Array]:
    """Return p_b, the same given each row's cell, and the cell's likelihood up to a constant."""
    chances = _chances(a)
    upper, lower = cells[:, 0], cells[:, -1]
    inside = np.minimum(upper, _EDGES[1:, None]) - np.maximum(lower, _EDGES[:-1, None])
    covered = (np.maximum(inside, 0) / _WIDTHS[:, None]).T
    points = np.flatnonzero(upper <= lower)
    covered[points, _bin(upper[points])] = 1
    joint = chances * covered
    likelihood = np.maximum(joint.sum(axis=1), 1e-300)
    return chances, joint / likelihood[:, None], likelihood


def _cumulative(a: Array) -> tuple[Array, Array]:
    """Return the probability below each bin, and that of the bin."""
    chances = _chances(a)
    return chances @ np.triu(np.ones((len(_WIDTHS),) * 2), 1), chances


def _bin(u: Array) -> Array:
    return _EDGES[1:-1].searchsorted(u, "right")


def _outer(rows: Array) -> Array:
    columns = np.ascontiguousarray(rows.T)
    return (columns[:, None] * columns).reshape(-1, len(rows)).T
