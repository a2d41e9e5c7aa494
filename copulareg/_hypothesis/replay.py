"""Repeat a model's whole fit, margins and searches included, on new responses."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import Pipeline

from copulareg._common import Array
from copulareg._estimators.base import CopulaEstimator
from copulareg._estimators.margins import ConditionalMargins
from copulareg._estimators.training import Training
from copulareg._estimators.unwrap import Parts, is_search, searches_in, unwrap
from copulareg._formulas.rows import Rows


@dataclass(frozen=True)
class Replay:
    """An unfitted copy of a model, and its input with each weighted row written out.

    The estimator's rows come first in `frame`, then any that only the margins used.
    """

    template: Any
    frame: pd.DataFrame
    responses: list[str]
    margins: ConditionalMargins | None
    margin_rows: Rows | None
    order: list[int]

    @classmethod
    def of(cls, parts: Parts, with_margins: bool) -> "Replay":
        training = parts.estimator._training_
        margins = parts.margins if with_margins else None
        repeats = np.arange(len(training.rows)).repeat(np.round(training.weights).astype(int))
        frame, rows = training.restored(training.recipe.terms.covariates, repeats), None
        if margins is not None:
            frame, rows = _with_margins(frame, parts, margins._training_, repeats)
        has_fixed_folds = any(
            isinstance(search.cv, Iterable | PredefinedSplit) for search in parts.searches
        )
        if has_fixed_folds and (training.is_weighted or training.rows.kept is not None):
            raise ValueError(
                "The bootstrap writes out weighted rows and omits dropped ones, so it cannot "
                "replay folds that are given by position. Use a splitter such as KFold."
            )
        terms = (margins._training_ if margins else training).recipe.terms
        template = _template(clone(parts.model), margins and margins._output_)
        return cls(
            template,
            frame,
            terms.response_columns,
            margins,
            rows,
            parts.margin_order() if margins else [0, 1],
        )

    def fit(self, u: Array, seed: int) -> CopulaEstimator:
        """Fit to uniform responses, passing them through the margins if there are any."""
        if self.margins is not None and self.margin_rows is not None:
            u = self.margins._from_uniform(self.margin_rows, u[:, self.order])
        frame, model = self.frame.copy(), clone(self.template)
        _seed_searches(model, seed)
        if not self.responses:
            return unwrap(model.fit(frame, u)).estimator
        for name, values in zip(self.responses, u.T, strict=True):
            rest = frame[name].to_numpy()[len(u) :] if len(frame) > len(u) else []
            frame[name] = np.r_[values, rest]
        return unwrap(model.fit(frame)).estimator


def _with_margins(
    frame: pd.DataFrame, parts: Parts, margins: Training, repeats: Array
) -> tuple[pd.DataFrame, Rows]:
    """Add the margins' columns, and the rows that the estimator dropped after them."""
    if (own := parts.margin_rows()) is None:
        raise ValueError(
            "The bootstrap cannot replay margins that left out rows which the estimator uses. "
            "Give both steps the same weights, or use method='robust'."
        )
    index = own[repeats]
    names = list(margins.recipe.types)
    for name in set(names) & set(frame.columns):
        if (
            not frame[name]
            .astype(object)
            .equals(margins.restored([name], index)[name].astype(object))
        ):
            raise ValueError(
                f"The bootstrap cannot replay a step that changes {name!r} between the margins "
                "and the estimator. Move that step before the margins, or use method='robust'."
            )
    columns = {name: values[index] for name, values in margins.rows.columns.items()}
    rows = Rows(columns, np.ones(len(index)), None, len(index), 0)
    frame = frame.drop(columns=names, errors="ignore")
    if parts.estimator._training_.rows.n_missing and len(frame.columns):
        index = np.r_[index, np.setdiff1d(np.arange(len(margins.rows)), own)]
    return margins.restored(names, index).join(frame), rows


def _template(model: Any, output: tuple[str, str] | None) -> Any:
    """Switch off each step that only prepares covariates, as their values are already at hand."""
    if isinstance(model, Pipeline):
        steps = [(name, _template(step, output)) for name, step in model.steps]
        return model.set_params(steps=steps, memory=None, verbose=False)
    if is_search(model):
        return model.set_params(estimator=_template(model.estimator, output), n_jobs=1, verbose=0)
    is_margins = isinstance(model, ConditionalMargins) and tuple(model.output) == output
    return model if is_margins or isinstance(model, CopulaEstimator) else "passthrough"


def _seed_searches(model: Any, seed: int) -> None:
    """Seed whatever the user left random, so that a resample does not depend on its worker."""
    for search in searches_in(model):
        search.cv = copy.copy(search.cv)
        for owner in (search, search.cv):
            if getattr(owner, "random_state", 0) is None and getattr(owner, "shuffle", True):
                owner.random_state = seed
