"""A score test for smooth departures from a fitted model, calibrated by flipping signs.

The null is eta = X beta, and a departure adds Z gamma. The test has four steps.

1. Project X out of Z, weighting by the information, and turn what is left into uncorrelated
   directions d_1, d_2, ... whose prior variances lambda_j fall.
2. Take the components T_j = sum_i w_i d_ij s_i of the scores s.
3. Form a few weighted sums Q_r = sum_j a_rj T_j^2, as in Neyman's smooth test. Standardise each,
   and take the largest.
4. Compare that with its values when the independent pieces of T get random signs.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array, as_counts, blocks, quadratic_forms, weighted_gram
from copulareg._solvers.designs.units import Pieces, Units, squared_weights
from copulareg._solvers.inference.directions import Departures
from copulareg._solvers.inference.scores import Scores
from copulareg._solvers.inference.sums_of_squares import SumsOfSquares, principal_directions
from copulareg._solvers.inference.uncertainty import Uncertainty, shortfall

# Beyond this many pieces, a sum of flipped scores is so close to normal that it is drawn as one.
_MOST_PIECES_TO_FLIP = 4000
# From this many rows, sums of the observed information are precise enough to project with.
_FEWEST_ROWS_TO_OBSERVE = 2000
# A residual is restored as for at most this leverage, since at 1 nothing is left of it.
_MOST_LEVERAGE = 0.9
_SIGNS_IN_CACHE = 50_000


class ScoreTest(NamedTuple):
    """The largest standardised sum of squares, its p-value, and its resampled values."""

    statistic: float
    pvalue: float
    null_distribution: Array


def score_test(
    scores: Scores,
    weights: Array,
    null: Array,
    departures: Departures,
    n_resamples: int,
    rng: np.random.Generator,
    units: Units | None,
    level_sizes: Array | float = np.inf,
) -> ScoreTest | None:
    """Test that the scores have mean zero; None if the null already spans every departure.

    `null` is X, in shape (n, p). Its columns have a mean square of 1. `level_sizes` counts the
    rows in each row's level of a tested factor, if its margins were estimated.
    """
    n, p = null.shape
    is_large = weights.sum() / scores.design_effect >= _FEWEST_ROWS_TO_OBSERVE
    mallows = _mallows_weights(null)
    score = mallows * scores.score * scores.rate
    information = mallows * (scores.observed if is_large else scores.expected) * scores.rate**2

    def joint_matrix(rows: slice) -> Array:
        """Return (X, Z) at some rows."""
        return np.hstack([null[rows], departures.columns(rows)])

    gram, total = np.zeros(()), np.zeros(())
    for rows in blocks(n):
        matrix = joint_matrix(rows)
        weighted = matrix.T * weights[rows]
        gram = gram + (weighted * information[rows]) @ matrix
        total = total + weighted @ score[rows]
    null_inverse = np.linalg.pinv(gram[:p, :p], rcond=1e-11, hermitian=True)
    prior_variances, to_directions = principal_directions(gram, null_inverse, departures.prior)
    if not len(prior_variances):
        return None
    components = total @ to_directions

    # The residuals are the scores less what one more Newton step in beta would remove.
    residuals = score - information * null.dot(null_inverse @ total[:p])
    # Margins that centre a level of m rows raise the variance of its sum by m / (m - 1).
    residuals /= np.sqrt(1 - 1 / np.maximum(level_sizes, 2))
    leverage = information * quadratic_forms(null, null_inverse)
    directions = (joint_matrix(rows) @ to_directions for rows in blocks(n))
    if units is None:
        residuals /= np.sqrt(1 - np.clip(leverage * np.minimum(weights, 1), 0, _MOST_LEVERAGE))
        covariance, draws = _flip_rows(directions, residuals, weights, score, n_resamples, rng)
    else:
        loadings = np.empty((n, len(components)))
        for rows, block in zip(blocks(n), directions, strict=True):
            loadings[rows] = block * weights[rows, None]
        pieces = units.pieces(loadings, residuals, weights * leverage)
        covariance, draws = pieces.covariance, _flip_pieces(pieces, units.copies, n_resamples, rng)

    if len(scores.least_variances):
        # Signs cannot show the variance of events that did not happen, so the model supplies it.
        variances = (
            scores.least_variances * (mallows * scores.rate) ** 2 * squared_weights(weights, units)
        )
        floors = np.zeros((len(variances), *covariance.shape))
        for rows in blocks(n):
            block = joint_matrix(rows) @ to_directions
            floors += [weighted_gram(block, variance[rows]) for variance in variances]
        missing = shortfall(covariance, list(floors))
        covariance, draws = (
            covariance + missing,
            draws + Uncertainty(missing, np.inf).draws(n_resamples, rng),
        )

    sums = SumsOfSquares.of(prior_variances, covariance, scores.width)
    statistics = sums.statistic(np.vstack([components, draws]))
    # The observed value counts among the resamples, so p = (1 + count) / (1 + resamples).
    pvalue = np.mean(statistics >= statistics[0] - 1e-9)
    return ScoreTest(float(statistics[0]), float(pvalue), statistics[1:])


def _mallows_weights(null: Array) -> Array:
    """Return min(1, 2 p / |x_i|^2)^2, which is below 1 at over twice the mean leverage.

    Rows far out in the null's covariates have the worst margins and the most influence. Any
    weight that depends on the covariates alone keeps the test valid.
    """
    twice_the_mean = 2 * null.shape[1]
    return (twice_the_mean / np.maximum(np.einsum("ij,ij->i", null, null), twice_the_mean)) ** 2


def _flip_rows(
    directions: Iterable[Array],
    residuals: Array,
    weights: Array,
    sort_key: Array,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return the covariance of T for independent rows, and draws. `directions` come in blocks."""
    covariance, kept = np.zeros(()), []
    for rows, block in zip(blocks(len(weights)), directions, strict=True):
        terms = block * residuals[rows, None]
        covariance = covariance + (terms.T * weights[rows]) @ terms
        kept += [terms] if len(weights) <= _MOST_PIECES_TO_FLIP else []
    if not kept:
        return covariance, Uncertainty(covariance, np.inf).draws(count, rng)
    # In the order of a key, so that a seed gives one answer for any order of the rows.
    order = np.argsort(sort_key.astype(np.float32), kind="stable")
    return covariance, _flip(np.vstack(kept)[order], weights[order], count, rng)


def _flip_pieces(pieces: Pieces, copies: Array, count: int, rng: np.random.Generator) -> Array:
    """Return draws of T under a design, with one sign for each independent piece."""
    if len(pieces.values) > _MOST_PIECES_TO_FLIP:
        return Uncertainty(pieces.covariance, np.inf).draws(count, rng)
    # The two centred pieces of a stratum differ only in sign, which must not depend on the order.
    terms = pieces.values * np.copysign(1 / np.sqrt(copies), pieces.values[:, 0])[:, None]
    order = np.argsort(terms[:, 0].astype(np.float32), kind="stable")
    return _flip(terms[order], copies[order], count, rng)


def _flip(terms: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Sum the rows under random signs. A row of weight w is w rows, each with its own sign."""
    draws = np.empty((count, terms.shape[1]))
    counts, scaled = as_counts(weights), terms * np.sqrt(weights)[:, None]
    total = scaled.sum(axis=0)
    # Blocks of a multiple of 32 draws use whole words, so the draws do not depend on their size.
    for part in blocks(count, 32 * (1 + _SIGNS_IN_CACHE // (32 * len(weights)))):
        shape = (part.stop - part.start, len(weights))
        if counts is not None and counts.max() > 1:
            draws[part] = (2 * rng.binomial(counts, 0.5, shape) - counts) @ terms
        else:
            words = rng.integers(2**32, size=-(-shape[0] * shape[1] // 32), dtype=np.uint32)
            bits = np.unpackbits(
                words.astype("<u4").view(np.uint8), count=shape[0] * shape[1], bitorder="little"
            )
            draws[part] = 2 * (bits.reshape(shape).astype(float) @ scaled) - total
    return draws
