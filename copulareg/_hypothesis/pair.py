"""Two fitted models, checked to be a null and an alternative on the same rows."""

from dataclasses import dataclass

import numpy as np

from copulareg._common import Array, quoted
from copulareg._estimators.base import CopulaEstimator
from copulareg._estimators.linear import LinearEstimator
from copulareg._estimators.local import ConditionalCopulaRegressor
from copulareg._estimators.unwrap import Parts
from copulareg._hypothesis.nesting import explain_not_nested
from copulareg.families import get_family


@dataclass(frozen=True)
class Pair:
    """`order` picks the alternative's rows in the order of the null's."""

    null_parts: Parts
    alt_parts: Parts
    null: LinearEstimator
    alt: CopulaEstimator
    order: Array | slice


def check_pair(null_parts: Parts, alt_parts: Parts) -> Pair:
    null, alt = null_parts.estimator, alt_parts.estimator
    if isinstance(null, ConditionalCopulaRegressor) or not isinstance(null, LinearEstimator):
        advice = "Fit the null with ParametricCalibration."
        if isinstance(alt, LinearEstimator):
            advice = "The models look swapped: call glrt_test(null_model, alt_model)."
        raise ValueError(f"The null model must be parametric or additive, not local. {advice}")
    families = get_family(null.family), get_family(alt.family)
    if families[0] != families[1]:
        raise ValueError(
            f"The models use different families, {families[0]!r} and {families[1]!r}, so neither "
            "contains the other. Fit both with one family; select_family compares families."
        )
    order = match_rows(null, alt)
    if reason := explain_not_nested(null, alt, order):
        raise ValueError(reason)
    return Pair(null_parts, alt_parts, null, alt, order)


def match_rows(first: CopulaEstimator, second: CopulaEstimator) -> Array | slice:
    """Return the order that lines the second model's rows up with the first's, or refuse."""
    a, b = first._training_, second._training_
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
    if not _same(a.responses, b.responses):
        keys = [(t.weights, *(t.rows.columns[n] for n in shared), *t.responses.T) for t in (a, b)]
        order = np.lexsort(keys[1])[np.argsort(np.lexsort(keys[0]))]
    differing = {
        "responses": not _same(a.responses, b.responses[order]),
        "weights": not _same(a.weights, b.weights[order]),
    }
    if any(differing.values()):
        what = next(name for name, differs in differing.items() if differs)
        raise ValueError(f"The models were fitted to different rows: their {what} differ. {advice}")
    changed = [
        name
        for name in shared
        if a.is_named and not _is_rescaled(a.rows.columns[name], b.rows.columns[name][order])
        if a.recipe.types[name].kind != "factor"
    ]
    if changed and b.is_named:
        raise ValueError(
            f"The models were fitted to different rows: {quoted(changed)} differs. {advice}"
        )
    return order


def log_likelihood_ratio(null: CopulaEstimator, alt: CopulaEstimator) -> float:
    """Return lambda, with any estimated degrees of freedom held at the null's value."""
    if null.family_ == alt.family_:
        return alt.log_likelihood_ - null.log_likelihood_
    return alt._log_likelihood_under(null.family_) - null.log_likelihood_


def _same(a: Array, b: Array) -> bool:
    return np.array_equal(a, b) or np.allclose(a, b, rtol=1e-9, atol=1e-12)


def _is_rescaled(a: Array, b: Array) -> bool:
    return np.array_equal(a, b) or _same(*((v - v.min()) / np.ptp(v) + 1e3 for v in (a, b)))
