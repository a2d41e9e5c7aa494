"""The choice that `family="auto"` makes: a short list, and then `select_family`."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from copulareg._arrays import Array
from copulareg._estimators.variants import fit_model, variant
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._messages import collected_warnings
from copulareg._selection.family import default_families, select_family
from copulareg.families import Family, StudentT, get_family
from copulareg.families._fitting import domain_of, is_one_sided, theta_from_eta

# Student's t competes with the first of these degrees of freedom, and if it wins gets the best.
_STUDENTS = [StudentT(df) for df in (5, 2.5, 3.5, 7, 10, 15, 30)]
# Frank's family and this many others are fitted in full.
_RIVALS = 2
# A one-sided family is flat near independence and cannot cross it. It competes only if the pilot's
# tau has one sign in this share of the rows, and is at least this strong on average.
_ONE_SIGN, _WEAKEST = 0.9, 0.1


class Choice(NamedTuple):
    """A family, the names of all that were considered, and its leave-one-out log-likelihood."""

    family: Family
    considered: list[str]
    left_out: float


def choose_family(model: Any, data: Any, y: Any, sample_weight: Any) -> Choice:
    """Return the family that suits a model best."""
    with collected_warnings():
        pilot = fit_of(fit_model(variant(model, family="frank"), data, y, sample_weight))
        tau = pilot.convert(pilot.curve.fitted(), "tau")
        score = partial(_rough_likelihood, pilot, tau)
        ranked = sorted(_candidates(pilot, tau), key=score, reverse=True)
        short = [pilot.family, *ranked[:_RIVALS]]
        options = {"families": short, "sample_weight": sample_weight, "progress": False}
        table = select_family(model, data, y, **options).table
    names = table["family"].str.split().str[0]
    # A warning that Frank's fit shares is about the data. Any other counts against a family.
    best = table["note"].isin(["", *table["note"][names == "frank"]]).idxmax()
    family = max(_STUDENTS, key=score) if names[best] == "student" else get_family(names[best])
    considered = sorted(other.name for other in (pilot.family, *ranked))
    return Choice(family, considered, table["loo_log_likelihood"][best])


def _candidates(pilot: Fit, tau: Array) -> list[Family]:
    weights = pilot.data.weights
    mean = np.average(tau, weights=weights)
    has_one_side = (
        np.average(mean * tau > 0, weights=weights) >= _ONE_SIGN and abs(mean) >= _WEAKEST
    )
    names = [name for name in default_families(pilot) if name != "frank"]
    others = [_STUDENTS[0] if name == "student" else get_family(name) for name in names]
    return [family for family in others if has_one_side or not is_one_sided(family)]


def _rough_likelihood(pilot: Fit, tau: Array, family: Family) -> float:
    """Return a family's log-likelihood at about the pilot's curve of tau, with no fit."""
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
