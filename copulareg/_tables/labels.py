"""What the words of a categorical response say of its order."""

import re
from collections.abc import Sequence
from typing import Any

from copulareg._tables.text import as_it_reads

# Each scale rises from left to right, and the words between two bars are level.
_SCALES = (
    "very low | low lo lower | medium med mid middle moderate normal | high hi higher elevated"
    " | very high",
    "no n false f absent negative neg none | yes y true t present positive pos",
    "none | mild | moderate | severe",
    "never | rarely seldom | sometimes | often | usually | always",
    "never | yearly | monthly | weekly | daily",
    "bad poor | fair | good | very good | excellent",
    "strongly disagree | disagree | neutral | agree | strongly agree",
    "small short | medium | large big long tall",
    "below under down | above over up",
    "0 | 1",
)
_RANKS = [
    {
        word: rank
        for rank, level in enumerate(scale.split(" | "))
        for word in re.findall(r"(?:very |strongly )?\w+", level)
    }
    for scale in _SCALES
]
_NON_ANSWER = re.compile(
    r"\b(don.?t know|do not know|dk|not sure|unsure|unknown|not known|refus\w+|declin\w+ to"
    r"|missing|n/?a|no (answer|opinion|response|data)|prefer not|can.?t (say|choose|remember)"
    r"|(not |in)applicable|not (asked|answered|stated|reported|recorded|ascertained|assessed)"
    r"|does not apply|skip(ped)?)\b"
)


def ranks_by_meaning(levels: Sequence[Any]) -> list[int] | None:
    """Return each label's rank, if all of them differ and stand on one familiar scale."""
    words = [as_it_reads(str(level)).replace("_", " ") for level in levels]
    for scale in _RANKS:
        ranks = [scale.get(word, -1) for word in words]
        if min(ranks) >= 0 and len(set(ranks)) == len(ranks):
            return ranks
    return None


def is_alphabetical(levels: Sequence[Any]) -> bool:
    return all(isinstance(level, str) for level in levels) and list(levels) == sorted(levels)


def is_non_answer(level: Any) -> bool:
    return isinstance(level, str) and bool(_NON_ANSWER.search(as_it_reads(level).replace("_", " ")))
