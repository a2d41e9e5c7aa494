"""Fitted tails, which carry a margin beyond its most extreme rows.

Each row's excess over its own high quantile is divided by its own spread there. Those excesses
share one generalised Pareto law, which takes over from the ranks in the outermost 2%. So covariates
act on the far tail as a location and a scale, whatever they do in the middle.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._design.sums import ScoreBlock
from copulareg._formula.rows import Rows
from copulareg._inference.uncertainty import Influence
from copulareg._margins.cut import CutMargin
from copulareg._margins.margin import EDGE, AdaptedMargin, Margin
from copulareg._margins.solvers.pareto import (
    LEAST_SHAPE,
    beyond,
    excess_at,
    fit_pareto,
    hazard_at,
    pareto_influence,
    shape_of,
)

# A tail is fitted to this many times the root of the rows, which is 5% of 2,000, or to at most this
# share of them. Its bias then falls as they grow. It needs this many distinct values.
_ROOTS_OF_THE_ROWS, _MOST_FITTED, _FEWEST_VALUES = 2.2, 0.25, 10
_TAKEN_OVER = 0.02
# A value with this many times the usual weight of the tail's values is an atom, and keeps its mass.
_ATOM = 2.5
# Shares and percentages end here, if their tail has a lower xi than a normal sample's would.
_ROUND_BOUNDS, _BOUNDED_SHAPE = (1.0, 100.0), -0.3


class Start(NamedTuple):
    """At each row, the signed `value` at which a tail starts, its `spread`, and the `hazard` from
    the threshold of the fit to there. A row `is_blind` if so much of it lies past the record that
    its own threshold and spread are unknown.
    """

    value: Array
    spread: Array
    hazard: Array
    is_blind: Array


@dataclass(frozen=True)
class Tail:
    """The upper tail of `sign` times the response of the `fitted` margin, over its outer `share`.

    Signed values never pass `bound`. A finite one is moved to infinity by -log(bound - value). The
    tail starts within `limits`: not before an atom, and not beyond what the margin knows.
    """

    fitted: Margin
    sign: int
    bound: float
    share: float
    limits: tuple[float, float]
    design_effect: float
    least_spread: float = 0.0

    def stretched(self, signed: Array) -> Array:
        with np.errstate(divide="ignore"):
            return signed if np.isinf(self.bound) else -np.log(np.maximum(self.bound - signed, 0))

    def restored(self, stretched: Array) -> Array:
        return stretched if np.isinf(self.bound) else self.bound - np.exp(-stretched)

    def outer(self, u: Array) -> Array:
        """Turn a distribution function into the chance of this side, or back."""
        return 1 - u if self.sign > 0 else u

    def chance(self, margin: Margin, rows: Rows, signed: Array) -> Array:
        """Return the chance of lying strictly beyond some signed values."""
        values = signed if self.sign > 0 else np.nextafter(-signed, -np.inf)
        return self.outer(margin.cdf(rows, values))

    def threshold(self, rows: Rows) -> tuple[Array, Array]:
        """Return each row's stretched threshold, and its distance from a more central quantile."""
        shares = self.share, min(5 * self.share, 0.5)
        outer, inner = (self.stretched(self._quantile(rows, share)) for share in shares)
        return outer, np.maximum(outer - inner, self.least_spread)

    def excesses(self) -> Array:
        data = self.fitted.data
        threshold, spread = self.threshold(data.rows.remembering())
        return (self.stretched(self.sign * data.ends[0][:, 0]) - threshold) / spread

    def start(self, rows: Rows) -> Start:
        """It depends on the fit alone, so the last one is kept for the next draw."""
        if (last := self._last_start[0]) and last[0].has_columns_of(rows):
            return last[1]
        rows = rows if rows.matrices is not None else rows.remembering()
        value = np.maximum(self._quantile(rows, min(_TAKEN_OVER, self.share)), self.limits[0])
        chance = self.chance(self.fitted, rows, value)
        hazard = np.log(self.share / np.clip(chance, EDGE, self.share))
        is_blind = (chance > max(2 * self.share, 0.1)) & self.fitted.has_cells
        start = Start(value, self.threshold(rows)[1], hazard, is_blind)
        self._last_start[0] = replace(rows, matrices=None), start
        return start

    @cached_property
    def _last_start(self) -> list[tuple[Rows, Start] | None]:
        return [None]

    def _quantile(self, rows: Rows, share: float) -> Array:
        u = self.outer(np.full(len(rows), share))
        return np.minimum(self.sign * self.fitted.quantile(rows, u), self.limits[1])


@dataclass(frozen=True)
class ParetoMargin(AdaptedMargin):
    """The `first` margin with `tails`, whose `laws` have shape (tails, 2), or (tails, 2, n).

    It is for answers on the data's scale. Its `cell` still goes by ranks, as the copula's fit did.
    """

    tails: tuple[Tail, ...]
    laws: Array

    def cell(self, rows: Rows, low: Array, high: Array) -> Array:
        return self.first.cell(rows, low, high)

    def cdf(self, rows: Rows, values: Array) -> Array:
        u = self.first.cdf(rows, values)
        for tail, law in zip(self.tails, self.laws, strict=True):
            if (hazard := self._hazard(tail, law, rows, values)).any():
                chance = tail.chance(self.first, rows, tail.start(rows).value) * np.exp(-hazard)
                u = np.where(hazard > 0, tail.outer(chance), u)
        return u if self.has_cells or self.is_whole else np.clip(u, EDGE, 1 - EDGE)

    def point(self, rows: Rows, values: Array) -> Array:
        hazards = [
            self._hazard(t, law, rows, values) for t, law in zip(self.tails, self.laws, strict=True)
        ]
        if not np.any(hazards):
            return self.cell(rows, values, values)
        in_tail = np.clip(self.cdf(rows, values), EDGE, 1 - EDGE)
        return np.where(
            np.any(hazards, axis=0)[:, None], in_tail[:, None], self.cell(rows, values, values)
        )

    def quantile(self, rows: Rows, u: Array) -> Array:
        rows = rows if rows.matrices is not None else rows.remembering()
        values = self.first.quantile(rows, u)
        for tail, law in zip(self.tails, self.laws, strict=True):
            if (tail.sign * values < (start := tail.start(rows)).value).all():
                continue
            chance = np.maximum(tail.chance(self.first, rows, start.value), EDGE)
            hazard = np.maximum(np.log(chance / np.maximum(tail.outer(u), EDGE)), 0)
            excess = start.spread * excess_at(hazard, beyond(start.hazard, law))
            far = tail.restored(tail.stretched(start.value) + excess)
            far = np.minimum(np.ceil(far), tail.bound - 1) if self.is_whole else far
            values = tail.sign * np.where(
                hazard > 0, far, np.minimum(tail.sign * values, start.value)
            )
        return values

    def is_past_record(self, rows: Rows, values: Array, is_upper: bool) -> Array:
        """A tail with xi < 0 has an end, which is no more a bound than a record is."""
        for tail, law in zip(self.tails, self.laws, strict=True):
            if (tail.sign > 0) == is_upper:
                is_past_zero = (tail.bound == 0) & (values <= 0)
                hazard = self._hazard(tail, law, rows, values)
                return (np.isinf(hazard) | (hazard > 0) & tail.start(rows).is_blind) & ~is_past_zero
        return self.first.is_past_record(rows, values, is_upper)

    def _hazard(self, tail: Tail, law: Array, rows: Rows, values: Array) -> Array:
        """Return -log of the chance of passing the values, once the tail has started."""
        start = tail.start(rows)
        # To be at most a whole number is to be below the next.
        signed = tail.sign * (np.floor(values) + (tail.sign < 0) if self.is_whole else values)
        if (signed <= start.value).all():
            return np.zeros(len(rows))
        excess = np.maximum(tail.stretched(signed) - tail.stretched(start.value), 0)
        return hazard_at(excess / start.spread, beyond(start.hazard, law))

    @property
    def parameters(self) -> Array:
        return np.r_[self.first.parameters, self.laws.ravel()]

    def with_parameters(self, parameters: Array) -> Self:
        first, laws = np.split(parameters, [-self.laws.size])
        return replace(self, first=self.first.with_parameters(first), laws=laws.reshape(-1, 2))

    def influence(self) -> Influence:
        joint = self.first.influence()
        for tail, law in zip(self.tails, self.laws, strict=True):
            own = pareto_influence(tail.excesses(), self.data.weights, law, tail.design_effect)
            joint = joint.then(own)
        return joint


def with_pareto_tails(margin: Margin) -> Margin:
    """Give a margin that rests on ranks each tail that has many values and ends in no atom."""
    data, (response,) = margin.data, margin.data.terms.responses
    if (
        not margin.innermost.is_ranked
        or isinstance(margin, CutMargin)
        or response.is_censored
        or data.responses.is_missing.any()
        or data.recipe.is_factor(response)
    ):
        return margin
    values = data.ends[0][:, 0]
    is_positive = response.is_column and values.min() > 0
    # A count that reaches 0 ends there, however few rows do.
    is_floored = margin.is_whole and values.min() == 0
    lower = None if is_floored else _fit_tail(margin, -1, 0.0 if is_positive else np.inf)
    upper = _fit_tail(margin, 1, np.inf)
    if upper and is_positive and not margin.is_whole and _ends_abruptly(upper[0]):
        reach = (values.max() - np.quantile(values, 1 - upper[0].share)) / 2
        bounds = [bound for bound in _ROUND_BOUNDS if 0 < bound - values.max() < reach]
        upper = _fit_tail(margin, 1, bounds[0]) if bounds else upper
    if not (fitted := [side for side in (lower, upper) if side]):
        return margin
    tails, laws = zip(*fitted, strict=True)
    return ParetoMargin(data, margin, tails, np.array(laws))


def _ends_abruptly(tail: Tail) -> bool:
    excesses, weights = tail.excesses(), tail.fitted.data.weights
    law = fit_pareto(excesses[excesses > 0], weights[excesses > 0], LEAST_SHAPE)
    return bool(shape_of(law) < _BOUNDED_SHAPE)


def _design_effect(data: Observations, is_outer: Array) -> float:
    """Return how many extreme rows tell as much as one, since they may come in clusters."""
    block = ScoreBlock.of_vector(is_outer - np.average(is_outer, weights=data.weights))
    return max(data.design.effect(block).ratio, 1.0)


def _fit_tail(margin: Margin, sign: int, bound: float) -> tuple[Tail, Array] | None:
    data, weights = margin.data, margin.data.weights
    distinct, position, ties = np.unique(
        -sign * data.ends[0][:, 0], return_inverse=True, return_counts=True
    )
    # From the outermost value inwards.
    distinct, masses = -distinct, np.bincount(position, weights)
    effect = _design_effect(data, np.cumsum(masses)[position] < _TAKEN_OVER * 5 * masses.sum())
    share = min(_ROOTS_OF_THE_ROWS * np.sqrt(effect / weights.sum()), _MOST_FITTED)
    count = int(np.cumsum(masses).searchsorted(share * masses.sum()))
    if count < _FEWEST_VALUES:
        return None
    is_atom = (masses > _ATOM * np.median(masses[:count])) & ((ties > 1) | (weights % 1 == 0).all())
    if is_atom[0]:
        return None
    atom = distinct[is_atom.argmax()] if is_atom.any() and margin.has_cells else -np.inf
    # A location and a scale can be carried past the records, though not past a bound.
    last = distinct[1] if margin.has_cells or np.isfinite(bound) else np.inf
    tail = Tail(margin, sign, bound, share, (atom, last), effect)
    spreads = tail.threshold(data.rows.remembering())[1]
    tail = replace(tail, least_spread=np.average(spreads, weights=weights) / 10)
    excesses = tail.excesses() if tail.least_spread > 0 else np.zeros(1)
    if np.count_nonzero(excesses > 0) < _FEWEST_VALUES:
        return None
    return tail, fit_pareto(excesses[excesses > 0], weights[excesses > 0] / effect)
