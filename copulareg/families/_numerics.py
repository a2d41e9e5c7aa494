"""Floating-point building blocks for the families."""

from collections.abc import Callable

import numpy as np
from scipy.optimize.elementwise import find_root

from copulareg._arrays import Array, Derivatives
from copulareg.families._unit import Unit


def softplus(t: Array) -> Array:
    """Return log(1 + exp(t)). NumPy's logaddexp is not vectorised, and is several times slower."""
    return np.maximum(t, 0.0) + np.log1p(np.exp(-np.abs(t)))


def log_sum(a: Array, b: Array) -> Array:
    """Return log(exp(a) + exp(b))."""
    high = np.maximum(a, b)
    return high + np.log1p(np.exp(np.minimum(a, b) - np.maximum(high, -1e300)))


def log1mexp(t: Array) -> Array:
    """Return log(1 - exp(-t)) for t > 0."""
    return -np.log1p(np.exp(-t) / -np.expm1(-t))


def log_union(low: Array, gap: Array, theta: Array) -> Array:
    """Return log(1 + exp(-theta gap) - exp(-theta (low + gap))), shared by Clayton and Joe."""
    return np.log1p(-np.exp(-theta * gap) * np.expm1(-theta * low))


def log_union_derivatives(low: Array, gap: Array, theta: Array) -> Derivatives:
    """Return `log_union` and its first two derivatives in theta."""
    near = np.exp(-theta * gap)
    excess = -near * np.expm1(-theta * low)
    far = low * (near - excess)
    slope = (far - gap * excess) / (1 + excess)
    curvature = (gap * gap * excess - (low + 2 * gap) * far) / (1 + excess) - slope * slope
    return np.log1p(excess), slope, curvature


def solve_increasing(
    function: Callable[..., Array], lower: Array | float, upper: Array | float, *args: Array
) -> Array:
    """Find each root of an increasing function, or the end of the bracket nearest to it."""
    root = find_root(function, (lower, upper), args=args, tolerances={"xatol": 1e-15})
    nearest_end = np.where(root.f_bracket[0] > 0, lower, upper)
    return np.where(root.status == -1, nearest_end, root.x)


def tanh_sinh(step: float) -> tuple[Unit, Array]:
    """Return nodes and weights on (0, 1) for integrands that are steep at the ends."""
    t = step * np.arange(-round(3.2 / step), round(3.2 / step) + 1)
    nodes = Unit.from_logit(np.pi * np.sinh(t))
    return nodes, step * np.pi * np.cosh(t) * nodes.p * nodes.q
