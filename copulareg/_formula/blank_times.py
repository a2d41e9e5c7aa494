"""Times that are missing because of their event, and so not at random."""

from collections.abc import Iterator

import numpy as np
from scipy.special import bdtrc

from copulareg._findings import Finding
from copulareg._formula.recipe import Columns
from copulareg._formula.terms import Terms, outcome_of
from copulareg._messages import brief, counted

# The blank times follow one status if it has this share of them, which chance gives this rarely.
_NEARLY_ALL, _CHANCE = 0.95, 1e-4
# They matter if they are this share of the rows with that status.
_NOTABLE_SHARE = 0.1


def check_blank_times(terms: Terms, values: Columns) -> Iterator[Finding]:
    """Tables often leave the time blank where the event did not happen. Look before any drop."""
    for response in terms.responses:
        time, event = outcome_of(response).variables[0], response.variables[-1]
        if not response.is_censored or response.is_interval or time == event:
            continue
        is_known = ~np.isnan(values[event])
        status, is_blank = values[event][is_known], np.isnan(values[time][is_known])
        if not is_blank.any():
            continue
        levels, counts = np.unique(status[is_blank], return_counts=True)
        count, is_alike = counts.max(), status == levels[counts.argmax()]
        chance = bdtrc(count - 1, counts.sum(), is_alike.mean())
        if (
            count >= _NEARLY_ALL * counts.sum()
            and chance < _CHANCE
            and count >= _NOTABLE_SHARE * is_alike.sum()
        ):
            message = (
                f"{brief(time)} is missing in {counted(count, 'row')} that have one value of "
                f"{brief(event)}, and in hardly any other. Such times are not missing at random, "
                "so tau is biased. Where the event did not happen, give the end of follow-up."
            )
            reason = f"whether {time} is missing depends on {event}"
            yield Finding("blank times", (time, event), message, invalidating_reason=reason)
