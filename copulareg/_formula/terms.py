"""A parsed formula as plain records."""

import ast
import keyword
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from copulareg._design.columns import replicate_columns
from copulareg._messages import shortened

# This joins the levels of a pair's two members.
BETWEEN_LEVELS = " & "
ROLES = ("cluster", "serial", "strata", "weights")


@dataclass(frozen=True)
class Expression:
    """A column, or Python `code` in which `_0`, `_1`, ... stand for the columns in `variables`."""

    label: str
    variables: tuple[str, ...]
    code: str = "_0"

    @property
    def is_column(self) -> bool:
        return self.code == "_0"

    @property
    def is_censored(self) -> bool:
        return self.code.startswith("Surv(")

    @property
    def is_step(self) -> bool:
        return self.code.startswith("step(")

    @property
    def n_breaks(self) -> int | None:
        """The `k` of step(x, k=), or None if the data are to choose it."""
        options = _call(self).keywords
        k = options[0].value.value if options else 1
        return None if k == "auto" else k

    @property
    def is_interval(self) -> bool:
        """Whether this is Surv(left, right, type='interval2'), whose variables are those ends."""
        return self.is_censored and self.code.endswith("type='interval2')")

    @property
    def is_event_time(self) -> bool:
        """Whether this is a Surv of any type but 'left', which is for limits of detection."""
        return self.is_censored and not self.code.endswith("'left')")

    @property
    def has_entry(self) -> bool:
        """Whether this is Surv(entry, exit, event), whose first variable is the entry."""
        return self.is_censored and len(_call(self).args) == 3

    def renamed(self, names: Mapping[str, str]) -> "Expression":
        """Return the same expression of other columns."""
        other = replace(self, variables=tuple(names.get(name, name) for name in self.variables))
        return replace(other, label=other.variables[0] if self.is_column else as_term(other))

    def __str__(self) -> str:
        return shortened(self.label)


@dataclass(frozen=True)
class Smooth:
    """A term s(x, by=, k=, period=), or the surface te(x, other, by=, k=, period=)."""

    x: Expression
    by: Expression | None = None
    k: int | None = None
    period: float | None = None
    other: Expression | None = None
    other_period: float | None = None

    @property
    def cycles(self) -> dict[Expression, float]:
        """The period of each cyclic axis."""
        periods = zip(self.axes, (self.period, self.other_period), strict=False)
        return {axis: period for axis, period in periods if period}

    @property
    def trends(self) -> list[Expression]:
        """The axes that are not cyclic."""
        return [axis for axis in self.axes if axis not in self.cycles]

    @property
    def axes(self) -> tuple[Expression, ...]:
        return (self.x, self.other) if self.other else (self.x,)

    @property
    def parts(self) -> tuple[Expression, ...]:
        return (*self.axes, self.by) if self.by else self.axes

    @property
    def function(self) -> str:
        return "te" if self.other else "s"

    @property
    def label(self) -> str:
        inside = ", ".join(axis.label for axis in self.axes)
        return f"{self.function}({inside})" + (f":{self.by.label}" if self.by else "")


@dataclass(frozen=True)
class Form:
    """Eta as one expression, some of whose variables are `parameters` and not columns."""

    body: Expression
    parameters: tuple[str, ...]

    @property
    def columns(self) -> list[Expression]:
        return [column(name) for name in self.body.variables if name not in self.parameters]


@dataclass(frozen=True)
class Terms:
    """A parsed formula. Each linear term is a product of expressions; () is the intercept.

    `design` pairs each of the `ROLES` that the formula declares with its column. A second
    column in cluster() is "crossed", and "replicates" has the prefix of any replicate weights,
    whose `scale` is given. A `form` takes the place of all other terms.
    """

    text: str
    responses: tuple[Expression, ...]
    linear: tuple[tuple[Expression, ...], ...]
    smooths: tuple[Smooth, ...]
    design: tuple[tuple[str, str], ...] = ()
    form: Form | None = None
    scale: float | None = None

    def expressions(self) -> Iterator[Expression]:
        """Yield each expression of the right side once."""
        smooth = [part for term in self.smooths for part in term.parts]
        linear = [part for term in self.linear for part in term]
        yield from dict.fromkeys([*smooth, *(self.form.columns if self.form else ()), *linear])

    @property
    def steps(self) -> list[Expression]:
        return [expression for expression in self.expressions() if expression.is_step]

    @property
    def covariates(self) -> list[str]:
        return list(dict.fromkeys(name for e in self.expressions() for name in e.variables))

    @property
    def response_columns(self) -> list[str]:
        return list(dict.fromkeys(name for e in self.responses for name in e.variables))

    @property
    def outcome_labels(self) -> tuple[str, ...]:
        """Each response as the user calls it, which for Surv(time, event) is the time."""
        return tuple(outcome_of(response).label for response in self.responses)

    @property
    def n_responses(self) -> int:
        """Responses that the formula does not name come as a pair."""
        return len(self.responses) or 2

    @property
    def design_text(self) -> str:
        names = dict(self.design)
        further = {
            "cluster": f", {as_term(column(names['crossed']))}" if "crossed" in names else "",
            "weights": f", replicates={names['replicates']!r}, scale={self.scale}"
            if self.scale
            else "",
        }
        return " + ".join(
            f"{role}({as_term(column(names[role]))}{further.get(role, '')})"
            for role in ROLES
            if role in names
        )

    def design_columns(self, available: Sequence[str]) -> list[str]:
        """Name the columns that the design reads. Replicate weights are among those available."""
        return [
            column
            for role, name in self.design
            for column in (replicate_columns(name, available) if role == "replicates" else [name])
        ]

    @property
    def sides(self) -> tuple[str, str]:
        """The text before and after the tilde, which a quoted name or a call may hold too."""
        depth = 0
        for match in re.finditer(rf"{QUOTED.pattern}|[~(){{}}]", self.text):
            depth += (match[0] in "({") - (match[0] in ")}")
            if match[0] == "~" and not depth:
                return self.text[: match.start()].strip(), self.text[match.end() :].strip()
        return "", self.text

    @property
    def right_side(self) -> str:
        """The right side, short enough for a message or a legend."""
        return shortened(self.sides[1])

    def __str__(self) -> str:
        return repr(shortened(self.text))


# A string, or a name in backticks.
QUOTED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")


def column(name: str) -> Expression:
    return Expression(name, (name,))


def outcome_of(response: Expression) -> Expression:
    """Return the expression for a response's value: for Surv(time, event), the time."""
    if not response.is_censored:
        return response
    call = _call(response)
    time = [*call.args, *(k.value for k in call.keywords if k.arg == "time")][response.has_entry]
    code = ast.unparse(time)
    name = response.variables[int(code[1:])] if isinstance(time, ast.Name) else None
    return column(name) if name else Expression(response.label, response.variables[:1], code)


def _call(expression: Expression) -> Any:
    return ast.parse(expression.code, mode="eval").body


def event_of(response: Expression) -> str:
    """Name the column that tells where a censored response was observed."""
    plain = re.fullmatch(r"Surv\(.*, (event=)?_(\d+)(, (type=)?'\w+')?\)", response.code)
    time = outcome_of(response).variables[0]
    return response.variables[int(plain[2])] if plain else f"{time}_observed"


def members_of(name: str) -> list[str]:
    """Name a column of a table in long form, for the two members of a pair."""
    return [f"{name}_1", f"{name}_2"]


def gap_of(name: str) -> str:
    """Name the column that has the absolute difference between the two members' values."""
    return f"gap({name})"


def as_written(name: str) -> str:
    """Return a column's name as a formula would spell it."""
    return name if name.isidentifier() else f"`{name}`"


def as_term(expression: Expression) -> str:
    """Return an expression as a term of a formula."""

    def restore(match: re.Match[str]) -> str:
        if match[3] is None:
            return match[0]
        name = expression.variables[int(match[3])]
        return f"`{name}`" if keyword.iskeyword(name) else as_written(name)

    text = re.sub(rf"{QUOTED.pattern}|\b_(\d+)\b", restore, expression.code)
    tree = ast.parse(expression.code, mode="eval").body
    is_call = isinstance(tree, ast.Call) and re.match(r"[^\W_][\w.]*\(", expression.code)
    return text if expression.is_column or is_call else f"I({text})"


def terms_for_columns(smooth: Sequence[str], linear: Sequence[str]) -> Terms:
    """Build the model that stands in for a missing formula. No name is parsed."""
    parts = [f"s({as_written(name)})" for name in smooth] + [as_written(name) for name in linear]
    products = ((), *((column(name),) for name in linear))
    return Terms("~ " + " + ".join(parts), (), products, tuple(Smooth(column(n)) for n in smooth))
