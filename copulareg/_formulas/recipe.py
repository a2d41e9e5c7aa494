"""What a formula learned from the training rows, and its expressions' values on any rows."""

import re
import warnings
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from formulaic.utils.stateful_transforms import stateful_eval

from copulareg._arrays import Array, as_counts
from copulareg._formulas.columns import ColumnType, read_column, recode
from copulareg._formulas.parse import Expression, Terms
from copulareg._formulas.transforms import FUNCTIONS, Categories
from copulareg._messages import counted, quoted

Columns: TypeAlias = dict[str, Array]

_MOST_REPEATED_ROWS = 5_000_000


class Numbers(NamedTuple):
    """One or more numeric columns, with the suffix of each one's name."""

    values: Array
    suffixes: list[str]


class Factor(NamedTuple):
    codes: Array
    levels: tuple[Any, ...]
    contrasts: Any = None


@dataclass(frozen=True)
class Recipe:
    """A formula with its columns' types, and the states and levels of its expressions."""

    terms: Terms
    types: dict[str, ColumnType]
    states: dict[str, Any] = field(default_factory=dict)
    levels: dict[str, tuple[Any, ...]] = field(default_factory=dict)

    def learn(self, columns: Columns, weights: Array) -> None:
        """Fix each transform's state, and refuse one that would change with the rows."""
        for expression in (*self.terms.responses, *self.terms.expressions()):
            if expression.is_column:
                continue
            used = {name: columns[name] for name in expression.variables}
            repeated = used
            if (counts := as_counts(weights)) is not None and len(
                counts
            ) < counts.sum() <= _MOST_REPEATED_ROWS:
                repeated = {name: used[name].repeat(counts) for name in used}
            self.states[expression.label] = {}
            whole = self.evaluate(expression, repeated)[0]
            extremes = [[pick(v)] for v in repeated.values() for pick in (np.argmin, np.argmax)]
            for rows in map(np.array, (*extremes, range(1, len(whole), max(2, len(whole) // 7)))):
                part = self.evaluate(expression, {name: repeated[name][rows] for name in used})[0]
                if not np.allclose(part, whole[rows], rtol=1e-9, atol=1e-12 * np.ptp(whole)):
                    raise ValueError(
                        f"The term {expression.label} depends on the other rows, so it would "
                        "change at prediction. Use center, scale or ecdf, which remember the "
                        "training data, or compute the column beforehand."
                    )

    def evaluate(self, expression: Expression, columns: Columns) -> Numbers | Factor:
        if expression.is_column:
            values, kind = columns[expression.label], self.types[expression.label]
            if kind.kind == "factor":
                return Factor(values.astype(int), kind.levels)
            return Numbers(values[:, None], [""])
        result = self._run(expression, columns)
        length = len(columns[expression.variables[0]])
        if isinstance(result, Categories):
            return self._factor(expression, result)
        if isinstance(result, dict):
            suffixes = [f"[{key}]" for key in result]
            result = np.column_stack(list(result.values()))
        else:
            result = np.asarray(result)
            width = result.shape[1] if result.ndim == 2 else 0
            suffixes = [f"[{k + 1}]" for k in range(width)] or [""]
        if result.shape[:1] != (length,) or result.ndim > 2 or result.dtype.kind == "c":
            raise ValueError(f"The term {expression.label} must give a real value for each row.")
        if result.dtype == bool and re.fullmatch(r"(I\()?_\d+( \+ _\d+)+\)?", expression.code):
            raise ValueError(
                f"In {expression.label}, adding booleans gives 'or', not a count. Write a | b for "
                "'or', or 1 * a + b for a count."
            )
        if result.dtype.kind not in "iuf":
            return self._factor(expression, Categories(result))
        values = result.astype(float).reshape(length, -1)
        if bad := np.count_nonzero(~np.isfinite(values).all(axis=1)):
            raise ValueError(
                f"The term {expression.label} is infinite or undefined (NaN) in "
                f"{counted(bad, 'row')}. Check {quoted(expression.variables)} for values "
                "outside the function's domain, such as zeros under a logarithm."
            )
        return Numbers(values, suffixes)

    def vector(self, expression: Expression, columns: Columns, role: str) -> Array:
        """Evaluate an expression that has to be one numeric column."""
        result = self.evaluate(expression, columns)
        if isinstance(result, Factor) or result.values.shape[1] != 1:
            found = "categorical" if isinstance(result, Factor) else "several columns"
            raise ValueError(
                f"{expression.label!r} is {found}, but {role} must be one numeric column. "
                "A factor or a basis can be a plain term, as in 'u1 + u2 ~ g', in "
                "ParametricCalibration or AdditiveCopulaRegressor."
            )
        return result.values[:, 0]

    def type_of(self, expression: Expression) -> ColumnType:
        return self.types[expression.label] if expression.is_column else ColumnType("number")

    def _run(self, expression: Expression, columns: Columns) -> Any:
        scope, state = dict(FUNCTIONS), self.states[expression.label]
        for k, name in enumerate(expression.variables):
            kind, values = self.types[name], columns[name]
            if kind.levels and all(isinstance(level, bool) for level in kind.levels):
                values = np.array(kind.levels)[values.astype(int)]
            elif kind.levels:
                values = kind.restore(values)
            scope[f"_{k}"] = values.copy()
        try:
            with np.errstate(all="ignore"), warnings.catch_warnings():
                warnings.simplefilter("ignore")
                result = stateful_eval(expression.code, scope, None, state, None)
        except Exception as error:
            hint = f"Check the types and values of {quoted(expression.variables)}."
            if "^" in expression.code:
                hint = "Write a power as x**2."
            elif isinstance(error, NameError):
                hint = f"A formula may call only {', '.join(FUNCTIONS)}."
            raise ValueError(
                f"Cannot compute the term {expression.label}: {str(error).rstrip('.')}. {hint}"
            ) from None
        return getattr(result, "__wrapped__", result)

    def _factor(self, expression: Expression, found: Categories) -> Factor:
        label = expression.label
        values = pd.Series(np.asarray(found.values).ravel())
        if values.dtype.kind == "f" and (values % 1 == 0).all():
            values = values.astype(int)
        column = read_column(label, values.astype("category"))
        if np.isnan(column.values).any():
            raise ValueError(f"The term {label} is undefined (NaN) in some rows.")
        if label not in self.levels:
            # An ordered column keeps its order, and so its reference level, inside C(...).
            order = found.levels or self.types[expression.variables[0]].levels
            seen = column.type.levels
            known = tuple(level for level in order if level in set(seen))
            self.levels[label] = known if found.levels or len(known) == len(seen) else seen
        codes = recode(label, column.values, column.type.levels, self.levels[label])
        return Factor(codes.astype(int), self.levels[label], found.contrasts)
