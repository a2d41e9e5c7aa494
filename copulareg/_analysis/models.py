"""The second step of an analysis: fit the formula's copula, and those to test it against."""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple, cast

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline

from copulareg._analysis.choices import Choices
from copulareg._arrays import scattered
from copulareg._curves.linear import LinearCurve
from copulareg._estimators.together import Together
from copulareg._estimators.wrappers import ModelHolder, fit_of
from copulareg._findings import Finding, collected_findings, report
from copulareg._fits.fit import Fit
from copulareg._formula.rewrite import (
    Term,
    curved_parts,
    label_of,
    parts_of,
    straightened,
    without,
    without_steps,
)
from copulareg._hypothesis.nesting import adds_nothing
from copulareg._margins.cut import FEWEST_EXTREMES
from copulareg._messages import counted

# The level of an analysis' tests.
ALPHA = 0.05
# A model matrix that has full rank in this many rows has it in all.
_RANK_ROWS = 10_000


class Models(NamedTuple):
    """Pipelines that share their family, and their margins unless those are fitted jointly.

    Attributes
    ----------
    whole
        The formula's model, with the refinement from which the analysis answers.
    constant
        The copula with no covariate.
    without
        For each term's label, the model without it; None if the other terms span it.
    straight
        The model with each curve made a line, if that is another model.
    has_line
        Whether the formula has a straight form. A cycle has none.
    trend
        The model with a line in place of each step, if that is a rival to it.
    """

    whole: ModelHolder
    constant: Pipeline
    without: dict[str, Pipeline | None]
    straight: Pipeline | None
    has_line: bool
    trend: Pipeline | None


def fit_models(choices: Choices, kind: str | None, advance: Callable[[], Any]) -> Models:
    """`kind` is any measure that the user asked for. `advance` is called once for each term."""

    steps = [choices.margins.step]

    def fit(right: list[Term]) -> Pipeline:
        model = choices.model(right, steps[-1])
        model.fit(choices.uniform, sample_weight=choices.inputs.sample_weight)
        if not isinstance(model, Together):
            return make_pipeline(copy.copy(choices.margins.step), model)
        steps.append(model.margins_)
        return make_pipeline(model.margins_, model.copula_)

    constant = fit([])
    _check_joint_extremes(fit_of(constant))
    whole, reduced = fit(choices.terms) if choices.terms else constant, dict[str, Pipeline | None]()
    has_full_rank = len(choices.terms) < 2 or _has_full_rank(fit_of(whole))
    for term in choices.terms:
        advance()
        label, rest = label_of(term), without(choices.recipe, term)
        model = fit(rest) if rest else constant
        may_be_spanned = not has_full_rank or _names([term]) & _names(rest)
        reduced[label] = None if may_be_spanned and _is_spanned(model, whole, label) else model
    curved = curved_parts(choices.recipe, choices.margins.raw.rows.columns)
    line, straight = straightened(choices.recipe.terms, curved), None
    if line and line != choices.terms and None not in reduced.values():
        # The report has no estimate from this model, and so no caution about it.
        with collected_findings():
            model = fit(line)
        # The formula may be straight already, as a smooth of two values is.
        straight = model if size_of(model) < size_of(whole) else None
    trend = None
    if _could_be_lines(choices):
        with collected_findings():
            trend = fit(without_steps(choices.recipe.terms))
    refinement = fit_of(whole).refined(is_family_chosen=choices.selection is not None)
    long = choices.inputs.long_form
    refinement = refinement._replace(kind=kind, pooled=long.pooled if long else ())
    return Models(ModelHolder(whole, refinement), constant, reduced, straight, bool(line), trend)


def size_of(model: Any) -> int:
    return len(fit_of(model).curve.parameters)


def _could_be_lines(choices: Choices) -> bool:
    """Tell whether there are steps, each the only term of a covariate with over two values."""
    names = {step.variables[0] for step in choices.recipe.terms.steps}
    is_alone = sum(bool(names & _names([term])) for term in choices.terms) == len(names) > 0
    columns = choices.margins.raw.rows.columns
    return is_alone and all(len(np.unique(columns[name])) > 2 for name in names)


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


def _names(terms: list[Term]) -> set[str]:
    return {name for term in terms for part in parts_of(term) for name in part.variables}


def _has_full_rank(fit: Fit) -> bool:
    matrix = cast(LinearCurve, fit.curve).matrix(scattered(len(fit.data.rows), _RANK_ROWS))
    values = np.linalg.eigvalsh(matrix.T @ matrix)
    return bool(values[0] > 1e-9 * values[-1])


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
