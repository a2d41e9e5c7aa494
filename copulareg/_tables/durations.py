"""A duration that a frame can keep in its `attrs`."""

from collections.abc import Callable
from typing import Any

import pandas as pd


def _as_for_span(name: str) -> Callable[..., Any]:
    return lambda self, *others: getattr(self.span, name)(*(getattr(o, "span", o) for o in others))


class DurationText(str):
    """Text that compares and calculates as the Timedelta that it spells.

    Pandas writes `attrs` to Parquet as JSON, which takes text but no Timedelta.
    """

    @property
    def span(self) -> pd.Timedelta:
        return pd.Timedelta(str(self))

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.span, name)

    def __deepcopy__(self, memo: Any) -> "DurationText":
        return self

    def __reduce__(self) -> Any:
        return pd.Timedelta, (str(self),)


for _name in "eq ne lt le gt ge hash add radd sub rsub mul rmul truediv rtruediv".split():  # noqa: SIM905
    setattr(DurationText, f"__{_name}__", _as_for_span(f"__{_name}__"))
