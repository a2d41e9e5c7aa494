"""Turn the text of a formula into `Terms`."""

import ast
import math
import numbers
import operator
import re
from collections.abc import Collection
from dataclasses import replace
from functools import lru_cache
from typing import Any

from copulareg._findings import Finding, report
from copulareg._formula.algebra import Doubt, Expansion
from copulareg._formula.dot import has_dot, refuse_id_column, takes_smooth, with_names
from copulareg._formula.expressions import Names, dotted
from copulareg._formula.rewrite import Term, parts_of, terms_of, written
from copulareg._formula.terms import QUOTED, ROLES, Expression, Smooth, Terms, column
from copulareg._messages import brief, shortened
from copulareg._tables.absent import LONG_FORM
from copulareg._tables.frames import Frame
from copulareg._tables.spellings import foreign_call, foreign_syntax

# Room for the most columns that a model matrix may have, at forty characters each.
MAX_LENGTH = 20_000
_ARITHMETIC: dict[type, Any] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
}


def check_text(formula: Any) -> str:
    if not isinstance(formula, str) or not formula.strip():
        raise ValueError(
            f"formula must be a string such as 'u1 + u2 ~ s(x)'; got {brief(formula)}."
        )
    if len(formula) > MAX_LENGTH:
        raise ValueError(
            f"The formula has {len(formula):,} characters, past the limit of {MAX_LENGTH:,}."
        )
    return formula.strip()


def parse(
    formula: Any,
    frame: Frame | None = None,
    is_pair: bool = True,
    is_part: bool = False,
    smooth_dot: bool = False,
) -> Terms:
    """Parse a formula, and warn where it may not say what was meant for this frame.

    One that `is_part` of a list may have a single response. A dot gives each other column a
    plain term, or with `smooth_dot` each number a smooth.
    """
    formula = check_text(formula)
    if frame is not None:
        formula = without_dot(formula, frame, smooth=smooth_dot)
    terms, doubts = _parse(formula)
    if len(terms.responses) == 1 and not is_part:
        has_minus = "-" in re.sub(r"\(.*?\)", "", QUOTED.sub("", formula).partition("~")[0])
        advice = (
            "A minus removes a term. To change a sign, write I(-a)." if has_minus else LONG_FORM
        )
        raise ValueError(
            f"The left side of {terms} must be two different responses joined by '+', as in "
            f"'u1 + u2 ~ s(x)'; it has 1. {advice}"
        )
    if is_pair and terms.n_responses > 2:
        raise ValueError(
            f"The left side of {terms} must be two different responses joined by '+'; it has "
            f"{terms.n_responses}. For more than two, use analyze or ConditionalVine."
        )
    if frame is None:
        return terms
    if split := _split_names(formula, frame):
        advice = f"To mean the column {brief(split[0])}, put it in backticks: `{split[0]}`."
        if absent := [n for n in (*terms.response_columns, *terms.covariates) if not frame.has(n)]:
            raise ValueError(f"Column {brief(absent[0])} is not in {frame.argument}. {advice}")
        message = (
            f"The formula {terms} reads {split[0]} as separate names with an operator. {advice}"
        )
        report(Finding("unquoted name", (split[0],), message))
    else:
        for doubt in dict.fromkeys(d for d in doubts if not _has_factor(d, frame)):
            report(Finding("operator as arithmetic", (), doubt.message, subject=doubt.reading))
    return terms


def without_dot(
    text: str, frame: Frame, besides: Collection[str] = (), smooth: bool = False
) -> str:
    """Write out any dot, as the frame's columns that neither the formula nor `besides` names."""
    if not has_dot(text):
        return text
    named = _parse(with_names(text, ["<dot>"]))[0]
    taken = {
        *named.response_columns,
        *named.covariates,
        *named.design_columns(frame.names),
        *besides,
    }
    if not (others := [name for name in frame.names if name not in taken]):
        raise ValueError(f"No column of {frame.argument} is left for the dot in {brief(text)}.")
    terms = _parse(check_text(with_names(text, others)))[0]
    others = [name for name in others if name in terms.covariates]
    for name in others:
        refuse_id_column(frame, name)
    if () not in terms.linear:
        return terms.text
    curves: dict[Term, Term] = {
        (column(name),): Smooth(column(name))
        for name in others
        if smooth and takes_smooth(frame, name)
    }
    right = [curves.get(term, term) for term in terms_of(terms)]
    return written(terms.sides[0], right, terms.design_text)


def responses_in(formula: Any) -> list[str]:
    """Return the columns on the left side of a formula, whatever a dot may stand for."""
    return _parse(with_names(check_text(formula), ["<dot>"]))[0].response_columns


def parse_confounders(adjust: Any, frame: Frame, besides: Collection[str] = ()) -> list[Term]:
    """Parse the terms that a user gives for the margins alone. A dot leaves out `besides`."""
    if adjust is None:
        return []
    if not isinstance(adjust, str) or not adjust.strip():
        raise ValueError(f"adjust must be terms such as 's(bmi) + smoker'; got {brief(adjust)}.")
    terms = parse(without_dot(adjust, frame, besides), frame)
    if terms.responses or terms.design:
        raise ValueError(
            f"adjust takes only covariates, as in 's(bmi) + smoker'; got {terms}. The responses "
            "and the design belong in the formula."
        )
    return terms_of(terms)


def expression(text: str) -> Expression:
    """Parse one term that is not a smooth or a product."""
    return parse(f"~ {text}").linear[-1][0]


def _split_names(formula: str, frame: Frame) -> list[str]:
    """List the columns whose names stand unquoted in the formula, and hold an operator."""
    bare = QUOTED.sub(" ", formula)
    names = [name for name in frame.names if name in bare and re.search(r"\w *[-+*/:^] *\w", name)]
    return [name for name in names if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", bare)]


def _has_factor(doubt: Doubt, frame: Frame) -> bool:
    return any(
        frame.column(name).type.kind == "factor"
        if frame.has(name)
        else re.match(r"C\(|I\(.*[<>=]", name)
        for name in doubt.unless_factor
    )


@lru_cache(maxsize=256)
def _parse(text: str) -> tuple[Terms, list[Doubt]]:
    names, shown = Names(text), brief(text)
    try:
        if reason := foreign_call(QUOTED.sub(" ", text)):
            raise ValueError(reason)
        expansion = Expansion(names.text)
        parts = {
            f: _factor(f, f in expansion.code, names)
            for t in expansion.left + expansion.right
            for f in t
        }
    except Exception as error:
        reason = str(error).split("\n")[0].rstrip(".")
        if type(error) is not ValueError:
            reason = foreign_syntax(QUOTED.sub(" x ", text)) or shortened(reason, 200)
        raise ValueError(
            f"Cannot read the formula {shown}: {names.restore(reason)}. A formula looks like "
            "'u1 + u2 ~ s(x)' or 'u1 + u2 ~ x + z', with backticks around any name that has "
            "spaces or symbols."
        ) from None
    left, right = (
        [tuple(parts[f] for f in t) for t in side] for side in (expansion.left, expansion.right)
    )
    terms = Terms(text, _responses(shown, left), *_right_side(shown, right))
    terms = replace(terms, **_design(shown, right))
    if any(expression.is_censored for expression in terms.expressions()):
        raise ValueError(f"In {shown}, Surv(...) must be a response, not a covariate.")
    _check_steps(shown, terms)
    if both := set(terms.response_columns) & set(terms.covariates):
        raise ValueError(
            f"Column {brief(both.pop())} is on both sides of {shown}. A response cannot be a "
            "covariate."
        )
    doubts = [
        Doubt(names.restore(reading), names.restore(way_out), tuple(map(names.name, unless)))
        for reading, way_out, unless in expansion.doubts
    ]
    return terms, doubts


def _check_steps(shown: str, terms: Terms) -> None:
    plain = [term for term in terms.linear if len(term) == 1 and term[0].is_step]
    others = [part for term in terms_of(terms) if term not in plain for part in parts_of(term)]
    codes = (QUOTED.sub("", part.code) for part in (*terms.responses, *others))
    is_repeated = len({step.variables for (step,) in plain}) < len(plain)
    is_within = any(re.search(r"(?<![\w.])step\(", code) for code in codes)
    if is_within or is_repeated or (plain and () not in terms.linear):
        raise ValueError(
            f"In {shown}, step(x) must be a term of its own beside an intercept, once for each x. "
            "For several breaks, write step(x, k=2)."
        )


def _responses(shown: str, terms: list[Any]) -> tuple[Expression, ...]:
    terms = list(dict.fromkeys(terms))
    is_simple = all(len(term) == 1 and isinstance(term[0], Expression) for term in terms)
    if not is_simple:
        raise ValueError(
            f"The left side of {shown} must be two different responses joined by '+', as in "
            "'u1 + u2 ~ s(x)'; it has a smooth, a number or a product."
        )
    return tuple(term[0] for term in terms)


def _right_side(shown: str, terms: list[Any]) -> tuple[Any, tuple[Smooth, ...]]:
    """Return the linear terms and the smooths."""
    smooths = [part for term in terms for part in term if isinstance(part, Smooth)]
    if any(len(term) > 1 and any(isinstance(part, Smooth) for part in term) for term in terms):
        raise ValueError(
            f"The formula {shown} multiplies a smooth by another term. "
            "Write s(x, by=g) for a smooth that differs with g."
        )
    linear = [term for term in terms if all(isinstance(part, Expression) for part in term)]
    # A smooth is centred, so its by-variable has to carry the level.
    linear += [(smooth.by,) for smooth in smooths if smooth.by]
    n_labels = len({smooth.label for smooth in smooths})
    if len({(smooth.label, smooth.period, smooth.other_period) for smooth in smooths}) > n_labels:
        raise ValueError(
            f"The formula {shown} has two smooths of one column that differ in their period. Give "
            "each a copy of the column, as in s(day) + s(season, period=365.25)."
        )
    if n_labels < len(smooths):
        raise ValueError(f"The formula {shown} has the same smooth twice. Keep one.")
    if smooths and () not in linear:
        raise ValueError(f"The formula {shown} has a smooth, so it must keep its intercept.")
    if not linear:
        raise ValueError(f"The formula {shown} has no terms. Write '~ 1' for a constant.")
    return tuple(dict.fromkeys(linear)), tuple(smooths)


def _design(shown: str, terms: list[Any]) -> dict[str, Any]:
    """Return the fields `design` and `scale`."""
    declared = [(len(term), part) for term in terms for part in term if isinstance(part, dict)]
    roles: dict[str, Any] = {role: name for _, part in declared for role, name in part.items()}
    if len(roles) < sum(len(part) for _, part in declared) or any(n > 1 for n, _ in declared):
        raise ValueError(
            f"In {shown}, {', '.join(ROLES)} may each stand once, as a term of its own."
        )
    if {"serial", "strata"} <= set(roles) and "cluster" not in roles:
        raise ValueError(
            f"In {shown}, one series cannot have strata. For several, add cluster(id)."
        )
    if "replicates" in roles and {"cluster", "strata", "serial"} & set(roles):
        raise ValueError(
            f"In {shown}, replicate weights already hold the clusters and the strata. Leave out "
            "the other design terms."
        )
    if "crossed" in roles and {"strata", "serial"} & set(roles):
        raise ValueError(f"In {shown}, two-way clusters take no strata(s) or serial(t).")
    return {"scale": roles.pop("scale", None), "design": tuple(sorted(roles.items()))}


def _design_term(role: str, call: ast.Call, names: Names) -> dict[str, Any]:
    inner, options = (
        [*map(names.expression, call.args)],
        {str(k.arg): _constant(k.value) for k in call.keywords},
    )
    count = len(set(inner))
    if not all(e.is_column for e in inner) or not 1 <= count == len(inner) <= 1 + (
        role == "cluster"
    ):
        two = ", or of two different ones" * (role == "cluster")
        raise ValueError(
            f"{role}(...) takes the name of one column{two}, so compute that beforehand"
        )
    prefix, scale = options.get("replicates"), options.get("scale")
    is_whole = (
        isinstance(prefix, str) and prefix and isinstance(scale, numbers.Real) and float(scale) > 0
    )
    if options and not (role == "weights" and is_whole and len(options) == 2):
        raise ValueError(
            "only weights(...) has options, and it needs both, as in weights(w, replicates='rep', "
            "scale=0.05). The survey's documentation gives the scale"
        )
    return dict(zip((role, "crossed"), (e.label for e in inner), strict=False)) | options


def _factor(text: str, is_code: bool, names: Names) -> Expression | Smooth | dict[str, Any]:
    if not is_code:
        return column(names.name(text))
    tree = ast.parse(text.strip(), mode="eval").body
    if isinstance(tree, ast.Call) and dotted(tree.func) in ("s", "te"):
        return _smooth(tree, names)
    if isinstance(tree, ast.Call) and (role := dotted(tree.func) or "") in ROLES:
        return _design_term(role, tree, names)
    return names.expression(tree)


def _smooth(call: ast.Call, names: Names) -> Smooth:
    text = shortened(ast.unparse(call))
    options = {keyword.arg: keyword.value for keyword in call.keywords}
    if dotted(call.func) == "te":
        is_pair = len({*map(ast.unparse, call.args)}) == len(call.args) == 2
        if not is_pair or set(options) - {"by", "k", "period"}:
            raise ValueError(
                f"{text} must have two covariates, and only the options by=, k= and period="
            )
        if "period" in options and len(getattr(options["period"], "elts", ())) != 2:
            raise ValueError(
                f"{text} must have two covariates and a period for each, as in (365.25, None)"
            )
    elif len(call.args) != 1 or not set(options) <= {"by", "k", "period"}:
        raise ValueError(
            f"{text} must have one covariate, and only the options by=, k= and period=. Write "
            "s(x) + s(z) or te(x, z) with AdditiveCopulaRegressor for two covariates, and "
            "s(hour, period=24) for a cyclic smooth"
        )

    def number(name: str, node: Any, kind: type, above: float) -> Any:
        value = node and _constant(node)
        if value is None:
            return None
        if not isinstance(value, kind) or not above < value < 1e300:  # type: ignore[operator]
            noun = "a whole number" if kind is int else "a number"
            raise ValueError(f"in {text}, {name} must be {noun} above {above}, written out")
        return value

    by = names.expression(options["by"]) if "by" in options else None
    x, *other = map(names.expression, call.args)
    nodes = getattr(options.get("period"), "elts", [None] * 2) if other else [options.get("period")]
    periods = [number("period", node, numbers.Real, 0) for node in nodes]
    smooth = Smooth(x, by, number("k", options.get("k"), int, 2), periods[0])
    return replace(smooth, other=other[0], other_period=periods[1]) if other else smooth


def _constant(node: ast.expr) -> Any:
    """Return the value of a literal, or of arithmetic on those and np.pi; else an empty text."""
    if dotted(node) == "np.pi":
        return math.pi
    if isinstance(node, ast.BinOp) and (function := _ARITHMETIC.get(type(node.op))):
        sides = _constant(node.left), _constant(node.right)
        return function(*sides) if all(isinstance(s, numbers.Real) and s for s in sides) else ""
    return node.value if isinstance(node, ast.Constant) else ""
