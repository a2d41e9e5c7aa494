"""The tests over all the pairs of several responses, their table, and their mean."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from copulareg._analysis.comparisons import causes_in, in_users_measure, plain_comparison
from copulareg._analysis.numbers import Results
from copulareg._analysis.result import Analysis
from copulareg._arrays import Array
from copulareg._curves.effects import TERM_RESAMPLES
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._formula.rewrite import label_of, terms_of
from copulareg._formula.rows import Rows
from copulareg._inference.estimands import LIMITS, Estimand
from copulareg._inference.score_test import Components, adjusted_pvalues, holm, resampled
from copulareg._inference.uncertainty import Influence, uncertainty_of
from copulareg._matrices import square_root

# The step in a measure's own scale by which its slope is taken.
_STEP = 1e-5


def joint_tests(fit: Fit, numbers: list[Results], seed: int) -> tuple[Array, pd.DataFrame]:
    """Return each pair's adjusted p-value, and for each term the least of its pairs'.

    A term's `pvalue` allows for the pairs, and its `adjusted_pvalue` for the terms as well.
    """
    whole = np.array([each.tests["constant"] for each in numbers])
    labels = [label for label in numbers[0].components if label]
    terms = pd.DataFrame(np.nan, pd.Index(labels, name="term"), ["pvalue", "adjusted_pvalue"])
    if not labels:
        return holm(whole), terms

    def drawn(components: list[Components]) -> Array:
        return resampled(components, fit.data.design, TERM_RESAMPLES, np.random.default_rng(seed))

    statistics = drawn([each.components[label] for label in labels for each in numbers])
    own = np.array([each.terms["pvalue"][labels] for each in numbers]).T
    by_term = zip(np.split(statistics, len(labels)), own, strict=True)
    terms["pvalue"] = [adjusted_pvalues(*each).min() for each in by_term]
    terms["adjusted_pvalue"] = adjusted_pvalues(statistics, own.ravel()).reshape(own.shape).min(1)
    if len(labels) > 1:
        statistics = drawn([each.components[None] for each in numbers])
    return adjusted_pvalues(statistics, whole), terms


def leading_covariate(fit: Fit, numbers: Results, terms: pd.DataFrame) -> str | None:
    """Return the covariate of any planned comparison, or else that of the clearest term."""
    if numbers.planned:
        return numbers.planned.name
    by_label = {label_of(term): term for term in terms_of(fit.data.terms)}
    return causes_in(by_label[terms["pvalue"].idxmin()])[0] if len(terms) else None


def difference_of(result: Analysis, numbers: Results, name: str) -> tuple[list[str], list[float]]:
    """Return two places that the covariates alone fix, and the difference between them."""
    if planned := numbers.planned:
        return [*planned.lines.index], [*planned.contrast[LIMITS]]
    found = in_users_measure(result, plain_comparison(result, name))
    return [*map(found.profile.label, found.places)], [found.difference, found.lower, found.upper]


def mean_of_pairs(results: list[Any], rows: Rows, kind: str) -> Estimand:
    """Return the pairs' mean measure, with their estimating equations stacked.

    The pairs' errors from smoothing are taken to go together, as they do if the curves are alike.
    """
    fits = [*map(fit_of, results)]
    each = [fit.estimand(rows, kind, fit.uncertainty()) for fit in fits]
    gradients = [
        (e.transform(e.centre + _STEP) - e.transform(e.centre - _STEP))[:, None] * e.gradient
        for e in each
    ]
    influences = [fit.influence() for fit in fits]
    roots = [square_root(influence.added_covariance) for influence in influences]
    common = np.vstack([np.pad(r, ((0, 0), (0, max(map(len, roots)) - len(r)))) for r in roots])
    stacked = replace(Influence.stacked(influences), added_covariance=common @ common.T)
    return Estimand.of(
        np.mean([e.estimate for e in each], axis=0),
        np.hstack(gradients) / (2 * _STEP * len(each)),
        uncertainty_of(stacked, fits[0].data.design),
    )
