"""Repeat a model's whole fit, margins and searches included, on new responses."""

import copy
from collections.abc import Iterable, Iterator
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
from copulareg._estimators.wrappers import TwoParts, fit_of, is_search, searches_in, unwrapped
from copulareg._findings import collected_findings
from copulareg._fits.fit import Fit
from copulareg._formula.terms import as_term
from copulareg._margins.censoring import censored_like
from copulareg._margins.margin import Margin
from copulareg._margins.margins import Margins
from copulareg._responses import Responses
from copulareg._tables.columns import as_column


@dataclass(frozen=True)
class Replay:
    """An unfitted copy of a model, and its input with each weighted row written out.

    The estimator's rows come first in `frame`, then any that only the margins used.
    `margin_rows` finds the former among the margins' rows.
    """

    template: Any
    frame: pd.DataFrame
    responses: list[str]
    margins: Margins | None
    margin_rows: Array
    order: list[int]

    @classmethod
    def of(cls, fit: Fit, with_margins: bool) -> "Replay":
        data, margins = fit.data, fit.margins if with_margins else None
        frame, rows = data.restored(data.terms.covariates, data.written_out()), np.empty(0, int)
        if margins is not None and any(y.is_interval for y in margins.data.terms.responses):
            raise ValueError(
                "The bootstrap cannot repeat interval censoring, as the data do not show each "
                "row's other visits. Use method='robust'."
            )
        if margins is not None:
            frame, rows = _with_margins(frame, fit, margins)
        if any(isinstance(search.cv, Iterator) for search in fit.origin.searches):
            raise ValueError(
                "The bootstrap cannot replay folds from a generator, which the search has used "
                "up. Give cv a list of them, or a splitter such as KFold."
            )
        is_fixed = any(isinstance(s.cv, Iterable | PredefinedSplit) for s in fit.origin.searches)
        if is_fixed and (data.is_weighted or data.rows.kept is not None):
            raise ValueError(
                "The bootstrap writes out weighted rows and omits dropped ones, so it cannot "
                "replay folds that are given by position. Use a splitter such as KFold."
            )
        template = _template(fit.origin.model, margins, fit.origin.margins)
        responses = (margins.data if margins else data).terms.response_columns
        order = fit.margin_order() if margins else [0, 1]
        return cls(template, frame, responses, margins, rows, order)

    def check_searches(self, fit: Fit) -> None:
        """Refuse a search that worked on the user's frame, but cannot on the columns kept."""
        scores = [search.cv_results_.get("mean_test_score", 0) for search in fit.origin.searches]
        if not scores or any(np.isnan(score).any() for score in scores):
            return
        strict = replace(self, template=clone(self.template))
        for search in searches_in(strict.template):
            search.set_params(error_score="raise")
        try:
            with collected_findings():
                u = fit.data.responses.take(fit.data.written_out())
                strict.fit(u.middles if self.margins else u.table, 0)
        except Exception as error:
            raise ValueError(
                "The bootstrap cannot replay this search. It has only the columns of the best "
                "formula and no groups, and it repeats no step but estimated margins and the "
                f"estimator. Use method='robust'. The replay failed with: {error}"
            ) from None

    def fit(self, u: Array, seed: int) -> Fit:
        """Fit to uniform responses, passing them through the margins if there are any."""
        frame, model = self.frame.copy(), clone(self.template)
        _seed_searches(model, seed)
        if not self.responses:
            return fit_of(model.fit(frame, u))
        if self.margins and self.margins.has_cells:
            columns = _stand_ins(self._observed(self.margins, u))
        else:
            if self.margins is not None:
                rows = self.margins.data.rows.take(self.margin_rows)
                u = self.margins.on_data_scale(self.margins.quantile(rows, u[:, self.order]))
            columns = {name: as_column(u[:, k::2]) for k, name in enumerate(self.responses)}
        for name, values in columns.items():
            frame[name] = np.r_[values, frame[name][len(u) :]] if len(frame) > len(u) else values
        return fit_of(model.fit(frame))

    def cells(self, u: Array) -> Array:
        """Return the rectangles that the margins, as they were fitted, make of uniform draws."""
        assert self.margins is not None
        rows = self.margins.data.rows.take(self.margin_rows)
        cells = self.margins.to_uniform(rows, self._observed(self.margins, u))
        return cells.select(self.order).table

    def _observed(self, margins: Margins, u: Array) -> Responses:
        """Return tied and censored values for the draws; the last column decides the censoring."""
        values = margins.quantile(margins.data.rows.take(self.margin_rows), u[:, self.order])
        return censored_like(margins.data, self.margin_rows, values, u[:, -1])


def _stand_ins(values: Responses) -> dict[str, Array]:
    """Return the columns of `_formulas`, which hold any outcome by its order alone."""
    low, high = values.ends
    shown = np.where(np.isinf(low), high, low)
    return {f"<value {k}>": shown[:, k] for k in (0, 1)} | {
        f"<seen {k}>": 1.0 * (low == high)[:, k] for k in (0, 1)
    }


def _formulas(margins: Margins) -> list[str]:
    """Return each response's formula. Tied and censored values come as `_stand_ins`."""

    def left(k: int, margin: Margin) -> str:
        if not margins.has_cells:
            return as_term(margins.data.terms.responses[k])
        # Members that share a margin must be written alike, though only one may be censored.
        if not (censored_side := margin.innermost.censored_side):
            return f"`<value {k}>`"
        return f"Surv(`<value {k}>`, `<seen {k}>`, {'left' if censored_side < 0 else 'right'!r})"

    return [f"{left(k, margin)} ~ {margin.right_side}" for k, margin in enumerate(margins.each)]


def _with_margins(frame: pd.DataFrame, fit: Fit, fitted: Margins) -> tuple[pd.DataFrame, Array]:
    """Add the margins' columns, and the rows that the estimator dropped after them."""
    if (among_margins := fit.margin_rows()) is None:
        raise ValueError(
            "The bootstrap cannot replay margins that were fitted to other rows than the "
            "estimator's. Give both steps the same rows and weights, or use method='robust'."
        )
    margins, has_cells = fitted.data, fitted.has_cells
    index = among_margins[fit.data.written_out()]
    names = margins.terms.covariates if has_cells else list(margins.recipe.types)
    for name in set(names) & set(frame.columns):
        theirs = margins.restored([name], index)[name]
        if not frame[name].astype(object).equals(theirs.astype(object)):
            raise ValueError(
                f"The bootstrap cannot replay a step that changes {name!r} between the margins "
                "and the estimator. Move that step before the margins, or use method='robust'."
            )
    rows, frame = index, frame.drop(columns=names, errors="ignore")
    if fit.data.rows.n_missing and len(frame.columns):
        index = np.r_[index, np.setdiff1d(np.arange(len(margins.rows)), among_margins)]
    stand_ins = _stand_ins(margins.responses.take(index)) if has_cells else {}
    return margins.restored(names, index).join(frame).assign(**stand_ins), rows


def _template(model: Any, margins: Margins | None, maker: Any) -> Any:
    """Copy a model, less the steps that only prepare covariates, whose values are at hand."""
    model = unwrapped(model)
    if isinstance(model, TwoParts):
        # The fitted copula has the formula that names its responses.
        parts: Any = model
        copula = _template(getattr(model, "copula_", model.copula), margins, maker)
        if margins is None:
            return Pipeline([("margins", "passthrough"), ("copula", copula)])
        return clone(parts).set_params(
            margins=_template(parts.margins, margins, maker), copula=copula
        )
    model = clone(model)
    if isinstance(model, Pipeline):
        steps = [(name, _template(step, margins, maker)) for name, step in model.steps]
        return model.set_params(steps=steps, memory=None, verbose=False)
    if is_search(model):
        inner = _template(model.estimator, margins, maker)
        return model.set_params(estimator=inner, n_jobs=1, verbose=0)
    if isinstance(model, ConditionalMargins) and margins and model.output == maker.output:
        # The step may have made other responses too, which play no part.
        method = maker.method
        if not isinstance(method, str):
            method = [method[maker._fit_.output.index(name)] for name in margins.output]
        return model.set_params(formula=_formulas(margins), method=method, output=margins.output)
    return model if isinstance(model, CopulaEstimator) else "passthrough"


def _seed_searches(model: Any, seed: int) -> None:
    """Seed whatever the user left random, so that a resample does not depend on its worker."""
    for search in searches_in(model):
        search.cv = copy.copy(search.cv)
        for owner in (search, search.cv):
            if getattr(owner, "random_state", 0) is None and getattr(owner, "shuffle", True):
                owner.random_state = seed
