"""Pickles that name a class by its public import path, so that private modules can move."""

import copyreg
import sys
from abc import ABCMeta
from pkgutil import resolve_name
from typing import Any


class PublicClass(ABCMeta):
    """The metaclass of every public class whose instances users may store."""


def _reduce(cls: type) -> Any:
    for module in ("copulareg", "copulareg.families"):
        if getattr(sys.modules[module], cls.__name__, None) is cls:
            return resolve_name, (f"{module}:{cls.__name__}",)
    # A user's subclass goes by its own module, like any other class.
    return cls.__qualname__


copyreg.pickle(PublicClass, _reduce)
