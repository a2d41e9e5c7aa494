"""The Python inside a term: its columns told apart from its functions and constants."""

import ast
import builtins
import keyword
import re

from copulareg._formula.limits import MAX_BREAKS
from copulareg._formula.terms import QUOTED, ROLES, Expression, as_written, column
from copulareg._formula.transforms import FUNCTIONS
from copulareg._messages import shortened
from copulareg._tables.spellings import unknown_function

# Names that stand for a module when an attribute follows, and for a column otherwise.
_MODULES = ("np", "contr")
_CONTRASTS = ("Treatment", "Sum", "Helmert", "Diff", "Poly")
_TYPES = ("int", "float", "bool", "str", "object")
# A keyword that has no use within an expression can only be the name of a column.
_OPERATORS = {"and", "or", "not", "if", "else", "in", "is", "for", "True", "False", "None"}
_RESERVED = "|".join(sorted(set(keyword.kwlist) - _OPERATORS - {"lambda"}))
_NAME = re.compile(rf"{QUOTED.pattern}|(?<![\w.])({_RESERVED}|lambda(?=\s*[-+*/,)}}]))(?![\w.])")


class Names:
    """A formula's `text` with plain stand-ins for the names that Python cannot parse."""

    def __init__(self, formula: str) -> None:
        aliases: dict[str, str] = {}

        def stand_in(match: re.Match[str]) -> str:
            return match[1] or aliases.setdefault(match[3] or match[2], f"_quoted{len(aliases)}_")

        self.text = _NAME.sub(stand_in, formula)
        self._names = {alias: name for name, alias in aliases.items()}

    def name(self, alias: str) -> str:
        return self._names.get(alias, alias)

    def restore(self, text: str) -> str:
        return re.sub(r"_quoted\d+_", lambda match: as_written(self.name(match[0])), text)

    def expression(self, tree: ast.expr) -> Expression:
        label, aliaser = self.restore(ast.unparse(tree)), _Aliaser(self)
        code, variables = ast.unparse(aliaser.visit(tree)), tuple(aliaser.variables)
        if not variables:
            raise ValueError(
                f"the term {shortened(label)} names no column; leave the quotes off a column's name"
            )
        return column(variables[0]) if code == "_0" else Expression(label, variables, code)


class _Aliaser(ast.NodeTransformer):
    """Rename every column, so that none can shadow a function or be run as code."""

    def __init__(self, names: Names) -> None:
        self.names = names
        self.variables: list[str] = []

    def _alias(self, name: str) -> ast.Name:
        name = self.names.name(name)
        if name not in self.variables:
            self.variables.append(name)
        return ast.Name(f"_{self.variables.index(name)}", ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        return self._alias(node.id)

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        name = dotted(node)
        if name is None:
            return self.generic_visit(node)
        return node if name.split(".")[0] in _MODULES else self._alias(name)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = dotted(node.func) or ""
        if function == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._alias(str(node.args[0].value))
        if function in ("s", "te"):
            raise ValueError(f"{function}(...) must be a term of its own, as in s(log(x))")
        if function == "Surv":
            node = _plain_surv(node)
        if function == "step":
            _check_step(node)
        if function in ("pair", "gap"):
            raise ValueError(
                "pair(family) and gap(x) each take one plain column. They are for a table in long "
                "form, which only analyze takes, as in 'bmi ~ zyg + gap(age) + pair(family)'"
            )
        if function in ROLES:
            raise ValueError(f"{function}(...) must be a term of its own")
        if isinstance(node.func, ast.Name) and not (
            function in FUNCTIONS or hasattr(builtins, function)
        ):
            raise ValueError(unknown_function(self.names.restore(function), FUNCTIONS))
        if isinstance(node.func, ast.Attribute) and function.split(".")[0] not in _MODULES:
            node.func.value = self.visit(node.func.value)

        def argument(value: ast.expr, place: int | str | None) -> ast.expr:
            is_type = place == "dtype" or getattr(node.func, "attr", "") == "astype"
            constants = _TYPES if is_type else _CONTRASTS if function == "C" and place else ()
            return value if dotted(value) in constants else self.visit(value)

        node.args = [argument(value, k) for k, value in enumerate(node.args)]
        for option in node.keywords:
            option.value = argument(option.value, option.arg)
        return node


def _check_step(call: ast.Call) -> None:
    options = {option.arg: getattr(option.value, "value", None) for option in call.keywords}
    k = options.pop("k", 1)
    is_count = k == "auto" or (type(k) is int and 1 <= k <= MAX_BREAKS)
    if options or not is_count or len(call.args) != 1 or not dotted(call.args[0]):
        raise ValueError(
            f"step(...) takes one column, and k from 1 to {MAX_BREAKS} or 'auto', as in "
            "step(date, k=2)"
        )


def _plain_surv(call: ast.Call) -> ast.Call:
    """Write R's Surv with its times first and then the event, or name what is not supported."""
    options = {option.arg: option.value for option in call.keywords}
    arguments = list(call.args)
    if len(arguments) == 3 and isinstance(arguments[2], ast.Constant):
        options["type"] = arguments.pop()
    arguments += [options.pop(name) for name in ("time", "time2", "event") if name in options]
    kind = getattr(options.get("type"), "value", "")
    is_plain = len(arguments) == 2 and all(dotted(argument) for argument in arguments)
    if kind == "interval" or (kind == "interval2" and not is_plain):
        raise ValueError(
            "for interval censoring, write Surv(left, right, type='interval2') with two columns"
        )
    if len(arguments) > 2 or kind == "counting":
        if (
            len(arguments) != 3
            or kind not in ("", "counting")
            or not all(map(dotted, arguments[:2]))
        ):
            raise ValueError("for delayed entry, write Surv(entry, exit, event) with three columns")
        options.pop("type", None)
    return ast.Call(call.func, arguments, [ast.keyword(*option) for option in options.items()])


def dotted(node: ast.expr) -> str | None:
    """Return a name such as `a.b.c`, and None for any other node."""
    if isinstance(node, ast.Attribute):
        stem = dotted(node.value)
        return stem and f"{stem}.{node.attr}"
    return node.id if isinstance(node, ast.Name) else None
