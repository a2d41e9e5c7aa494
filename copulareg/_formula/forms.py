"""A right side that is arithmetic in some parameters, as in R's nls."""

import ast
import numbers
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np

from copulareg._arrays import Array
from copulareg._formula.basis import Basis
from copulareg._formula.evaluate import Evaluation
from copulareg._formula.expressions import Names, dotted
from copulareg._formula.parse import check_text, parse
from copulareg._formula.recipe import Columns, Recipe
from copulareg._formula.rows import Rows
from copulareg._formula.terms import ROLES, Form, Terms
from copulareg._messages import brief, quoted, shortened
from copulareg._tables.frames import Frame

# A central difference should move eta by about this much: far above rounding, and below any bend.
_MOVE = 1e-5
# A complex step errs by its square, so this one is exact.
_IMAGINARY_STEP = 1e-30
_ANALYTIC = ("I", "exp", "log", "log2", "log10", "sqrt", "sin", "cos", "tanh")
# The relative errors of the two kinds of derivative, with a wide margin.
_EXACT_NOISE, _DIFFERENCE_NOISE = 1e-12, 1e-7


def parse_form(formula: Any, start: Any, frame: Frame) -> Terms:
    """Parse a formula whose right side is an expression in the keys of `start`."""
    _check_start(start, frame)
    whole = Terms(check_text(formula), (), (), ())
    (left, right), names = whole.sides, Names(whole.sides[1])
    try:
        body, design = _without_design(ast.parse(" ".join(names.text.split()), mode="eval").body)
        expression = names.expression(body)
    except (SyntaxError, ValueError, RecursionError) as error:
        reason = shortened(getattr(error, "msg", str(error)), 200)
        raise ValueError(
            f"Cannot read the formula {whole}: {names.restore(reason)}. With start, the right side "
            "is arithmetic in Python's notation, such as 'a + b * exp(c * x)'."
        ) from None
    if unused := [name for name in start if name not in expression.variables]:
        raise ValueError(
            f"start has {quoted(unused)}, which {shortened(right)!r} does not use. Remove that "
            "from start, or add it to the formula."
        )
    if unknown := [n for n in expression.variables if n not in start and not frame.has(n)]:
        raise ValueError(
            f"In {whole}, {brief(unknown[0])} is neither a column of X nor a parameter in start. "
            f"The columns are {quoted(frame.names, 15)}."
        )
    rest = parse(" + ".join([f"{left} ~ 1", *map(names.restore, design)]), frame)
    if both := set(rest.response_columns) & set(expression.variables):
        raise ValueError(f"Column {brief(both.pop())} is on both sides of {whole}.")
    return replace(rest, text=whole.text, linear=(), form=Form(expression, tuple(start)))


def _check_start(start: Any, frame: Frame) -> None:
    is_valid = isinstance(start, Mapping) and all(
        isinstance(name, str) and isinstance(value, numbers.Real) and np.isfinite(float(value))
        for name, value in start.items()
    )
    if not is_valid or not start:
        raise ValueError(
            "start must give each parameter a finite number, as in {'a': 1, 'b': 0.5}; "
            f"got {brief(start)}."
        )
    if both := [name for name in start if frame.has(name)]:
        raise ValueError(
            f"{brief(both[0])} is both a parameter in start and a column of X. Rename either."
        )


def _without_design(node: ast.expr) -> tuple[ast.expr, list[str]]:
    """Take terms such as cluster(id) out of a sum."""
    if not (isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)):
        return node, []
    left, design = _without_design(node.left)
    pairs = [(left, node.right), (node.right, left)] if isinstance(node.op, ast.Add) else []
    for kept, call in pairs:
        if isinstance(call, ast.Call) and dotted(call.func) in ROLES:
            return kept, [*design, ast.unparse(call)]
    return ast.BinOp(left, node.op, node.right), design


@lru_cache(maxsize=256)
def _is_analytic(form: Form) -> bool:
    """Tell whether the parameters meet only arithmetic and functions that take complex numbers."""
    aliases = {f"_{form.body.variables.index(name)}" for name in form.parameters}

    def is_smooth(node: ast.AST) -> bool:
        if isinstance(node, ast.Name) or not aliases & {
            getattr(n, "id", "") for n in ast.walk(node)
        }:
            return True
        if isinstance(node, ast.Call):
            name = (dotted(node.func) or "").removeprefix("np.")
            return name in _ANALYTIC and all(map(is_smooth, node.args))
        if isinstance(node, ast.UnaryOp):
            return isinstance(node.op, ast.USub | ast.UAdd) and is_smooth(node.operand)
        arithmetic = ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow
        is_arithmetic = isinstance(node, ast.BinOp) and isinstance(node.op, arithmetic)
        return is_arithmetic and all(map(is_smooth, ast.iter_child_nodes(node)))

    return is_smooth(ast.parse(form.body.code, mode="eval").body)


class BoundForm:
    """A form at some rows, as a function of its parameters."""

    def __init__(self, recipe: Recipe, columns: Columns, n_rows: int, weights: Any = None) -> None:
        assert recipe.terms.form is not None
        self._form, self._n_rows = recipe.terms.form, n_rows
        state = recipe.states.setdefault(self._form.body.label, {})
        self._code = Evaluation(self._form.body, columns, recipe.types, state, weights)
        self._is_analytic = _is_analytic(self._form)

    def check(self) -> None:
        self._code.check()

    def __call__(self, values: Array) -> Array:
        """Return eta, which is not finite where the form is undefined."""
        self._code.bind(dict(zip(self._form.parameters, values, strict=True)))
        result = np.asarray(self._code.run())
        if result.dtype.kind not in "biuf" or result.shape not in ((), (self._n_rows,)):
            raise ValueError(f"The form {self._form.body} must give one real number for each row.")
        return np.broadcast_to(result, self._n_rows).astype(float)

    @property
    def noise(self) -> float:
        """A mix of the jacobian's columns that is this much smaller than each is rounding."""
        return _EXACT_NOISE if self._is_analytic else _DIFFERENCE_NOISE

    def jacobian(self, values: Array) -> Array:
        """Return the derivatives of eta in the parameters, a column for each."""
        return self._complex_steps(values) if self._is_analytic else self._differences(values)

    def _complex_steps(self, values: Array) -> Array:
        """Return Im f(v + ih) / h, which subtracts nothing and so keeps every digit."""
        out = np.empty((self._n_rows, len(values)), order="F")
        for k, axis in enumerate(np.eye(len(values))):
            step = _IMAGINARY_STEP * (abs(values[k]) or 1)
            self._code.bind(
                dict(zip(self._form.parameters, values + 1j * step * axis, strict=True))
            )
            out[:, k] = np.nan_to_num(np.imag(self._code.run()) / step, posinf=0, neginf=0)
        return out

    def _differences(self, values: Array) -> Array:
        """Return central differences, with steps that suit each parameter's unit."""
        out = np.empty((self._n_rows, len(values)), order="F")
        for k, axis in enumerate(np.eye(len(values))):
            step = _MOVE * (abs(values[k]) or 1)
            for _ in range(6):
                with np.errstate(invalid="ignore", over="ignore"):
                    change = self(values + step * axis) - self(values - step * axis)
                    out[:, k] = np.nan_to_num(change / (2 * step), posinf=0, neginf=0)
                size = np.abs(change).max()
                # A parameter with hardly any effect keeps a step that is small beside itself.
                is_flat = size < _MOVE and step > 1e-4 * max(abs(values[k]), 1)
                if is_flat or _MOVE / 30 < size < 30 * _MOVE:
                    break
                step *= np.clip(_MOVE / max(size, 1e-300), 1e-3, 30) if size < np.inf else 1e-3
        return out


def learn_form(recipe: Recipe, rows: Rows, start: Array) -> BoundForm:
    """Fix the state of any transforms, and refuse a form that depends on the other rows."""
    first = BoundForm(recipe, rows.columns, len(rows), rows.weights)
    # A parameter that starts at zero would hide whatever it multiplies.
    start = np.where(start == 0, _MOVE, start)
    whole, some = first(start), np.array([0, len(rows) // 2])
    first.check()
    part = BoundForm(recipe, rows.take(some).columns, 2)(start)
    if not np.allclose(part, whole[some], rtol=1e-9, atol=1e-18, equal_nan=True):
        raise ValueError(
            f"The form {recipe.terms} depends on the other rows, so it would change at prediction. "
            "Use center, scale or ecdf, or compute the column beforehand."
        )
    return BoundForm(recipe, rows.columns, len(rows))


@dataclass(frozen=True)
class Tangent(Basis):
    """The directions in which a form's eta moves with its parameters, near their `values`.

    `rotation` makes them orthonormal, and leaves out any that the data cannot identify.
    """

    values: Array

    @property
    def size(self) -> int:
        return self.rotation.shape[1]

    def matrix(self, recipe: Recipe, columns: Columns, n_rows: int) -> Array:
        return BoundForm(recipe, columns, n_rows).jacobian(self.values) @ self.rotation

    def apply(self, recipe: Recipe, rows: Rows, coefficients: Array) -> Array:
        return self.matrix(recipe, rows.columns, len(rows)) @ coefficients
