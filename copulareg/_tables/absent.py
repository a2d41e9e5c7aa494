"""Why a column is not in a table: a slip in its name, or a file that was read wrongly."""

import difflib
import re
from typing import Any

from copulareg._messages import brief
from copulareg._tables.spellings import CONSTANTS
from copulareg._tables.text import as_it_reads

_SEPARATORS = ";\t|, "
# A title, a source and blank lines seldom take more rows than this.
TOP_ROWS = 20
LONG_FORM = (
    "If the frame is in long form, with a row for each twin or eye, give each pair one row with "
    "pandas' pivot. The manual's page on margins shows how."
)


def explain_absence(name: str, names: list[str], index_names: list[Any], top: list[Any]) -> str:
    """Return advice. `top` holds the cells of the first rows, index labels included."""
    if name in index_names:
        return "It is in the index: call reset_index() first."
    if separator := _separator(name, names, len(names)):
        return f"The file looks read with the wrong separator: read it with sep={separator!r}."
    for k, row in enumerate(top):
        cells = [cell for cell in row if isinstance(cell, str)]
        separator = _separator(name, cells, len(names))
        if separator or as_it_reads(name) in map(as_it_reads, cells):
            return (
                f"It stands in row {k + 1} of the data, so a title line seems to have been read as "
                "the header. Skip the lines above the real header with skiprows=, or give header="
                + f", and read the file with sep={separator!r}"
                * bool(separator and separator != ",")
                + "."
            )
    if names and all(re.fullmatch(r"\s*[-+]?[\d.,]+(e[-+]?\d+)?", other) for other in names[:2]):
        return "The names look like data, as if the file had no header: read it with names=[...]."
    if name in CONSTANTS:
        return f"For the constant, write {CONSTANTS[name]}."
    if "." in name and name.split(".")[0] in names:
        return "A formula cannot take the attributes of a column, so compute that beforehand."
    if (stem := re.sub(r"[_. ]?(\d|left|right)$", "", name)) != name and stem in names:
        return f"There is a column {brief(stem)}. {LONG_FORM}"
    folded = {as_it_reads(other): other for other in names}
    near = difflib.get_close_matches(as_it_reads(name), folded, n=1)
    return f"Did you mean {brief(folded[near[0]])}?" if near else "Check the formula."


def _separator(name: str, texts: list[str], width: int) -> str:
    """Return the separator that would cut the name out of one of the texts, if any."""
    for separator in _SEPARATORS:
        for text in texts:
            fields = [as_it_reads(field.strip("\"' ")) for field in text.split(separator)]
            # An ordinary name with a space or a comma has fewer parts than its table has columns.
            if len(fields) > max(width, 1 + (separator == " ")) and as_it_reads(name) in fields:
                return separator
    return ""
