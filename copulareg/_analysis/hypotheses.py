"""The tests of an analysis, and the form that they leave standing."""

from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np

from copulareg._analysis.models import Models
from copulareg._analysis.rivals import family_weights, plausible_families, tau_adjustment
from copulareg._estimators.wrappers import ModelHolder, fit_of
from copulareg._findings import Finding, collected_findings, report
from copulareg._fits.effects import TERM_RESAMPLES
from copulareg._fits.fit import Fit
from copulareg._fits.linear import LinearCurve
from copulareg._formulas.rewrite import Term, curved_parts, label_of, straightened, without
from copulareg._hypothesis.glrt import glrt_test
from copulareg._hypothesis.nesting import adds_nothing
from copulareg._margins.cut import FEWEST_EXTREMES
from copulareg._messages import counted
from copulareg._solvers.inference.directions import rank_cosines
from copulareg._solvers.inference.score_test import score_test
from copulareg.families import Family

ALPHA = 0.05
# The level of the checks, at which a line is said to miss a curve.
CURVE_LEVEL = 0.01
# A larger p-value than this claims nothing that another family could take back.
_WORTH_RETESTING = 0.1
# A change must show under families with this share of the Akaike weight. To ask for all of them
# would lower the level to well under 5%, at a cost in power.
_AGREEING_SHARE = 2 / 3


class Tested(NamedTuple):
    """`tests` has the p-value of a "constant" and, if it was tested, of a "linear" form.

    `rivals` are the other families that the data allow. The test of a constant is that under
    `deciding`, which is one of them or else the chosen family. `curves` has a p-value for a bend
    in each number that the formula takes as a straight line.
    """

    model: ModelHolder
    null_model: ModelHolder
    form: str
    tests: dict[str, float]
    terms: dict[str, float]
    rivals: list[Family]
    deciding: Family
    curves: dict[str, float]

    def clear_terms(self, terms: list[Term]) -> list[Term]:
        return [term for term in terms if self.terms[label_of(term)] <= ALPHA]


def run_tests(models: Models, advance: Callable[[], Any]) -> Tested:
    """Test a constant, each term, and a line; `advance` is called once for each term."""
    recipe, whole = models.recipe, models.terms
    constant = models.fit([])
    _check_joint_extremes(fit_of(constant))
    model = models.fit(whole)
    rivals = plausible_families(models, model)

    def pvalue(null: list[Term], family: Family) -> float:
        pair = models.fit(null, family), models.fit(whole, family)
        test = glrt_test(
            *pair, method="robust", n_resamples=TERM_RESAMPLES, random_state=models.seed
        )
        return test.pvalue

    def agreed_pvalue(null: list[Term]) -> tuple[float, Family]:
        """Return the least p-value that the chosen family and most of the families' weight meet."""
        own = pvalue(null, models.family)
        if own > _WORTH_RETESTING or not rivals:
            return own, models.family
        with collected_findings():
            pvalues = np.array([own, *(pvalue(null, family) for family in rivals)])
        order = np.argsort(pvalues, kind="stable")
        k = order[np.cumsum(family_weights(models, rivals)[order]).searchsorted(_AGREEING_SHARE)]
        return (float(pvalues[k]), rivals[k - 1]) if pvalues[k] > own else (own, models.family)

    overall, deciding = agreed_pvalue([])
    tests, terms = {"constant": overall}, {}
    for term in whole:
        advance()
        rest = without(recipe, term)
        if rest and _is_spanned(models.fit(rest), model, label_of(term)):
            terms[label_of(term)] = np.nan
        else:
            terms[label_of(term)] = agreed_pvalue(rest)[0] if rest else overall
    line = straightened(recipe.terms, curved_parts(recipe, models.raw.rows.columns))
    # The formula may be straight already, as a smooth of two values is too. A cycle has no line.
    is_identified = not np.isnan([*terms.values()]).any()
    if line and line != whole and is_identified and _size(models.fit(line)) < _size(model):
        tests["linear"] = pvalue(line, models.family)
    is_curved = not line or tests.get("linear", 1) <= ALPHA
    form = "constant" if overall > ALPHA else "nonlinear" if is_curved else "linear"
    curves = _curve_tests(fit_of(model), models.seed)
    adjusted = ModelHolder(model, tau_adjustment(models, whole, rivals))
    adjusted_constant = ModelHolder(constant, tau_adjustment(models, [], rivals))
    return Tested(adjusted, adjusted_constant, form, tests, terms, rivals, deciding, curves)


def _check_joint_extremes(fit: Fit) -> None:
    if not (q := fit.tail):
        return
    low, high = fit.data.ends
    count = fit.data.rows.counts @ ((low == 0) if q < 0.5 else (high == 1)).all(axis=1)
    if count < FEWEST_EXTREMES:
        raise ValueError(
            f"Too few joint extremes: both responses are beyond their {q:g} quantiles in only "
            f"{counted(count, 'row')}, and a test needs at least {FEWEST_EXTREMES}. Choose a tail "
            "nearer to 0.5. If one is high when the other is low, change the sign of one."
        )


def _curve_tests(fit: Fit, seed: int) -> dict[str, float]:
    """Test for any smooth departure in each number whose only terms are straight lines."""
    data, curve = fit.data, cast(LinearCurve, fit.curve)
    bent = {n for e in data.terms.expressions() if not e.is_column for n in e.variables}
    bent |= {n for smooth in data.terms.smooths for axis in smooth.axes for n in axis.variables}
    names = [n for n in data.terms.covariates if n not in bent and not data.recipe.is_factor(n)]
    if not names:
        return {}
    scores, matrix = curve.scores(), curve.matrix()
    tests = {
        name: score_test(
            scores,
            data.weights,
            matrix,
            rank_cosines(data.rows.columns[name], data.weights),
            TERM_RESAMPLES,
            np.random.default_rng(seed),
            data.units,
        )
        for name in names
        if len(np.unique(data.rows.columns[name])) > 2
    }
    return {name: test.pvalue for name, test in tests.items() if test}


def _is_spanned(rest: Any, model: Any, label: str) -> bool:
    """Tell, and report, whether the other terms leave one nothing of its own to test."""
    if not adds_nothing(*(cast(LinearCurve, fit_of(each).curve) for each in (rest, model))):
        return False
    message = (
        f"The term {label} is determined by the other terms (collinearity, or concurvity), so it "
        "has no test of its own, and their effects cannot be told apart. Remove one of them."
    )
    report(Finding("spanned term", (), message, subject=label))
    return True


def _size(model: Any) -> int:
    return len(fit_of(model).curve.parameters)
