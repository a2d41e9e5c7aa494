"""Text columns that should not be taken for categories as they stand."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._messages import brief, quoted, shortened

# Up to this many labels, such as months or grades, digits in them are taken for codes.
FEW_LEVELS = 12
# About this many of a column's labels are judged.
_JUDGED = 2000


def doubt_about(name: str, levels: Sequence[str], codes: Array) -> str:
    """Say why text looks like dates, numbers or typing slips, or return ""."""
    counts = np.bincount(codes[codes >= 0], minlength=len(levels))
    sample = slice(None, None, max(1, len(levels) // _JUDGED))
    texts, counts = pd.Series(levels[sample], dtype=object).str.strip(), counts[sample]

    def is_mostly(matches: Array) -> bool:
        return bool(matches.mean() > 0.5 or counts @ matches > counts.sum() / 2)

    has_many = len(levels) > FEW_LEVELS
    if is_mostly(_are_dates(texts, has_many)):
        return (
            f"Column {name!r} holds dates as text, such as {brief(levels[-1])}. Convert it with "
            "pandas.to_datetime, or wrap it in C(...) if they are categories."
        )
    if is_mostly(_are_numbers(texts, has_many)):
        odd = [text for text in levels[sample] if not re.fullmatch(r"-?\d*\.?\d+", text)]
        return numbers_as_text(name, odd or list(levels[:3]))
    twins = look_alikes(levels[sample], lambda text: text.strip().casefold())
    if shown := twins or quoted([level for level in levels[sample] if not level.strip()]):
        return (
            f"Column {name!r} has categories that are blank or differ only in case or spaces: "
            f"{shown}. Clean them up, or wrap the column in C(...) if they are meant."
        )
    return ""


def are_numbers(labels: Sequence[str]) -> bool:
    return bool(_are_numbers(pd.Series(labels, dtype=object).str.strip(), False).all())


def _are_numbers(texts: pd.Series, has_many: bool) -> Array:
    """Tell which are numbers without their signs, currencies and separators; if many, units too.

    A plus at the end makes an open class, such as 65+.
    """
    unit = r"[^\W\d_]{0,6}(/\w+)?" * has_many
    bare = texts.str.replace(rf"^\W+|(?<=\d)[^\w+]*{unit}$|[\s.,']", "", regex=True)
    return np.isfinite(pd.to_numeric(bare, errors="coerce").to_numpy(float))


def _are_dates(texts: pd.Series, has_many: bool) -> Array:
    """Tell which pandas reads as dates. Among few labels they need a day, a month and a year."""
    n_parts = texts.str.count(r"\d+|[^\W\d_]{3,}")
    is_month = has_many & (n_parts == 2) & texts.str.contains(r"[^\W\d_]{3}.*\d|^\d{4}[-/]\d\d?$")
    candidates = texts.where((n_parts >= 3) | is_month)
    return pd.to_datetime(candidates, errors="coerce", format="mixed", utc=True).notna().to_numpy()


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
