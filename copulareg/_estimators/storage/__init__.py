"""The stored form of an estimator: a format number, its parameters, and its fit as plain fields.

`docs/storage.md` lists the fields. A change to them needs a new `FORMAT`, a migration and a
new fixture in the tests.
"""

from typing import Any

import numpy as np
import pandas as pd

from copulareg._estimators.storage.fields import read_fit, write_fit
from copulareg._estimators.storage.migrations import MIGRATIONS

FORMAT = 3


def write_state(parameters: dict[str, Any], record: Any) -> dict[str, Any]:
    plain = _convert(parameters, (pd.Timedelta, pd.TimedeltaIndex), lambda span: span.to_numpy())
    return {"format": FORMAT, "parameters": plain, "fit": record and write_fit(record)}


def read_state(stored: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """Return an estimator's parameters, and its record if it was fitted."""
    if stored["format"] > FORMAT:
        raise ValueError(
            f"This model was stored in format {stored['format']} by a newer copulareg, and this "
            f"version reads formats up to {FORMAT}. Upgrade copulareg."
        )
    for version in range(stored["format"], FORMAT):
        stored = MIGRATIONS[version](stored)
    parameters = _convert(stored["parameters"], np.timedelta64, pd.Timedelta)
    return parameters, stored["fit"] and read_fit(stored["fit"])


def _convert(value: Any, kind: Any, convert: Any) -> Any:
    """Convert durations to or from NumPy's, whose pickles outlive versions of pandas."""
    if type(value) is dict:
        return {key: _convert(item, kind, convert) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(_convert(item, kind, convert) for item in value)
    return convert(value) if isinstance(value, kind) else value
