"""The choice that `family="auto"` makes: a short list, and then cross-validation."""

from typing import Any, NamedTuple

import numpy as np

from copulareg._arrays import Array, blocks
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._selection.family import default_families, loss, try_family
from copulareg.families import BB1, Family, StudentT, get_family
from copulareg.families._fitting import domain_of, is_one_sided, theta_from_eta

# A family with a shape competes with the first of these, and then gets the best. They are
# Student's degrees of freedom, and BB1's share.
_SHAPES: dict[Any, tuple[float, ...]] = {
    StudentT: (5, 2, 3, 4, 7, 10, 15, 30),
    BB1: (0.5, 0.15, 0.3, 0.4, 0.6, 0.7, 0.85),
}
# Frank's family and this many others are fitted in full.
_RIVALS = 2
# A one-sided family is flat near independence and cannot cross it. It competes only if the pilot's
# tau has one sign in this share of the rows, and is at least this strong on average.
_ONE_SIGN, _WEAKEST = 0.9, 0.1
# A curve of tau with less than this range is as good as a constant.
_FLAT = 0.05


class Choice(NamedTuple):
    """A family and its leave-one-out log-likelihood.

    Some others were `cross_validated` with it, and the rest were `screened` out before that.
    """

    family: Family
    cross_validated: list[str]
    screened: list[str]
    left_out: float


def choose_family(model: Any, data: Any, y: Any, sample_weight: Any) -> Choice:
    """Return the family that suits a model best."""
    inputs = data, y, sample_weight
    frank = try_family(model, get_family("frank"), "loo", inputs)
    if frank.has_failed:
        raise frank.fitted
    pilot = fit_of(frank.fitted)
    tau = pilot.convert(pilot.curve.fitted(), "tau")
    rough = {family: rough_likelihood(pilot, tau, family) for family in _candidates(pilot, tau)}
    ranked = sorted(rough, key=lambda family: -rough[family])
    if bb1 := next((family for family in ranked if isinstance(family, BB1)), None):
        # No one share suits all data, so BB1 gets its best before it competes, and pays for that.
        shaped, gain = _best_shape(pilot, bb1, _eta_at(bb1, tau))
        rough[shaped] = rough.pop(bb1) + gain - _price(shaped)
        ranked = sorted(rough, key=lambda family: -rough[family])
    rivals = [try_family(model, family, "loo", inputs) for family in ranked[:_RIVALS]]
    # A finding that Frank's fit shares is about the data. Any other counts against a family.
    shared = {finding.key for finding in frank.findings}
    clean = [trial for trial in rivals if {finding.key for finding in trial.findings} <= shared]
    best = min([frank, *clean], key=lambda trial: loss(trial) + _price(trial.family))
    family = get_family(best.family)
    if isinstance(family, StudentT):
        family = _best_shape(pilot, family, fit_of(best.fitted).curve.fitted())[0]
    names = [other.name for other in (pilot.family, *ranked)]
    return Choice(
        family,
        sorted(names[: 1 + _RIVALS]),
        sorted(names[1 + _RIVALS :]),
        best.measures["loo_log_likelihood"],
    )


def _best_shape(pilot: Fit, family: Family, eta: Array) -> tuple[Family, float]:
    """Return the family at its best shape, and its gain. No shape changes the tau of an eta."""
    data, shapes = pilot.data, _with_shapes(family)
    values = [data.weights @ data.likelihood(other).value(eta) for other in shapes]
    return shapes[np.argmax(values)], float(max(values) - values[0])


def _price(family: Any) -> float:
    """Return Akaike's penalty for a shape that was chosen on the same rows."""
    return float(isinstance(family, BB1))


def _eta_at(family: Family, tau: Array) -> Array:
    edges = domain_of(family).edges
    etas = np.linspace(edges[0], edges[-1], 400)
    order = np.argsort(taus := family.tau(theta_from_eta(family, etas)))
    return np.interp(tau, taus[order], etas[order])


def _candidates(pilot: Fit, tau: Array) -> list[Family]:
    weights = pilot.data.weights
    mean = np.average(tau, weights=weights)
    has_one_side = (
        np.average(mean * tau > 0, weights=weights) >= _ONE_SIGN and abs(mean) >= _WEAKEST
    )
    others = [family for family in other_families(pilot) if family.name != "frank"]
    return [family for family in others if has_one_side or not is_one_sided(family)]


def other_families(fit: Fit) -> list[Family]:
    """Return the built-in families that suit the sign of a fit's dependence."""
    return [_with_shapes(get_family(name))[0] for name in default_families(fit)]


def _with_shapes(family: Family) -> list[Family]:
    kind: Any = type(family)
    return [kind(shape, rotation=family.rotation) for shape in _SHAPES.get(kind, ())] or [family]


def rough_likelihood(pilot: Fit, tau: Array, family: Family) -> float:
    """Return a family's log-likelihood at about the pilot's curve of tau, with no fit.

    For intervals a constant is tried too, since ties can give a wrong family a false trend.
    """
    data, likelihood = pilot.data, pilot.data.likelihood(family)

    def value(curve: Array, stretch: float) -> float:
        eta = _eta_at(family, np.tanh(np.exp(stretch) * np.arctanh(curve)))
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
    return max(map(best_value, curves))
