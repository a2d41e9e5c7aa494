"""Censored times that are not the end of follow-up, but stand in for "no event"."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._findings import Finding
from copulareg._messages import brief, counted

# A time stands in for no event if this share of the censored rows have it, and at least this many.
_NEARLY_ALL, _FEWEST_ROWS = 0.95, 10
# An event cannot follow another if this many were to be expected, and under this share came.
_FEWEST_EXPECTED, _MOST_SEEN = 15, 0.02


def check_follow_up(data: Observations) -> Iterator[Finding]:
    is_time = [r.is_censored and not r.is_interval for r in data.terms.responses]
    is_whole = data.responses.is_missing.sum(axis=1) == 0
    (times, high), counts = data.responses.take(is_whole).ends, data.rows.counts[is_whole]
    names, is_event = data.terms.outcome_labels, times == high
    on_right = [k for k in np.flatnonzero(is_time) if np.isfinite(times[:, k]).all()]
    for k in on_right:
        at_start = ~is_event[:, k] & (times[:, k] <= times[:, k].min(initial=np.inf))
        if (count := counts @ at_start) >= max(
            _NEARLY_ALL * counts @ ~is_event[:, k], _FEWEST_ROWS
        ):
            message = (
                f"{brief(names[k])} has its least value in the {counted(count, 'row')} without an "
                "event, which then count as never followed, so tau is biased. Where the event did "
                "not happen, give the end of follow-up."
            )
            reason = f"{names[k]} is no end of follow-up where there was no event"
            yield Finding("placeholder times", (names[k],), message, invalidating_reason=reason)
    for j, k in permutations(on_right, 2) if data.responses.entry is None else ():
        is_after = is_event[:, k] & (times[:, j] > times[:, k])
        hazards = _cumulative_hazard(
            times[:, j], is_event[:, j], counts, times[is_after][:, [k, j]]
        )
        expected = counts[is_after] @ (hazards[:, 1] - hazards[:, 0])
        seen = counts @ (is_after & is_event[:, j])
        if expected >= _FEWEST_EXPECTED and seen < _MOST_SEEN * expected:
            message = (
                f"{brief(names[j])} goes on after the event of {brief(names[k])} in "
                f"{counted(counts @ is_after, 'row')}, which have {counted(seen, 'event')} where "
                f"about {expected:.0f} were to be expected. If that event ends the follow-up, as "
                f"death does, tau is biased. Cut {brief(names[j])} off there."
            )
            reason = f"{names[j]} seems to run on past the event of {names[k]}"
            columns = names[j], names[k]
            yield Finding("past the last event", columns, message, invalidating_reason=reason)


def _cumulative_hazard(times: Array, is_event: Array, counts: Array, at: Array) -> Array:
    """Return Nelson and Aalen's estimate: the sum of events over rows at risk, up to each `at`."""
    values, position = np.unique(times, return_inverse=True)
    at_risk = np.cumsum(np.bincount(position, counts)[::-1])[::-1]
    hazard = np.cumsum(np.bincount(position, counts * is_event) / at_risk)
    return np.r_[0, hazard][values.searchsorted(at, "right")]
