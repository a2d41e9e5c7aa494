"""The statistic of the robust test: its directions, and the sums of their squared components."""

from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array
from copulareg._matrices import make_positive

# After the first, each sum of squares gives at least half weight to this many directions. They
# double, so that a trend, a wave and a narrow bump each have a sum that suits them.
_DIRECTIONS_IN_SUMS = (3, 6, 12)
# The first sum gets an offset, which trades power against a trend for power against a wave. It
# does not affect the level, as the resamples get it too. It is negative for exact responses, since
# a trend scores on the other sums as well. Intervals hide fine detail before they hide a trend, so
# it rises as their mean width grows to that of three equal cells. The power studies set both ends.
_OFFSET_IF_EXACT, _OFFSET_IF_COARSE, COARSE_WIDTH = -0.25, 1.0, 1 / 3


def principal_directions(gram: Array, null_inverse: Array, prior: Array) -> tuple[Array, Array]:
    """Return lambda, falling, and the matrix that turns (X, Z) into the directions d.

    `gram` is the information of (X, Z), and `prior` holds the prior variances of gamma. The
    directions are the eigenvectors of the information in Z sqrt(prior), once X is projected out.
    Each is scaled to an information of 1.
    """
    p = len(null_inverse)
    projected = np.vstack([-null_inverse @ gram[:p, p:], np.eye(len(prior))]) * np.sqrt(prior)
    values, vectors = np.linalg.eigh(make_positive(projected.T @ gram @ projected))
    keep = np.flatnonzero(values > 1e-10 * np.abs(gram.diagonal()[p:] * prior).max())[::-1]
    to_directions = projected @ vectors[:, keep] / np.sqrt(values[keep])
    # An eigenvector's sign is arbitrary, so its largest entry is made positive.
    largest = np.abs(to_directions[p:]).argmax(axis=0) if len(keep) else keep
    return values[keep], to_directions * np.sign(to_directions[p + largest, range(len(keep))])


def projected_directions(gram: Array, null_inverse: Array, prior: Array) -> tuple[Array, Array]:
    """The same, where each column of Z stays a direction of its own unless X spans it."""
    p = len(null_inverse)
    projected = np.vstack([-null_inverse @ gram[:p, p:], np.eye(len(prior))])
    left = np.einsum("ij,ij->j", projected, gram @ projected)
    keep = left > 1e-8 * np.abs(gram.diagonal()[p:])
    return prior[keep], projected[:, keep] / np.sqrt(left[keep])


class SumsOfSquares(NamedTuple):
    """The sums Q_r = sum_j a_rj T_j^2 of the components T, and the way to put them on one scale.

    The weights `a` are lambda_j / lambda_1 for the first sum, and lambda_j / (lambda_j + lambda_k)
    for the others. If T has the covariance V, then Q_r has the `mean` m = sum_j a_j V_jj and the
    variance 2 sum_jl a_j a_l V_jl^2. Wilson and Hilferty's cube root gives

        Z = ((Q / m)^(1/3) - 1 + c) / sqrt(c) + offset,    where    c = variance / (9 m^2).
    """

    a: Array
    mean: Array
    c: Array
    offsets: Array

    @classmethod
    def of(cls, prior_variances: Array, covariance: Array, width: float) -> "SumsOfSquares":
        """`width` is the mean width of the responses' intervals."""
        broader = [
            prior_variances / (prior_variances + prior_variances[:k][-1])
            for k in _DIRECTIONS_IN_SUMS
        ]
        a = np.array([prior_variances / prior_variances[0], *broader])
        mean = a @ covariance.diagonal()
        variance = 2 * np.einsum("ri,ij,rj->r", a, covariance**2, a)
        offsets = np.zeros(len(a))
        offsets[0] = np.interp(width, [0, COARSE_WIDTH], [_OFFSET_IF_EXACT, _OFFSET_IF_COARSE])
        return cls(a, mean, variance / (9 * mean**2), offsets)

    def statistic(self, components: Array) -> Array:
        """Return max_r Z_r for each row T."""
        cube_roots = np.cbrt(components**2 @ self.a.T / self.mean)
        return ((cube_roots - 1 + self.c) / np.sqrt(self.c) + self.offsets).max(axis=1)

    def sums_at(self, statistic: float) -> Array:
        """Return the value at which each Q_r reaches a statistic."""
        cube_roots = (statistic - self.offsets) * np.sqrt(self.c) + 1 - self.c
        return self.mean * np.maximum(cube_roots, 0) ** 3
