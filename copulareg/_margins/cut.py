"""A response cut in two at one conditional quantile, for a question about one tail."""

import numbers
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array
from copulareg._curves.penalised import fit_penalised
from copulareg._findings import collected_findings
from copulareg._formula.basis import Basis
from copulareg._formula.rows import Rows
from copulareg._margins.basis import margin_basis
from copulareg._margins.margin import AdaptedMargin, FixedMargin, Margin
from copulareg._margins.solvers.quantile import QuantileLikelihood
from copulareg._messages import brief

# A weak prior: no column should move the quantile by much more than this, in normal scores.
_PRIOR_DEVIATION = 0.5
# An atom may move a row's cut by this share of the tail, in at most this share of the rows. That is
# also the most of a tail that censoring may hide.
_LARGEST_MOVE, _MOST_ROWS = 0.5, 0.1
FEWEST_EXTREMES = 10


@dataclass(frozen=True)
class CutMargin(AdaptedMargin, FixedMargin):
    """A row says only on which side of its `q` quantile it lies.

    That quantile is fitted directly, as z_q + X beta in the normal scores of the `first` margin. No
    answer on the data's scale is left, and the copula's score allows for its error.
    """

    basis: Basis
    beta: Array
    q: float

    @property
    def has_cells(self) -> bool:
        return True

    def cell(self, rows: Rows, low: Array, high: Array) -> Array:
        cut = self.cut(rows)
        is_below = self.first.cell(rows, low, high).mean(axis=1) <= cut
        chance = self.chance_below(rows, cut)
        return np.where(is_below, [chance, 0 * chance], [1 + 0 * chance, chance]).T

    def cut(self, rows: Rows) -> Array:
        """Return the quantile on the first margin's uniform scale."""
        return ndtr(ndtri(self.q) + self.basis.apply(self.data.recipe, rows, self.beta))

    def chance_below(self, rows: Rows, cut: Array) -> Array:
        """Return q, except where the cut falls in an atom, and so moves to its nearer end."""
        if not self.first.has_cells:
            return np.full(len(cut), self.q)
        value = np.clip(self.first.quantile(rows, cut), *self.first.seen_range)
        high, low = self.first.cell(rows, value, value).T
        end = np.where((high + low) / 2 <= cut, high, low)
        moved = np.clip(ndtr(ndtri(self.q) + ndtri(end) - ndtri(cut)), 1e-9, 1 - 1e-9)
        return np.where(high > low, moved, self.q)

    def cdf(self, rows: Rows, values: Array) -> Array:
        self._refuse()

    def quantile(self, rows: Rows, u: Array) -> Array:
        self._refuse()

    def point(self, rows: Rows, values: Array) -> Array:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise ValueError(
            f"A model with tail={self.q:g} knows only which side of that quantile a response is "
            "on, so it has no probabilities, quantiles or draws. Fit it again without tail."
        )


def check_tail(tail: Any) -> None:
    if tail is not None and not (
        isinstance(tail, numbers.Real) and 0 < float(tail) < 1 and tail != 0.5
    ):
        raise ValueError(
            "tail must be a quantile between 0 and 1, such as 0.1 for the lower tail or 0.9 for "
            f"the upper, and not 0.5; got {brief(tail)}."
        )


def cut_at(first: Margin, q: float | None) -> Margin:
    """Return the margin cut at its q quantile, or as it is for None."""
    if q is None:
        return first
    data, cells, weights = first.data, first.training_cells(), first.data.weights
    if (expected := data.n_obs * min(q, 1 - q)) < FEWEST_EXTREMES:
        raise ValueError(
            f"Too few extremes: tail={q:g} leaves about {expected:.0f} of {data.n_obs:g} rows in "
            "each response's tail. Choose a tail nearer to 0.5."
        )
    _check_censoring(first, cells, q)
    # The first margin has reported anything about these columns.
    with collected_findings():
        basis, matrix, penalties = margin_basis(data, pooled=True)
    likelihood = QuantileLikelihood.of(cells, q, weights.sum(), basis.size)
    slopes = likelihood.derivatives(np.zeros(len(weights)))[1]
    design_effect = data.design.smoothing_effect(matrix, basis.splines, lambda: slopes[:, None])
    prior = (np.abs(matrix).max(axis=0) / _PRIOR_DEVIATION) ** 2 * ~np.any(
        [np.zeros(basis.size), *penalties], axis=0
    )
    options: Any = {"start": np.zeros(basis.size), "prior": prior, "design_effect": design_effect}
    beta = fit_penalised(likelihood, matrix, weights, penalties, **options).beta
    margin = CutMargin(data, first, basis, beta, float(q))
    _check_atoms(margin)
    return margin


def _check_censoring(first: Margin, cells: Array, q: float) -> None:
    (low, high), weights = first.data.ends, first.data.weights
    is_hidden = (low != high)[:, 0] & (cells[:, -1] < q) & (cells[:, 0] > q)
    if (share := np.average(is_hidden, weights=weights)) > _MOST_ROWS * min(q, 1 - q):
        raise ValueError(
            f"Censoring hides which side of its {q:g} quantile {first.data.response_names[0]} is "
            f"on in {share:.1%} of the rows, so that tail cannot be asked about. Leave out tail, "
            "or choose one that the censoring spares."
        )


def _check_atoms(margin: CutMargin) -> None:
    data, q = margin.data, margin.q
    moves = np.abs(margin.chance_below(data.rows, margin.cut(data.rows)) - q)
    if np.average(moves > _LARGEST_MOVE * min(q, 1 - q), weights=data.weights) > _MOST_ROWS:
        raise ValueError(
            f"The {q:g} quantile of {brief(data.response_names[0])} falls inside an atom: a tied "
            "value that many rows share, such as zero. No row is then more extreme than another "
            "there. Choose a tail beyond the ties. Or cut the responses at values of your own, and "
            "analyse those two binary columns without tail."
        )
