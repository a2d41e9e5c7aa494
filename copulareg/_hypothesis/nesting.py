"""Whether one model contains another, judged from their columns rather than their formulas."""

import numpy as np

from copulareg._arrays import Array
from copulareg._fits.fit import Fit
from copulareg._fits.linear import LinearCurve
from copulareg._fits.local import LocalCurve, LocalDesign
from copulareg._messages import quoted

# The share of a column's variation that may lie outside a span that contains it: exactly,
# or as closely as a spline holds a smooth function.
_EXACT, _BY_SPLINE = 1e-10, 0.1
# A span is judged on about this many rows, which is ample for at most 500 columns.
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
        outside = _beyond_covariate(null, alt.design, order)
    else:
        assert isinstance(alt, LinearCurve)
        outside, beyond = _beyond_design(null, alt, order), _beyond_design(alt, null, _undo(order))
        if not beyond and outside:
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


def polynomial_degree(null: LinearCurve, x: Array) -> int | None:
    """Return p if the null is the polynomials of degree p in x, and None otherwise."""
    size = null.basis.size
    if size == 1:
        return 0 if null.basis.terms == ["Intercept"] else None
    rows = _sample(len(x))
    t = 2 * (x[rows] - x.min()) / np.ptp(x) - 1
    powers = np.polynomial.chebyshev.chebvander(t, size - 1)
    return size - 1 if (_share_outside(null.design(rows), powers) < _EXACT).all() else None


def _beyond_covariate(null: LinearCurve, alt: LocalDesign, order: Array | slice) -> list[str]:
    """List the null's terms that are not functions of the alternative's covariate."""
    smooth, used = alt.data.terms.smooths[0].x, null.data.terms.covariates
    is_named = null.data.layout.is_named and alt.data.layout.is_named
    if not used or (is_named and smooth.is_column and used == [smooth.label]):
        return []
    x = alt.x[order]
    rank = np.argsort(x)
    is_tie, outside = np.diff(x[rank]) == 0, []
    for term, column in zip(null.basis.terms, null.design()[rank].T, strict=True):
        steps = np.diff(column)
        moves = np.abs(steps) > 1e-9
        # A function of x has one value at each x, and turns far less often than noise does.
        turns = np.count_nonzero(np.diff(np.sign(steps[moves])))
        if (moves & is_tie).any() or turns > max(null.basis.size + 5, len(x) / 50):
            outside.append(term)
    return list(dict.fromkeys(outside))[:1]


def _beyond_design(small: LinearCurve, large: LinearCurve, order: Array | slice) -> list[str]:
    """List the terms of `small` that `large` does not span."""
    length = len(small.data.rows)
    rows = slice(None) if length * large.basis.size < 2e7 else _sample(length)
    index = np.arange(length)[order][rows]
    share = _share_outside(small.design(rows), large.design(index))
    curves, terms = small.basis.components, large.data.terms
    labels = small.basis.terms + [c.label for c in curves for _ in c.spline.roughness]
    smoothed = [{*s.x.variables, *(s.by.variables if s.by else ())} for s in terms.smooths]
    variables = {
        ":".join(e.label for e in term): {name for e in term for name in e.variables}
        for term in small.data.terms.linear
    } | {c.label: set(small.data.terms.smooths[c.smooth].x.variables) for c in curves}
    outside = []
    for label, part in zip(labels, share, strict=True):
        by_spline = any(variables.get(label, set()) <= names for names in smoothed)
        if part > (_BY_SPLINE if by_spline else _EXACT):
            outside.append(label)
    return list(dict.fromkeys(outside))


def _share_outside(columns: Array, span: Array) -> Array:
    residuals = columns - span @ np.linalg.lstsq(span, columns, rcond=1e-12)[0]
    return (residuals**2).sum(axis=0) / np.maximum((columns**2).sum(axis=0), 1e-300)


def _sample(length: int) -> slice:
    return slice(None, None, max(1, length // _SAMPLE))


def _undo(order: Array | slice) -> Array | slice:
    return order if isinstance(order, slice) else np.argsort(order)
