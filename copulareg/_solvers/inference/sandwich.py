"""Sandwich variances and simultaneous bands for a model that is linear in its coefficients."""

import numpy as np
from scipy.special import chdtri, ndtr, ndtri, stdtrit

from copulareg._arrays import Array, blocks
from copulareg._solvers.designs.units import Units
from copulareg._solvers.inference.scores import Scores
from copulareg._solvers.penalised import PenalisedFit


def score_covariance(fit: PenalisedFit, design: Array, weights: Array, scores: Scores) -> Array:
    """Return the filling of the sandwich, for independent rows."""
    filling = np.zeros(fit.inverse.shape)
    dispersion = (weights @ scores.slope**2) / (weights @ scores.expected)
    for rows in blocks(len(design)):
        part, expected = design[rows] * scores.rate[rows, None], scores.expected[rows]
        variance = np.einsum("ij,ij->i", part.dot(fit.inverse), part)
        excess = np.maximum(scores.observed[rows] - expected, 0)
        leverage = np.minimum(np.minimum(weights[rows], 1) * variance * (expected + excess), 1)
        # A fit shrinks the scores of the rows that it rests on, down to zero for a level with one
        # row. So the higher a row's leverage, the more of its variance is taken from the model:
        # all of it from a leverage of 0.2, where a coefficient rests on five rows.
        own = scores.slope[rows] ** 2 / (1 - np.minimum(leverage, 0.2))
        modelled = dispersion * (expected + leverage * excess)
        squares = own + np.minimum(5 * leverage, 1) * (modelled - own)
        filling += (part.T * (weights[rows] * squares)).dot(part)
    return filling


def expected_gram(design: Array, weights: Array, scores: Scores) -> Array:
    """Return the expected information. The observed one can vanish where the rows are sparse."""
    each = weights * scores.expected * scores.rate**2
    return np.sum([(design[r].T * each[r]) @ design[r] for r in blocks(len(design))], axis=0)


def design_score_covariance(
    fit: PenalisedFit, design: Array, weights: Array, left_out: Scores, units: Units
) -> tuple[Array, float]:
    """Return the filling under a design, and its degrees of freedom.

    Each unit's scores are taken at the fit without it, which makes this a jackknife.
    """
    pieces = units.pieces(design * (weights * left_out.rate)[:, None], left_out.slope)
    return pieces.covariance, min(pieces.df, _matched_df(pieces.values, fit.inverse, units.copies))


def _matched_df(pieces: Array, metric: Array, copies: Array) -> float:
    """Return the df of a Wishart matrix as noisy as the sum of the pieces' outer products.

    This is Satterthwaite's approximation. A few large units make it far less than their number.
    """
    scaled = pieces @ square_root(metric)
    sizes, square = np.einsum("ij,ij->i", scaled, scaled), np.sum((scaled.T @ scaled) ** 2)
    noise = np.sum(sizes**2 / copies) - square / copies.sum()
    return float((sizes.sum() ** 2 + square) / noise) if noise > 0 else np.inf


def widened(multiplier: float, df: float) -> float:
    """Return the quantile of Student's t that matches a normal one."""
    return multiplier if df == np.inf else float(-stdtrit(df, ndtr(-multiplier)))


def square_root(covariance: Array) -> Array:
    """Return the symmetric root R, so that the standard error of d @ beta is |d @ R|."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def critical_value(level: float, loadings: Array | None = None) -> float:
    """Return the multiplier of a standard error: pointwise, or for a band over `loadings`.

    A band takes the `level` quantile of the largest standardised error over the rows. The
    draws have a fixed seed, so it is the same every time. The pointwise and the Scheffe
    multipliers bound the answer, which makes it exact for a single coefficient.
    """
    pointwise = float(ndtri(0.5 + level / 2))
    if loadings is None:
        return pointwise
    norms = np.linalg.norm(loadings, axis=1)
    directions = (loadings[norms > 0] / norms[norms > 0, None]).astype(np.float32)
    size, rng = loadings.shape[1], np.random.default_rng(0)
    draws = np.hstack(list(rng.standard_normal((10, size, 1000)))).astype(np.float32)
    batches = (directions @ draws[:, part] for part in blocks(10_000, 100))
    largest = [np.abs(errors).max(axis=0, initial=0) for errors in batches]
    return float(np.clip(np.quantile(largest, level), pointwise, np.sqrt(chdtri(size, 1 - level))))
