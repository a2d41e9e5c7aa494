"""The stored form of an estimator: a format number, its parameters, and its fit as plain fields.

A change to the fields needs a new `FORMAT`, a migration and a new fixture in the tests.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from copulareg._storage.fields import read_fit, write_fit
from copulareg._storage.functions import explained
from copulareg._storage.migrations import MIGRATIONS
from copulareg._tables.durations import DurationText

FORMAT = 4


def write_state(parameters: dict[str, Any], record: Any) -> dict[str, Any]:
    return {"format": FORMAT, "parameters": _plain(parameters), "fit": record and write_fit(record)}


def read_state(stored: dict[str, Any]) -> tuple[dict[str, Any], Any]:
    """Return an estimator's parameters, and its record if it was fitted."""
    if stored["format"] > FORMAT:
        raise ValueError(
            f"This model was stored in format {stored['format']} by a newer copulareg, and this "
            f"version reads formats up to {FORMAT}. Upgrade copulareg."
        )
    for version in range(stored["format"], FORMAT):
        stored = MIGRATIONS[version](stored)
    return _restored(stored["parameters"]), stored["fit"] and read_fit(stored["fit"])


def _plain(value: Any) -> Any:
    """Replace pandas' objects by NumPy's and Python's, whose pickles outlive its versions."""
    if isinstance(value, pd.DataFrame):
        return {"<frame>": value.to_dict("list")}
    if isinstance(value, pd.Series):
        return {"<series>": _plain(value.to_dict())}
    value = value.span if isinstance(value, DurationText) else value
    if isinstance(value, pd.Timedelta | pd.TimedeltaIndex):
        return value.to_numpy()
    return _inside(explained(value), _plain)


def _restored(value: Any) -> Any:
    if type(value) is dict and list(value) == ["<frame>"]:
        return pd.DataFrame(value["<frame>"])
    if type(value) is dict and list(value) == ["<series>"]:
        return pd.Series(_restored(value["<series>"]))
    return pd.Timedelta(value) if isinstance(value, np.timedelta64) else _inside(value, _restored)


def _inside(value: Any, convert: Callable[[Any], Any]) -> Any:
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    return type(value)(map(convert, value)) if type(value) in (list, tuple) else value
