"""Variants of a user's model, fitted to the user's data."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from sklearn import config_context
from sklearn.base import clone

from copulareg._estimators.unwrap import find_template, is_model, searches_in
from copulareg._report import Summary


@dataclass(frozen=True, repr=False, eq=False)
class Selection:
    """What `select_calibration` and `select_family` return.

    Attributes
    ----------
    table : DataFrame
        One row for each test or family.
    best_estimator_ : estimator, search or pipeline
        The chosen model, fitted, with the same steps before it as the model that was given.
    conclusion : str
    """

    table: pd.DataFrame
    best_estimator_: Any
    conclusion: str

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    def _summary(self) -> Summary:
        table = self.table.dropna(axis=1, how="all").set_index(self.table.columns[0])
        remarks = table.pop("note").items() if "note" in table else ()
        notes = [f"{name}: {note}" for name, note in remarks if note]
        return Summary(self.conclusion, {}, {"Candidates": table.rename_axis(None)}, notes)


def variant(model: Any, **parameters: Any) -> Any:
    """Return an unfitted copy with some of its estimator's parameters fixed, even in a search."""
    copy = clone(model)
    template = find_template(copy)
    template.set_params(**{k: v for k, v in parameters.items() if k in template.get_params()})

    def adapted(values: Any) -> Any:
        """Treat likewise any whole models among a search's candidates."""
        if not isinstance(values, list | tuple):
            return values
        return [variant(value, **parameters) if is_model(value) else value for value in values]

    def without(grid: Any) -> Any:
        if isinstance(grid, dict):
            return {
                key: adapted(grid[key]) for key in grid if key.split("__")[-1] not in parameters
            }
        return [without(part) for part in grid]

    for search in searches_in(copy):
        for name in {"param_grid", "param_distributions"} & set(vars(search)):
            setattr(search, name, without(getattr(search, name)))
    return copy


def fit_model(model: Any, data: Any, y: Any, sample_weight: Any) -> Any:
    """Fit any kind of model; weights reach every step, and the scores of a search."""
    if sample_weight is None:
        return model.fit(data, y)
    with config_context(enable_metadata_routing=True):
        return model.fit(data, y, sample_weight=sample_weight)
