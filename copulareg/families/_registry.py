"""Families by name."""

import difflib
import re
from typing import Any

from copulareg._messages import brief, quoted
from copulareg.families._base import Family
from copulareg.families._bb1 import BB1
from copulareg.families._clayton import Clayton
from copulareg.families._frank import Frank
from copulareg.families._gaussian import Gaussian
from copulareg.families._gumbel import Gumbel
from copulareg.families._joe import Joe
from copulareg.families._plackett import Plackett
from copulareg.families._student import StudentT

REGISTRY: dict[str, type[Family]] = {
    "gaussian": Gaussian,
    "student": StudentT,
    "clayton": Clayton,
    "gumbel": Gumbel,
    "frank": Frank,
    "joe": Joe,
    "bb1": BB1,
    "plackett": Plackett,
}


def get_family(name: str | Family) -> Family:
    """Return the family of a given name; a family object passes through.

    Parameters
    ----------
    name : str or Family
        "gaussian", "student", "clayton", "gumbel", "frank", "joe", "bb1" or "plackett",
        optionally followed by a rotation of 90, 180 or 270.

    Examples
    --------
    >>> from copulareg.families import get_family
    >>> get_family("gumbel180")
    Gumbel(rotation=180)
    """
    if isinstance(name, Family):
        return name
    match = (
        re.fullmatch(r"([a-z]+|bb1)(90|180|270)?", name.lower()) if isinstance(name, str) else None
    )
    if match is None or match[1] not in REGISTRY:
        raise ValueError(
            f"family must be one of {quoted(REGISTRY)}, optionally followed by 90, 180 or 270, "
            f"or an object from copulareg.families such as Frank(link='tau'); got {brief(name)}."
            + _suggestion(name)
        )
    return REGISTRY[match[1]](rotation=int(match[2] or 0))


def _suggestion(given: Any) -> str:
    """Point to our name for what other programs call "t", "survival Clayton" or family 4."""
    text = re.sub(r"[\W_]|copula", "", str(given).lower())
    stem, turn = re.sub(r"survival|rotated|(?<!bb)\d", "", text), re.search(r"90|180|270", text)
    codes = dict(enumerate([*REGISTRY][:7], 1))
    if text.isdigit() and len(text) < 3 and int(text) % 10 in codes and int(text) < 40:
        # VineCopula adds 10, 20 or 30 to a code for a turn of 180, 90 or 270 degrees.
        return f" Did you mean '{codes[int(text) % 10]}{('', 180, 90, 270)[int(text) // 10]}'?"
    near = difflib.get_close_matches(
        {"t": "student", "normal": "gaussian"}.get(stem, stem), REGISTRY
    )
    suffix = turn[0] if turn else "180" * ("survival" in text)
    return f" Did you mean '{near[0]}{suffix}'?" if near else ""
