"""The wording of errors and warnings, and the delivery of warnings."""

import inspect
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np


class CopulaWarning(UserWarning):
    """A result was computed, but the data or the model calls for a second look."""


_COLLECTED: ContextVar[list[Warning] | None] = ContextVar("collected_warnings", default=None)


@contextmanager
def collected_warnings() -> Iterator[list[Warning]]:
    """Collect this package's warnings instead of raising them; safe in threads."""
    found: list[Warning] = []
    token = _COLLECTED.set(found)
    try:
        yield found
    finally:
        _COLLECTED.reset(token)


def warn(message: str, category: type[Warning] = CopulaWarning) -> None:
    """Warn, pointing at the first caller outside this package."""
    if (collected := _COLLECTED.get()) is not None:
        collected.append(category(message))
        return
    package = str(Path(__file__).parent)
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def warn_once_each(collected: list[Warning]) -> None:
    for message, category in dict.fromkeys((str(item), type(item)) for item in collected):
        warn(message, category)


def shortened(text: str, limit: int = 120) -> str:
    """Cut the middle out of a text that is too long for a message."""
    return text if len(text) <= limit else f"{text[: limit * 2 // 3]} ... {text[-limit // 4 :]}"


def brief(value: Any) -> str:
    """Show a user's value in a message."""
    return shortened(repr(value.item() if isinstance(value, np.generic) else value))


def quoted(values: Collection[Any], limit: int = 30) -> str:
    """List values for a message."""
    return ", ".join(map(brief, islice(values, limit))) + (", ..." if len(values) > limit else "")


def listed(words: Sequence[str], last: str = "and") -> str:
    """Write "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def counted(count: float | np.integer, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{count:,.10g} {noun}" + ("" if count == 1 else "s")
