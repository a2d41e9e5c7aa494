"""Run an expression's code on columns, and refuse code that would run but mislead."""

import ast
from functools import lru_cache
from itertools import permutations
from typing import Any

import numpy as np

from copulareg._arrays import SINGLE_PRECISION, Array
from copulareg._findings import Finding, report
from copulareg._formula.expressions import dotted
from copulareg._formula.limits import SizeError
from copulareg._formula.terms import Expression
from copulareg._formula.transforms import FUNCTIONS
from copulareg._messages import brief, quoted, shortened
from copulareg._tables.columns import ColumnType, day_of

_TIMED = "date", "duration"


class Evaluation:
    """An expression bound to columns. Stateful transforms learn into `state`, with `weights`.

    Any variable that has no type is a parameter, and gets its value from `bind`.
    """

    def __init__(
        self,
        expression: Expression,
        columns: dict[str, Array],
        types: dict[str, ColumnType],
        state: dict[str, Any],
        weights: Array | None = None,
    ) -> None:
        self._expression = expression
        self._aliases = {name: f"_{k}" for k, name in enumerate(expression.variables)}
        names = [name for name in expression.variables if name in types]
        self._types = {self._aliases[name]: types[name] for name in names}
        self._scope = FUNCTIONS | {"_state": state, "_weights": weights}
        for (alias, kind), name in zip(self._types.items(), names, strict=True):
            values = columns[name]
            if kind.is_boolean:
                values = np.array(kind.levels)[values.astype(int)]
            self._scope[alias] = (
                kind.restore(values) if kind.levels and not kind.is_boolean else values
            ).copy()

    def bind(self, parameters: dict[str, float]) -> None:
        self._scope |= {self._aliases[name]: value for name, value in parameters.items()}

    def run(self, part: ast.expr | None = None) -> Any:
        """Return the value of the expression, or of a part of it."""
        try:
            with np.errstate(all="ignore"):
                code = _compiled(
                    self._in_days(ast.unparse(part) if part else self._expression.code)
                )
                result = eval(code, dict(self._scope))
        except (SizeError, MemoryError):
            raise
        except Exception as error:
            if isinstance(error, Warning):
                raise
            raise self._refusal(shortened(str(error), 250).rstrip("."), self._hint(error)) from None
        return getattr(result, "__wrapped__", result)

    def _in_days(self, code: str) -> str:
        """Replace any text that is compared with a date or a duration by its number of days."""
        timed = {alias: kind for alias, kind in self._types.items() if kind.kind in _TIMED}
        if not timed:
            return code
        tree = ast.parse(code, mode="eval")
        for node in (node for node in ast.walk(tree) if isinstance(node, ast.Compare)):
            sides = [node.left, *node.comparators]
            for side, text in permutations(sides, 2):
                kind = timed.get(dotted(side) or "")
                if kind and isinstance(text, ast.Constant) and isinstance(text.value, str):
                    text.value = float(day_of(text.value, kind))
        return ast.unparse(tree)

    def check(self) -> None:
        """Look for the places where NumPy does something other than what the code seems to say."""
        nodes: list[Any] = list(ast.walk(ast.parse(self._expression.code, mode="eval")))
        # Whether a sum is above zero is the same for a count and for 'or'.
        harmless = [
            n.left for n in nodes if isinstance(n, ast.Compare) and ast.unparse(n).endswith(" > 0")
        ]
        for node in nodes:
            if (
                isinstance(node, ast.BinOp)
                and isinstance(node.op, ast.Add)
                and node not in harmless
            ):
                self._check_sum(node.right, node.left)
            elif isinstance(node, ast.Compare):
                for pair in zip([node.left, *node.comparators], node.comparators, strict=False):
                    self._check_comparison(*pair)
                    self._check_comparison(*pair[::-1])
            elif isinstance(node, ast.Call) and (name := dotted(node.func)):
                function = FUNCTIONS.get(name) or getattr(np, name.removeprefix("np."), None)
                if isinstance(function, np.ufunc) and len(node.args) > function.nin:
                    reason = f"{name} would take its last argument for a place to store the result"
                    hint = "For a base, write log(x, 10) or log10(x); for more values, nest calls."
                    raise self._refusal(reason, hint)
                if function is np.add:
                    self._check_sum(*node.args)

    def _check_sum(self, *parts: ast.expr) -> None:
        if all(getattr(self.run(part), "dtype", None) == np.dtype(bool) for part in parts):
            hint = "Write a | b for 'or', or 1 * a + b for a count."
            raise self._refusal("adding booleans gives 'or', not a count", hint)

    def _check_comparison(self, column: ast.expr, value: ast.expr) -> None:
        kind = self._types.get(dotted(column) or "")
        if kind is None or not isinstance(value, ast.Constant):
            return
        name = self._expression.variables[int(ast.unparse(column)[1:])]
        if isinstance(value.value, str) and (kind.kind == "number" or kind.is_boolean):
            raise self._refusal(f"{brief(name)} is compared with text", self._hint(None))
        if kind.kind == "number" and isinstance(value.value, int | float):
            self._check_threshold(name, self.run(column), value.value)
        if kind.kind == "factor" and not kind.is_boolean and value.value not in kind.levels:
            message = (
                f"In {self._expression}, no row of {brief(name)} has the level "
                f"{brief(value.value)}. Its levels are {quoted(kind.levels, 10)}."
            )
            report(Finding("absent level", (name,), message, subject=str(value.value)))

    def _check_threshold(self, name: str, values: Array, threshold: float) -> None:
        """Find rows that miss a threshold only by rounding, as 0.1 does in single precision."""
        gaps = np.abs(values - threshold)
        is_near = (gaps > 0) & (
            gaps < min(SINGLE_PRECISION * abs(threshold), 1e-6 * np.ptp(values))
        )
        if (count := np.count_nonzero(is_near)) > 1 and len(np.unique(values[is_near])) < count:
            message = (
                f"In {self._expression}, {brief(name)} is {brief(values[is_near][0])} in "
                f"{count:,} rows, which is not {threshold!r}. Convert it to float64 and round it."
            )
            report(Finding("rounded threshold", (name,), message, subject=repr(threshold)))

    def _hint(self, error: Exception | None) -> str:
        code, reason = self._expression.code, str(error)
        if any(kind.kind in _TIMED for kind in self._types.values()):
            return "A formula sees dates and durations as days, so compute this as a column."
        if "^" in code:
            return "Write a power as x**2."
        if "boolean" in reason:
            return "To count with booleans, write 1 * a."
        if "truth value" in reason or "bitwise_" in reason:
            return "Write (a > 0) & (b > 0), np.where, np.maximum or np.isin, which go row by row."
        if "Unordered" in reason:
            return "To compare by order, make it a pandas.Categorical with ordered=True."
        names = quoted(self._expression.variables, 8)
        return f"Check its arguments, and the types and values of {names}."

    def _refusal(self, reason: str, hint: str) -> ValueError:
        return ValueError(f"Cannot compute the term {self._expression}: {reason}. {hint}")


@lru_cache(maxsize=256)
def _compiled(code: str) -> Any:
    """Compile code, handing each stateful call the state that is filed under its own text."""
    tree = ast.parse(code, mode="eval")
    calls = [(node, ast.unparse(node)) for node in ast.walk(tree) if isinstance(node, ast.Call)]
    for node, text in calls:
        if hasattr(FUNCTIONS.get(dotted(node.func) or ""), "__is_stateful_transform__"):
            extra: Any = ast.parse(
                f"f(_state=_state.setdefault({text!r}, {{}}), _weights=_weights)", mode="eval"
            )
            node.keywords += extra.body.keywords
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")
