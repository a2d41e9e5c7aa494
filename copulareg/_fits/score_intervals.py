"""Intervals that invert the score test, for differences on which the data are thin.

Where a cell of the responses' table is empty, a weak prior holds the estimate, and Wald's error is
the prior's. The score at a supposed value needs no estimate, and so keeps its power.
"""

from dataclasses import replace
from functools import cache
from typing import cast

import numpy as np

from copulareg._arrays import Array, weighted_gram
from copulareg._curves.linear import LinearCurve
from copulareg._design.sums import ScoreBlock
from copulareg._fits.fit import Fit
from copulareg._inference.estimands import Estimand
from copulareg._matrices import penalised_inverse

# The score is tabulated at these distances from the estimate towards zero, in Wald's deviations.
_DISTANCES = np.array([0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 12])
# Wald's statistic has not faded if it reaches this, and is then kept.
_CLEAR = 3.0


def by_inverted_score(fit: Fit, wald: Estimand) -> Estimand:
    """Put differences on the scale of their score statistics, if the fit needed its prior.

    Away from zero the likelihood may rise without end, so that limit stays Wald's.
    """
    curve = fit.curve
    if not isinstance(curve, LinearCurve) or curve.basis.components or not curve.prior.any():
        return wald
    if fit.data.coupling:
        return wald
    own, scale = slice(curve.basis.size), np.maximum(wald.deviation, 1e-300)
    sign, size = np.where(wald.centre < 0, -1, 1), np.abs(wald.centre) / scale

    # Many differences, such as those along a line, ask the same of the coefficients.
    @cache
    def statistics(*gradient: float) -> Array:
        return _statistics(fit, np.array(gradient), wald.covariance[own, own])

    gradients = (wald.gradient[:, own] * (sign / scale)[:, None]).round(9)
    tables = [
        np.r_[0, statistics(*gradient) if 0 < z < _CLEAR else _DISTANCES]
        for gradient, z in zip(gradients, size, strict=True)
    ]
    distances = np.r_[0, _DISTANCES]

    def transform(values: Array) -> Array:
        towards_zero = -sign * values
        near = [
            np.interp(z, table, distances) for z, table in zip(towards_zero, tables, strict=True)
        ]
        return wald.transform(
            wald.centre - sign * np.where(towards_zero > 0, near, towards_zero) * scale
        )

    at_zero = [np.interp(z, distances, table) for z, table in zip(size, tables, strict=True)]
    return replace(
        wald,
        centre=np.zeros(len(scale)),
        gradient=wald.gradient / scale[:, None],
        transform=transform,
        null=-sign * np.where(size < _CLEAR, at_zero, size),
    )


def _statistics(fit: Fit, gradient: Array, covariance: Array) -> Array:
    """Return Z at each of `_DISTANCES` below a difference whose deviation is 1.

    The coefficients move along V g, which changes the difference at the least cost in likelihood.
    There Z = a'U / sqrt(a'M a + A), where U is the summed score, M is its meat, and a = H^-1 g for
    the expected information H. A is the share of the variance that is not the coefficients'.
    """
    curve, data = cast(LinearCurve, fit.curve), fit.data
    matrix, own = curve.matrix(), max(gradient @ covariance @ gradient, 1e-300)
    direction, statistics = matrix @ covariance @ gradient / own, []
    for distance in _DISTANCES:
        eta = curve.fitted() - distance * direction
        scores = data.scores(fit.family, eta, fit.margins_as("estimated"))
        information = weighted_gram(matrix, data.weights * scores.expected * scores.rate**2)
        loadings = matrix @ penalised_inverse(information, curve.prior) @ gradient
        psi = ScoreBlock((loadings * scores.rate)[:, None], scores.score)
        floors = data.design.rare_event_floors(loadings[:, None], scores)
        variance = np.max([data.design.meat([psi]).covariance, *floors]) + max(1 - own, 0)
        statistics.append((data.weights @ psi.psi()).item() / np.sqrt(variance + 1e-300))
    # Far out a score may fade again, which brings no value back into the interval.
    return np.maximum.accumulate(np.maximum(statistics, 0)) + 1e-9 * _DISTANCES
