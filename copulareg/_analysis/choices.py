"""The first step of an analysis: choose the margins and the family."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.frozen import FrozenEstimator

from copulareg._analysis.margins import FirstStep, Inputs
from copulareg._estimators.additive import estimator_for
from copulareg._estimators.linear import LinearEstimator
from copulareg._estimators.together import Together
from copulareg._estimators.wrappers import margins_in
from copulareg._formula.recipe import Recipe
from copulareg._formula.rewrite import Term, terms_of, written
from copulareg._selection.automatic import Choice, choose_family
from copulareg.families import Family
from copulareg.families._registry import get_family

# This many rows tell apart any two families whose difference matters.
ROWS_TO_CHOOSE = 10_000


@dataclass(frozen=True)
class Choices:
    """The fitted margins, the table with their `uniform` responses, and the copulas' `family`.

    `selection` says how the family was chosen, if the data chose it.
    """

    inputs: Inputs
    margins: FirstStep
    uniform: pd.DataFrame
    family: Family
    selection: Choice | None = None
    is_one_of_many: bool = False

    @property
    def terms(self) -> list[Term]:
        return terms_of(self.margins.question)

    @property
    def recipe(self) -> Recipe:
        """How the question's own terms read the table."""
        return replace(self.margins.raw.recipe, terms=self.margins.question)

    @property
    def is_two_by_two(self) -> bool:
        """Whether both responses are binary. Any family fits such a table equally well."""
        columns = self.margins.raw.responses.table.T
        return all(len(np.unique(column[np.isfinite(column)])) <= 2 for column in columns)

    def copula(self, right: Sequence[Term], design: str | None = None) -> LinearEstimator:
        """Return an unfitted copula with some terms, and by default the question's design."""
        design = self.margins.question.design_text if design is None else design
        formula = written(self.margins.left, right, design)
        missing = "raise" if self.inputs.missing == "raise" else "drop"
        return estimator_for(formula, family=as_argument(self.family), missing=missing)

    def model(self, right: Sequence[Term], step: Any = None) -> Any:
        """Return what fits such a copula to `uniform`. A joint fit starts from `step`."""
        if not self.margins.reasons_to_couple:
            return self.copula(right)
        return Together(FrozenEstimator(step or self.margins.step), self.copula(right))


def choose(
    first: FirstStep,
    uniform: pd.DataFrame,
    family: Family | None,
    inputs: Inputs,
    is_one_of_many: bool,
) -> Choices:
    """Take any `family` as given. A 2 x 2 table gets the Gaussian, and other data choose theirs."""
    start = family or get_family("gaussian")
    choices = Choices(inputs, first, uniform, start, is_one_of_many=is_one_of_many)
    is_cut = not isinstance(first.step, str) and margins_in(first.step).tail
    if family or is_cut or choices.is_two_by_two:
        return choices
    selection = _select_family(choices)
    return replace(choices, family=selection.family, selection=selection)


def _select_family(choices: Choices) -> Choice:
    question, rows, inputs = choices.margins.question, choices.margins.raw.rows, choices.inputs
    if len(rows) > ROWS_TO_CHOOSE and not choices.margins.reasons_to_couple:
        # Scattered rows no longer form clusters or a series, but keep their weights.
        light = replace(
            question, design=tuple(t for t in question.design if t[0] == "weights"), scale=None
        )
        some = np.random.default_rng(inputs.seed).choice(len(rows), ROWS_TO_CHOOSE, replace=False)
        model = choices.copula(choices.terms, light.design_text)
        # The share may lack a rare level.
        with suppress(ValueError):
            part = choices.uniform.iloc[rows.positions[some]]
            return choose_family(model, part, None, rows.counts[some])
    model = choices.model(choices.terms)
    return choose_family(model, choices.uniform, None, inputs.sample_weight)


def as_argument(family: Family) -> Family | str:
    """Return a family's name if that describes it in full, since a name reads better."""
    try:
        return family.name if get_family(family.name) == family else family
    except ValueError:
        return family
