"""Array types, and the ways to sweep, sort and count long arrays."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_array

Array: TypeAlias = NDArray[Any]
Derivatives: TypeAlias = tuple[Array, Array, Array]

# Rows per block in long sweeps: small enough that NumPy's temporaries stay in the cache.
BLOCK = 8192
# Two floats within this relative distance may be one number, of which one was stored in 32 bits.
SINGLE_PRECISION = 2e-7

# glibc returns freed memory to the system, and faults it in again for the next temporary, until it
# has once freed a larger block. This one is never touched, and saves a small fit 15% of its time.
np.empty(2**21)


def blocks(length: int, size: int = BLOCK) -> Iterator[slice]:
    """Cut `range(length)` into consecutive slices."""
    for start in range(0, length, size):
        yield slice(start, min(start + size, length))


def sorting_order(x: Array) -> Array:
    """Return `np.argsort(x)` for finite x; long arrays get a radix sort, in linear time."""
    if len(x) < 4 * BLOCK or (width := np.ptp(x)) == 0:
        return np.argsort(x)
    keys = ((x - x.min()) / width * (2.0**32 - 1)).astype(np.uint32)
    order = np.argsort(keys.astype(np.uint16), kind="stable")
    order = order[np.argsort((keys >> 16).astype(np.uint16)[order], kind="stable")]
    # Rounding to 32 bits may have tied values that differ; put those in order.
    tied = np.diff(keys[order]) == 0
    places = np.flatnonzero(np.r_[tied, False] | np.r_[False, tied])
    order[places] = order[places][np.argsort(x[order[places]], kind="stable")]
    return order


def thinned(values: Array, most: int) -> Array:
    """Keep up to `most` rows, evenly spread from the first to the last."""
    return values[np.linspace(0, len(values) - 1, min(most, len(values))).astype(int)]


@lru_cache(maxsize=16)
def scattered(length: int, count: int) -> Array | slice:
    """Choose `count` rows at random, or all if there are under twice as many.

    The seed is fixed. Every k-th row would not do, since a table often repeats with a period.
    """
    if length < 2 * count:
        return slice(None)
    return np.sort(np.random.default_rng(0).choice(length, count, replace=False))


def largest_sizes(matrix: Array) -> Array:
    """Return the largest absolute value in each column."""
    return np.max(
        [np.abs(matrix[rows].T, order="C").max(axis=1) for rows in blocks(len(matrix))], 0
    )


def sums_by(group: Array, values: Array, count: int | None = None) -> Array:
    """Sum the rows of a vector or a matrix within each of `count` numbered groups."""
    shape = count or group.max() + 1, len(group)
    return csc_array((np.ones(len(group)), group, np.arange(len(group) + 1)), shape) @ values


def as_counts(weights: Array) -> Array | None:
    """Return the weights as integers if they are whole, up to rounding, and None otherwise."""
    counts = np.round(weights)
    return counts.astype(int) if np.abs(weights - counts).max() <= 1e-9 else None


def weighted_gram(matrix: Array, weights: Array) -> Array:
    """Return sum_i w_i x_i x_i' over the rows x_i of a matrix."""
    # These blocks are shorter, as a row has many columns.
    parts = blocks(len(matrix), BLOCK // 4)
    return np.asarray(sum((matrix[rows].T * weights[rows]) @ matrix[rows] for rows in parts))


def quadratic_forms(matrix: Array, middle: Array) -> Array:
    """Return x_i' A x_i for each row x_i of a matrix."""
    parts = (matrix[rows] for rows in blocks(len(matrix)))
    return np.concatenate([np.einsum("ij,ij->i", part.dot(middle), part) for part in parts])


def quantile_positions(weights: Array, shares: Any) -> Array:
    """For rows in sorted order, return the first at which the weight reaches each share."""
    totals = np.cumsum(weights)
    return (totals / totals[-1]).searchsorted(shares)


def quantiles(values: Array, weights: Array, shares: Any) -> Array:
    """Return weighted quantiles, each of them a value that was seen."""
    order = sorting_order(values)
    return values[order[quantile_positions(weights[order], shares)]]


def snapped(values: Array, known: Array) -> Array:
    """Replace each value by a sorted `known` one, if the two differ only by rounding."""
    above = np.clip(known.searchsorted(values), 1, len(known) - 1)
    low, high = known[above - 1], known[above]
    nearest = np.where(values - low < high - values, low, high)
    tolerance = np.minimum(SINGLE_PRECISION * np.abs(nearest) + 1e-30, (high - low) / 1000)
    return np.where(np.abs(values - nearest) <= tolerance, nearest, values)


def distinct_values(x: Array, weights: Array) -> tuple[Array, Array]:
    """Return the distinct values of sorted `x`, and the total weight before each."""
    totals = np.zeros(len(x) + 1)
    np.cumsum(weights, out=totals[1:])
    changes = np.ones(len(x) + 1, dtype=bool)
    np.not_equal(x[1:], x[:-1], out=changes[1:-1])
    return (x, totals) if changes.all() else (x[changes[:-1]], totals[changes])
