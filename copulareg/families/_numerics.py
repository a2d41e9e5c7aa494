"""Floating-point building blocks for the families."""

from collections.abc import Callable
from itertools import accumulate
from math import comb
from typing import NamedTuple

import numpy as np
from scipy.optimize.elementwise import find_root
from scipy.special import expit

from copulareg._common import Array, Derivatives

# Stands in for an exact zero, where formulas of the form f(theta) / theta are 0 / 0.
TINY = 1e-100


class Unit(NamedTuple):
    """A probability `p` with its complement `q`, so that neither tail loses digits."""

    p: Array
    q: Array

    @classmethod
    def of(cls, p: Array) -> "Unit":
        return cls(np.maximum(p, TINY), np.maximum(1.0 - p, TINY))

    @classmethod
    def from_log(cls, log_p: Array) -> "Unit":
        return cls(np.exp(log_p), -np.expm1(log_p))

    @classmethod
    def from_logit(cls, logit: Array) -> "Unit":
        return cls(expit(logit), expit(-logit))

    def flip(self, where: Array | bool = True) -> "Unit":
        if isinstance(where, bool):
            return Unit(self.q, self.p) if where else self
        return Unit(np.where(where, self.q, self.p), np.where(where, self.p, self.q))

    def minus_log(self) -> Array:
        return np.log1p(self.q / self.p)

    def logit(self) -> Array:
        return np.log(np.maximum(self.p, 1e-300)) - np.log(np.maximum(self.q, 1e-300))


def softplus(t: Array) -> Array:
    """Return log(1 + exp(t))."""
    return np.logaddexp(0.0, t)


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


def powers(base: Array, count: int) -> list[Array]:
    """Return the powers 1 to `count` by multiplying, which is many times faster than `**`."""
    return list(accumulate([base] * count, np.multiply))


def cumulants(moments: list[Array]) -> list[Array]:
    """Turn the first raw moments into cumulants: the Taylor coefficients of a logarithm."""
    result: list[Array] = []
    for n, moment in enumerate(moments):
        result.append(moment - sum(comb(n, k) * result[k] * moments[n - 1 - k] for k in range(n)))
    return result


def solve_increasing(
    function: Callable[..., Array], lower: Array | float, upper: Array | float, *args: Array
) -> Array:
    """Find each root of an increasing function, or the end of the bracket nearest to it."""
    found = find_root(function, (lower, upper), args=args, tolerances={"xatol": 1e-15})
    nearest_end = np.where(found.f_bracket[0] > 0, lower, upper)
    return np.where(found.status == -1, nearest_end, found.x)


def tanh_sinh(step: float) -> tuple[Unit, Array]:
    """Return nodes and weights on (0, 1) for integrands that are steep at the ends."""
    t = step * np.arange(-round(3.2 / step), round(3.2 / step) + 1)
    nodes = Unit.from_logit(np.pi * np.sinh(t))
    return nodes, step * np.pi * np.cosh(t) * nodes.p * nodes.q
