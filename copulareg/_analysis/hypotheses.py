"""The tests of an analysis, and the form that they leave standing."""

from collections.abc import Callable
from typing import Any, NamedTuple

from sklearn.pipeline import Pipeline

from copulareg._analysis.models import Models
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.effects import TERM_RESAMPLES
from copulareg._formulas.rewrite import (
    Term,
    curved_parts,
    label_of,
    straightened,
    terms_of,
    without,
)
from copulareg._hypothesis.glrt import glrt_test

ALPHA = 0.05


class Tested(NamedTuple):
    """`tests` has the p-value of a "constant" and, if it was tested, of a "linear" form."""

    model: Pipeline
    null_model: Pipeline
    form: str
    tests: dict[str, float]
    terms: dict[str, float]


def run_tests(models: Models, report: Callable[[], Any]) -> Tested:
    """Test a constant, each term, and a line; `report` is called once for each term."""
    recipe, columns = models.raw.recipe, models.raw.rows.columns
    model, constant = models.fit(whole := terms_of(recipe.terms)), models.fit([])

    def pvalue(null: Pipeline) -> float:
        options: Any = {
            "method": "robust",
            "n_resamples": TERM_RESAMPLES,
            "random_state": models.seed,
        }
        return glrt_test(null, model, **options).pvalue

    def pvalue_without(term: Term) -> float:
        report()
        rest = without(recipe, term)
        return pvalue(models.fit(rest)) if rest else tests["constant"]

    tests = {"constant": pvalue(constant)}
    terms = {label_of(term): pvalue_without(term) for term in whole}
    line = straightened(recipe.terms, curved_parts(recipe, columns))
    # The formula may be straight already, as a smooth of two values is too. A cycle has no line.
    if line and line != whole and _size(null := models.fit(line)) < _size(model):
        tests["linear"] = pvalue(null)
    is_bent = not line or tests.get("linear", 1) <= ALPHA
    form = "constant" if tests["constant"] > ALPHA else "nonlinear" if is_bent else "linear"
    return Tested(model, constant, form, tests, terms)


def _size(model: Pipeline) -> int:
    return len(fit_of(model).curve.departures(slice(None)).prior)
