"""Formulas that follow from a user's: without a term, with straight lines, and for the margins."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import replace

import numpy as np

from copulareg._formula.basis import CURVE_KNOTS, FINE_SURFACE_KNOTS, SURFACE_KNOTS, is_difference
from copulareg._formula.recipe import Columns, Recipe
from copulareg._formula.terms import Expression, Smooth, Terms, as_term, column

Product = tuple[Expression, ...]
Term = Smooth | Product
# With more curves than this, margins start with fewer knots, and gain detail where the data show
# it.
_MOST_FINE_CURVES, _COARSE_KNOTS = 6, 5


def terms_of(terms: Terms) -> list[Term]:
    """List the smooths and the linear terms, less the intercept."""
    return [*terms.smooths, *filter(None, terms.linear)]


def label_of(term: Term) -> str:
    return term.label if isinstance(term, Smooth) else ":".join(part.label for part in term)


def parts_of(term: Term) -> Product:
    return term.parts if isinstance(term, Smooth) else term


def renamed(term: Term, names: Mapping[str, str]) -> Term:
    """Return the same term in other columns."""
    if not isinstance(term, Smooth):
        return tuple(part.renamed(names) for part in term)
    by, other = (part and part.renamed(names) for part in (term.by, term.other))
    return replace(term, x=term.x.renamed(names), by=by, other=other)


def written(left: str, right: Iterable[Term], design: str) -> str:
    """Return a formula with an intercept, the terms on the `right`, and a design's terms."""
    text = " + ".join(dict.fromkeys(map(_text, right))) or "1"
    return f"{left} ~ {text}{' + ' * bool(design)}{design}".strip()


def _text(term: Term) -> str:
    if not isinstance(term, Smooth):
        return ":".join(map(as_term, term))
    period = (term.period, term.other_period) if term.other and term.cycles else term.period
    options = {"by": term.by and as_term(term.by), "k": term.k, "period": period}
    shown = [f"{name}={value}" for name, value in options.items() if value]
    return f"{term.function}({', '.join([*map(as_term, term.axes), *shown])})"


def without(recipe: Recipe, dropped: Term) -> list[Term]:
    """Remove a term, and any interaction that contains it. Curves by a factor become one."""
    kept: list[Term] = []
    for term in terms_of(recipe.terms):
        # A cycle in a covariate does not hold its trend.
        held = set(parts_of(term)) - set(term.cycles if isinstance(term, Smooth) else ())
        is_within = not isinstance(dropped, Smooth) and set(dropped) <= held
        if isinstance(term, Smooth) and dropped == (term.by,) and _is_split(recipe, term):
            kept.append(replace(term, by=None))
        elif term != dropped and not is_within and not is_difference(recipe, term, dropped):
            kept.append(term)
    return list({label_of(term): term for term in kept}.values())


def without_steps(terms: Terms) -> list[Term]:
    """Replace each step(x) by a line in x."""
    lines: dict[Term, Term] = {(step,): (column(step.variables[0]),) for step in terms.steps}
    return [lines.get(term, term) for term in terms_of(terms)]


def straightened(terms: Terms, bent: Mapping[Expression, Expression | None]) -> list[Term]:
    """Replace each smooth by its covariates, and each `bent` expression by its line if it has one.

    A cycle has no line.
    """
    products: list[Product] = [
        (axis, s.by) if s.by else (axis,) for s in terms.smooths for axis in s.trends
    ]
    products += filter(None, terms.linear)
    lines = [[bent.get(part, part) for part in product] for product in products]
    return list(dict.fromkeys(tuple(filter(None, line)) for line in lines if all(line)))


def curved_parts(recipe: Recipe, columns: Columns) -> dict[Expression, Expression | None]:
    """Map the expressions that let a covariate act along a curve to the line within that curve."""
    numbers = _numbers(recipe, columns)
    lines: dict[Expression, Expression | None] = dict.fromkeys(recipe.terms.steps)
    for part in numbers:
        is_basis = re.match(r"(poly|bs|cr)\(_0[,)]", part.code)
        has_sibling = any(other != part and other.variables == part.variables for other in numbers)
        is_bent = numbers[part] > 1 or has_sibling or _turns(recipe, columns, part)
        if is_basis or (is_bent and not part.is_column):
            lines[part] = column(part.variables[0]) if is_basis else None
    return lines


def _turns(recipe: Recipe, columns: Columns, part: Expression) -> bool:
    """Tell whether a function of one covariate both rises and falls, as a parabola may."""
    if part.is_column:
        return False
    (name,) = part.variables
    steps = np.diff(recipe.evaluate(part, {name: np.unique(columns[name])})[0][:, 0])
    return bool(steps.min() < 0 < steps.max())


def smoothed(recipe: Recipe, columns: Columns) -> list[Term]:
    """Return terms that contain the formula's, and let every number act smoothly.

    A trend that the margins miss passes for dependence, however plain the copula's formula is.
    """
    numbers, bent = _numbers(recipe, columns), curved_parts(recipe, columns)
    cycles = {axis for smooth in recipe.terms.smooths for axis in smooth.cycles}

    def smooth(part: Expression, by: Expression | None = None) -> Term:
        x = column(part.variables[0]) if part in bent else part
        if part.is_step:
            return Smooth(x) if len(np.unique(columns[x.label])) > 2 else (x,)
        return Smooth(x, by) if part in numbers and not part.code.startswith("cc(") else (part,)

    widened: list[Term] = []
    for term in terms_of(recipe.terms):
        parts = parts_of(term)
        groups = [part for part in parts if recipe.is_factor(part)]
        if isinstance(term, Smooth):
            usual = SURFACE_KNOTS if term.other else CURVE_KNOTS
            knots = min(term.k or 0, FINE_SURFACE_KNOTS) if term.other else term.k or 0
            widened.append(replace(term, k=knots if knots > usual else None))
            if term.other:
                widened += [Smooth(axis, period=period) for axis, period in term.cycles.items()]
        elif len(parts) == 2 and len(groups) == 1 and (rest := set(parts) & set(numbers)):
            widened.append(smooth(rest.pop(), groups[0]))
        elif len(parts) > 1 or parts[0] in cycles:
            widened.append(term)
        widened += [smooth(part) for part in parts if part not in cycles]
    # A threshold, or any other function of a number, does not say how the margins follow it.
    used = {name for t in widened if isinstance(t, Smooth) for a in t.axes for name in a.variables}
    used |= {part.variables[0] for part in numbers}
    for name in recipe.terms.covariates:
        if name not in used and not recipe.is_factor(name) and len(np.unique(columns[name])) > 2:
            widened.append(Smooth(column(name)))
    # A smooth for each group leaves nothing to a smooth for all.
    smooths = [term for term in widened if isinstance(term, Smooth) and not term.other]
    split = {Smooth(term.x) for term in smooths if _is_split(recipe, term)}
    if (
        len(plain := {term for term in smooths if term == Smooth(term.x)} - split)
        > _MOST_FINE_CURVES
    ):
        widened = [Smooth(parts_of(t)[0], k=_COARSE_KNOTS) if t in plain else t for t in widened]
    return list({label_of(term): term for term in widened[::-1] if term not in split}.values())[
        ::-1
    ]


def _is_split(recipe: Recipe, term: Smooth) -> bool:
    return term.by is not None and recipe.is_factor(term.by)


def _numbers(recipe: Recipe, columns: Columns) -> dict[Expression, int]:
    """Return the width of each numeric expression of one column that has over two values."""
    widths = {}
    for part in recipe.terms.expressions():
        if part.is_step:
            continue
        if len(part.variables) > 1 or recipe.is_factor(part) or recipe.is_factor(part.variables[0]):
            continue
        values = recipe.evaluate(part, columns)[0]
        if len(np.unique(values[:, 0])) > 2:
            widths[part] = values.shape[1]
    return widths
