"""The estimating function of a curve that is linear in its coefficients, eta = X beta.

Row i contributes psi_i = x_i r_i s_i. Here s_i is its score on the stabilised scale phi, and
r_i = d phi / d eta. A fit shrinks the scores of the rows that it rests on, so these functions
restore their size before `uncertainty_of` squares them.
"""

import numpy as np

from copulareg._arrays import Array, quadratic_forms, weighted_gram
from copulareg._solvers.designs.units import Units, squared_weights
from copulareg._solvers.inference.scores import Scores
from copulareg._solvers.inference.uncertainty import ScoreBlock

# At this leverage a coefficient rests on five rows, whose own scores no longer show its variance.
_MODELLED_LEVERAGE = 0.2


def leverage_adjusted_scores(
    matrix: Array, inverse: Array, weights: Array, scores: Scores, is_legacy: bool = False
) -> ScoreBlock:
    """Return psi for independent rows, with each s_i rescaled so that its square is

        (1 - a_i) s_i^2 / (1 - h_i) + a_i D (I_i + h_i e_i),    a_i = min(v_i I_i / 0.2, 1).

    The first term is the HC2 sandwich, and the second is the model's variance. I_i is the expected
    information, e_i is any excess of the observed over it, and D = sum w s^2 / sum w I is the
    dispersion. With B for `inverse`, v_i = r_i^2 x_i' B x_i is the variance of phi_i, and
    h_i = v_i (I_i + e_i) is the leverage. In the first term, e_i is multiplied by 1 less the mean
    width of any intervals, so that a 2 x 2 table keeps about the variance that Woolf's rule gives.

    The share a_i must not follow e_i. Rows with much observed information have the large scores,
    so to replace just those by the model's mean would understate the variance. A model from before
    format 3 `is_legacy`, and keeps the limits that it had from doing so.
    """
    dispersion = (weights @ scores.score**2) / (weights @ scores.expected)
    excess = np.maximum(scores.observed - scores.expected, 0)
    # A weight above 1 counts several rows, and each has the leverage of one.
    variance = np.minimum(weights, 1) * scores.rate**2 * quadratic_forms(matrix, inverse)
    leverage = np.minimum(variance * (scores.expected + excess), 1)
    expected_leverage = variance * scores.expected
    sandwich_leverage = expected_leverage + variance * excess * (1 - scores.width)
    if is_legacy:
        expected_leverage = sandwich_leverage = leverage
    empirical = scores.score**2 / (1 - np.minimum(sandwich_leverage, _MODELLED_LEVERAGE))
    modelled = dispersion * (scores.expected + leverage * excess)
    share_modelled = np.minimum(expected_leverage / _MODELLED_LEVERAGE, 1)
    squares = (1 - share_modelled) * empirical + share_modelled * modelled
    return ScoreBlock(matrix, scores.rate * np.copysign(np.sqrt(squares), scores.score))


def jackknife_scores(matrix: Array, left_out: Scores) -> ScoreBlock:
    """Return psi under a design, from each unit's scores at the fit that leaves it out."""
    return ScoreBlock(matrix * left_out.rate[:, None], left_out.score)


def widened_in_small_levels(psi: ScoreBlock, sizes: Array) -> ScoreBlock:
    """Allow for what a level's own margins take from its few rows, which W does to first order.

    With estimated margins, n rows give a correlation's z the variance 1 / (n - 3), and not 1 / n.
    """
    is_small = sizes <= 1 / _MODELLED_LEVERAGE
    ratio = np.divide(sizes, np.maximum(sizes - 3, 1 / 3), out=np.ones(len(sizes)), where=is_small)
    return ScoreBlock(psi.loadings, psi.residuals * np.sqrt(np.maximum(ratio, 1)))


def least_meats(
    matrix: Array, inverse: Array, weights: Array, scores: Scores, units: Units | None
) -> list[Array]:
    """Return the floors on the sandwich's meat, where the scores cannot show their variance.

    One kind is for rare events. The other is for units of high leverage h_g: it sums, with the
    factors min(h_g / 0.2, 1), their covariances under one dispersion and one correlation.
    """
    in_sum = squared_weights(weights, units) * scores.rate**2
    floors = [weighted_gram(matrix, in_sum * variance) for variance in scores.least_variances]
    if units is None:
        return floors
    information = weights * scores.expected * scores.rate**2
    leverage = units.total(information * quadratic_forms(matrix, inverse)) / units.copies
    share = np.minimum(leverage / _MODELLED_LEVERAGE, 1)
    dispersion = (weights @ scores.score**2) / (weights @ scores.expected)
    # Rows with more information have larger scores, so the correlation is that of their ratios.
    spreads = np.sqrt(dispersion * scores.expected)
    correlation = min(units.exchangeable_products(scores.score / spreads), 1)
    alone = weighted_gram(matrix, share[units.member] * in_sum * spreads**2)
    totals = units.total(matrix * (weights * scores.rate * spreads)[:, None])
    return [*floors, (1 - correlation) * alone + correlation * weighted_gram(totals, share)]


def expected_information(matrix: Array, weights: Array, scores: Scores) -> Array:
    """Return sum_i w_i I_i r_i^2 x_i x_i', in shape (p, p).

    The observed information would do in theory, but it can vanish where the rows are sparse.
    """
    return weighted_gram(matrix, weights * scores.expected * scores.rate**2)
