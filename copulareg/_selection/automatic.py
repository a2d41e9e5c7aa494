"""The choice that `family="auto"` makes: a short list, and then cross-validation."""

from typing import Any, NamedTuple

import numpy as np

from copulareg._arrays import Array
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._fits.rivals import (
    eta_from_tau,
    other_families,
    rough_likelihood,
    with_shapes,
)
from copulareg._selection.family import loss, try_family
from copulareg.families import BB1, Family, StudentT, get_family
from copulareg.families._fitting import is_one_sided

# Frank's family and this many others are fitted in full.
_RIVALS = 2
# A one-sided family is flat near independence and cannot cross it. It competes only if the pilot's
# tau has one sign in this share of the rows, and is at least this strong on average.
_ONE_SIGN, _WEAKEST = 0.9, 0.1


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
    rough = {
        family: rough_likelihood(pilot.data, tau, family) for family in _candidates(pilot, tau)
    }
    ranked = sorted(rough, key=lambda family: -rough[family])
    if bb1 := next((family for family in ranked if isinstance(family, BB1)), None):
        # No one share suits all data, so BB1 gets its best before it competes, and pays for that.
        shaped, gain = _best_shape(pilot, bb1, eta_from_tau(bb1, tau))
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
    data, shapes = pilot.data, with_shapes(family)
    values = [data.weights @ data.likelihood(other).value(eta) for other in shapes]
    return shapes[np.argmax(values)], float(max(values) - values[0])


def _price(family: Any) -> float:
    """Return Akaike's penalty for a shape that was chosen on the same rows."""
    return float(isinstance(family, BB1))


def _candidates(pilot: Fit, tau: Array) -> list[Family]:
    weights = pilot.data.weights
    mean = np.average(tau, weights=weights)
    has_one_side = (
        np.average(mean * tau > 0, weights=weights) >= _ONE_SIGN and abs(mean) >= _WEAKEST
    )
    others = [
        family
        for family in other_families(np.average(tau, weights=weights))
        if family.name != "frank"
    ]
    return [family for family in others if has_one_side or not is_one_sided(family)]
