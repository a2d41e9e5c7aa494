"""Functions that pickle cannot store."""

from types import FunctionType
from typing import Any

_WHY = (
    "<a lambda or a nested function cannot be stored, as pickle keeps only a function's name; "
    "define it with def at the top level of a module>"
)


def explained(value: Any) -> Any:
    """Give a function that has no importable name one that tells why, for pickle's error to quote.

    Raising an error here would also stop joblib's workers, whose pickler can carry it.
    """
    if not isinstance(value, FunctionType) or "<" not in value.__qualname__:
        return value
    parts = value.__code__, value.__globals__, value.__name__, value.__defaults__, value.__closure__
    twin = FunctionType(*parts)
    twin.__kwdefaults__, twin.__qualname__ = value.__kwdefaults__, _WHY
    return twin
