"""Responses as arrays: d exact values in shape (n, d), or intervals in shape (n, 2d).

The upper ends come first, and then the lower ends. An exact value has equal ends.
"""

import numpy as np

from copulareg._arrays import Array

# Intervals whose mean width is under this hide almost none of the order: taking them at their
# middles adds a variance of width^2 / 12, which moves Kendall's tau by under 0.005.
NARROW = 0.05


def ends(u: Array, d: int = 2) -> tuple[Array, Array]:
    """Return the lower and the upper ends, each in shape (n, d)."""
    return u[:, -d:], u[:, :d]


def middles(u: Array, d: int = 2) -> Array:
    return u if u.shape[1] == d else (u[:, :d] + u[:, d:]) / 2


def simplest(u: Array, d: int = 2) -> Array:
    """Return rectangles as points if none has any width."""
    return u[:, :d] if u.shape[1] > d and np.array_equal(*ends(u, d)) else u


def reordered(u: Array, order: list[int], d: int = 2) -> Array:
    """Keep the responses in `order`, out of d."""
    return u[:, order if u.shape[1] == d else [*order, *(k + d for k in order)]]
