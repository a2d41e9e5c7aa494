"""The choice that `family="auto"` makes: a short list, and then cross-validation."""

from functools import cache
from typing import Any, NamedTuple

from copulareg._arrays import Array
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._fits.rivals import (
    eta_from_tau,
    rivals_of,
    rough_likelihood,
    with_shapes,
)
from copulareg._selection.family import loss, try_family
from copulareg.families import BB1, Family, StudentT, get_family

# Frank's family and this many others are fitted in full.
_RIVALS = 2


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
    others = rivals_of(pilot.family, pilot.data, tau, pilot.log_likelihood)
    rough = {family: rough_likelihood(pilot.data, tau, family) for family in others}
    ranked = sorted(rough, key=lambda family: -rough[family])
    # No one shape suits all data, so a family gets its best before it competes, and pays for that.
    for kind in (BB1, StudentT):
        if first := next((family for family in ranked if isinstance(family, kind)), None):
            shaped, gain = _best_shape(pilot, first, eta_from_tau(first, tau))
            rough[shaped] = rough.pop(first) + gain - _price(shaped)
    ranked = sorted(rough, key=lambda family: -rough[family])
    rivals = [try_family(model, family, "loo", inputs) for family in ranked[:_RIVALS]]
    # A finding that Frank's fit shares is about the data. Any other counts against a family.
    shared = {finding.key for finding in frank.findings}
    clean = [trial for trial in rivals if {finding.key for finding in trial.findings} <= shared]
    best = min([frank, *clean], key=lambda trial: loss(trial) + _price(trial.family))
    family = get_family(best.family)
    names = [other.name for other in (pilot.family, *ranked)]
    return Choice(
        family,
        sorted(names[: 1 + _RIVALS]),
        sorted(names[1 + _RIVALS :]),
        best.measures["loo_log_likelihood"],
    )


def _best_shape(pilot: Fit, family: Family, eta: Array) -> tuple[Family, float]:
    """Climb to the family's best shape, and return its gain. No shape changes the tau of an eta."""
    data, shapes = pilot.data, with_shapes(family)

    @cache
    def value(k: int) -> float:
        return float(data.weights @ data.likelihood(shapes[k]).value(eta))

    best = start = shapes.index(family)
    for step in (1, -1):
        while 0 <= best + step < len(shapes) and value(best + step) > value(best):
            best += step
    return shapes[best], value(best) - value(start)


def _price(family: Any) -> float:
    """Return Akaike's penalty for a shape that was chosen on the same rows."""
    return float(isinstance(family, BB1 | StudentT))
