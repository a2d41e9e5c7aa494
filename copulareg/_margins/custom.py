"""A margin that the user supplies: a SciPy distribution, whose arguments may differ by row."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats

from copulareg._arrays import Array
from copulareg._formula.recipe import Columns
from copulareg._formula.rows import Rows
from copulareg._inference.uncertainty import Influence
from copulareg._margins.margin import EDGE, Margin
from copulareg._messages import brief, counted, shortened
from copulareg._tables.frames import Frame

_DISTRIBUTIONS = stats.rv_continuous, stats.rv_discrete


@dataclass(frozen=True)
class CustomMargin(Margin):
    """The `source` is a frozen distribution, or a function from the user's frame to one.

    `law` is its unfrozen kind. Each of its `arguments` is a column of the rows, so it follows them
    through any selection. The margin is held fixed, and has no parameters.
    """

    source: Any
    law: Any
    arguments: dict[str, str]

    @property
    def is_discrete(self) -> bool:
        return isinstance(self.law, stats.rv_discrete)

    @property
    def has_cells(self) -> bool:
        return self.is_discrete or self.data.terms.responses[0].is_censored

    @property
    def is_smooth(self) -> bool:
        return is_function(self.source)

    def columns_from(self, frame: Frame) -> Columns:
        label = self.data.response_names[0]
        law, values = law_at(label, self.source, frame)
        if law.name != self.law.name or set(values) != set(self.arguments):
            raise ValueError(f"The function for {label} must always return the same distribution.")
        return {self.arguments[name]: column for name, column in values.items()}

    def cdf(self, rows: Rows, values: Array) -> Array:
        return self._call("cdf", rows, values)

    def quantile(self, rows: Rows, u: Array) -> Array:
        return self._call("ppf", rows, np.clip(u, EDGE, 1 - EDGE))

    def cell(self, rows: Rows, low: Array, high: Array) -> Array:
        """A value that is censored on the left lies below its limit. Any other end is inside."""
        (response,), is_exact = self.data.terms.responses, low == high
        is_strict = np.isneginf(low) & (not response.is_interval)
        lower, upper = self.cdf(rows, low), self.cdf(rows, high)
        if self.is_discrete:
            lower = lower - is_exact * self._call("pmf", rows, low)
            upper = upper - is_strict * self._call("pmf", rows, np.where(is_strict, high, 0))
        self._check_support(rows, low, np.where(is_strict, np.nextafter(high, -np.inf), high))
        # Rounding can close a far cell, which then counts as a point.
        edge = np.where(upper > lower, 0, EDGE)
        cell = np.clip([upper, np.minimum(lower, upper)], edge, 1 - edge).T
        return cell if self.has_cells else cell[:, :1]

    @property
    def parameters(self) -> Array:
        return np.empty(0)

    def influence(self) -> Influence:
        return Influence.of(np.empty((0, 0)), [])

    def with_parameters(self, parameters: Array) -> Self:
        return self

    def _call(self, method: str, rows: Rows, *values: Array) -> Any:
        arguments = {name: rows.columns[column] for name, column in self.arguments.items()}
        with np.errstate(all="ignore"):
            return getattr(self.law, method)(*values, **arguments)

    def _check_support(self, rows: Rows, low: Array, high: Array) -> None:
        is_exact, (first, last) = low == high, self._call("support", rows)
        density = self._call(
            "logpmf" if self.is_discrete else "logpdf", rows, np.where(is_exact, low, 0)
        )
        is_outside = np.where(is_exact, np.isneginf(density), (low >= last) | (high < first))
        if is_outside.any():
            shown = np.where(np.isinf(low), high, low)[is_outside][0]
            raise ValueError(
                f"{self.data.response_names[0]} is outside the support of its {self.law.name} "
                f"distribution in {counted(is_outside.sum(), 'row')}, as at {shown:.6g}. The "
                "distribution says that cannot happen: check its arguments and the units."
            )


def is_function(source: Any) -> bool:
    return callable(source) and not isinstance(source, _DISTRIBUTIONS)


def law_at(label: str, source: Any, frame: Frame) -> tuple[Any, Columns]:
    """Return a distribution's unfrozen kind, and its arguments by name at each row of a frame."""
    frozen = source
    if is_function(source):
        try:
            frozen = source(frame.with_columns({}))
        except Exception as error:
            raise ValueError(
                f"The function for {label} failed on {frame.argument}, with "
                f"{type(error).__name__}: {shortened(str(error), 200)}. It must work on any rows, "
                "so give them all the columns that it reads."
            ) from error
    is_complete = isinstance(frozen, _DISTRIBUTIONS) and not frozen.numargs
    frozen = frozen() if is_complete else frozen
    if not isinstance(law := getattr(frozen, "dist", None), _DISTRIBUTIONS):
        raise ValueError(
            f"The margin of {label} must be a frozen SciPy distribution, such as stats.gamma(2), "
            f"or a function from the frame to one; got {brief(frozen)}."
        )
    names = [*(law.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    columns = {name: _per_row(label, name, value, frame, source) for name, value in given.items()}
    is_known = np.isfinite([np.zeros(len(frame)), *columns.values()]).all(axis=0)
    with np.errstate(all="ignore"):
        if count := np.count_nonzero(np.isnan(law.support(**columns)[0]) & is_known):
            raise ValueError(
                f"The {law.name} distribution of {label} has invalid arguments in "
                f"{counted(count, 'row')}, such as a scale that is not positive."
            )
    return law, columns


def _per_row(label: str, name: str, value: Any, frame: Frame, source: Any) -> Array:
    values = np.asarray(value, float)
    if values.ndim and not is_function(source):
        raise ValueError(
            f"The distribution of {label} has an array for {name}, which cannot follow the rows "
            "into folds or predictions. Put it in a column, and give a function of the frame."
        )
    if values.ndim and values.shape != (len(frame),):
        raise ValueError(
            f"The function for {label} gave {name} in the shape {values.shape}, for "
            f"{counted(len(frame), 'row')}. It must have the length of the frame that it is given."
        )
    if hasattr(value, "iloc") and frame.has_index and not value.index.equals(frame.index):
        is_same_rows = value.index.is_unique and frame.index.isin(value.index).all()
        if is_same_rows:
            raise ValueError(
                f"The function for {label} gave {name} with its rows in another order."
            )
    return np.array(np.broadcast_to(values, len(frame)))
