"""The rows over which a measure is averaged: with some covariates set, and in groups."""

from collections.abc import Iterator, Mapping, Set
from dataclasses import dataclass
from itertools import product
from math import prod
from typing import Any, cast

import numpy as np
import pandas as pd

from copulareg._arguments import check_count
from copulareg._arrays import Array
from copulareg._design.columns import design_columns
from copulareg._findings import Finding, report
from copulareg._fits.dependence import Dependence
from copulareg._formula.recipe import Columns
from copulareg._margins.custom import CustomMargin
from copulareg._messages import brief, quoted
from copulareg._prediction.rows import PredictionRows, has_other_steps, user_frame
from copulareg._tables.containers import as_series
from copulareg._tables.frames import Frame

# Each average keeps a gradient, and each combination of values is a pass over all the rows.
MAX_AVERAGES = 100_000


@dataclass(frozen=True)
class Population:
    """A `frame` with its `weights`. Each row's `group` is a row of `labels`, or -1 for none."""

    fit: Dependence
    with_margins: bool
    frame: Frame
    weights: Array
    group: Array
    labels: pd.DataFrame

    @classmethod
    def of(cls, fit: Dependence, X: Any, by: Any, with_margins: bool) -> "Population":
        names = [] if by is None else list(by) if isinstance(by, list | tuple) else [by]
        if not all(isinstance(name, str) for name in names):
            raise ValueError(f"by must name a column, or list several; got {brief(by)}.")
        frame, weights = _training(fit, names, with_margins) if X is None else _given(fit, X)
        if not names:
            return cls(
                fit,
                with_margins,
                frame,
                weights,
                np.zeros(len(frame), int),
                pd.DataFrame(index=[0]),
            )
        table = pd.DataFrame({name: frame.labels(name).array for name in names})
        groups = table.groupby(names, observed=True, sort=True)
        group = groups.ngroup().fillna(-1).to_numpy(int)
        if (group < 0).any() and fit.origin.estimator.missing == "raise":
            raise ValueError(f"by needs a group for every row, but {quoted(names)} has gaps (NaN).")
        return cls(
            fit, with_margins, frame, weights, group, groups.size().index.to_frame(index=False)
        )

    def levels(self, name: str) -> list[Any]:
        """Return the levels of one of the model's factors, in their order."""
        data = self.fit.with_margin_covariates()
        if name not in data.terms.covariates or not data.recipe.is_factor(name):
            raise ValueError(
                f"between may be a name only for a factor of the model, which {brief(name)} is "
                f"not. Give its values, as in {{{name!r}: [a, b]}}."
            )
        return list(data.recipe.types[name].restore(np.unique(data.rows.columns[name])))

    def settings(self, argument: str, at: Any) -> list[dict[str, Any]]:
        """Return every combination of the values in `at`, after checking its names."""
        if not isinstance(at, Mapping):
            raise ValueError(f"{argument} must map covariates to values; got {brief(at)}.")
        fit = self.fit
        known = (fit.with_margin_covariates() if self.with_margins else fit.data).terms.covariates
        known = self.frame.names if has_other_steps(fit) else known
        values = {}
        for name, given in at.items():
            if name not in known:
                raise ValueError(
                    f"{argument} names {brief(name)}, but the dependence in this model follows "
                    f"only {quoted(known) or 'a constant'}. Add it to the copula's formula."
                )
            if name in self.labels:
                raise ValueError(f"{brief(name)} cannot be in both {argument} and by.")
            if isinstance(given, Set):
                raise ValueError(f"{argument}[{name!r}] is a set, which has no order. Give a list.")
            if isinstance(given, range) and given:
                check_count(f"The length of {argument}[{name!r}]", len(given), MAX_AVERAGES)
            series = as_series(given)
            values[name] = [given] if np.ndim(given) == 0 or series is None else series.tolist()
            if np.ndim(given) and series is None or not values[name] or pd.isna(values[name]).any():
                raise ValueError(f"{argument}[{name!r}] must hold values, none of them missing.")
        if (count := prod(map(len, values.values())) * len(self.labels)) > MAX_AVERAGES:
            raise ValueError(
                f"That is {count:,} averages, one for every group and every combination in "
                f"{argument}, past the limit of {MAX_AVERAGES:,}. For a result at each row of a "
                "frame, use predict_interval, or the predict of an Analysis."
            )
        return [dict(zip(values, each, strict=True)) for each in product(*values.values())]

    def under(
        self, settings: list[dict[str, Any]]
    ) -> Iterator[tuple[PredictionRows, Array, Array]]:
        """Yield the rows under each setting, with their groups and their shares of those."""
        seen = set()
        for setting in settings:
            columns = {
                name: pd.Series([value]).array.repeat(len(self.frame))
                for name, value in setting.items()
            }
            # A law's arguments may follow the covariates that are set.
            stale = [*filter(self.frame.has, _law_arguments(self.fit))] if setting else []
            table = self.frame.with_columns(columns, stale)
            places = PredictionRows.of(self.fit, table, self.with_margins)
            seen.add(hash(tuple(x.tobytes() for x in places.rows.columns.values())))
            is_used = (self.group >= 0)[places.kept]
            places = places if is_used.all() else places.take(np.flatnonzero(is_used))
            group, weights = self.group[places.kept], self.weights[places.kept]
            totals = np.bincount(group, weights, len(self.labels))
            if not totals.all():
                raise ValueError("A group has no complete row with a positive weight to average.")
            yield places, group, weights / totals[group]
        if has_other_steps(self.fit) and len(settings) > len(seen) == 1:
            message = (
                f"The pipeline gives the copula the same covariates at all these values of "
                f"{quoted(settings[0])}, so the results are equal by construction."
            )
            report(Finding("unread column", tuple(settings[0]), message))


def _training(fit: Dependence, by: list[str], with_margins: bool) -> tuple[Frame, Array]:
    if has_other_steps(fit):
        raise ValueError(
            "This pipeline has a step that may change the covariates, so the model does not hold "
            "its training rows as you gave them. Pass them as X."
        )
    data = fit.with_margin_covariates()
    if unknown := [name for name in by if name not in data.terms.covariates]:
        raise ValueError(
            f"by names {brief(unknown[0])}, which is no covariate. Pass rows with it as X."
        )
    # With no covariate, one row stands for them all.
    laws = _law_arguments(fit) if with_margins else {}
    index = np.arange(len(data.rows) if data.terms.covariates or laws else 1)
    table = data.restored(data.terms.covariates, index)
    return Frame(pd.concat([table, pd.DataFrame(laws)], axis=1)), data.weights[index]


def _law_arguments(fit: Dependence) -> Columns:
    """Return the arguments of any custom margins at the training rows."""
    if not (fit.margins and fit.margins.is_fixed) or (index := fit.margin_rows()) is None:
        return {}
    columns = fit.margins.data.rows.columns
    laws = [cast(CustomMargin, margin.innermost) for margin in fit.margins.each]
    return {name: columns[name][index] for law in laws for name in law.arguments.values()}


def _given(fit: Dependence, X: Any) -> tuple[Frame, Array]:
    """New rows count equally, unless they have the column of the formula's weights(w)."""
    frame, terms = user_frame(fit, X), fit.data.terms
    declared = tuple(pair for pair in terms.design if pair[0] == "weights" and frame.has(pair[1]))
    weights = design_columns(declared, frame).get("weights", np.ones(len(frame)))
    if np.isnan(weights).any() and fit.origin.estimator.missing == "raise":
        raise ValueError(f"Column {brief(declared[0][1])} has missing weights (NaN).")
    # A row of no weight is left out anyway, so it may hold anything.
    kept = np.flatnonzero(weights > 0)
    return (frame if len(kept) == len(frame) else frame.take(kept)), weights[kept]
