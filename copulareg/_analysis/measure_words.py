"""What a report calls its measure of dependence."""

from typing import NamedTuple


class Words(NamedTuple):
    """What is asked about, the measure's `name` in full and in `short`, and its `meaning`."""

    dependence: str
    name: str
    short: str
    meaning: str

    @classmethod
    def of(cls, tail: float | None) -> "Words":
        if tail is None:
            meaning = (
                "Tau runs from -1 to 1, and is 0 if the outcomes are unrelated given the "
                "covariates."
            )
            return cls("dependence", "Kendall's tau", "tau", meaning)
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
        return self.name.removeprefix("the ").capitalize()
