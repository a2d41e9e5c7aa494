"""The measures of a copula's dependence, each as one record."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from copulareg._arguments import check_choice
from copulareg._arrays import Array
from copulareg.families import Family
from copulareg.families._correlations import correlation_from_tau, spearman_from_tau
from copulareg.families._fitting import domain_of, theta_from_eta

# The chance that both responses are beyond a quantile, over the chance for one. It is the measure
# of a model whose margins are cut there.
TAIL = "tail"
_GIVEN = "if the outcomes are unrelated given the covariates"


class Measure(NamedTuple):
    """A measure's `name`, a `short` one, its `label` in plots, and its `meaning` in a sentence.

    Most are a monotone function `of_eta`, given the family and any quantile at which it is cut. A
    rank correlation is also a function `of_tau`, and so follows any correction of tau. A tail
    coefficient follows the family's shape as well as eta, and a family may fix it at zero.

    The others are a function `of_cells` of two binary responses, whose chances have the shape
    (2, 2, n). They rest on the margins too. One that `is_ratio` is averaged and compared as its
    logarithm, and any other is a probability.
    """

    name: str
    short: str
    label: str
    meaning: str = ""
    of_eta: Any = None
    of_tau: Callable[[Family, Array], Array] | None = None
    is_tail_coefficient: bool = False
    of_cells: Callable[[Array], Array] | None = None
    is_ratio: bool = False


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
    name = f"{('lower', 'upper')[side]} tail dependence"
    meaning = (
        f"The {name} is the chance that one outcome is extreme when the other is, in the limit."
    )

    def of_eta(family: Family, eta: Array, _: Any) -> Array:
        return family.tail_dependence(theta_from_eta(family, eta))[side]

    return Measure(f"the {name}", name, name, meaning, of_eta, is_tail_coefficient=True)


def _correlation(
    name: str, short: str, label: str, of_tau: Callable[[Family, Array], Array]
) -> Measure:
    meaning = f"{short.capitalize()} runs from -1 to 1, and is 0 {_GIVEN}."
    return Measure(
        name, short, label, meaning, lambda f, eta, _: of_tau(f, tau_from_eta(f, eta)), of_tau
    )


def _of_table(
    short: str, meaning: str, of_cells: Callable[[Array], Array], is_ratio: bool
) -> Measure:
    return Measure(f"the {short}", short, short, meaning, of_cells=of_cells, is_ratio=is_ratio)


MEASURES = {
    "theta": Measure(
        "the copula's parameter",
        "theta",
        "copula parameter θ",
        of_eta=lambda f, eta, _: theta_from_eta(f, eta),
    ),
    "eta": Measure(
        "the calibration function",
        "eta",
        "calibration function η",
        of_eta=lambda f, eta, _: domain_of(f).clip(eta),
    ),
    "tau": _correlation("Kendall's tau", "tau", "Kendall's τ", lambda _, tau: tau),
    "spearman": _correlation("Spearman's rho", "rho", "Spearman's ρ", spearman_from_tau),
    "correlation": _correlation(
        "the correlation of the normal scores", "correlation", "correlation", correlation_from_tau
    ),
    "lower_tail": _tail_coefficient(0),
    "upper_tail": _tail_coefficient(1),
    TAIL: Measure(
        "the tail concentration",
        "tail concentration",
        "tail concentration",
        of_eta=_tail_concentration,
    ),
    "odds_ratio": _of_table(
        "odds ratio",
        f"The odds ratio is 1 {_GIVEN}.",
        lambda p: p[0, 0] * p[1, 1] / (p[0, 1] * p[1, 0]),
        True,
    ),
    "relative_risk": _of_table(
        "relative risk",
        f"The relative risk is the chance of both outcomes over the product of their chances. It "
        f"is 1 {_GIVEN}.",
        lambda p: p[1, 1] / (p[1].sum(axis=0) * p[:, 1].sum(axis=0)),
        True,
    ),
    "casewise": _of_table(
        "casewise concordance",
        "The casewise concordance is the chance that a case's partner is a case too. A case has "
        "the higher of the two values.",
        lambda p: 2 * p[1, 1] / (p[1].sum(axis=0) + p[:, 1].sum(axis=0)),
        False,
    ),
}
# These need the margins, and an estimator alone gives the others.
CELL_KINDS = tuple(kind for kind, measure in MEASURES.items() if measure.of_cells)
KINDS = tuple(kind for kind in MEASURES if kind not in (TAIL, *CELL_KINDS))


def check_kind(kind: Any, also: tuple[str, ...] = ()) -> None:
    if isinstance(kind, str) and kind in CELL_KINDS and kind not in also:
        raise ValueError(
            f"The {MEASURES[kind].short} needs the margins as well as the copula. Pass the "
            "pipeline to average or contrast, or use the predict of an Analysis."
        )
    check_choice("kind", kind, (*KINDS, *also))
