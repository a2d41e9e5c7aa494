"""The mass of a rectangle under the bivariate normal or t, from Owen's T function.

For any elliptical law with the correlation rho and the margin F,

    P(X <= x, Y <= y) = (F(x) + F(y) - [x y < 0]) / 2 - T(x, a) - T(y, b),

where a = (y - rho x) / (x sqrt(1 - rho^2)), and b has x and y swapped. T(h, a) is the mass of a
wedge: the integral of S(h^2 (1 + t^2)) / (2 pi (1 + t^2)) over t from 0 to a, for the survival
function S of the squared radius. The terms in F cancel over the corners of a rectangle.
"""

import numpy as np
from scipy.special import ndtr, owens_t

from copulareg._arrays import Array

# The t has a closed form for whole degrees of freedom, with a term for every two of them.
_MOST_DF = 40
# Coordinates are held between these sizes, beyond which no mass shows in double precision.
_NEAREST, _FARTHEST = 1e-30, 1e16
# The normal has a mass of under 1e-18 beyond this.
_FAR_NORMAL = 9.0
_SIGNS = np.array([1, -1, -1, 1])


def has_closed_form(df: float) -> bool:
    return df == np.inf or (df % 1 == 0 and df <= _MOST_DF)


def rectangle_mass(x_ends: Array, y_ends: Array, rho: Array, df: float) -> Array:
    """Return the mass between ends in shape (2, n), with an absolute error of about 1e-15."""
    x, y = (
        np.copysign(np.clip(np.abs(ends), _NEAREST, _FARTHEST), ends) for ends in (x_ends, y_ends)
    )
    x, y, root = x[[0, 0, 1, 1]], y[[0, 1, 0, 1]], np.sqrt((1 - rho) * (1 + rho))
    wedges = _wedge(x, (y - rho * x) / (x * root), df) + _wedge(y, (x - rho * y) / (y * root), df)
    return -_SIGNS @ (wedges + (x * y < 0) / 2)


def _wedge(h: Array, a: Array, df: float) -> Array:
    """Return T(h, a).

    For the t, write k = h^2 / df and g = 1 + k (1 + t^2), so that S = g^(-df / 2). The integral J
    then falls by K = k times the integral of S, each time that df rises by 2. Integration by parts
    gives each K from the one before.
    """
    if df == np.inf:
        # An open side has far corners, whose wedges hold half of a normal tail.
        is_near = np.maximum(np.abs(h), np.abs(a * h)) < _FAR_NORMAL
        out = np.copysign(ndtr(-np.abs(h)) / 2, a)
        out[is_near] = owens_t(h[is_near], a[is_near])
        return out
    k = h * h / df
    g, share = 1 + k * (1 + a * a), k / (1 + k)
    if df % 2:
        first, total, step = 3, np.arctan(a / np.sqrt(g)), share * a / np.sqrt(g)
        boundary = step / g
    else:
        first, total, step = 2, np.arctan(a), np.sqrt(share) * np.arctan(a * np.sqrt(share))
        boundary = share * a / g
    for n in range(first, int(df) + 1, 2):
        total = total - step
        step, boundary = (boundary + (n - 1) * step / (1 + k)) / n, boundary / g
    return total / (2 * np.pi)
