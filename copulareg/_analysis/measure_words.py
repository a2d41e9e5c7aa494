"""What a report calls its measure of dependence."""

from typing import NamedTuple

from copulareg._fits.measures import MEASURES


class Words(NamedTuple):
    """What is asked about, the measure's `name` in full and in `short`, and its `meaning`.

    Two values of it are compared by their `relation`: a difference or a ratio.
    """

    dependence: str
    name: str
    short: str
    meaning: str
    relation: str = "difference"

    @classmethod
    def of(cls, kind: str, tail: float | None) -> "Words":
        if tail is None:
            measure = MEASURES[kind]
            relation = "ratio" if measure.is_ratio else "difference"
            return cls("dependence", measure.name, measure.short, measure.meaning, relation)
        side, beyond = ("lower", "under") if tail < 0.5 else ("upper", "over")
        meaning = (
            f"The tail concentration is the chance that one outcome is {beyond} its own "
            f"{100 * tail:g}% quantile when the other is, given the covariates. It is "
            f"{min(tail, 1 - tail):.4g} if they are unrelated, and 1 if they are always "
            "extreme together."
        )
        name = f"the {side} {100 * min(tail, 1 - tail):.4g}% tail concentration"
        return cls(f"{side}-tail dependence", name, "tail concentration", meaning)

    @property
    def heading(self) -> str:
        name = self.name.removeprefix("the ")
        return name[0].upper() + name[1:]
