"""The mass that an Archimedean copula puts on a rectangle, with no difference that cancels.

Every size is passed as its logarithm, since a rectangle far from the diagonal can have a mass
of exp(-1000).
"""

import numpy as np

from copulareg._arrays import Array
from copulareg.families._numerics import log_sum, softplus

# Below exp(this), log1p(t), expm1(t) and t agree to the last digit.
_SMALL = -37.0


def log_log1p(log_t: Array) -> Array:
    """Return log(log(1 + t))."""
    return np.log(softplus(np.maximum(log_t, _SMALL))) + np.minimum(log_t - _SMALL, 0)


def log_one_less_exp(log_t: Array) -> Array:
    """Return log(1 - exp(-t))."""
    return np.log(-np.expm1(-np.exp(np.maximum(log_t, _SMALL)))) + np.minimum(log_t - _SMALL, 0)


def log_growth(log_t: Array, power: Array) -> Array:
    """Return log((1 + t)^power - 1)."""
    exponent = np.log(power) + log_log1p(log_t)
    return np.exp(exponent) + log_one_less_exp(exponent)


def log_excess(log_a: Array, log_b: Array) -> Array:
    """Return log(log((1 + a)(1 + b) / (1 + a + b)))."""
    return log_log1p(log_a + log_b - softplus(log_sum(log_a, log_b)))


def log_concavity(log_a: Array, log_b: Array, k: Array) -> Array:
    """Return log((1 + a)^k + (1 + b)^k - 1 - (1 + a + b)^k), for k up to 1.

    It is a difference of two positive terms in two ways. They stay apart in one way when a and
    b are both small, and in the other when either is large.
    """
    log_a, log_b, k = np.broadcast_arrays(np.maximum(log_a, log_b), np.minimum(log_a, log_b), k)
    stretch, first = softplus(log_a), log_growth(log_b, k)
    second = np.empty(first.shape)
    small, large = log_a < 0, ~(log_a < 0)
    a, b, power = log_a[small], log_b[small], k[small]
    second[small] = log_growth(a, power) + first[small]
    first[small] = power * (stretch[small] + softplus(b)) + log_one_less_exp(
        np.log(power) + log_excess(a, b)
    )
    second[large] = (k * stretch)[large] + log_growth((log_b - stretch)[large], k[large])
    return first + np.log(np.maximum(-np.expm1(second - first) * (k < 1), 1e-300))


def log_mass(log_x: Array, log_y: Array, log_d: Array) -> Array:
    """Return log(1 - exp(-x) - exp(-y) + exp(d - x - y)): a mass over its upper corner's C.

    Moving to the lower end of either side takes x or y from log C, and both take x + y - d.
    """
    together = np.exp(log_d) - np.exp(log_x) - np.exp(log_y) + log_one_less_exp(log_d)
    return log_sum(log_one_less_exp(log_x) + log_one_less_exp(log_y), together)
