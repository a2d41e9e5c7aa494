"""Functions of a covariate, along which a fit or a margin may change."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from copulareg._arrays import Array, distinct_values, sorting_order


class Departures(NamedTuple):
    """Directions in which eta may leave the null, and how plausible each one is.

    In a scan it leaves in just one of them, as by a jump at one of many thresholds. Any `evident`
    columns are fitted to the scores before their variance is taken, lest they pass for memory.
    """

    columns: Callable[[slice], Array]
    prior: Array
    is_scan: bool = False
    evident: Array | None = None


def rank_cosines(x: Array, weights: Array, most: int = 24) -> Departures:
    """Return cosines of the ranks of x, which no skew, gap or outlier can distort."""
    order = sorting_order(x)
    ordered = x[order]
    totals = distinct_values(ordered, weights[order])[1]
    angles = np.pi * (totals[1:] + totals[:-1]) / (2 * totals[-1])
    first = np.empty(len(x))
    first[order] = np.cos(angles)[np.r_[0, np.cumsum(ordered[1:] != ordered[:-1])]]
    # A curve with two derivatives has cosine coefficients that fall as k^-2, so variances as k^-4.
    count = int(min(max(1.5 * totals[-1] ** 0.4, 4), most))
    prior = np.arange(1, count + 1) ** -4.0
    return Departures(lambda rows: chebvander(first[rows], count)[:, 1:], prior)


def joined(parts: Sequence[Departures]) -> Departures:
    """Return all the directions of several sets."""
    prior = np.concatenate([part.prior for part in parts])
    return Departures(lambda rows: np.hstack([part.columns(rows) for part in parts]), prior)


def any_departure(x: Array, is_factor: bool, weights: Array) -> Departures:
    """Return the ways to change with one covariate, when no model says how."""
    if not is_factor:
        return rank_cosines(x, weights)
    levels = directions(x, True, weights)
    return Departures(levels.__getitem__, np.full(levels.shape[1], 1 / levels.shape[1]))


def directions(x: Array, is_factor: bool, weights: Array, count: int = 4) -> Array:
    """Return the ways to move with a covariate: its levels, or some cosines of its ranks."""
    if is_factor:
        return orthonormal(x[:, None] == np.unique(x), weights)
    return orthonormal(rank_cosines(x, weights, count).columns(slice(None)), weights)


def orthonormal(columns: Array, weights: Array) -> Array:
    """Centre columns, and make each uncorrelated with those before it and of variance 1."""
    shares = weights / weights.sum()
    # NumPy is slow along short rows, so the few columns are made contiguous.
    centred = np.array(columns, float, order="F")
    centred -= shares @ centred
    # Gram and Schmidt's order keeps the smoothest direction first, which the eigenvectors lose.
    gram, keep = (centred.T * shares) @ centred, []
    rest, floor = gram.copy(), 1e-9 * gram.diagonal().max(initial=0)
    for k in range(len(gram)):
        if rest[k, k] > floor:
            keep.append(k)
            rest -= rest[k, :, None] * (rest[k] / rest[k, k])
    return (np.linalg.inv(np.linalg.cholesky(gram[keep][:, keep])) @ centred.T[keep]).T
