"""The models of one analysis, which share their margins and their family."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from sklearn.pipeline import Pipeline, make_pipeline

from copulareg._data.observations import Observations
from copulareg._estimators.additive import estimator_for
from copulareg._estimators.linear import LinearEstimator
from copulareg._estimators.margins import ConditionalMargins
from copulareg._formulas.frames import Frame
from copulareg._formulas.rewrite import Term, smoothed, terms_of, written
from copulareg._formulas.terms import Terms
from copulareg._selection.automatic import Choice, choose_family
from copulareg.families import Family, get_family

# This many rows tell apart any two families whose difference matters.
ROWS_TO_CHOOSE = 10_000


class Models:
    """Fits the margins once, and then copulas with any of the formula's terms."""

    def __init__(
        self,
        raw: Observations,
        question: Terms,
        frame: Frame,
        sample_weight: Any,
        missing: str,
        seed: int,
    ) -> None:
        """`raw` was read with the terms of the `question`, and with any for the margins alone."""
        self.recipe = replace(raw.recipe, terms=question)
        self.raw, self.sample_weight, self.missing, self.seed = raw, sample_weight, missing, seed
        self.family: Family = get_family("frank")
        self.terms = terms_of(question)
        self._fitted: dict[Any, LinearEstimator] = {}
        pairs = ((f"u1{'_' * k}", f"u2{'_' * k}") for k in count())
        self._output = next(pair for pair in pairs if not any(map(frame.has, pair)))
        try:
            self.margins = self._fit_margins(smoothed(raw.recipe, raw.rows.columns), frame)
        except ValueError:
            # A group may be too small for a smooth. A fault in the data is met again here.
            self.margins = self._fit_margins(terms_of(raw.terms), frame)
        self._uniform = Frame(self.margins.transform(frame.table)).with_columns({}, (), "pandas")

    @property
    def is_two_by_two(self) -> bool:
        """Whether both responses are binary. Any family fits such a table equally well."""
        return all(len(np.unique(column)) <= 2 for column in self.raw.responses.T)

    def use_family(self, given: Family | None) -> Choice | None:
        """Take the given family, or else choose one and return that choice."""
        if given is not None or self.is_two_by_two:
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

    def _fit_margins(self, right: Sequence[Term], frame: Frame) -> ConditionalMargins:
        formula = written(self.raw.terms.sides[0], right, self.raw.terms.design_text)
        step = ConditionalMargins(formula, method="auto", output=self._output, missing=self.missing)
        return step.fit(frame.table, sample_weight=self.sample_weight)

    def _copula(
        self, right: Sequence[Term], design: str, family: Family | None = None
    ) -> LinearEstimator:
        family = family or self.family
        formula = written(" + ".join(self._output), right, design)
        return estimator_for(formula, family=as_argument(family), missing=self.missing)


def as_argument(family: Family) -> Family | str:
    """Return a family's name if that describes it in full, since a name reads better."""
    try:
        return family.name if get_family(family.name) == family else family
    except ValueError:
        return family
