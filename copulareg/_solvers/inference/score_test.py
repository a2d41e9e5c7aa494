"""A score test for smooth departures from a fitted model, calibrated by flipping signs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array, as_counts, blocks
from copulareg._solvers.designs.units import Pieces, Units
from copulareg._solvers.inference.directions import Departures
from copulareg._solvers.inference.sandwich import square_root
from copulareg._solvers.inference.scores import Scores
from copulareg._solvers.penalised import make_positive

# Beyond this many rows, a sum of flipped scores is so close to normal that it is drawn as one.
_MOST_ROWS_TO_FLIP = 4000
# From this many rows, sums of the rows' own curvatures are steady enough to project with.
_FEWEST_ROWS_TO_OBSERVE = 2000
# Each rung of the ladder gives at least half weight to this many directions. They double, so
# that a trend, a wave and a narrow bump each have a rung that suits them.
_RUNGS = (3, 6, 12)
# The plainest departure also scores on every other rung, so its own starts this much behind.
_HANDICAP = 0.25
# Intervals hide fine detail before they hide a trend. So the plainest departure gains this much
# as their mean width grows to that of three equal cells.
_HEAD_START, _COARSE = 1.25, 1 / 3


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
) -> ScoreTest | None:
    """Test that the scores have mean zero; None if the null already spans every departure.

    The columns of `null` have a mean square of 1.
    """
    is_large = len(weights) * scores.worth >= _FEWEST_ROWS_TO_OBSERVE
    size = null.shape[1]
    # Rows far out in the null's covariates have the worst margins and the most pull. Any weight
    # that depends on the covariates alone keeps the test valid, so they get less.
    reach = np.einsum("ij,ij->i", null, null)
    trust = (2 * size / np.maximum(reach, 2 * size)) ** 2
    slope = trust * scores.slope * scores.rate
    information = trust * (scores.observed if is_large else scores.expected) * scores.rate**2

    def joined(rows: slice) -> Array:
        """Return the null's columns and then the departures, at some rows."""
        return np.hstack([null[rows], departures.columns(rows)])

    gram, total = np.zeros(()), np.zeros(())
    for rows in blocks(len(weights)):
        part = joined(rows)
        weighted = part.T * weights[rows]
        gram, total = gram + (weighted * information[rows]) @ part, total + weighted @ slope[rows]
    inverse = np.linalg.pinv(gram[:size, :size], rcond=1e-11, hermitian=True)
    strengths, directions = _principal_departures(gram, inverse, departures.prior)
    if not len(strengths):
        return None

    residual = slope - information * null.dot(inverse @ total[:size])
    # Fitting the null shrinks each residual by its leverage.
    leverage = information * np.concatenate(
        [np.einsum("ij,ij->i", null[r].dot(inverse), null[r]) for r in blocks(len(null))]
    )
    columns = (joined(rows) @ directions for rows in blocks(len(weights)))
    if units is None:
        residual /= np.sqrt(1 - np.clip(leverage * np.minimum(weights, 1), 0, 0.9))
        covariance, draws = _row_draws(columns, residual, weights, slope, n_resamples, rng)
    else:
        whole = np.empty((len(weights), len(strengths)))
        for rows, block in zip(blocks(len(weights)), columns, strict=True):
            whole[rows] = block * weights[rows, None]
        pieces = units.pieces(whole, residual, weights * leverage)
        covariance, draws = pieces.covariance, _unit_draws(pieces, units.copies, n_resamples, rng)
    lead = _HEAD_START * min(scores.width / _COARSE, 1) - _HANDICAP
    evidence = _best_rung(np.vstack([total @ directions, draws]), strengths, covariance, lead)
    pvalue = np.mean(evidence >= evidence[0] - 1e-9)
    return ScoreTest(float(evidence[0]), float(pvalue), evidence[1:])


def _principal_departures(gram: Array, inverse: Array, prior: Array) -> tuple[Array, Array]:
    """Return uncorrelated departures with the null projected out, most plausible first."""
    size = len(inverse)
    free = np.vstack([-inverse @ gram[:size, size:], np.eye(len(prior))]) * np.sqrt(prior)
    strengths, turn = np.linalg.eigh(make_positive(free.T @ gram @ free))
    keep = np.flatnonzero(strengths > 1e-10 * np.abs(gram.diagonal()[size:] * prior).max())[::-1]
    directions = free @ turn[:, keep] / np.sqrt(strengths[keep])
    largest = np.abs(directions[size:]).argmax(axis=0) if len(keep) else keep
    return strengths[keep], directions * np.sign(directions[size + largest, range(len(keep))])


def _row_draws(
    columns: Iterable[Array],
    residual: Array,
    weights: Array,
    key: Array,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Return the covariance and draws of the sums over independent rows, given in blocks."""
    covariance, loadings = np.zeros(()), []
    for rows, block in zip(blocks(len(weights)), columns, strict=True):
        part = block * residual[rows, None]
        covariance = covariance + (part.T * weights[rows]) @ part
        loadings += [part] if len(weights) <= _MOST_ROWS_TO_FLIP else []
    if not loadings:
        return covariance, rng.standard_normal((count, len(covariance))) @ square_root(covariance)
    # In the order of a key, so that a seed gives one answer for any order of the rows.
    order = np.argsort(key.astype(np.float32), kind="stable")
    return covariance, _flip(np.vstack(loadings)[order], weights[order], count, rng)


def _unit_draws(pieces: Pieces, copies: Array, count: int, rng: np.random.Generator) -> Array:
    """Return draws of the sums under a design, with one sign for each independent piece."""
    values = pieces.values
    if len(values) > _MOST_ROWS_TO_FLIP:
        return rng.standard_normal((count, values.shape[1])) @ square_root(pieces.covariance)
    # The two centred pieces of a stratum differ only in sign, which must not depend on the order.
    values = values * np.copysign(1 / np.sqrt(copies), values[:, 0])[:, None]
    order = np.argsort(values[:, 0].astype(np.float32), kind="stable")
    return _flip(values[order], copies[order], count, rng)


def _flip(loadings: Array, weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Sum the rows under random signs. A row of weight w is w rows, each with its own sign."""
    draws = np.empty((count, loadings.shape[1]))
    counts = as_counts(weights)
    for part in blocks(count, 256):
        shape = (part.stop - part.start, len(weights))
        if counts is not None and counts.max() > 1:
            draws[part] = (2 * rng.binomial(counts, 0.5, shape) - counts) @ loadings
        else:
            signs = 2.0 * rng.integers(2, size=shape, dtype=bool) - 1
            draws[part] = signs @ (loadings * np.sqrt(weights)[:, None])
    return draws


def _best_rung(components: Array, strengths: Array, covariance: Array, lead: float) -> Array:
    """Return the largest standardised sum of squares on a ladder whose first rung has a lead."""
    rungs = [strengths / (strengths + strengths[:k][-1]) for k in _RUNGS]
    ladder = np.array([strengths / strengths[0], *rungs])
    mean = ladder @ covariance.diagonal()
    variance = 2 * np.einsum("ri,ij,rj->r", ladder, covariance**2, ladder)
    # Wilson and Hilferty's cube root puts sums with different degrees of freedom on one scale.
    spread = variance / (9 * mean**2)
    z = (np.cbrt(components**2 @ ladder.T / mean) - 1 + spread) / np.sqrt(spread)
    z[:, 0] += lead
    return z.max(axis=1)
