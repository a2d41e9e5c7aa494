"""The models of one analysis, which share their margins and their family."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline

from copulareg._analysis.margins import FirstStep, Inputs
from copulareg._estimators.additive import estimator_for
from copulareg._estimators.linear import LinearEstimator
from copulareg._estimators.wrappers import margins_in
from copulareg._formulas.rewrite import Term, terms_of, written
from copulareg._selection.automatic import Choice, choose_family
from copulareg.families import Family, get_family

# This many rows tell apart any two families whose difference matters.
ROWS_TO_CHOOSE = 10_000


class Models:
    """Fits copulas, after one fit of the margins, with any of the formula's terms."""

    def __init__(self, first: FirstStep, inputs: Inputs, seed: int) -> None:
        self.raw, self.margins, self.seed = first.raw, first.step, seed
        self.sample_weight, self.missing = inputs.sample_weight, inputs.missing
        self.recipe = replace(first.raw.recipe, terms=first.question)
        self.is_automatic = first.is_automatic
        self.family: Family = get_family("frank")
        self.terms = terms_of(first.question)
        self._left, self._uniform = first.left, first.uniform(inputs.frame)
        self.tail = None if isinstance(first.step, str) else margins_in(first.step).tail
        self._fitted: dict[Any, LinearEstimator] = {}

    @property
    def is_two_by_two(self) -> bool:
        """Whether both responses are binary. Any family fits such a table equally well."""
        return all(len(np.unique(column)) <= 2 for column in self.raw.responses.T)

    def use_family(self, given: Family | None) -> Choice | None:
        """Take the given family, or else choose one and return that choice."""
        if given is not None or self.is_two_by_two or self.tail:
            self.family = given or get_family("gaussian")
            return None
        terms, rows = self.raw.terms, self.raw.rows
        if len(rows) > ROWS_TO_CHOOSE:
            # Scattered rows no longer form clusters or a series, but keep their weights.
            light = replace(terms, design=tuple(t for t in terms.design if t[0] == "weights"))
            model = self._copula(self.terms, light.design_text)
            some = np.random.default_rng(self.seed).choice(len(rows), ROWS_TO_CHOOSE, replace=False)
            part = self._uniform.iloc[rows.positions[some]]
            try:
                choice = choose_family(model, part, None, rows.counts[some])
                self.family = choice.family
                return choice
            except ValueError:
                pass  # The share may lack a rare level.
        model = self._copula(self.terms, terms.design_text)
        choice = choose_family(model, self._uniform, None, self.sample_weight)
        self.family = choice.family
        return choice

    def fit(self, right: Sequence[Term], family: Family | None = None) -> Pipeline:
        """Return the margins and a copula with some terms, by default in the chosen family."""
        key = tuple(right), family or self.family
        if key not in self._fitted:
            copula = self._copula(right, self.raw.terms.design_text, family)
            self._fitted[key] = copula.fit(self._uniform, sample_weight=self.sample_weight)
        return make_pipeline(copy.copy(self.margins), self._fitted[key])

    def _copula(
        self, right: Sequence[Term], design: str, family: Family | None = None
    ) -> LinearEstimator:
        family = family or self.family
        formula = written(self._left, right, design)
        return estimator_for(formula, family=as_argument(family), missing=self.missing)


def as_argument(family: Family) -> Family | str:
    """Return a family's name if that describes it in full, since a name reads better."""
    try:
        return family.name if get_family(family.name) == family else family
    except ValueError:
        return family
