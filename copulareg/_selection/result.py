"""The result of a selection."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from copulareg._reporting import Report, Summary


@dataclass(frozen=True, repr=False, eq=False)
class Selection(Report):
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

    def _summary(self) -> Summary:
        table = self.table.dropna(axis=1, how="all").set_index(self.table.columns[0])
        remarks = table.pop("note").items() if "note" in table else ()
        notes = [f"{name}: {note}" for name, note in remarks if note]
        return Summary(self.conclusion, {}, {"Candidates": table.rename_axis(None)}, notes)
