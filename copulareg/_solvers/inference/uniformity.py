"""Components of smooth tests, in the manner of Neyman, that responses are uniform at every x.

Each component is a weighted mean. Times the square root of the number of rows, it is about
standard normal under the hypothesis, and uncorrelated with the others.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from copulareg._arrays import Array, blocks
from copulareg._solvers.designs.units import Units
from copulareg._solvers.inference.uncertainty import ScoreBlock, design_effect

# Three Gauss points give the mean of a quartic exactly.
_NODES, _SHARES = np.polynomial.legendre.leggauss(3)


def legendre(side: Array) -> Array:
    """Return the orthonormal polynomials of degree 0 to 4 on the unit interval.

    `side` has a column of values, or two columns of ends over which to average them. Those
    means vary less than a standard normal.
    """
    out = np.empty((5, len(side)))
    for rows in blocks(len(side)):
        if side.shape[1] == 1:
            out[:, rows] = _polynomials(2 * side[rows, 0] - 1)
        else:
            upper, lower = side[rows].T
            points = upper + lower - 1 + np.outer(_NODES, upper - lower)
            out[:, rows] = [_SHARES / 2 @ values for values in _polynomials(points)]
    return out.T


def _polynomials(t: Array) -> list[Array]:
    """Return Legendre's polynomials on (-1, 1), each scaled to a mean square of 1."""
    square = t * t
    return [
        np.ones(t.shape),
        np.sqrt(3) * t,
        np.sqrt(5) * (1.5 * square - 0.5),
        np.sqrt(7) * (2.5 * square - 1.5) * t,
        3 * ((4.375 * square - 3.75) * square + 0.375),
    ]


def components(first: Array, second: Array, weights: Array) -> Array:
    """Return the weighted mean of each column of `first` times each column of `second`."""
    return ((first.T * weights) @ second).ravel() / weights.sum()


def standardised_components(first: Array, second: Array, weights: Array) -> Array:
    """As `components`, for means over intervals, whose variances have to be estimated.

    Wide intervals hide some directions. One that keeps under a twentieth of the variance that
    exact values would give it is left out.
    """
    products = (first[:, :, None] * second[:, None, :]).reshape(len(first), -1)
    variances, turn = np.linalg.eigh((products.T * weights) @ products / weights.sum())
    keep = variances > 0.05
    return components(first, second, weights) @ turn[:, keep] / np.sqrt(variances[keep])


def mean_design_effect(
    units: Units, first: Array, second: Array, weights: Array
) -> tuple[float, float]:
    """Return Rao and Scott's mean design effect of the components, and its df."""
    centred = second - np.average(second, axis=0, weights=weights)
    effects = [design_effect(ScoreBlock(first, column), weights, units) for column in centred.T]
    variances = weights @ centred**2 + 1e-300
    mean = np.average([effect.overall for effect in effects], weights=variances)
    return float(mean), min(effect.df for effect in effects)


class SmoothTest(NamedTuple):
    statistic: float
    df: int
    pvalue: float


def smooth_test(
    first: Array, second: Array, is_standard: bool, weights: Array, units: Units | None
) -> SmoothTest:
    """Test that the columns of `first` times those of `second` have mean zero.

    If `is_standard`, those products are uncorrelated and have variance 1.
    """
    means = (components if is_standard else standardised_components)(first, second, weights)
    statistic, df = float(weights.sum() * means @ means), max(len(means), 1)
    if units is None:
        return SmoothTest(statistic, len(means), float(chdtrc(df, statistic)))
    # Rao and Scott's correction, with the F distribution for the error in the design effect.
    inflation, spare = mean_design_effect(units, first, second, weights)
    statistic /= inflation
    return SmoothTest(statistic, len(means), float(fdtrc(df, min(spare, 1e9), statistic / df)))
