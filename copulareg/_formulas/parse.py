"""Turn a formula into plain records, without looking at any data."""

import ast
import numbers
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from formulaic import Formula

# Names that stand for a module when an attribute follows, and for a column otherwise.
_MODULES = ("np", "contr")
_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_STRING_OR_BACKTICKS = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


@dataclass(frozen=True)
class Expression:
    """A column, or Python `code` in which `_0`, `_1`, ... stand for the columns in `variables`."""

    label: str
    variables: tuple[str, ...]
    code: str = "_0"

    @property
    def is_column(self) -> bool:
        return self.code == "_0"


@dataclass(frozen=True)
class Smooth:
    """A term s(x, by=, k=, period=)."""

    x: Expression
    by: Expression | None = None
    k: int | None = None
    period: float | None = None

    @property
    def label(self) -> str:
        return f"s({self.x.label})" + (f":{self.by.label}" if self.by else "")


@dataclass(frozen=True)
class Terms:
    """A parsed formula. Each linear term is a product of expressions; () is the intercept."""

    text: str
    responses: tuple[Expression, ...]
    linear: tuple[tuple[Expression, ...], ...]
    smooths: tuple[Smooth, ...]

    def expressions(self) -> Iterator[Expression]:
        """Yield each expression of the right side once."""
        smooth = [part for term in self.smooths for part in (term.x, term.by) if part]
        yield from dict.fromkeys([*smooth, *(part for term in self.linear for part in term)])

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(name for e in self.expressions() for name in e.variables))

    @property
    def response_columns(self) -> list[str]:
        return list(dict.fromkeys(name for e in self.responses for name in e.variables))

    @property
    def right_side(self) -> str:
        return self.text.split("~", 1)[-1].strip()


def column(name: str) -> Expression:
    return Expression(name, (name,))


def as_written(name: str) -> str:
    """Return a column's name as a formula would spell it."""
    return name if name.isidentifier() else f"`{name}`"


def as_term(expression: Expression) -> str:
    """Return an expression as a term of a formula."""
    if expression.is_column:
        return as_written(expression.label)
    is_call = isinstance(ast.parse(expression.code, mode="eval").body, ast.Call)
    return expression.label if is_call else f"I({expression.label})"


def terms_for_columns(smooth: Sequence[str], linear: Sequence[str]) -> Terms:
    """Build the model that stands in for a missing formula. No name is parsed."""
    parts = [f"s({as_written(name)})" for name in smooth] + [as_written(name) for name in linear]
    products = ((), *((column(name),) for name in linear))
    return Terms("~ " + " + ".join(parts), (), products, tuple(Smooth(column(n)) for n in smooth))


def parse(formula: Any) -> Terms:
    if not isinstance(formula, str) or not formula.strip():
        raise ValueError(f"formula must be a string such as 'u1 + u2 ~ s(x)'; got {formula!r}.")
    return _parse(formula.strip())


@lru_cache(maxsize=256)
def _parse(text: str) -> Terms:
    # Formulaic mishandles some backticked names inside calls, so it sees stand-ins.
    quoted_names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        return match[1] or quoted_names.setdefault(match[2], f"_quoted{len(quoted_names)}_")

    plain = _STRING_OR_BACKTICKS.sub(stand_in, text)
    names = {alias: name for name, alias in quoted_names.items()}
    try:
        parsed: Any = Formula(plain)
        left, right = getattr(parsed, "lhs", ()), getattr(parsed, "rhs", parsed)
        sides = [[[_factor(f, names) for f in t.factors] for t in side] for side in (left, right)]
    except Exception as error:
        reason = _restore(str(error).split("\n")[0], names)
        raise ValueError(
            f"Cannot read the formula {text!r} ({reason}). Write it as 'u1 + u2 ~ s(x)' or "
            "'u1 + u2 ~ x + z', naming each column, with backticks around any name that has "
            "spaces or symbols."
        ) from None
    linear: list[tuple[Expression, ...]] = []
    smooths = []
    for term in sides[1]:
        if not any(isinstance(part, ast.Call) for part in term):
            linear.append(tuple(part for part in term if isinstance(part, Expression)))
        elif len(term) == 1 and isinstance(term[0], ast.Call):
            smooths.append(_smooth(term[0], names))
        else:
            raise ValueError(
                f"The formula {text!r} multiplies a smooth by another term. "
                "Write s(x, by=g) for a smooth that differs with g."
            )
    # A smooth is centred, so its by-variable has to carry the level.
    linear += dict.fromkeys((s.by,) for s in smooths if s.by and (s.by,) not in linear)
    if len({smooth.label for smooth in smooths}) < len(smooths):
        raise ValueError(f"The formula {text!r} has the same smooth twice. Keep one.")
    if smooths and () not in linear:
        raise ValueError(f"The formula {text!r} has a smooth, so it must keep its intercept.")
    if not linear:
        raise ValueError(f"The formula {text!r} has no terms. Write '~ 1' for a constant.")
    terms = Terms(text, _responses(text, sides[0]), tuple(linear), tuple(smooths))
    if both := set(terms.response_columns) & set(terms.covariates):
        raise ValueError(
            f"Column {both.pop()!r} is on both sides of {text!r}. A response cannot be a covariate."
        )
    return terms


def _responses(text: str, terms: list[list[Any]]) -> tuple[Expression, ...]:
    is_simple = all(len(term) == 1 and isinstance(term[0], Expression) for term in terms)
    if terms and not (is_simple and len(terms) == 2):
        found = f"it has {len(terms)}" if is_simple else "it has a smooth, a number or a product"
        raise ValueError(
            f"The left side of {text!r} must be two different responses joined by '+', as in "
            f"'u1 + u2 ~ s(x)'; {found}."
        )
    return tuple(term[0] for term in terms)


def _factor(factor: Any, names: dict[str, str]) -> Expression | ast.Call | None:
    """Return an expression, a call of s, or None for the intercept."""
    if factor.eval_method.value == "lookup":
        return column(names.get(factor.expr, factor.expr))
    if factor.eval_method.value == "literal":
        if factor.expr != "1":
            raise ValueError(f"for arithmetic with {factor.expr}, use I(...)")
        return None
    tree = ast.parse(factor.expr, mode="eval").body
    if isinstance(tree, ast.Call) and _dotted(tree.func) == "s":
        return tree
    return _expression(tree, names)


def _smooth(call: ast.Call, names: dict[str, str]) -> Smooth:
    text = _restore(ast.unparse(call), names)
    options = {keyword.arg: keyword.value for keyword in call.keywords}
    if len(call.args) != 1 or not set(options) <= {"by", "k", "period"}:
        raise ValueError(
            f"Cannot fit {text}: a smooth takes one covariate and the options by=, k= and "
            "period=. Write s(x) + s(z) with AdditiveCopulaRegressor for two covariates, and "
            "s(hour, period=24) for a cyclic smooth."
        )

    def number(name: str, kind: type, above: float) -> Any:
        if name not in options:
            return None
        value = getattr(options[name], "value", None)
        if not isinstance(value, kind) or not above < value < float("inf"):  # type: ignore[operator]
            noun = "a whole number" if kind is int else "a number"
            raise ValueError(f"In {text}, {name} must be {noun} above {above}.")
        return value

    by = _expression(options["by"], names) if "by" in options else None
    x = _expression(call.args[0], names)
    return Smooth(x, by, number("k", int, 2), number("period", numbers.Real, 0))


def _expression(tree: ast.expr, names: dict[str, str]) -> Expression:
    label, aliaser = _restore(ast.unparse(tree), names), _Aliaser(names)
    code = ast.unparse(aliaser.visit(tree))
    if not aliaser.variables:
        raise ValueError(f"The term {label} names no column. Leave the quotes off a column's name.")
    variables = tuple(aliaser.variables)
    return column(variables[0]) if code == "_0" else Expression(label, variables, code)


class _Aliaser(ast.NodeTransformer):
    """Rename every column, so that none can shadow a function or be run as code."""

    def __init__(self, names: dict[str, str]) -> None:
        self.names = names
        self.variables: list[str] = []

    def _alias(self, name: str) -> ast.Name:
        name = self.names.get(name, name)
        if name not in self.variables:
            self.variables.append(name)
        return ast.Name(f"_{self.variables.index(name)}", ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._alias(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = _dotted(node)
        if name is None:
            return self.generic_visit(node)
        return node if name.split(".")[0] in _MODULES else self._alias(name)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = _dotted(node.func)
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._alias(str(node.args[0].value))
        if function == "s":
            raise ValueError("s(...) must be a term of its own, as in s(log(x))")
        if isinstance(node.func, ast.Attribute) and (function or "").split(".")[0] not in _MODULES:
            node.func.value = self.visit(node.func.value)
        node.args = [
            arg if function == "C" and k and _dotted(arg) in _CONTRASTS else self.visit(arg)
            for k, arg in enumerate(node.args)
        ]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node


def _dotted(node: ast.expr) -> str | None:
    if isinstance(node, ast.Attribute):
        stem = _dotted(node.value)
        return stem and f"{stem}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None


def _restore(text: str, names: dict[str, str]) -> str:
    return re.sub(r"_quoted\d+_", lambda m: as_written(names.get(m[0], m[0])), text)
