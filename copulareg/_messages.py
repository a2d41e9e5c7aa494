"""The wording of errors and warnings."""

from collections.abc import Collection, Sequence
from itertools import islice
from typing import Any

import numpy as np


class CopulaWarning(UserWarning):
    """A result was computed, but the data or the model calls for a second look."""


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
