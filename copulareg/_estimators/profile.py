"""A family's second parameter, by profile likelihood."""

from collections.abc import Callable
from typing import Any

from scipy.optimize import minimize_scalar

from copulareg.families import Family


def profile_shape(
    family: Family, bounds: tuple[float, float], solve: Callable[[Family, Any], Any]
) -> Family:
    """Estimate the family's second parameter, at the smoothing that a pilot fit chooses."""
    pilot = solve(family._with_shape(bounds[0] + (bounds[1] - bounds[0]) / 4), None)

    def loss(shape: float) -> float:
        return -solve(family._with_shape(shape), pilot).objective

    found = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-4})
    at_bound = [bound for bound in bounds if abs(found.x - bound) < 3e-4]
    return family._with_shape(at_bound[0] if at_bound else float(found.x))
