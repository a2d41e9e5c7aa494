"""Whether one model contains another, judged from their columns rather than their formulas."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from copulareg._arrays import Array, blocks
from copulareg._curves.linear import LinearCurve
from copulareg._curves.local import LocalCurve, LocalModel
from copulareg._curves.nonlinear import NonlinearCurve
from copulareg._fits.fit import Fit
from copulareg._formula.forms import Tangent
from copulareg._formula.rewrite import label_of, parts_of
from copulareg._formula.terms import Expression, Terms
from copulareg._messages import quoted
from copulareg.families._fitting import domain_of

# The share of a column's variation that may lie outside a span that contains it: exactly,
# or as closely as a spline holds a smooth function.
_EXACT, _BY_SPLINE = 1e-10, 0.1
# The same for a form, which may reach the null only in a limit. A direction of the form has
# vanished if its mean square has fallen to the second share.
_BY_FORM, _VANISHED = 1e-4, 1e-8
# A span is first judged on about this many rows, which is ample for at most 500 columns.
_SAMPLE = 20_000


def explain_not_nested(null: LinearCurve, fit: Fit, order: Array | slice) -> str:
    """Return why the null is not a special case of the alternative, or "" if it is."""
    alt, texts = fit.curve, [str(model.data.terms) for model in (null, fit)]
    if isinstance(alt, LocalCurve):
        if null.basis.components:
            return (
                f"The models are not nested: the null {texts[0]} has a smooth of its own. Use "
                "AdditiveCopulaRegressor for both, or a parametric null."
            )
        outside = _beyond_covariate(null, alt.model, order)
    elif isinstance(alt, NonlinearCurve) and alt.basis.size > null.basis.size:
        outside = [] if null_within(null, alt, order) else [null.data.terms.right_side]
    else:
        assert isinstance(alt, LinearCurve)
        outside, beyond = _beyond_span(null, alt, order), _beyond_span(alt, null, _undo(order))
        if not beyond and (outside or alt.basis.size < null.basis.size):
            return (
                f"The models look swapped: the null {texts[0]} contains the alternative "
                f"{texts[1]}. Call glrt_test(null_model, alt_model), the simpler model first."
            )
        if not outside and alt.basis.size <= null.basis.size:
            return f"The models {texts[0]} and {texts[1]} are the same, so they are not nested."
    if not outside:
        return ""
    return (
        f"The models are not nested: the alternative {texts[1]} does not contain the null's "
        f"{quoted(outside)}. Remove that from the null, or add it to the alternative."
    )


def null_within(null: LinearCurve, alt: NonlinearCurve, order: Array | slice) -> Tangent | None:
    """Return the tangent where a form gives the null's fitted eta; None if it never does."""
    some, places = _sample(len(alt.data.rows)), np.arange(len(alt.data.rows))[order]
    wanted = null.fitted()[some]
    tangent, eta = alt.nearest(alt.data.rows.take(places[some]), wanted)
    spread = wanted.var() + (domain_of(null.family).unit / 100) ** 2
    return tangent if np.mean((eta - wanted) ** 2) < _BY_FORM * spread else None


def tangent_at_null(null: LinearCurve, alt: NonlinearCurve, order: Array | slice) -> Array | None:
    """Return a form's directions at the null, in its order; None if a parameter drops out there."""
    tangent, data = null_within(null, alt, order), alt.data
    assert tangent is not None
    matrix = tangent.matrix(data.recipe, data.rows.columns, len(data.rows))
    # At the alternative's own fit, these sizes are all 1.
    sizes = np.linalg.eigvalsh((matrix.T * data.weights) @ matrix / data.weights.sum())
    return matrix[order] if sizes[0] > _VANISHED * sizes[-1] else None


def polynomial_degree(null: LinearCurve, x: Array) -> int | None:
    """Return p if the null is the polynomials of degree p in x, and None otherwise."""
    size = null.basis.size
    if size == 1:
        return None if null.data.terms.covariates else 0
    rows = _sample(len(x))
    t = 2 * (x[rows] - x.min()) / np.ptp(x) - 1
    powers = np.polynomial.chebyshev.chebvander(t, size - 1)
    return size - 1 if (_share_outside(null.matrix(rows), powers) < _EXACT).all() else None


def _beyond_covariate(null: LinearCurve, alt: LocalModel, order: Array | slice) -> list[str]:
    """List the null's terms that are not functions of the alternative's covariate."""
    smooth, used = alt.data.terms.smooths[0].x, null.data.terms.covariates
    is_named = null.data.layout.is_named and alt.data.layout.is_named
    if not used or (is_named and smooth.is_column and used == [smooth.label]):
        return []
    x = alt.x[order]
    rank = np.argsort(x)
    is_tie, outside = np.diff(x[rank]) == 0, []
    for term, column in zip(null.basis.terms, null.matrix()[rank].T, strict=True):
        steps = np.diff(column)
        moves = np.abs(steps) > 1e-9
        # A function of x has one value at each x, and turns far less often than noise does.
        turns = np.count_nonzero(np.diff(np.sign(steps[moves])))
        if (moves & is_tie).any() or turns > max(null.basis.size + 5, len(x) / 50):
            outside.append(term)
    return list(dict.fromkeys(outside))[:1]


def _beyond_span(small: LinearCurve, large: LinearCurve, order: Array | slice) -> list[str]:
    """List the terms of `small` that `large` does not span.

    A sample can show that a term lies outside, but not that it lies inside, since a term may mark
    only a few rows. So all the rows confirm that, unless the formulas vouch for it.
    """
    n_rows = len(small.data.rows)
    outside = _beyond_span_in(small, large, order, [some := _sample(n_rows)])
    if outside or some.step == 1 or _has_terms_of(large.data.terms, small.data.terms):
        return outside
    return _beyond_span_in(small, large, order, blocks(n_rows, _SAMPLE))


def _has_terms_of(large: Terms, small: Terms) -> bool:
    """Tell whether a formula has every term of another. A plain smooth has its own line."""
    lines = [(s.x,) for s in large.smooths if not (s.by or s.other or s.period)]
    has_linear = set(small.linear) <= {*large.linear, *lines}
    return (
        has_linear and set(small.smooths) <= set(large.smooths) and not (small.form or large.form)
    )


def _beyond_span_in(
    small: LinearCurve, large: LinearCurve, order: Array | slice, parts: Iterable[slice]
) -> list[str]:
    """List those terms, as some `parts` of the rows show them."""
    basis, terms, places = small.basis, small.data.terms, np.arange(len(small.data.rows))[order]
    # A form is its tangent plus a part that no parameter moves.
    offset = [small.fitted()] if terms.form else []
    # The triangle of a QR decomposition has the same least squares as the rows themselves.
    triangle: Any = np.empty((0, large.basis.size + basis.size + len(offset)))
    for rows in parts:
        columns = large.matrix(places[rows]), small.matrix(rows), *(eta[rows] for eta in offset)
        triangle = np.linalg.qr(np.vstack([triangle, np.column_stack(columns)]), mode="r")
    span, own = np.hsplit(triangle, [large.basis.size])
    labels = basis.terms + [c.label for c in basis.components for _ in c.spline.roughness]
    variables = {label_of(term): _variables(parts_of(term)) for term in terms.linear}
    variables |= {c.label: _variables(terms.smooths[c.smooth].axes) for c in basis.components}
    if terms.form:
        labels, variables = [*labels, labels[0]], {labels[0]: set(terms.covariates)}
    shares, outside = _share_outside(own, span), []
    # Two fits of one step may place its breaks a little apart.
    shares[np.isin(labels, [step.label for step in large.data.terms.steps])] = 0
    for component in basis.components:
        # Splines with other knots differ in their roughest functions, which the penalty removes.
        shares[component.columns] *= np.minimum(100 * component.spline.prior, 1)
    for label, share in zip(labels, shares, strict=True):
        used = variables.get(label, set())
        holders = [s for s in large.data.terms.smooths if used <= _variables(s.parts)]
        # A surface has few knots a side, but stands for any smooth function of its covariates.
        if share > (_BY_SPLINE if holders else _EXACT) and not any(s.other for s in holders):
            outside.append(label)
    return list(dict.fromkeys(outside))


def _variables(parts: tuple[Expression, ...]) -> set[str]:
    return {name for part in parts for name in part.variables}


def _share_outside(columns: Array, span: Array) -> Array:
    residuals = columns - span @ np.linalg.lstsq(span, columns, rcond=1e-12)[0]
    return (residuals**2).sum(axis=0) / np.maximum((columns**2).sum(axis=0), 1e-300)


def _sample(length: int) -> slice:
    return slice(None, None, max(1, length // _SAMPLE))


def _undo(order: Array | slice) -> Array | slice:
    return order if isinstance(order, slice) else np.argsort(order)


def adds_nothing(null: LinearCurve, alt: LinearCurve) -> bool:
    """Tell whether the null spans every term of an alternative on the same rows."""
    return not _beyond_span(alt, null, slice(None))
