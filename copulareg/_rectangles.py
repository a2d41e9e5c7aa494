"""Pairs of responses as arrays: exact in shape (n, 2), or as intervals in shape (n, 4).

The four columns are both upper ends and then both lower ends. An exact value has equal ends.
"""

import numpy as np

from copulareg._arrays import Array


def ends(u: Array) -> tuple[Array, Array]:
    """Return the lower and the upper ends, each in shape (n, 2)."""
    return u[:, -2:], u[:, :2]


def middles(u: Array) -> Array:
    return u if u.shape[1] == 2 else (u[:, :2] + u[:, 2:]) / 2


def simplest(u: Array) -> Array:
    """Return rectangles as points if none has any width."""
    return u[:, :2] if u.shape[1] == 4 and np.array_equal(*ends(u)) else u


def reordered(u: Array, order: list[int]) -> Array:
    """Put the two responses in the given order."""
    return u[:, [*order, *(k + 2 for k in order)][: u.shape[1]]]
