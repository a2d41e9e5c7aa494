"""The measures of a copula's dependence, each as one record."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from copulareg._arguments import check_choice
from copulareg._arrays import Array
from copulareg.families import Family
from copulareg.families._fitting import domain_of, theta_from_eta
from copulareg.families._spearman import spearman_from_tau

# The chance that both responses are beyond a quantile, over the chance for one. It is the measure
# of a model whose margins are cut there.
TAIL = "tail"
# This one rests on the margins too, which an estimator alone does not have.
ODDS_RATIO = "odds_ratio"


class Measure(NamedTuple):
    """A monotone function `of_eta`, given the family and any quantile at which it is cut.

    A rank correlation is also a function `of_tau`, and so follows any correction of tau. A tail
    coefficient follows the family's shape as well as eta, and a family may fix it at zero.
    """

    of_eta: Callable[[Family, Array, Any], Array]
    of_tau: Callable[[Family, Array], Array] | None = None
    is_tail_coefficient: bool = False


def rectangle_mass(family: Family, theta: Array, low: Array, high: Array) -> Array:
    """Return the chance that both responses lie between their limits, each in shape (n, 2)."""
    # A sum over the four corners would lose the digits of a small chance.
    area, mass = np.prod(high - low, axis=1), np.zeros(len(theta))
    if (rows := area > 0).any():
        mass[rows] = area[rows] * np.exp(family.logpdf(np.hstack([high, low])[rows], theta[rows]))
    return np.minimum(mass, (high - low).min(axis=1))


def tau_from_eta(family: Family, eta: Array, tail: Any = None) -> Array:
    return family.tau(theta_from_eta(family, eta))


def _tail_concentration(family: Family, eta: Array, q: float) -> Array:
    low, high = (np.full((len(eta), 2), end) for end in ((0.0, q) if q < 0.5 else (q, 1.0)))
    return rectangle_mass(family, theta_from_eta(family, eta), low, high) / min(q, 1 - q)


def _tail_coefficient(side: int) -> Measure:
    return Measure(
        lambda family, eta, _: family.tail_dependence(theta_from_eta(family, eta))[side],
        is_tail_coefficient=True,
    )


MEASURES = {
    "theta": Measure(lambda family, eta, _: theta_from_eta(family, eta)),
    "eta": Measure(lambda family, eta, _: domain_of(family).clip(eta)),
    "tau": Measure(tau_from_eta, lambda family, tau: tau),
    "spearman": Measure(
        lambda family, eta, _: spearman_from_tau(family, tau_from_eta(family, eta)),
        spearman_from_tau,
    ),
    "lower_tail": _tail_coefficient(0),
    "upper_tail": _tail_coefficient(1),
    TAIL: Measure(_tail_concentration),
}
# Those that an estimator gives.
KINDS = tuple(name for name in MEASURES if name != TAIL)


def check_kind(kind: Any) -> None:
    if isinstance(kind, str) and kind == ODDS_RATIO:
        raise ValueError(
            "The odds ratio needs the margins as well as the copula. Pass the pipeline to "
            "average or contrast, or use the predict of an Analysis."
        )
    check_choice("kind", kind, KINDS)
