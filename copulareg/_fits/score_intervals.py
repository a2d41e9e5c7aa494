"""Intervals that invert the score test, for differences on which the data are thin.

Where a cell of the responses' table is empty, a weak prior holds the estimate, and Wald's error is
the prior's. The score at a supposed value needs no estimate, and so keeps its power.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from copulareg._arrays import Array, weighted_gram
from copulareg._curves.linear import LinearCurve
from copulareg._design.sums import ScoreBlock
from copulareg._fits.fit import Fit
from copulareg._inference.estimands import Estimand
from copulareg._matrices import penalised_inverse

# The score is tabulated at these distances from the estimate, in Wald's deviations.
_DISTANCES = np.array([-12, -6, -4, -3, -2, -1, 0, 1, 2, 3, 4, 6, 12.0])


def with_thin_data(fit: Fit, wald: Estimand) -> Estimand:
    """Return differences on the scale of their score statistics, if the fit needed its prior."""
    curve = fit.curve
    if not isinstance(curve, LinearCurve) or curve.basis.components or not curve.prior.any():
        return wald
    p, scale = curve.basis.size, np.maximum(wald.deviation, 1e-300)
    # Many differences, such as those along a line, ask the same of the coefficients.
    gradients, position = np.unique(
        (wald.gradient / scale[:, None]).round(9), axis=0, return_inverse=True
    )
    statistics = [_statistics(fit, g[:p], wald.covariance[:p, :p]) for g in gradients]
    each = [statistics[k] for k in position.ravel()]

    def transform(values: Array) -> Array:
        distances = [np.interp(v, z, _DISTANCES) for v, z in zip(values, each, strict=True)]
        return wald.transform(wald.centre + np.array(distances) * scale)

    null = [np.interp(t, _DISTANCES, z) for t, z in zip(-wald.centre / scale, each, strict=True)]
    return replace(
        wald,
        centre=np.zeros(len(scale)),
        gradient=wald.gradient / scale[:, None],
        transform=transform,
        null=np.array(null),
    )


def _statistics(fit: Fit, gradient: Array, covariance: Array) -> Array:
    """Return -Z at each of `_DISTANCES`, for a difference whose deviation is 1.

    The coefficients move along V g, which changes the difference at the least cost in likelihood.
    There Z = a'U / sqrt(a'M a + A), where U is the summed score, M is its meat, and a = H^-1 g for
    the expected information H. A is the share of the variance that is not the coefficients'.
    """
    curve, data = cast(LinearCurve, fit.curve), fit.data
    matrix, own = curve.matrix(), max(gradient @ covariance @ gradient, 1e-300)
    direction, statistics = matrix @ covariance @ gradient / own, []
    for distance in _DISTANCES:
        eta = curve.fitted() + distance * direction
        scores = data.scores(fit.family, eta, fit.margins_as("estimated"))
        information = weighted_gram(matrix, data.weights * scores.expected * scores.rate**2)
        loadings = matrix @ penalised_inverse(information, curve.prior) @ gradient
        psi = ScoreBlock((loadings * scores.rate)[:, None], scores.score)
        floors = data.design.rare_event_floors(loadings[:, None], scores)
        variance = np.max([data.design.meat([psi]).covariance, *floors]) + max(1 - own, 0)
        statistics.append(-(data.weights @ psi.psi()).item() / np.sqrt(variance + 1e-300))
    # Far out a score may fade again, which brings no value back into the interval.
    middle = len(_DISTANCES) // 2
    below = np.minimum.accumulate(statistics[middle::-1])[:0:-1]
    return np.r_[below, np.maximum.accumulate(statistics[middle:])] + 1e-9 * _DISTANCES
