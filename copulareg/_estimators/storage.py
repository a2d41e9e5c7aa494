"""The stored form of an estimator: a format version and plain data.

Records are stored as tagged dictionaries, so a pickle names no private module. A change to any
record's fields needs a new `FORMAT`, an entry in `_MIGRATIONS` and a new fixture in the tests.
"""

import dataclasses
from collections.abc import Callable
from typing import Any

import pandas as pd
from sklearn.base import BaseEstimator

from copulareg._estimators.training import Training
from copulareg._formulas.basis import Basis, Curve
from copulareg._formulas.columns import ColumnType
from copulareg._formulas.parse import Expression, Smooth, Terms
from copulareg._formulas.recipe import Recipe
from copulareg._formulas.rows import Rows
from copulareg._solvers.local.curve import Curve as LocalCurve
from copulareg._solvers.local.fit import LocalFit
from copulareg._solvers.margins.kernel import KernelDistribution
from copulareg._solvers.margins.location_scale import LocationScale
from copulareg._solvers.margins.residuals import RankDistribution
from copulareg._solvers.penalised import PenalisedFit
from copulareg._splines import Spline

FORMAT = 1

# Each function takes the state of one format to that of the next.
_MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {}

_TAG = "__record__"
_RECORDS: dict[str, type] = {
    "basis": Basis,
    "column type": ColumnType,
    "curve": Curve,
    "expression": Expression,
    "kernel distribution": KernelDistribution,
    "local curve": LocalCurve,
    "local fit": LocalFit,
    "location and scale": LocationScale,
    "penalised fit": PenalisedFit,
    "rank distribution": RankDistribution,
    "recipe": Recipe,
    "rows": Rows,
    "smooth": Smooth,
    "spline": Spline,
    "terms": Terms,
    "training": Training,
}
_TAGS = {record: tag for tag, record in _RECORDS.items()}


class StoredEstimator(BaseEstimator):
    """An estimator whose pickles outlive changes to the package's private modules."""

    def __getstate__(self) -> dict[str, Any]:
        return {"format": FORMAT, "state": _encode(vars(self))}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        version, state = stored["format"], stored["state"]
        if version > FORMAT:
            raise ValueError(
                f"This model was stored in format {version} by a newer copulareg, and this "
                f"version reads formats up to {FORMAT}. Upgrade copulareg."
            )
        for step in range(version, FORMAT):
            state = _MIGRATIONS[step](state)
        self.__dict__.update(_decode(state))

    def _forget(self) -> None:
        """Drop an earlier fit, so that a failed one cannot leave its results behind."""
        for name in [name for name in vars(self) if name.endswith("_") and name[:2] != "__"]:
            delattr(self, name)


def _encode(value: Any) -> Any:
    if type(value) in _TAGS:
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {_TAG: _TAGS[type(value)], **_encode(fields)}
    if isinstance(value, pd.Timedelta):
        return {_TAG: "duration", "value": value.to_timedelta64()}
    if isinstance(value, pd.TimedeltaIndex):
        return value.to_numpy()
    return _walk(value, _encode)


def _decode(value: Any) -> Any:
    value = _walk(value, _decode)
    if type(value) is dict and isinstance(value.get(_TAG), str):
        tag = value.pop(_TAG)
        return pd.Timedelta(value["value"]) if tag == "duration" else _RECORDS[tag](**value)
    return value


def _walk(value: Any, convert: Callable[[Any], Any]) -> Any:
    if type(value) is dict:
        return {key: convert(item) for key, item in value.items()}
    if type(value) in (list, tuple):
        return type(value)(convert(item) for item in value)
    return value
