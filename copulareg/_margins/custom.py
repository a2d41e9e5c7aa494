"""A margin that the user supplies: a SciPy distribution, whose arguments may differ by row."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from copulareg._arrays import Array
from copulareg._findings import Finding, report
from copulareg._formula.recipe import Columns
from copulareg._formula.rows import Rows
from copulareg._margins.laws import Law, is_function, law_at
from copulareg._margins.margin import EDGE, FixedMargin
from copulareg._messages import brief, counted
from copulareg._tables.frames import Frame

# A continuous law has an atom where its distribution function jumps by more than this.
_SMALLEST_ATOM = 1e-4
# No sample holds a value with a smaller tail than this, which is seven standard deviations.
_IMPOSSIBLE = 1e-12


@dataclass(frozen=True)
class CustomMargin(FixedMargin):
    """The `source` is a frozen distribution, or a function from the user's frame to one.

    Each of its law's `arguments` is a column of the rows, so it follows them
    through any selection. The margin is held fixed, and has no parameters.
    """

    source: Any
    law: Law
    arguments: dict[str, str]

    @property
    def has_cells(self) -> bool:
        return self.law.is_discrete or self.data.terms.responses[0].is_censored or self._has_atoms

    @cached_property
    def _has_atoms(self) -> bool:
        """Whether a training row sits on a jump of a continuous law, as a zero does in a hurdle."""
        values, rows = self.data.responses.upper[:, 0], self.data.rows
        below, above = (self._call("cdf", rows, np.nextafter(values, e)) for e in (-np.inf, np.inf))
        return not self.law.is_discrete and bool((above - below > _SMALLEST_ATOM).any())

    @property
    def is_smooth(self) -> bool:
        return is_function(self.source)

    def columns_from(self, frame: Frame) -> Columns:
        """The model's own training rows bring their arguments with them."""
        label, names = self.data.response_names[0], self.arguments.values()
        if names and all(map(frame.has, names)):
            return {name: frame.column(name).values for name in names}
        if not is_function(self.source):
            return {name: np.full(len(frame), self.data.rows.columns[name][0]) for name in names}
        law, values = law_at(label, self.source, frame)
        if (law.name, {*values}) != (self.law.name, {*self.arguments}):
            raise ValueError(f"The function for {label} must always return the same distribution.")
        return {self.arguments[name]: column for name, column in values.items()}

    def cdf(self, rows: Rows, values: Array) -> Array:
        """SciPy leaves out the mass at the very start of a continuous law's support."""
        u = self._call("cdf", rows, np.nextafter(values, np.inf) if self._has_atoms else values)
        if (is_beyond := (u < -_IMPOSSIBLE) | (u > 1 + _IMPOSSIBLE)).any():
            raise ValueError(
                f"The {self.law.name} distribution function of {self.data.response_names[0]} "
                f"leaves [0, 1] at {values[is_beyond][0]:.6g}. Wrap angles into the one turn "
                "that is centred on the law's location."
            )
        return u

    def quantile(self, rows: Rows, u: Array) -> Array:
        u = np.clip(u, EDGE, 1 - EDGE)
        if not self._has_atoms:
            return self._call("ppf", rows, u)
        first = self._call("support", rows)[0] + np.zeros(len(u))
        is_first = u <= self.cdf(rows, first)
        values = self._call("ppf", rows, np.where(is_first, 1 - 1e-3, u))
        # A root that SciPy finds at a jump lies only near it.
        seen = np.unique(self.data.responses.upper)
        nearest = seen[((seen[1:] + seen[:-1]) / 2).searchsorted(values)]
        is_near = np.abs(values - nearest) < 1e-9 * np.ptp(seen)
        return np.where(is_first, first, np.where(is_near, nearest, values))

    def cell(self, rows: Rows, low: Array, high: Array) -> Array:
        """A value that is censored on the left lies below its limit. Any other end is inside."""
        (response,), is_exact = self.data.terms.responses, low == high
        is_strict = np.isneginf(low) & (not response.is_interval)
        lower = self.cdf(rows, low) - is_exact * self._mass(rows, low)
        upper = self.cdf(rows, high) - is_strict * self._mass(rows, np.where(is_strict, high, 0))
        highest = np.where(is_strict, np.nextafter(high, -np.inf), high)
        self._check_support(rows, low, highest)
        if not self.law.is_discrete:
            is_point = is_exact & (upper - lower <= _SMALLEST_ATOM)
            inside = self._off_the_ends(rows, low, upper, is_point)
            lower, upper = np.where(is_point, inside, [lower, upper])
        # Rounding can close a far cell, which then counts as a point.
        edge = np.where(upper > lower, 0, EDGE)
        cell = np.clip([upper, np.minimum(lower, upper)], edge, 1 - edge).T
        return cell if self.has_cells else cell[:, :1]

    def log_density(self, rows: Rows, values: Array) -> Array:
        return self._call("logpmf" if self.law.is_discrete else "logpdf", rows, values)

    def _call(self, method: str, rows: Rows, *values: Array) -> Any:
        arguments = {name: rows.columns[column] for name, column in self.arguments.items()}
        return self.law.call(method, arguments, *values)

    def _mass(self, rows: Rows, values: Array) -> Array:
        if self.law.is_discrete:
            return self._call("pmf", rows, values)
        if not self._has_atoms:
            return np.zeros(len(values))
        return self.cdf(rows, values) - self._call("cdf", rows, np.nextafter(values, -np.inf))

    def _off_the_ends(self, rows: Rows, values: Array, u: Array, is_point: Array) -> Array:
        """Put a value on an end of the support half a rank inside, and name any other at 0 or 1.

        A fitted law often starts at the smallest value, which would then weigh as a far outlier.
        """
        is_extreme = is_point & (np.minimum(u, 1 - u) < _IMPOSSIBLE)
        if not is_extreme.any():
            return u
        label, step = self.data.response_names[0], 0.5 / self.data.n_obs
        is_end = is_extreme & np.isfinite(np.where(u < 0.5, *self._call("support", rows)))
        rows_shown = f"{counted(is_extreme.sum(), 'row')}, as at {values[is_extreme][0]:.6g}"
        outcome = (
            f"That is at the end of its support, so it was moved inside by {step:.2g}, half a rank."
            if is_end.any()
            else "Such a row weighs heavily in the copula. Check it, or use heavier tails."
        )
        message = (
            f"The {self.law.name} distribution leaves no chance beyond {brief(label)} in "
            f"{rows_shown}. {outcome}"
        )
        report(Finding("on the edge", (label,), message))
        return np.where(is_end, np.clip(u, step, 1 - step), u)

    def _check_support(self, rows: Rows, low: Array, high: Array) -> None:
        is_exact, (first, last) = low == high, self._call("support", rows)
        method = "logpmf" if self.law.is_discrete else "logpdf"
        is_impossible = np.isneginf(self._call(method, rows, np.where(is_exact, low, 0)))
        if not self.law.is_discrete:
            is_impossible &= (low != first) & (low != last)
        is_outside = np.where(is_exact, is_impossible, (low >= last) | (high < first))
        if is_outside.any():
            shown = np.where(np.isinf(low), high, low)[is_outside][0]
            advice = "The distribution says that cannot happen: check its arguments and the units."
            raise ValueError(
                f"{self.data.response_names[0]} is outside the support of its {self.law.name} "
                f"distribution in {counted(is_outside.sum(), 'row')}, as at {shown:.6g}. {advice}"
            )
