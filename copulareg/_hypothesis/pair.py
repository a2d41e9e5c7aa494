"""Two fitted models, checked to be a null and an alternative on the same rows."""

from dataclasses import dataclass

import numpy as np

from copulareg._arrays import Array
from copulareg._curves.linear import LinearCurve
from copulareg._data.observations import Observations
from copulareg._fits.fit import Fit
from copulareg._hypothesis.nesting import explain_not_nested
from copulareg._messages import quoted


@dataclass(frozen=True)
class Pair:
    """`null_curve` is the null's, and `order` picks the alternative's rows in the null's order."""

    null: Fit
    alt: Fit
    null_curve: LinearCurve
    order: Array | slice


def check_pair(null: Fit, alt: Fit) -> Pair:
    if not isinstance(null.curve, LinearCurve):
        advice = "Fit the null with ParametricCalibration."
        if isinstance(alt.curve, LinearCurve):
            advice = "The models look swapped: call glrt_test(null_model, alt_model)."
        raise ValueError(f"The null model must be parametric or additive, not local. {advice}")
    if (families := (null.requested, alt.requested))[0] != families[1]:
        raise ValueError(
            f"The models use different families, {families[0]!r} and {families[1]!r}, so neither "
            "contains the other. Fit both with one family; select_family compares families."
        )
    order = match_rows(null.data, alt.data)
    if reason := explain_not_nested(null.curve, alt, order):
        raise ValueError(reason)
    return Pair(null, alt, null.curve, order)


def match_rows(a: Observations, b: Observations) -> Array | slice:
    """Return the order that lines the second model's rows up with the first's, or refuse."""
    if a.terms.design_text != b.terms.design_text:
        first, second = (data.terms.design_text or "none" for data in (a, b))
        raise ValueError(
            f"The models declare different designs: {first}, and {second}. Put the same terms in "
            "both formulas."
        )
    advice = "Fit them to the same rows, with the same margins and weights."
    if len(a.rows) != len(b.rows):
        if a.rows.n_missing or b.rows.n_missing:
            advice = "Drop the rows with a missing value in any model's columns before fitting."
        raise ValueError(
            f"The models were fitted to different rows: {len(a.rows):,} and {len(b.rows):,} of "
            f"them. {advice}"
        )
    order: Array | slice = slice(None)
    shared = [name for name in a.rows.columns if name in b.rows.columns]
    if not _same(_responses(a), _responses(b)):
        keys = [(t.weights, *(t.rows.columns[n] for n in shared), *_responses(t).T) for t in (a, b)]
        order = np.lexsort(keys[1])[np.argsort(np.lexsort(keys[0]))]
    compared = {
        "responses": (_responses(a), _responses(b)),
        "weights": (a.weights, b.weights),
    }
    for what, (one, other) in compared.items():
        if not _same(one, other[order]):
            raise ValueError(
                f"The models were fitted to different rows: their {what} differ. {advice}"
            )
    if not a.design.is_like(b.design):
        raise ValueError(
            f"The models' {a.terms.design_text} put the rows in different units. {advice}"
        )
    ours, theirs = a.rows.columns, b.rows.columns
    numbers = [name for name in shared if a.recipe.types[name].kind != "factor"]
    changed = [name for name in numbers if not _is_rescaled(ours[name], theirs[name][order])]
    if changed and a.layout.is_named and b.layout.is_named:
        raise ValueError(
            f"The models were fitted to different rows: {quoted(changed)} differs. {advice}"
        )
    return order


def log_likelihood_ratio(null: Fit, alt: Fit) -> float:
    """Return lambda, with any estimated degrees of freedom held at the null's value."""
    held = alt.curve.solution if null.family == alt.family else alt.curve.refitter()(null.family)
    return held.log_likelihood - null.log_likelihood


def _responses(data: Observations) -> Array:
    """Each joint fit has margins of its own, so only the raw responses can agree."""
    return (data.coupling.raw if data.coupling else data.responses).table


def _same(a: Array, b: Array) -> bool:
    return np.array_equal(a, b) or a.shape == b.shape and np.allclose(a, b, rtol=1e-9, atol=1e-12)


def _is_rescaled(a: Array, b: Array) -> bool:
    return np.array_equal(a, b) or _same(*((v - v.min()) / np.ptp(v) + 1e3 for v in (a, b)))
