"""The built-in families that compete for some data, and their likelihoods without a fit."""

from typing import Any

import numpy as np

from copulareg._arrays import Array, blocks
from copulareg._data.observations import Observations
from copulareg.families import BB1, Family, StudentT, get_family
from copulareg.families._fitting import domain_of, is_one_sided, theta_from_eta
from copulareg.families._registry import REGISTRY

# Student's degrees of freedom, and BB1's share. A family starts at the middle one.
_SHAPES: dict[Any, tuple[float, ...]] = {
    StudentT: (2, 3, 4, 5, 7, 10, 15, 30),
    BB1: (0.15, 0.3, 0.4, 0.5, 0.6, 0.7, 0.85),
}
# A curve of tau with less than this range is as good as a constant.
_FLAT = 0.05
# A one-sided family is flat near independence and cannot cross it. It competes only if a fitted tau
# has one sign in this share of the rows, and is either this strong on average, or gains this much
# log-likelihood over independence, which is five standard errors.
_ONE_SIGN, _WEAKEST, _CLEAR = 0.9, 0.1, 12.5


def default_families(sign: float) -> list[str]:
    """Name the built-in families that suit a dependence of some sign."""
    turns = ("90", "270") if sign < 0 else ("", "180")
    options = {name: turns if is_one_sided(kind()) else ("",) for name, kind in REGISTRY.items()}
    # It is so like Frank's that data can hardly tell them apart.
    del options["plackett"]
    return [name + turn for name in options for turn in options[name]]


def rivals_of(
    fitted: Family, data: Observations, tau: Array, log_likelihood: float
) -> list[Family]:
    """Return the other families that compete with a fit, each at the middle one of its shapes."""
    mean = np.average(tau, weights=data.weights)
    is_clear = abs(mean) >= _WEAKEST or log_likelihood >= _CLEAR * data.design_effect
    has_one_side = is_clear and np.average(mean * tau > 0, weights=data.weights) >= _ONE_SIGN
    each = (with_shapes(get_family(n)) for n in default_families(mean) if n != fitted.name)
    others = [shapes[(len(shapes) - 1) // 2] for shapes in each]
    return [family for family in others if has_one_side or not is_one_sided(family)]


def with_shapes(family: Family) -> list[Family]:
    kind: Any = type(family)
    return [kind(shape, rotation=family.rotation) for shape in _SHAPES.get(kind, ())] or [family]


def rough_likelihood(data: Observations, tau: Array, family: Family) -> float:
    """Return a family's log-likelihood at about a pilot's curve of tau, with no fit.

    For intervals a constant is tried too, since ties can give a wrong family a false trend.
    """
    likelihood = data.likelihood(family)

    def value(curve: Array, stretch: float) -> float:
        eta = eta_from_tau(family, np.tanh(np.exp(stretch) * np.arctanh(curve)))
        parts = blocks(len(eta))
        return float(sum(data.weights[r] @ likelihood.take(r).value(eta[r]) for r in parts))

    def best_value(curve: Array) -> float:
        """Families disagree on the tau of the same pairs, so a parabola finds each one's own."""
        low, middle, high = (value(curve, stretch) for stretch in (-0.2, 0, 0.2))
        peak = float(np.clip(0.1 * (high - low) / max(2 * middle - low - high, 1e-9), -0.8, 0.8))
        at_peak = middle + peak * (high - low) / 0.8 if abs(peak) < 0.2 else value(curve, peak)
        return max(low, middle, high, at_peak)

    curves = [tau]
    if data.has_intervals and np.ptp(tau) > _FLAT:
        curves.append(np.full(len(tau), np.average(tau, weights=data.weights)))
    return max(map(best_value, curves)) + data.marginal_log_likelihood


def eta_from_tau(family: Family, tau: Array) -> Array:
    edges = domain_of(family).edges
    etas = np.linspace(edges[0], edges[-1], 400)
    order = np.argsort(taus := family.tau(theta_from_eta(family, etas)))
    return np.interp(tau, taus[order], etas[order])
