"""Text columns that should not be taken for categories as they stand."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from copulareg._arrays import Array
from copulareg._messages import brief, quoted, shortened

_NUMBER = re.compile(r"[-+−<>(]?\s*[$€£]?\s*[.,]?\d[\d\s.,']*([eE][-+]?\d+)?\s*[%$€£)]?")
_WITH_UNIT = re.compile(_NUMBER.pattern + r"[^\W\d_]{0,6}(/\w+)?")
_DATE = re.compile(r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T].*)?")
# Up to this many labels, such as months or grades, digits in them are taken for codes.
FEW_LEVELS = 12


def doubt_about(name: str, levels: Sequence[str], codes: Array) -> str:
    """Say why text looks like dates, numbers or typing slips, or return ""."""
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    sample = slice(None, None, max(1, len(levels) // 2000))
    texts, counts = [level.strip() for level in levels[sample]], counts[sample]

    def is_mostly(pattern: re.Pattern[str]) -> bool:
        matches = np.array([pattern.fullmatch(text) is not None for text in texts])
        return bool(matches.mean() > 0.5 or counts @ matches > counts.sum() / 2)

    if is_mostly(_DATE):
        return (
            f"Column {name!r} holds dates as text, such as {brief(levels[-1])}. Convert it with "
            "pandas.to_datetime, or wrap it in C(...) if they are categories."
        )
    if is_mostly(_WITH_UNIT if len(levels) > FEW_LEVELS else _NUMBER):
        odd = [text for text in levels[sample] if not re.fullmatch(r"-?\d*\.?\d+", text)]
        return numbers_as_text(name, odd or list(levels[:3]))
    twins = look_alikes(levels[sample], lambda text: text.strip().casefold())
    if shown := twins or quoted([level for level in levels[sample] if not level.strip()]):
        return (
            f"Column {name!r} has categories that are blank or differ only in case or spaces: "
            f"{shown}. Clean them up, or wrap the column in C(...) if they are meant."
        )
    return ""


def numbers_as_text(name: str, examples: list[Any]) -> str:
    return (
        f"Column {name!r} holds numbers as text, or text among numbers, such as "
        f"{quoted(examples, 3)}. Convert it with pandas.to_numeric, or with read_csv's decimal=, "
        "thousands= and na_values=. If these are categories, make them all text and wrap the "
        "column in C(...)."
    )


def as_it_looks(text: str) -> str:
    """Remove the differences that a reader cannot see: Unicode form, width and hidden marks."""
    return "".join(c for c in unicodedata.normalize("NFKC", text) if c.isprintable() or c.isspace())


def as_it_reads(text: str) -> str:
    """As `as_it_looks`, and ignore case, extra spaces and a final dot too."""
    return " ".join(as_it_looks(text).casefold().split()).rstrip(" .。") or text


def look_alikes(levels: Iterable[Any], key: Callable[[str], str] = as_it_reads) -> str:
    """List the groups of labels that share a `key`, spelled so that their differences show."""
    groups: dict[str, list[str]] = {}
    for level in levels:
        if isinstance(level, str):
            groups.setdefault(key(level), []).append(level)

    def spelled(label: str, group: list[str]) -> str:
        is_unclear = len(set(map(as_it_looks, group))) < len(group) and not label.isascii()
        return brief(label) + f" (written {shortened(ascii(label))})" * is_unclear

    alike = [group for group in groups.values() if len(group) > 1][:5]
    return "; ".join(" and ".join(spelled(label, group) for label in group[:5]) for group in alike)
