"""Components of smooth tests, in the manner of Neyman, that responses are uniform at every x.

Each component is a weighted mean. Times the square root of the number of rows, it is about
standard normal under the hypothesis, and uncorrelated with the others.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import fdtrc

from copulareg._arrays import Array, blocks
from copulareg._design.design import Design
from copulareg._design.sums import DesignEffect, ScoreBlock
from copulareg._responses import Responses

# Three Gauss points give the mean of a quartic exactly.
_NODES, _SHARES = np.polynomial.legendre.leggauss(3)


def legendre(response: Responses) -> Array:
    """Return the orthonormal polynomials of degree 0 to 4 on the unit interval.

    They are taken at one response's values, or averaged over its intervals. Those means vary less
    than a standard normal.
    """
    side, out = response.table, np.empty((5, len(response)))
    for rows in blocks(len(side)):
        if not response.has_intervals:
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


def mean_design_effect(design: Design, first: Array, second: Array) -> DesignEffect:
    """Return Rao and Scott's mean design effect of the components."""
    centred = second - np.average(second, axis=0, weights=design.weights)
    ratios, dfs = zip(*(design.effect(ScoreBlock(first, c)) for c in centred.T), strict=True)
    variances = design.weights @ centred**2 + 1e-300
    return DesignEffect(float(np.average(ratios, weights=variances)), min(dfs))


class SmoothTest(NamedTuple):
    statistic: float
    df: int
    pvalue: float


def smooth_test(first: Array, second: Array, is_standard: bool, design: Design) -> SmoothTest:
    """Test that the columns of `first` times those of `second` have mean zero.

    If `is_standard`, those products are uncorrelated and have variance 1.
    """
    weights = design.weights
    means = (components if is_standard else standardised_components)(first, second, weights)
    statistic, df = float(weights.sum() * means @ means), max(len(means), 1)
    # Rao and Scott's correction, with the F distribution for the error in the design effect.
    inflation, spare = mean_design_effect(design, first, second)
    statistic /= inflation
    return SmoothTest(statistic, len(means), float(fdtrc(df, min(spare, 1e9), statistic / df)))
