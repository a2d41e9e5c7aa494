"""What a formula learned from the training rows, and its expressions' values on any rows."""

import re
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._formula.evaluate import Evaluation
from copulareg._formula.terms import Expression, Terms
from copulareg._formula.transforms import Categories
from copulareg._messages import brief, counted, quoted
from copulareg._tables.columns import ColumnType, read_column, recode

Columns: TypeAlias = dict[str, Array]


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
        all_columns, all_weights = columns, weights
        for expression in (*self.terms.responses, *self.terms.expressions()):
            for name in expression.variables:
                is_response = expression.is_column and expression in self.terms.responses
                if self.types[name].kind == "interval" and not is_response:
                    raise ValueError(
                        f"Column {name!r} holds intervals, which can only be a copula's response, "
                        "as they are. For a covariate, take their middles or make them categories."
                    )
            if expression.is_column:
                continue
            present = present_rows(expression, all_columns)
            columns = {name: all_columns[name][present] for name in expression.variables}
            weights, state = all_weights[present], dict[str, Any]()
            self.states[expression.label] = state
            first = Evaluation(expression, columns, self.types, state, weights)
            first.check()
            whole = self._interpret(expression, first.run(), len(weights))[0]
            used = {name: columns[name] for name in expression.variables}
            extremes = [[pick(v)] for v in used.values() for pick in (np.argmin, np.argmax)]
            for rows in map(
                np.array, (*extremes[:20], range(1, len(whole), max(2, len(whole) // 7)))
            ):
                part = self.evaluate(expression, {name: used[name][rows] for name in used})[0]
                is_close = part.shape == whole[rows].shape and np.allclose(
                    part, whole[rows], rtol=1e-9, atol=1e-12 * np.ptp(whole)
                )
                if not is_close:
                    raise ValueError(
                        f"The term {expression} depends on the other rows, so it would "
                        "change at prediction. Use center, scale or ecdf, which remember the "
                        "training data, or compute the column beforehand."
                    )

    def evaluate(self, expression: Expression, columns: Columns) -> Numbers | Factor:
        if expression.is_column:
            values, kind = columns[expression.label], self.types[expression.label]
            if kind.kind == "factor":
                return Factor(values.astype(int), kind.levels)
            return Numbers(values[:, None], [""])
        result = Evaluation(expression, columns, self.types, self.states[expression.label]).run()
        return self._interpret(expression, result, len(columns[expression.variables[0]]))

    def vector(self, expression: Expression, columns: Columns, role: str) -> Array:
        """Evaluate an expression that has to be one numeric column."""
        result = self.evaluate(expression, columns)
        if isinstance(result, Factor) or result.values.shape[1:] != (1,):
            fault = "categorical" if isinstance(result, Factor) else "several columns"
            raise ValueError(
                f"{brief(expression.label)} is {fault}, but {role} must be one numeric column. "
                "A factor or a basis can be a plain term, as in 'u1 + u2 ~ g', in "
                "ParametricCalibration or AdditiveCopulaRegressor."
            )
        return result.values[:, 0]

    def is_factor(self, covariate: str | Expression) -> bool:
        """Tell whether a column, or the value of an expression, is taken as categories.

        A column of numbers is so if the formula codes it by C(...).
        """
        if isinstance(covariate, str):
            return self.types[covariate].kind == "factor" or self.coding_of(covariate) is not None
        if covariate.is_column:
            return self.types[covariate.label].kind == "factor"
        return covariate.label in self.levels

    def coding_of(self, name: str) -> Expression | None:
        """Return the term C(name, ...), if the formula has one."""
        coded = (e for e in self.terms.expressions() if re.match(r"C\(_0[,)]", e.code))
        return next((e for e in coded if e.variables[0] == name), None)

    def type_of(self, expression: Expression) -> ColumnType:
        return self.types[expression.label] if expression.is_column else ColumnType("number")

    def _interpret(self, expression: Expression, result: Any, length: int) -> Numbers | Factor:
        """Take what an expression returned for numbers or for categories."""
        suffixes = [f"[{key}]" for key in result] if isinstance(result, dict) else []
        is_explicit = isinstance(result, Categories)
        categories = result if is_explicit else Categories(result)
        try:
            result = (
                np.column_stack([*result.values()]) if suffixes else np.asarray(categories.values)
            )
        except (TypeError, ValueError):
            result = np.array(None)
        is_factor = result.dtype.kind not in "iuf" or is_explicit
        is_table = result.shape[:1] == (length,) and result.ndim <= 2 and result.size
        if not is_table or result.dtype.kind == "c" or (is_factor and result.size > length):
            raise ValueError(f"The term {expression} must give a real value for each row.")
        if is_factor:
            return self._factor(expression, result.ravel(), categories)
        suffixes = (
            suffixes or [f"[{k + 1}]" for k in range(result.shape[-1] * (result.ndim - 1))] or [""]
        )
        values = result.astype(float).reshape(length, -1)
        if bad := np.count_nonzero(~np.isfinite(values).all(axis=1)):
            raise ValueError(
                f"The term {expression} is infinite or undefined (NaN) in "
                f"{counted(bad, 'row')}. Check {quoted(expression.variables, 8)} for values "
                "outside the function's domain, such as zeros under a logarithm."
            )
        return Numbers(values, suffixes)

    def _factor(self, expression: Expression, result: Array, categories: Categories) -> Factor:
        label = expression.label
        values = pd.Series(result)
        if values.dtype.kind == "f" and (values % 1 == 0).all():
            values = values.astype(int)
        try:
            column = read_column(label, values.astype("category"))
            given = () if categories.levels is None else tuple(dict.fromkeys(categories.levels))
        except TypeError as error:
            raise ValueError(f"Cannot take the levels of the term {expression}: {error}.") from None
        if np.isnan(column.values).any():
            raise ValueError(f"The term {expression} is undefined (NaN) in some rows.")
        if label not in self.levels:
            # An ordered column keeps its order, and so its reference level, inside C(...).
            order = given or self.types[expression.variables[0]].levels
            seen = column.type.levels
            as_seen = dict(zip(seen, seen, strict=True))
            known = tuple(as_seen[level] for level in order if level in as_seen)
            self.levels[label] = known if given or len(known) == len(seen) else seen
        codes = recode(label, column.values, column.type.levels, self.levels[label])
        return Factor(codes.astype(int), self.levels[label], categories.contrasts)


def present_rows(expression: Expression, columns: Columns) -> Array:
    """Tell which rows have all of an expression's columns. Only a kept response can lack one."""
    gaps = (
        np.isnan(columns[name]).reshape(len(columns[name]), -1) for name in expression.variables
    )
    return np.hstack([*gaps]).sum(axis=1) == 0
