"""What the words of a categorical response say of its order."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from copulareg._tables.text import as_it_reads

# Each scale rises from left to right, and the words between two bars are level.
_SCALES = (
    "very low | low lo lower | medium med mid middle moderate normal | high hi higher elevated"
    " | very high",
    "no n false f absent negative neg none nein non | yes y true t present positive pos ja oui",
    "none | mild | moderate | severe",
    "never | rarely seldom | sometimes | often | usually | always",
    "never | yearly | monthly | weekly | daily",
    "bad poor | fair | good | very good | excellent",
    "strongly disagree | disagree | neutral neither | agree | strongly agree",
    "very dissatisfied | dissatisfied | neutral neither | satisfied | very satisfied",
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
# Units that a label's number may have, in seconds, in grams, or as a multiple.
_UNITS = {
    **{"sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600},
    **{"day": 86_400, "week": 604_800, "month": 2.63e6, "yr": 3.16e7, "year": 3.16e7},
    **{"mg": 1e-3, "g": 1, "kg": 1e3, "k": 1e3, "m": 1e6},
}
# A file's own code may stand before a label, and an explanation after it.
_AROUND_WORDS = re.compile(r"^\(?\d+([.)]| ?[=:]) *(?=\D)|(?<=^neither) .*|, .*|^somewhat ")
_NON_ANSWER = re.compile(
    r"\b(don.?t know|do not know|dk|not sure|unsure|unknown|not known|refus\w+|declin\w+ to"
    r"|missing|n/?a|no (answer|opinion|response|data)|prefer not|not in universe|keine angabe"
    r"|(can.?t|cannot|don.?t|do not) (say|choose|remember)|(not |in)applicable"
    r"|not (asked|answered|stated|reported|recorded|ascertained|assessed|tested)"
    r"|does not apply|skip(ped)?|iap|niu)\b|^\.[a-z]$"
)


def ranks_by_meaning(levels: Sequence[Any]) -> list[float] | None:
    """Return each label's rank, if all differ, and stand on one familiar scale or are bands."""
    texts = [as_it_reads(str(level)).replace("_", " ") for level in levels]
    words = [_AROUND_WORDS.sub("", text) for text in texts]
    negations = [not word.startswith("not ") for word in words]
    is_negated = len({word.removeprefix("not ") for word in words}) == 1
    scales = [[scale.get(word, np.nan) for word in words] for scale in _RANKS]
    for ranks in (*scales, [*map(_start_of_band, words)], negations if is_negated else [np.nan]):
        if not np.isnan(ranks).any() and len(set(ranks)) == len(ranks):
            return [*map(float, ranks)]
    return None


def _start_of_band(text: str) -> float:
    """Place a label such as "<5", "5-9" or "$10,000+" by its first number; NaN for others."""
    band = re.fullmatch(r"(<|>|under |over )?\W*(\d[\d,]*\.?\d*)(\+| ?(-|–|to)\W*[\d,.]+)?", text)
    if not band or not (band[1] or band[3]):
        return np.nan
    start = float(band[2].replace(",", ""))
    return float(np.nextafter(start, -np.inf if band[1] in ("<", "under ") else np.inf))


def first_numbers(levels: Sequence[str]) -> list[float] | None:
    """Return the first number in each label that has one, if most do; in units, if all have one."""
    texts = (re.sub(r"^(none|never)$", "0", as_it_reads(level)) for level in levels)
    pattern = r"((?:^-)?\d+(?:\.\d+)?)(?:[-–+ ]|\.?\d|to )*([a-z]*)"
    found = [match for text in texts if (match := re.search(pattern, text.replace(",", "")))]
    numbers = [float(match[1]) for match in found]
    units = [_UNITS.get(match[2].removesuffix("s"), 0) for match in found]
    if all(unit or not number for number, unit in zip(numbers, units, strict=True)):
        numbers = np.multiply(numbers, units).tolist()
    return numbers if len(numbers) > len(levels) / 2 and len({*numbers}) > 1 else None


def file_codes(levels: Sequence[Any]) -> list[float] | None:
    """Return the numbers that all the levels are, or that stand before them, as in "-2. Proxy"."""
    found = [
        [level] * 2 if isinstance(level, Real) else re.match(r"\(?(-?\d+)[.)](?!\d)", level)
        for level in levels
    ]
    codes = [float(match[1]) for match in found if match]
    return codes if len(codes) == len(levels) else None


def is_alphabetical(levels: Sequence[Any]) -> bool:
    return all(isinstance(level, str) for level in levels) and list(levels) == sorted(levels)


def is_non_answer(level: Any) -> bool:
    return isinstance(level, str) and bool(_NON_ANSWER.search(as_it_reads(level).replace("_", " ")))
