"""The rows over which a measure is averaged: with some covariates set, and in groups."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._design.columns import design_columns
from copulareg._fits.dependence import Dependence
from copulareg._messages import brief, quoted
from copulareg._prediction.rows import PredictionRows, has_other_steps, user_frame
from copulareg._tables.containers import as_series
from copulareg._tables.frames import Frame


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
        frame, weights = _training(fit, names) if X is None else _given(fit, X)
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
            series = as_series(given)
            values[name] = [given] if np.ndim(given) == 0 or series is None else series.tolist()
            if np.ndim(given) and series is None or not values[name] or pd.isna(values[name]).any():
                raise ValueError(f"{argument}[{name!r}] must hold values, none of them missing.")
        return [dict(zip(values, each, strict=True)) for each in product(*values.values())]

    def under(
        self, settings: list[dict[str, Any]]
    ) -> Iterator[tuple[PredictionRows, Array, Array]]:
        """Yield the rows under each setting, with their groups and their shares of those."""
        for setting in settings:
            columns = {
                name: pd.Series([value]).array.repeat(len(self.frame))
                for name, value in setting.items()
            }
            places = PredictionRows.of(
                self.fit, self.frame.with_columns(columns), self.with_margins
            )
            is_used = (self.group >= 0)[places.kept] & (self.weights > 0)[places.kept]
            places = places if is_used.all() else places.take(np.flatnonzero(is_used))
            group, weights = self.group[places.kept], self.weights[places.kept]
            totals = np.bincount(group, weights, len(self.labels))
            if not totals.all():
                raise ValueError("A group has no complete row with a positive weight to average.")
            yield places, group, weights / totals[group]


def _training(fit: Dependence, by: list[str]) -> tuple[Frame, Array]:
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
    index = np.arange(len(data.rows) if data.terms.covariates else 1)
    return Frame(data.restored(data.terms.covariates, index)), data.weights[index]


def _given(fit: Dependence, X: Any) -> tuple[Frame, Array]:
    """New rows count equally, unless they have the column of the formula's weights(w)."""
    frame, terms = user_frame(fit, X), fit.data.terms
    declared = tuple(pair for pair in terms.design if pair[0] == "weights" and frame.has(pair[1]))
    weights = design_columns(declared, frame).get("weights", np.ones(len(frame)))
    if np.isnan(weights).any() and fit.origin.estimator.missing == "raise":
        raise ValueError(f"Column {brief(declared[0][1])} has missing weights (NaN).")
    return frame, np.nan_to_num(weights)
