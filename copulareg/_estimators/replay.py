"""Repeat a model's whole fit, margins and searches included, on new responses."""

import copy
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import PredefinedSplit
from sklearn.pipeline import Pipeline

from copulareg._arrays import Array
from copulareg._estimators.copula import CopulaEstimator
from copulareg._estimators.margins import ConditionalMargins
from copulareg._estimators.wrappers import fit_of, is_search, searches_in, thawed
from copulareg._fits.fit import Fit
from copulareg._fits.margins import Margins
from copulareg._fits.observations import Observations
from copulareg._formulas.rows import Rows
from copulareg._messages import collected_warnings


@dataclass(frozen=True)
class Replay:
    """An unfitted copy of a model, and its input with each weighted row written out.

    The estimator's rows come first in `frame`, then any that only the margins used.
    """

    template: Any
    frame: pd.DataFrame
    responses: list[str]
    margins: Margins | None
    margin_rows: Rows | None
    order: list[int]

    @classmethod
    def of(cls, fit: Fit, with_margins: bool) -> "Replay":
        data, margins = fit.data, fit.margins if with_margins else None
        frame, rows = data.restored(data.terms.covariates, data.written_out()), None
        if margins is not None:
            frame, rows = _with_margins(frame, fit, margins.data)
        is_fixed = any(isinstance(s.cv, Iterable | PredefinedSplit) for s in fit.origin.searches)
        if is_fixed and (data.is_weighted or data.rows.kept is not None):
            raise ValueError(
                "The bootstrap writes out weighted rows and omits dropped ones, so it cannot "
                "replay folds that are given by position. Use a splitter such as KFold."
            )
        template = _template(fit.origin.model, margins.output if margins else None)
        responses = (margins.data if margins else data).terms.response_columns
        order = fit.margin_order() if margins else [0, 1]
        return cls(template, frame, responses, margins, rows, order)

    def rehearse(self, fit: Fit) -> None:
        """Refuse a search that worked on the user's frame, but cannot on the columns kept."""
        scores = [search.cv_results_.get("mean_test_score", 0) for search in fit.origin.searches]
        if not scores or any(np.isnan(score).any() for score in scores):
            return
        strict = replace(self, template=clone(self.template))
        for search in searches_in(strict.template):
            search.set_params(error_score="raise")
        try:
            with collected_warnings():
                strict.fit(fit.data.responses[fit.data.written_out()], 0)
        except Exception as error:
            raise ValueError(
                "The bootstrap cannot replay this search. It has only the columns of the best "
                "formula and no groups, and it repeats no step but estimated margins and the "
                f"estimator. Use method='robust'. The replay failed with: {error}"
            ) from None

    def fit(self, u: Array, seed: int) -> Fit:
        """Fit to uniform responses, passing them through the margins if there are any."""
        if self.margins is not None and self.margin_rows is not None:
            u = self.margins.from_uniform(self.margin_rows, u[:, self.order])
        frame, model = self.frame.copy(), clone(self.template)
        _seed_searches(model, seed)
        if not self.responses:
            return fit_of(model.fit(frame, u))
        for name, values in zip(self.responses, u.T, strict=True):
            rest = frame[name].to_numpy()[len(u) :] if len(frame) > len(u) else []
            frame[name] = np.r_[values, rest]
        return fit_of(model.fit(frame))


def _with_margins(
    frame: pd.DataFrame, fit: Fit, margins: Observations
) -> tuple[pd.DataFrame, Rows]:
    """Add the margins' columns, and the rows that the estimator dropped after them."""
    if (own := fit.margin_rows()) is None:
        raise ValueError(
            "The bootstrap cannot replay margins that were fitted to other rows than the "
            "estimator's. Give both steps the same rows and weights, or use method='robust'."
        )
    index, names = own[fit.data.written_out()], list(margins.recipe.types)
    for name in set(names) & set(frame.columns):
        theirs = margins.restored([name], index)[name]
        if not frame[name].astype(object).equals(theirs.astype(object)):
            raise ValueError(
                f"The bootstrap cannot replay a step that changes {name!r} between the margins "
                "and the estimator. Move that step before the margins, or use method='robust'."
            )
    rows, frame = margins.rows.take(index), frame.drop(columns=names, errors="ignore")
    if fit.data.rows.n_missing and len(frame.columns):
        index = np.r_[index, np.setdiff1d(np.arange(len(margins.rows)), own)]
    return margins.restored(names, index).join(frame), rows


def _template(model: Any, output: tuple[str, ...] | None) -> Any:
    """Copy a model, less the steps that only prepare covariates, whose values are at hand."""
    model = clone(thawed(model))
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
