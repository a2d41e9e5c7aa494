"""The columns of the parametric terms, coded as in R."""

from collections.abc import Iterator
from itertools import combinations, product
from math import prod
from typing import NamedTuple

import numpy as np
from formulaic.transforms.contrasts import Contrasts, CustomContrasts

from copulareg._arrays import Array
from copulareg._formula.limits import check_size
from copulareg._formula.recipe import Columns, Factor, Numbers, Recipe
from copulareg._formula.terms import Expression
from copulareg._messages import shortened


class LinearColumns(NamedTuple):
    """A model matrix, with each column's name and the label of its term."""

    matrix: Array
    names: list[str]
    terms: list[str]


def linear_columns(recipe: Recipe, columns: Columns, n_rows: int) -> LinearColumns:
    used = dict.fromkeys(e for term in recipe.terms.linear for e in term)
    check_size(n_rows, {":".join(e.label for e in term): 1 for term in recipe.terms.linear})
    parts = {e: recipe.evaluate(e, columns) for e in used}
    for expression, part in parts.items():
        if isinstance(part, Factor) and len(part.levels) < 2:
            raise ValueError(f"The term {expression} is constant. Remove it from the formula.")
    for term in recipe.terms.linear:
        # A product has a block for each subset of its factors, so its own size comes first.
        spans = [_width(parts[e], True) + isinstance(parts[e], Factor) for e in term]
        check_size(n_rows, {":".join(e.label for e in term): prod(spans)})
    blocks = list(_full_rank_blocks(recipe, parts))
    widths: dict[str, int] = {}
    for label, block in blocks:
        width = prod(_width(parts[e], reduced) for e, reduced in block.items())
        widths[label] = widths.get(label, 0) + width
    check_size(n_rows, widths)
    linear = LinearColumns(np.ones((n_rows, sum(widths.values())), order="F"), [], [])
    for label, block in blocks:
        coded = [(e.label, _coded(e, parts[e], reduced)) for e, reduced in block.items()]
        # As in R, the first factor of a product varies fastest.
        for reverse in product(*(range(len(part.suffixes)) for _, part in coded[::-1])):
            chosen = list(zip(coded, reverse[::-1], strict=True))
            for (_, part), k in chosen:
                linear.matrix[:, len(linear.names)] *= part.values[:, k]
            name = ":".join(stem + part.suffixes[k] for (stem, part), k in chosen)
            linear.names.append(name or "Intercept")
            linear.terms.append(label)
    return linear


def _full_rank_blocks(
    recipe: Recipe, parts: dict[Expression, Numbers | Factor]
) -> Iterator[tuple[str, dict[Expression, bool]]]:
    """Yield products of expressions, telling of each whether it drops a level.

    A term spans the products of contrasts over every subset of its factors. The subsets that
    earlier terms already span are skipped, and the rest merge where they make up a full coding.
    """
    spanned: set[frozenset[Expression]] = set()
    for term in recipe.terms.linear:
        factors = [e for e in term if isinstance(parts[e], Factor)]
        numbers = [e for e in term if e not in factors]
        blocks = []
        for subset in (s for k in range(len(factors) + 1) for s in combinations(factors, k)):
            if (key := frozenset([*numbers, *subset])) not in spanned:
                spanned.add(key)
                blocks.append(dict.fromkeys(subset, True))
        for factor in factors:
            for block in [block for block in blocks if block.get(factor)]:
                if (rest := {e: block[e] for e in block if e != factor}) in blocks:
                    blocks.remove(rest)
                    block[factor] = False
        label = ":".join(e.label for e in term) or "Intercept"
        for block in blocks:
            yield label, {e: block.get(e, False) for e in term if e in block or e in numbers}


def _width(part: Numbers | Factor, reduced: bool) -> int:
    if isinstance(part, Numbers):
        return len(part.suffixes)
    custom = getattr(part.contrasts, "contrasts", part.contrasts)
    if reduced and isinstance(custom, list | tuple | dict | np.ndarray):
        return len(custom) if isinstance(custom, dict) else np.size(np.array(custom[:1], object))
    return len(part.levels) - reduced


def _coded(expression: Expression, part: Numbers | Factor, reduced: bool) -> Numbers:
    if isinstance(part, Numbers):
        return part
    if part.contrasts is None or not reduced:
        suffixes = [f"[{'T.' * reduced}{level}]" for level in part.levels[reduced:]]
        return Numbers(part.codes[:, None] == np.arange(reduced, len(part.levels)), suffixes)
    try:
        contrasts = part.contrasts() if isinstance(part.contrasts, type) else part.contrasts
        contrasts = contrasts if isinstance(contrasts, Contrasts) else CustomContrasts(contrasts)
        table = contrasts.get_coding_matrix(list(part.levels), reduced_rank=reduced)
        pattern = contrasts.get_factor_format(list(part.levels), reduced_rank=reduced)
        suffixes = [pattern.format(name="", field=name) for name in table.columns]
        return Numbers(np.asarray_chkfinite(table, float)[part.codes], suffixes)
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(
            f"Cannot code the term {expression}: {shortened(str(error), 200).rstrip('.')}. "
            "Contrasts look like C(g, Sum) or C(g, Treatment('b'))."
        ) from None
