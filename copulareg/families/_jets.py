"""Exact first and second derivatives of a formula in one variable, by forward differentiation."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from copulareg._arrays import Array, Derivatives
from copulareg.families._numerics import softplus


class Jet(NDArrayOperatorsMixin):
    """A `value` with its `slope` and `curvature`, which NumPy's functions carry along."""

    def __init__(self, value: Any, slope: Any, curvature: Any) -> None:
        self.value, self.slope, self.curvature = value, slope, curvature

    def __array_ufunc__(self, function: np.ufunc, method: str, *inputs: Any) -> "Jet":
        return _RULES[function](*inputs)

    def then(self, value: Array, first: Array, second: Array) -> "Jet":
        """Apply the chain rule for a function with this value and these two derivatives."""
        return Jet(value, first * self.slope, first * self.curvature + second * self.slope**2)


def differentiated(function: Callable[[Any], Any], x: Array) -> Derivatives:
    """Return a function and its first two derivatives at x."""
    jet = function(Jet(x, 1.0, 0.0))
    return jet.value, jet.slope, jet.curvature


def _add(a: Any, b: Any) -> Jet:
    a, b = (a, b) if isinstance(a, Jet) else (b, a)
    if not isinstance(b, Jet):
        return Jet(a.value + b, a.slope, a.curvature)
    return Jet(a.value + b.value, a.slope + b.slope, a.curvature + b.curvature)


def _subtract(a: Any, b: Any) -> Jet:
    if isinstance(a, Jet) and isinstance(b, Jet):
        return Jet(a.value - b.value, a.slope - b.slope, a.curvature - b.curvature)
    return _add(a, -b)


def _multiply(a: Any, b: Any) -> Jet:
    a, b = (a, b) if isinstance(a, Jet) else (b, a)
    if not isinstance(b, Jet):
        return Jet(a.value * b, a.slope * b, a.curvature * b)
    curvature = a.curvature * b.value + 2 * a.slope * b.slope + a.value * b.curvature
    return Jet(a.value * b.value, a.slope * b.value + a.value * b.slope, curvature)


def _reciprocal(a: Any) -> Any:
    if not isinstance(a, Jet):
        return 1 / a
    value, rate = 1 / a.value, a.slope / a.value
    return Jet(value, -value * rate, value * (2 * rate * rate - a.curvature * value))


def _logarithm(a: Jet, value: Array, argument: Array) -> Jet:
    rate = a.slope / argument
    return Jet(value, rate, a.curvature / argument - rate * rate)


def _exponential(a: Jet, less_one: bool) -> Jet:
    growth = np.exp(a.value)
    return a.then(np.expm1(a.value) if less_one else growth, growth, growth)


def _log_add_exp(constant: float, a: Jet) -> Jet:
    value = constant + softplus(a.value - constant)
    share = np.exp(a.value - value)
    return a.then(value, share, share * (1 - share))


_RULES: dict[np.ufunc, Callable[..., Jet]] = {
    np.add: _add,
    np.subtract: _subtract,
    np.negative: lambda a: Jet(-a.value, -a.slope, -a.curvature),
    np.multiply: _multiply,
    np.divide: lambda a, b: _multiply(a, _reciprocal(b)),
    np.log: lambda a: _logarithm(a, np.log(a.value), a.value),
    np.log1p: lambda a: _logarithm(a, np.log1p(a.value), 1 + a.value),
    np.exp: lambda a: _exponential(a, False),
    np.expm1: lambda a: _exponential(a, True),
    np.logaddexp: _log_add_exp,
}
