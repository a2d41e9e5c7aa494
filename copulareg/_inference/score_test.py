"""A score test for smooth departures from a fitted model, calibrated by flipping signs.

The null is eta = X beta, and a departure adds Z gamma. The test has four steps.

1. Project X out of Z, weighting by the information, and turn what is left into uncorrelated
   directions d_1, d_2, ... whose prior variances lambda_j fall.
2. Take the components T_j = sum_i w_i d_ij s_i of the scores s.
3. Form a few weighted sums Q_r = sum_j a_rj T_j^2, as in Neyman's smooth test. Standardise each,
   and take the largest.
4. Compare that with its values when the independent pieces of T get random signs.

A scan over thresholds keeps its own directions, and takes the largest standardised component. In a
joint fit, the scores of the margins' parameters are projected out as well.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy.stats import rankdata

from copulareg._arrays import Array, blocks, quadratic_forms, weighted_gram
from copulareg._design.design import Design
from copulareg._design.sums import ScoreBlock
from copulareg._inference.directions import Departures
from copulareg._inference.sums_of_squares import (
    SumsOfSquares,
    principal_directions,
    projected_directions,
)
from copulareg._likelihood import Scores
from copulareg._matrices import normal_draws, shortfall

# From this many rows, sums of the observed information are precise enough to project with.
_FEWEST_ROWS_TO_OBSERVE = 2000
# A p-value that fewer resamples than this reach is too coarse to compare with the least of many.
_RESOLVED = 5


class ScoreTest(NamedTuple):
    """The largest standardised sum of squares, its p-value, and its resampled values."""

    statistic: float
    pvalue: float
    null_distribution: Array

    @classmethod
    def of(cls, statistics: Array) -> Self:
        """The observed value counts among the resamples, so p = (1 + count) / (1 + resamples)."""
        pvalue = np.mean(statistics >= statistics[0] - 1e-9)
        return cls(float(statistics[0]), float(pvalue), statistics[1:])


class Components(NamedTuple):
    """The `values` T of some components, the rows' terms of them, and what their statistic needs.

    `floors` are covariances that the model implies for events that did not happen. The `key` puts
    the rows in an order.
    """

    values: Array
    block: ScoreBlock
    leverage: Array
    key: Array
    floors: list[Array]
    statistic: Callable[[Array], Callable[[Array], Array]]


def score_test(
    scores: Scores,
    design: Design,
    null: Array,
    departures: Departures,
    n_resamples: int,
    rng: np.random.Generator,
    level_sizes: Array | float = np.inf,
) -> ScoreTest | None:
    """Test that the scores have mean zero; None if the null already spans every departure."""
    if (components := components_of(scores, design, null, departures, level_sizes)) is None:
        return None
    return ScoreTest.of(resampled([components], design, n_resamples, rng)[0])


def components_of(
    scores: Scores,
    design: Design,
    null: Array,
    departures: Departures,
    level_sizes: Array | float = np.inf,
) -> Components | None:
    """Take steps 1 and 2. `null` is X, in shape (n, p), and its columns have a mean square of 1.

    `level_sizes` counts the rows in each row's level of a tested factor, if its margins were
    estimated.
    """
    (n, p), weights = null.shape, design.weights
    is_large = weights.sum() / scores.design_effect >= _FEWEST_ROWS_TO_OBSERVE
    nuisance = scores.nuisance
    is_large |= nuisance is not None
    mallows = np.ones(n) if nuisance else _mallows_weights(null)
    score = mallows * scores.score * scores.rate
    information = mallows * (scores.observed if is_large else scores.expected) * scores.rate**2

    joint = np.empty((n, p + len(departures.prior)), order="F")
    for rows in blocks(n):
        joint[rows, :p], joint[rows, p:] = null[rows], departures.columns(rows)
    gram, total = weighted_gram(joint, weights * information), (weights * score) @ joint
    if nuisance:
        on_margins, lost = nuisance.projection(joint, weights)
        gram, total = gram - lost, total - nuisance.gradient @ on_margins
    null_inverse = np.linalg.pinv(gram[:p, :p], rcond=1e-11, hermitian=True)
    directions_of = projected_directions if departures.is_scan else principal_directions
    prior_variances, to_directions = directions_of(gram, null_inverse, departures.prior)
    if not len(prior_variances):
        return None
    components = total @ to_directions

    # The residuals are the scores less what one more Newton step in beta would remove.
    residuals = score - information * null.dot(null_inverse @ total[:p])
    if departures.evident is not None:
        both = np.hstack([null, departures.evident])
        normal = weighted_gram(both, weights * information), (weights * residuals) @ both
        residuals -= information * (both @ np.linalg.lstsq(*normal, rcond=None)[0])
    # Margins that centre a level of m rows raise the variance of its sum by m / (m - 1).
    residuals /= np.sqrt(1 - 1 / np.maximum(level_sizes, 2))
    leverage = weights * information * quadratic_forms(null, null_inverse)
    # The directions take the place of (X, Z), which is as large.
    directions = joint[:, : len(components)]
    for rows in blocks(n):
        directions[rows] = (to_directions.T @ joint[rows].T).T
    block = ScoreBlock(directions, residuals)
    if nuisance:
        block = ScoreBlock.of_matrix(block.psi() - nuisance.scores @ (on_margins @ to_directions))
    floors = []
    if len(scores.variance_floors):
        floors = design.rare_event_floors(directions * mallows[:, None], scores)

    def statistic(covariance: Array) -> Callable[[Array], Array]:
        if departures.is_scan:
            return partial(_largest_z, np.sqrt(covariance.diagonal()))
        return SumsOfSquares.of(prior_variances, covariance, scores.width).statistic

    return Components(components, block, leverage, score, floors, statistic)


def resampled(
    tests: Sequence[Components], design: Design, n_resamples: int, rng: np.random.Generator
) -> Array:
    """Return each test's statistic and then its resampled values, in shape (tests, 1 + resamples).

    All get the same signs, so their resamples vary together as the statistics do.
    """
    block = ScoreBlock.side_by_side([test.block for test in tests])
    leverage = np.mean([test.leverage for test in tests], axis=0)
    covariance, draws = design.resample(block, leverage, tests[0].key, n_resamples, rng)
    out, start = np.empty((len(tests), 1 + n_resamples)), 0
    for k, test in enumerate(tests):
        span, start = slice(start, start + len(test.values)), start + len(test.values)
        own, drawn = covariance[span, span], draws[:, span]
        if test.floors:
            # Signs cannot show the variance of events that did not happen, so the model supplies
            # it.
            missing = shortfall(own, test.floors)
            own, drawn = own + missing, drawn + normal_draws(missing, n_resamples, rng)
        out[k] = test.statistic(own)(np.vstack([test.values, drawn]))
    return out


def adjusted_pvalues(statistics: Array, pvalues: Array) -> Array:
    """Return p-values that hold the familywise error rate, by Westfall and Young's step-down.

    Each resample of `statistics` has a p-value for every test. A test's own is compared with the
    least of those, over the tests that are no clearer than it.
    """
    drawn = rankdata(-statistics, "max", axis=1)[:, 1:] / statistics.shape[1]
    order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    least = np.minimum.accumulate(drawn[order][::-1])[::-1]
    shares = (least <= pvalues[order, None]).mean(axis=1)
    # Below what the resamples resolve, Holm's bound takes over.
    bound, is_resolved = holm(pvalues)[order], pvalues[order] * statistics.shape[1] >= _RESOLVED
    shares = np.where(is_resolved, np.minimum(shares, bound), bound)
    adjusted[order] = np.maximum.accumulate(np.maximum(shares, pvalues[order]))
    return adjusted


def holm(pvalues: Array) -> Array:
    """Return p-values that hold the familywise error rate under any dependence."""
    order, adjusted = np.argsort(pvalues, kind="stable"), np.empty(len(pvalues))
    adjusted[order] = np.maximum.accumulate(pvalues[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def _largest_z(deviations: Array, components: Array) -> Array:
    return np.abs(components / np.maximum(deviations, 1e-300)).max(axis=1)


def _mallows_weights(null: Array) -> Array:
    """Return min(1, 2 p / |x_i|^2)^2, which is below 1 at over twice the mean leverage.

    Rows far out in the null's covariates have the worst margins and the most influence. Any
    weight that depends on the covariates alone keeps the test valid.
    """
    twice_the_mean = 2 * null.shape[1]
    return (twice_the_mean / np.maximum(np.einsum("ij,ij->i", null, null), twice_the_mean)) ** 2
