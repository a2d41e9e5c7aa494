"""Symmetric matrices: inverses, roots, and the larger of two covariances."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.linalg import lapack

from copulareg._arrays import Array

# From this many coefficients, an inverse is cheaper by blocks.
_WORTH_CUTTING = 60


def make_positive(matrix: Array) -> Array:
    """Flip any negative eigenvalues: a copula's log-density need not be concave."""
    if not lapack.dpotrf(matrix.T, lower=True, clean=False)[1]:
        return matrix
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.abs(values)) @ vectors.T


def penalised_inverse(information: Array, precision: Array) -> Array:
    """Return (H + P)^-1, for the information H and the diagonal penalty P."""
    matrix = _penalised(information, precision)
    # Cholesky's factor halves the work, where the matrix is positive definite.
    factor, has_failed = lapack.dpotrf(matrix, lower=True, clean=True)
    if has_failed:
        return np.linalg.inv(matrix)
    root = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
    return root.T @ root


def newton_step(information: Array, precision: Array, gradient: Array) -> Array:
    """Return (H + P)^-1 g, where H is the information made positive, and P the penalty."""
    step = np.empty(len(gradient))
    for part in diagonal_blocks(information):
        matrix = _penalised(make_positive(information[part, part]), precision[part])
        _, solution, has_failed = lapack.dposv(matrix.T, gradient[part], lower=True)
        step[part] = np.linalg.solve(matrix, gradient[part]) if has_failed else solution
    return step


def _penalised(information: Array, precision: Array) -> Array:
    """Return H + P, with a trace of ridge against singularity."""
    matrix = information.copy()
    matrix.flat[:: len(matrix) + 1] += precision + (1e-13 * information.diagonal().max() + 1e-30)
    return matrix


def diagonal_blocks(matrix: Array) -> list[slice]:
    """Cut a large symmetric matrix where its parts share nothing, as two responses' do."""
    if len(matrix) < _WORTH_CUTTING:
        return [slice(None)]
    # A block ends at a row if no row up to it reaches a later column.
    reach = len(matrix) - (matrix[:, ::-1] != 0).argmax(axis=1)
    ends = np.flatnonzero(np.maximum.accumulate(reach) == np.arange(1, len(matrix) + 1)) + 1
    return [slice(*pair) for pair in pairwise([0, *ends])]


def square_root(matrix: Array) -> Array:
    """Return the symmetric root of a covariance; negative eigenvalues count as zero."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T


def covariance_factor(covariance: Array) -> Array:
    """Return L with L L' for the covariance. Unlike its root, it keeps entries of any size."""
    deviations = np.sqrt(np.abs(covariance.diagonal())) + 1e-300
    return deviations[:, None] * square_root(covariance / deviations / deviations[:, None])


def shortfall(covariance: Array, floors: Sequence[Array]) -> Array:
    """Return what raises a covariance to each floor, in just the directions where it is below.

    Those are the eigenvectors of floor - covariance relative to their sum, so the result does not
    depend on the coordinates.
    """
    added = np.zeros(covariance.shape)
    for floor in floors:
        values, vectors = np.linalg.eigh(floor + covariance + added)
        keep = values > 1e-12 * values[-1]
        roots, vectors = np.sqrt(values[keep]), vectors[:, keep]
        gaps, axes = np.linalg.eigh(
            (vectors / roots).T @ (floor - covariance - added) @ (vectors / roots)
        )
        directions = (vectors * roots) @ axes
        added += (directions * np.maximum(gaps, 0)) @ directions.T
    return added


def normal_draws(covariance: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw from the normal distribution with mean zero, in shape (count, p)."""
    return rng.standard_normal((count, len(covariance))) @ square_root(covariance)
