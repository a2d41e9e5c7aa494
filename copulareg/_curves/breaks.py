"""The search for the breaks of step(x): their places, their number and their profile likelihood.

Between two breaks, eta is the fit of the other terms plus a level. On a grid of levels m, let
C[i, m] be the log-likelihood of the rows before the i-th value of x. A stretch from i to j then has
the profile likelihood max_m (C[j, m] - C[i, m]), and dynamic programming finds the best stretches.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np

from copulareg._arrays import Array, thinned
from copulareg._curves.curve import Solver
from copulareg._curves.effects import TERM_RESAMPLES
from copulareg._curves.linear import LinearCurve, linear_solver
from copulareg._data.observations import Observations
from copulareg._design.sums import ScoreBlock
from copulareg._findings import collected_findings
from copulareg._formula.limits import MAX_BREAKS
from copulareg._formula.rewrite import terms_of
from copulareg._formula.terms import Expression
from copulareg._inference.directions import Departures
from copulareg._inference.score_test import score_test
from copulareg._messages import brief, counted
from copulareg.families import Family
from copulareg.families._fitting import domain_of

# A stretch has at least this many rows, and this share of all. A shorter one fits a few outliers.
_FEWEST_ROWS, SMALLEST_SHARE = 20, 0.05
# The levels are spaced as sinh, from this share of what one row can detect up to the whole domain.
_N_LEVELS, _FINEST = 81, 0.01
# Breaks are sought among at most this many values, evenly spread.
_MOST_PLACES = 50_000
# The test tries this many thresholds and, for several breaks, the windows between this many.
_N_THRESHOLDS, _N_WINDOW_ENDS = 37, 9
# With k="auto", the dispersion is measured beside this many breaks. If none is clear, one is still
# found where the test rejects at this level.
_PILOT_BREAKS, _LEVEL = 4, 0.05


class Breaks(NamedTuple):
    """Some positions among the `Places`, and what they `gain` in log-likelihood."""

    places: Array
    gain: float


@dataclass(frozen=True)
class Places:
    """The `values` of x at which a stretch may start, and the number of rows `before` each.

    `before` has one more entry, for all the rows, and `member` is each row's last such value.
    """

    values: Array
    member: Array
    before: Array

    @classmethod
    def of(cls, data: Observations, step: Expression) -> Self:
        x = data.rows.columns[step.variables[0]]
        values = thinned(np.unique(x), _MOST_PLACES)
        member = values.searchsorted(x, "right") - 1
        return cls(values, member, np.r_[0, np.bincount(member, data.rows.counts).cumsum()])

    @property
    def shortest(self) -> float:
        return max(_FEWEST_ROWS, np.ceil(SMALLEST_SHARE * self.before[-1]))

    def between(self, start: int, stop: int) -> Array:
        """Return the places that leave enough rows on each side, within a stretch."""
        room = np.minimum(self.before - self.before[start], self.before[stop] - self.before)
        return np.flatnonzero(room >= self.shortest)

    def spread(self, count: int) -> Array:
        """Return some of all those places, with about as many rows between each two."""
        inner = self.between(0, -1)
        shares = np.linspace(self.before[inner[0]], self.before[inner[-1]], count)
        return np.unique(self.before.searchsorted(shares))

    def running_likelihood(self, data: Observations, family: Family, eta: Array) -> Array:
        """Return C, for levels that are added to `eta`."""
        domain, likelihood = domain_of(family), data.likelihood(family)
        finest = _FINEST * domain.unit
        reach = np.arcsinh((domain.upper - domain.lower) / finest)
        levels = finest * np.sinh(np.linspace(-reach, reach, _N_LEVELS))
        terms = (data.weights * likelihood.value(domain.clip(eta + m)) for m in levels)
        # A floor keeps one impossible row from taking all the digits of the sums after it.
        sums = [np.bincount(self.member + 1, np.maximum(each, -1e6)) for each in terms]
        return np.cumsum(sums, axis=1).T

    def best_breaks(self, curve: LinearCurve, eta: Array, most: int) -> list[Breaks]:
        """Return the best break, the best two, and so on up to `most`, as far as the rows allow.

        If F is the best likelihood up to each place, then with one more stretch it is
        max_m (C[j, m] + max_i (F[i] - C[i, m])), where i leaves that stretch enough rows.
        """
        running = self.running_likelihood(curve.data, curve.family, eta)
        latest = self.before.searchsorted(self.before - self.shortest, "right") - 1
        best, found = [np.where(self.before == 0, 0.0, -np.inf)], []
        for _ in range(most + 1):
            start = np.maximum.accumulate(best[-1][:, None] - running)[latest]
            best.append(np.where(latest < 0, -np.inf, (running + start).max(axis=1)))
        for count in (k for k in range(1, most + 1) if np.isfinite(best[k + 1][-1])):
            ends = [len(self.values)]
            for earlier in best[count:0:-1]:
                totals = earlier + (running[ends[-1]] - running).max(axis=1)
                ends.append(int(totals[: latest[ends[-1]] + 1].argmax()))
            found.append(Breaks(np.array(ends[:0:-1]), best[count + 1][-1] - best[1][-1]))
        return found


def state_of(data: Observations, step: Expression) -> dict[str, Any]:
    """Return a step's `breaks`, with `is_found` and `is_clear`."""
    return data.recipe.states[step.label][step.code]


def jumps(data: Observations, step: Expression, order: Array | slice = slice(None)) -> Departures:
    """Return the indicators over which the test of a step takes its maximum."""
    places = Places.of(data, step)
    ranges = [(start, np.inf) for start in places.spread(_N_THRESHOLDS)]
    if step.n_breaks != 1:
        ranges += combinations(places.spread(_N_WINDOW_ENDS), 2)
    (starts, stops), member = np.transpose(ranges), places.member[order, None]
    return Departures(
        lambda rows: 1.0 * ((member[rows] >= starts) & (member[rows] < stops)),
        np.ones(len(ranges)),
        is_scan=True,
    )


def break_solver(data: Observations) -> Solver:
    """Return a function that seeks each step's breaks in turn, and fits the curve with them."""
    steps = data.terms.steps

    def solve(family: Family, shape_is_estimated: bool) -> LinearCurve:
        def fit(data: Observations) -> LinearCurve:
            with collected_findings():
                return linear_solver(data)(family, shape_is_estimated)  # type: ignore[return-value]

        placed = data
        for k, step in enumerate(steps):
            placed = _with_best_breaks(placed, step, steps[k + 1 :], fit)
        return linear_solver(placed)(family, shape_is_estimated)  # type: ignore[return-value]

    return solve


def _with_best_breaks(
    data: Observations,
    step: Expression,
    later: list[Expression],
    fit: Callable[[Observations], LinearCurve],
) -> Observations:
    """The `later` steps are left out, as they have no breaks yet.

    Breaks are clear if each gains d log(n) in log-likelihood, which is Schwarz's criterion for a
    jump and a place. The dispersion d is measured beside several breaks, lest they pass for memory.
    """
    places, base = Places.of(data, step), fit(data.without_terms([step, *later]))

    def fit_at(breaks: Array) -> LinearCurve:
        return fit(
            _with_state(data, step, breaks=places.values[breaks].tolist()).without_terms(later)
        )

    found = places.best_breaks(base, base.fitted(), step.n_breaks or MAX_BREAKS)
    if len(found) < (step.n_breaks or 1):
        raise ValueError(
            f"Too few rows for {counted(step.n_breaks or 1, 'break')}: {step} needs "
            f"{places.shortest:,.0f} rows on each side of a break, but there are "
            f"{places.before[-1]:,.0f} rows, at {len(places.values):,} values of "
            f"{brief(step.variables[0])}."
        )
    pilot = fit_at(found[: step.n_breaks or _PILOT_BREAKS][-1].places)
    if terms_of(base.data.terms):
        # The other terms took up part of the jumps, so search again beside their new fit.
        rest = pilot.fitted() - jump_columns(pilot.data, step) @ jump_sizes(pilot, step)
        found = places.best_breaks(pilot, rest, len(found))
    price = _dispersion(pilot) * np.log(max(data.n_obs, 2))
    best = max(
        found[(step.n_breaks or 1) - 1 :], key=lambda each: each.gain - price * len(each.places)
    )
    is_clear = bool(best.gain > price * len(best.places))
    is_found = is_clear or step.n_breaks is not None or _calls_for_a_break(base, jumps(data, step))
    breaks = places.values[best.places].tolist()
    return _with_state(data, step, breaks=breaks, is_clear=is_clear, is_found=is_found)


def trend_fits_as_well(curve: LinearCurve, trend: LinearCurve) -> bool:
    """Compare steps with lines by Schwarz's criterion, in which each break's place counts too."""
    data = curve.data
    n_places = sum(len(state_of(data, step)["breaks"]) for step in data.terms.steps)
    price = _dispersion(curve) * np.log(data.n_obs) * (curve.edf + n_places - trend.edf) / 2
    return bool(curve.solution.log_likelihood - trend.solution.log_likelihood < price)


def design_effect(curve: LinearCurve) -> float:
    """Return that of the scores at the fit. In the raw pairs, breaks would pass for memory."""
    return curve.data.design.effect(ScoreBlock.of_vector(curve.scores().score)).ratio


def _dispersion(curve: LinearCurve) -> float:
    """Return the variance of a sum of scores over its information, if that is above 1."""
    scores, weights = curve.scores(), curve.data.weights
    return max(design_effect(curve) * (weights @ scores.score**2) / (weights @ scores.expected), 1)


def _calls_for_a_break(null: LinearCurve, departures: Departures) -> bool:
    arguments = null.scores(), null.data.design, null.matrix(), departures
    test = score_test(*arguments, TERM_RESAMPLES, np.random.default_rng(0))
    return test is not None and test.pvalue <= _LEVEL


def jump_columns(data: Observations, step: Expression) -> Array:
    return data.recipe.evaluate(step, data.rows.columns)[0]


def jump_gradients(curve: LinearCurve, step: Expression) -> Array:
    """Return the matrix that turns the curve's parameters into the jumps in eta."""
    return curve.coefficient_gradient()[np.array(curve.basis.terms) == step.label]


def jump_sizes(curve: LinearCurve, step: Expression) -> Array:
    return jump_gradients(curve, step) @ curve.solution.beta


def _with_state(data: Observations, step: Expression, **state: Any) -> Observations:
    states = data.recipe.states | {step.label: {step.code: state}}
    return replace(data, recipe=replace(data.recipe, states=states))
