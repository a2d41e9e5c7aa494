"""Censoring that is not what the model takes it for."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.stats import kendalltau

from copulareg._arrays import Array
from copulareg._checks.follow_up import check_follow_up
from copulareg._data.observations import Observations
from copulareg._findings import Finding
from copulareg._formula.terms import outcome_of
from copulareg._messages import brief, counted, listed, quoted

# One time ends at another if it stops short of it by less than this share of that one's
# interquartile range, as it does at a last visit before death.
_CLOSE = 0.1
# Chance puts as many just beyond it. So this many must end there, and this share at most go on.
_FEWEST_ENDED, _MOST_BEYOND = 8, 0.1
# Censored times follow the other's if they rise with them in this many steps, at this p-value.
_FEWEST_STEPS, _BY_CHANCE = 4, 1e-4
# A scale on which more than this share of the values are negative is not a time.
_MOST_NEGATIVE = 0.2


# These call for a joint fit, which mends them.
JOINT_KINDS = ("dependent censoring", "delayed entry", "kept missing")
_JOINTLY = "Use analyze or a JointRegressor, which fit the margins and the copula together."


def check_censoring(data: Observations) -> list[Finding]:
    return [
        *check_two_stages(data),
        *check_follow_up(data),
        *_check_negative(data),
        *_check_strata(data),
    ]


def check_two_stages(data: Observations) -> list[Finding]:
    """Find what biases margins that are fitted before their copula, and any fault found with it."""
    names, findings = data.terms.outcome_labels, _check_dependent(data)
    if data.responses.entry is not None:
        message = (
            "A pair is seen only if both outlive their entry, so margins that are fitted alone are "
            f"biased, and so is tau. {_JOINTLY}"
        )
        reason = "the fit does not allow for delayed entry"
        findings.append(Finding("delayed entry", names, message, invalidating_reason=reason))
    if count := data.rows.counts[data.responses.is_missing.any(axis=1)].sum():
        message = (
            f"A response is missing in {counted(count, 'row')}. Its margin, if fitted alone, is "
            f"biased wherever that depends on the other response. {_JOINTLY}"
        )
        findings.append(Finding("kept missing", names, message, {"count": count}))
    return findings


def check_other_responses(data: Observations, pair: Sequence[int]) -> list[Finding]:
    """Find a third response that censors or selects a pair, which the pair's fit cannot mend."""
    responses, names = data.terms.responses, data.terms.outcome_labels
    faults = [
        f"the event of {names[k]} censors {names[j]}"
        for j, k, *_ in semi_competing(data)
        if j in pair and k not in pair
    ]
    faults += [
        f"a row is seen only if {names[k]} outlives its entry"
        for k, response in enumerate(responses)
        if response.has_entry and k not in pair
    ]
    own = tuple(names[k] for k in pair)
    return [
        Finding(
            "third response",
            own,
            f"The fit of {listed(own)} does not allow for the fact that {fault}. That biases "
            "their tau, unless the third response is unrelated to them.",
            subject=fault,
            invalidating_reason=fault,
        )
        for fault in faults
    ]


class SemiCompeting(NamedTuple):
    """The event of the response `last` ends the follow-up of the response `censored`.

    Among the rows with that event, the censored time `is_level` with it, or else `is_beyond` it.
    If times are rounded, the period of that event `starts` at these censored times.
    """

    censored: int
    last: int
    is_level: Array
    is_beyond: Array
    starts: Array


def semi_competing(data: Observations) -> list[SemiCompeting]:
    """Refuse competing risks, and find each event that ends the follow-up of another response.

    Coarse times can make each of two events seem to end the other. The one that leaves more of the
    other censored is then the last.
    """
    is_open = np.isposinf(data.responses.upper)
    found = sorted(
        _endings(data), key=lambda e: data.rows.counts @ (e.is_level & is_open[:, e.censored])
    )
    return [*{frozenset(ending[:2]): ending for ending in found}.values()]


def _endings(data: Observations) -> Iterator[SemiCompeting]:
    """The last event needs an exact time. Between visits it looks like a shared last visit."""
    is_whole = data.responses.is_missing.sum(axis=1) == 0
    (low, high), counts = data.responses.take(is_whole).ends, data.rows.counts[is_whole]
    responses, is_seen, is_open = data.terms.responses, low == high, np.isposinf(high)
    # The last time at which each response was looked at.
    times = np.where(is_open, low, high)
    for j, k in permutations(range(len(responses)), 2):
        if responses[j].has_entry and responses[j].variables[0] != responses[k].variables[0]:
            continue  # Two subjects have their own clocks.
        if not is_open[:, j].any() or not np.isfinite(times[:, [j, k]]).all():
            continue
        spread = np.ptp(np.quantile(times[:, k], [0.25, 0.75]))
        lead, precision, start = _lead(
            times[:, j], times[:, k], is_open[:, j], is_open[:, k], spread
        )
        is_level = np.abs(lead) <= precision + 1e-6 * spread
        is_beyond = is_seen[:, k] & (lead > 0) & ~is_level
        n_ended = counts @ (is_seen[:, k] & (is_level | ((lead < 0) & (lead > -_CLOSE * spread))))
        has_event = ~is_open[:, [j, k]]
        n_both, n_either = counts @ has_event.all(axis=1), counts @ has_event.any(axis=1)
        if n_ended < _FEWEST_ENDED or counts @ is_beyond > _MOST_BEYOND * n_ended:
            continue
        is_same = all(np.mean(is_level[rows]) > 1 - _MOST_BEYOND for rows in has_event.T)
        if is_same and n_both < _MOST_BEYOND * n_either:
            raise ValueError(
                f"{responses[j]} and {responses[k]} are competing risks: they have the same time, "
                "as whichever comes first censors the other. Such data fit any dependence equally "
                "well, so it cannot be estimated. Model the cause-specific hazards instead."
            )
        among_all, starts = np.zeros((2, len(is_whole)), bool), np.zeros(len(is_whole))
        starts[is_whole] = start
        among_all[:, is_whole] = is_seen[:, k] & is_level, is_beyond
        yield SemiCompeting(j, k, among_all[0], among_all[1], starts)


def _check_dependent(data: Observations) -> list[Finding]:
    findings, names = [], data.terms.outcome_labels
    for j, k, is_level, is_beyond, _ in semi_competing(data):
        n_level = data.rows.counts[is_level & np.isposinf(data.responses.upper[:, j])].sum()
        where = f"ends with it in {counted(n_level, 'row')}" if n_level else "ends just before it"
        message = (
            f"The event of {brief(names[k])} censors {brief(names[j])}, which {where}. These are "
            "semi-competing risks, as when death censors relapse. Margins that are fitted alone "
            f"take censoring to be independent, so tau is biased. {_JOINTLY}"
        )
        if len(late := data.rows.positions[is_beyond]):
            text = (
                f"{brief(names[j])} goes on after the event of {brief(names[k])} in "
                f"{counted(len(late), 'row')}, at the positions {quoted(late.tolist(), 5)}. Check "
                "those times."
            )
            findings.append(Finding("after the last event", (names[j], names[k]), text))
        invalidating_reason = f"the event of {names[k]} censors {names[j]}"
        findings.append(
            Finding(
                "dependent censoring",
                (names[j], names[k]),
                message,
                invalidating_reason=invalidating_reason,
            )
        )
    return findings


def _lead(
    times: Array, other: Array, is_open: Array, is_other_open: Array, spread: float
) -> tuple[Array, float, Array]:
    """Return times less the other's, on the other's scale, and the precision of that difference.

    If the censored times are a rising function of the other's, as a logarithm is, that function
    joins the scales. If they rise with them in steps, as under rounding, the other's time stands
    for a period, whose start is returned too. Otherwise a shared end of follow-up shows the factor
    between the units, and what rounding does to it.
    """
    (ours, our_ranks), (theirs, their_ranks) = (
        np.unique(values[is_open], return_inverse=True) for values in (times, other)
    )
    ended, is_aligned = times[is_open & ~is_other_open], np.array_equal(our_ranks, their_ranks)
    n_steps, differs = len(np.unique(ended)), (times != other)[is_open].any()
    if differs and is_aligned and n_steps >= _FEWEST_ENDED:
        return make_interp_spline(ours, theirs, k=1)(times) - other, 0.0, times
    # Few steps may be a study's fixed end, unless the events are rounded to them too.
    is_stepped = n_steps >= _FEWEST_STEPS or np.isin(ended, times[~is_open]).sum() >= _FEWEST_ENDED
    if differs and is_stepped and (period := _periods(other[is_open], times[is_open], other)):
        lead = (times - np.clip(times, *period)) * np.ptp(theirs) / np.ptp(ours)
        return lead, 0.0, np.minimum(period[0], times)
    rows = is_open & is_other_open & (times > 0) & (other > 0)
    if len(np.unique(times[rows])) >= _FEWEST_ENDED:
        lead = times * np.median(other[rows] / times[rows]) - other
        # Errors of rounding are uniform, so this is a little over the largest.
        precision = 1.25 * float(np.quantile(np.abs(lead[rows]), 0.9))
        if precision < _CLOSE * spread:
            return lead, precision, times
    return times - other, 0.0, times


def _periods(x: Array, y: Array, new: Array) -> tuple[Array, Array] | None:
    """Return the range of y at each new x; None unless y rises with x, beyond chance."""
    x, y = np.array([x, y])[:, np.lexsort((y, x))]
    if (np.diff(y) < 0).any() or not kendalltau(x, y).pvalue < _BY_CHANCE:
        return None
    first, after = x.searchsorted(new, "left"), x.searchsorted(new, "right")
    # A period lasts until the next step, which an event between two visits falls short of.
    following = y.searchsorted(y[np.minimum(after, len(y) - 1)], "right")
    starts, ends = y[np.maximum(first - (first == after), 0)], np.r_[y, np.inf][following]
    return starts, np.nextafter(ends, -np.inf)


def _check_negative(data: Observations) -> list[Finding]:
    findings = []
    for k, response in enumerate(data.terms.responses):
        time = outcome_of(response)
        is_censored = response.is_censored and np.isposinf(data.ends[1][:, k]).any()
        is_time = is_censored or data.recipe.type_of(time).kind == "duration"
        if not time.is_column or not is_time or response.is_interval:
            continue
        is_negative = data.rows.columns[time.label] < 0
        if 0 < is_negative.mean() < _MOST_NEGATIVE:
            message = (
                f"The time {brief(time.label)} is negative in {counted(is_negative.sum(), 'row')}, "
                "which then count as the earliest. Check for dates that were swapped or mistyped."
            )
            invalidating_reason = f"{time.label} has negative times"
            findings.append(
                Finding(
                    "negative time", (time.label,), message, invalidating_reason=invalidating_reason
                )
            )
    return findings


def _check_strata(data: Observations) -> list[Finding]:
    """In R's survival package, strata(s) has another meaning than in a survey."""
    terms, roles = data.terms, dict(data.terms.design)
    is_survival = any(response.is_censored for response in terms.responses)
    name = roles.get("strata")
    if not is_survival or not name or name in terms.covariates or "weights" in roles:
        return []
    message = (
        f"strata({name}) declares a survey's sampling strata. Unlike in R's survival package, it "
        "does not give each stratum its own baseline, so their differences pass for dependence. "
        f"For that, write C({name}) in the margins."
    )
    invalidating_reason = f"the margins are the same in all strata of {name}"
    return [
        Finding("strata as baselines", (name,), message, invalidating_reason=invalidating_reason)
    ]
