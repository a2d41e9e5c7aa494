"""The choice that `family="auto"` makes: a short list, and then cross-validation."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from copulareg._arrays import Array
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._selection.family import default_families, loss, try_family
from copulareg.families import BB1, Family, StudentT, get_family
from copulareg.families._fitting import domain_of, is_one_sided, theta_from_eta

# A family with a shape competes with the first of these, and if it wins gets the best. They are
# Student's degrees of freedom, and BB1's share.
_SHAPES: dict[Any, tuple[float, ...]] = {
    StudentT: (5, 2.5, 3.5, 7, 10, 15, 30),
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
    score = partial(rough_likelihood, pilot, tau)
    ranked = sorted(_candidates(pilot, tau), key=score, reverse=True)
    rivals = [try_family(model, family, "loo", inputs) for family in ranked[:_RIVALS]]
    # A finding that Frank's fit shares is about the data. Any other counts against a family.
    shared = {finding.key for finding in frank.findings}
    clean = [trial for trial in rivals if {finding.key for finding in trial.findings} <= shared]
    best = min([frank, *clean], key=loss)
    shapes = _with_shapes(get_family(best.family))
    family = max(shapes, key=score) if shapes[1:] else shapes[0]
    names = [other.name for other in (pilot.family, *ranked)]
    return Choice(
        family,
        sorted(names[: 1 + _RIVALS]),
        sorted(names[1 + _RIVALS :]),
        best.measures["loo_log_likelihood"],
    )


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
    curves = [tau]
    if pilot.data.has_intervals and np.ptp(tau) > _FLAT:
        curves.append(np.full(len(tau), np.average(tau, weights=pilot.data.weights)))
    return max(_likelihood_near(pilot, curve, family) for curve in curves)


def _likelihood_near(pilot: Fit, tau: Array, family: Family) -> float:
    edges, data = domain_of(family).edges, pilot.data
    thetas = theta_from_eta(family, np.linspace(edges[0], edges[-1], 200))
    order = np.argsort(taus := family.tau(thetas))

    def likelihood(stretch: float) -> float:
        theta = np.interp(np.tanh(np.exp(stretch) * np.arctanh(tau)), taus[order], thetas[order])
        return float(data.weights @ family.logpdf(data.responses, theta))

    # Families disagree on the tau of the same pairs, so a parabola finds each one's own.
    low, middle, high = map(likelihood, (-0.2, 0, 0.2))
    peak = 0.1 * (high - low) / max(2 * middle - low - high, 1e-9)
    return max(low, middle, high, likelihood(min(max(peak, -0.8), 0.8)))
