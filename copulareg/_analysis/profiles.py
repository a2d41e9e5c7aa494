"""Places at which to quote a fit: along one covariate, with the others held, where rows are."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array, quantiles, scattered
from copulareg._data.grids import FEWEST_ROWS, in_one_cycle, is_logged, period_of
from copulareg._data.observations import Observations
from copulareg._formula.rows import Rows, read_new
from copulareg._messages import listed
from copulareg._reporting import describe_value
from copulareg._tables.columns import ColumnType, read_column

# A table shows these quantiles. The ends of a range have too few rows to be worth quoting.
_TABLE_SHARES = (0.05, 0.25, 0.5, 0.75, 0.95)
_CURVE_SHARES = np.r_[0.005, 0.01, np.linspace(0.025, 0.975, 39), 0.99, 0.995]
# A number with at most this many values is shown at each, and one with at most this many is never
# rounded to a value that it does not take.
_FEW_VALUES, _DISCRETE = 9, 30
# Quantiles are taken on about this many rows.
_ROWS = 50_000
# In days. Within a shorter range, whole seconds do not tell places apart.
_MINUTE = 1 / 1440


@dataclass(frozen=True)
class Profile:
    """The covariate `name` among some `rows` that are like the `held` values of the others.

    Values are the floats of `Observations`. Where a covariate has both a trend and a cycle,
    `is_cycle` says which of them the profile follows.
    """

    data: Observations
    name: str
    held: dict[str, float]
    rows: Array
    is_cycle: bool

    @classmethod
    def of(
        cls, data: Observations, name: str, fixed: dict[str, float], is_cycle: bool
    ) -> "Profile":
        """Hold each covariate that is not `fixed` at its typical value among the rows so far."""
        rows, held = np.arange(len(data.rows))[scattered(len(data.rows), _ROWS)], {}
        others = [other for other in data.terms.covariates if other != name]
        for other in sorted(others, key=lambda n: (n not in fixed, not data.recipe.is_factor(n))):
            seen, weights = data.rows.columns[other][rows], data.weights[rows]
            if data.recipe.is_factor(other):
                held[other] = fixed.get(other, commonest(seen, weights)[0])
                near = rows[seen == held[other]]
            else:
                value = fixed.get(other, quantiles(seen, weights, 0.5))
                held[other] = _rounded(data, other, np.array([value]), seen)[0]
                distances = np.abs(seen - held[other])
                near = (
                    rows if data.recipe.is_factor(name) else rows[distances <= np.median(distances)]
                )
            is_enough = len(near) >= (2 if other in fixed else FEWEST_ROWS)
            rows = near if is_enough and np.ptp(data.rows.columns[name][near]) else rows
        return cls(data, name, {other: held[other] for other in others}, rows, is_cycle)

    @property
    def is_factor(self) -> bool:
        return self.data.recipe.is_factor(self.name)

    @property
    def seen(self) -> Array:
        """The covariate's values. For a cycle they are folded into one turn of it."""
        seen = self.data.rows.columns[self.name][self.rows]
        period = period_of(self.data, self.name)
        if not (period and self.is_cycle):
            return seen
        turns = 0 if period_of(self.data, self.name, alone=True) else np.ptp(seen) // period // 2
        return in_one_cycle(seen, period, seen.min() + turns * period)

    @property
    def stretch(self) -> str:
        """Say what part of the curve the places cover, if it has both a trend and a cycle."""
        if not period_of(self.data, self.name) or period_of(self.data, self.name, alone=True):
            return ""
        return " in its middle cycle" if self.is_cycle else " at one point of its cycle"

    @cached_property
    def table_places(self) -> Array:
        places = self._places(_TABLE_SHARES)
        return places if self.is_factor else np.union1d(places, self._past_thresholds(places))

    @property
    def curve_places(self) -> Array:
        return np.union1d(self._places(_CURVE_SHARES), self.table_places)

    def _places(self, shares: Any) -> Array:
        seen = self.seen
        if len(values := np.unique(seen)) <= _FEW_VALUES or self.is_factor:
            return values
        places = np.unique(quantiles(seen, self.data.weights[self.rows], shares))
        places = places if len(places) > 1 else values[[0, -1]]
        period = period_of(self.data, self.name)
        if period and not self.is_cycle and np.ptp(places) >= period:
            # A trend is read at one point of the cycle.
            first = quantiles(seen, self.data.weights[self.rows], _TABLE_SHARES[0])
            return np.unique(first + np.round(np.maximum(places - first, 0) // period * period))
        return np.unique(_rounded(self.data, self.name, places, seen))

    def _past_thresholds(self, places: Array) -> Array:
        """Return a typical place for each term that is flat at these, as I(x > 90) may be."""
        further = []
        for part in self.data.terms.expressions():
            if part.variables != (self.name,) or part.is_column:
                continue
            x = np.r_[places, np.sort(self.seen)]
            values = self.data.recipe.evaluate(part, {self.name: x})[0].reshape(len(x), -1)
            differs = (values != values[0]).any(axis=1)
            if differs.any() and not differs[: len(places)].any():
                beyond = x[differs]
                further.append(_rounded(self.data, self.name, beyond[[len(beyond) // 2]], beyond))
        return np.ravel(further)

    def frame(self, places: Array) -> pd.DataFrame:
        """Return the covariates as the user would write them, with a row for each place."""
        columns = {self.name: places} | {n: np.full(len(places), x) for n, x in self.held.items()}
        return pd.DataFrame({n: self.data.recipe.types[n].restore(x) for n, x in columns.items()})

    def at(self, places: Array) -> Rows:
        return read_new(self.data.recipe, self.data.frame(self.frame(places), "the model"), "raise")

    def label(self, place: float) -> str:
        return _label(self.data, self.name, place)

    @property
    def held_text(self) -> str:
        return listed([_label(self.data, name, value) for name, value in self.held.items()])

    def outside(self, level: float) -> list[str]:
        """Name the held numbers whose value no row of one level of a factor comes near."""
        columns, names = self.data.rows.columns, []
        in_level = columns[self.name] == level
        for name, value in self.held.items():
            seen = columns[name][in_level]
            is_judged = len(seen) >= FEWEST_ROWS and not self.data.recipe.is_factor(name)
            names += [name] * bool(is_judged and not seen.min() <= value <= seen.max())
        return names


def commonest(column: Array, weights: Array) -> Array:
    """Return the distinct values, from the one with the most weight down."""
    values, position = np.unique(column, return_inverse=True)
    return values[np.argsort(-np.bincount(position, weights).astype(np.float32), kind="stable")]


def _rounded(data: Observations, name: str, places: Array, seen: Array) -> Array:
    """Round places to about a hundredth of the range, without leaving it."""
    is_timed = data.recipe.types[name].kind != "number"
    low, high = np.quantile(seen, [0.05, 0.95])
    if len(np.unique(seen)) <= _DISCRETE or low == high or (is_timed and high - low < _DISCRETE):
        return places
    scales = places if is_logged(data, name) else np.full(len(places), high - low)
    digits = -np.floor(np.log10(scales / 20)).astype(int)
    rounded = np.array([round(float(x), int(n)) for x, n in zip(places, digits, strict=True)])
    if is_timed:
        # A whole day starts at midnight on the data's own clock.
        rounded = read_column(name, pd.Series(_whole_days(data.recipe.types[name], places))).values
    return np.where((rounded >= seen.min()) & (rounded <= seen.max()), rounded, places)


def _whole_days(kind: ColumnType, places: Array) -> Any:
    times = kind.restore(places)
    if kind.kind == "duration":
        return times.round("D")
    is_first = np.ones(len(places), bool)
    return times.round("D", ambiguous=is_first, nonexistent="shift_forward")


def _label(data: Observations, name: str, value: float) -> str:
    """Name a place in as many digits as tell it from the others."""
    kind, seen = data.recipe.types[name], data.rows.columns[name]
    restored = kind.restore(np.array([value]))[0]
    text = describe_value(restored)
    if isinstance(restored, float):
        tolerance = 0 if data.recipe.is_factor(name) else 1e-3 * np.ptp(seen)
        is_lost = abs(float(text.replace(",", "")) - restored) > tolerance
        text = f"{restored:.12g}" if is_lost else text
    elif kind.kind == "date" and np.ptp(seen) < _MINUTE:
        text = restored.tz_localize(None).isoformat(" ", "microseconds")
    elif kind.kind == "duration" and abs(value) > 10 * np.ptp(seen):
        text = str(restored)
    return f"{name} = {text}"
