"""Components of smooth tests, in the manner of Neyman, that responses are uniform at every x.

Each component is a weighted mean. Times the square root of the number of rows, it is about
standard normal under the hypothesis, and uncorrelated with the others.
"""

import numpy as np

from copulareg._arrays import Array
from copulareg._solvers.inference.score_test import rank_cosines


def legendre(u: Array) -> Array:
    """Return the orthonormal polynomials of degree 0 to 4 on the unit interval."""
    return np.polynomial.legendre.legvander(2 * u - 1, 4) * np.sqrt(2 * np.arange(5) + 1)


def components(first: Array, second: Array, weights: Array) -> Array:
    """Return the weighted mean of each column of `first` times each column of `second`."""
    return ((first.T * weights) @ second).ravel() / weights.sum()


def directions(x: Array, is_factor: bool, weights: Array) -> Array:
    """Return the ways to move with a covariate: its levels, or four cosines of its ranks."""
    columns = (
        x[:, None] == np.unique(x) if is_factor else rank_cosines(x, weights).columns(slice(None))
    )
    return orthonormal(columns if is_factor else columns[:, :4], weights)


def orthonormal(columns: Array, weights: Array) -> Array:
    """Centre columns, and make each uncorrelated with those before it and of variance 1."""
    shares = weights / weights.sum()
    centred = columns - shares @ columns
    # Gram and Schmidt's order keeps the smoothest direction first, which the eigenvectors lose.
    gram, keep = (centred.T * shares) @ centred, []
    rest = gram.copy()
    for k in range(len(gram)):
        if rest[k, k] > 1e-9 * gram.diagonal().max():
            keep.append(k)
            rest -= np.outer(rest[k], rest[k] / rest[k, k])
    return centred[:, keep] @ np.linalg.inv(np.linalg.cholesky(gram[np.ix_(keep, keep)])).T
