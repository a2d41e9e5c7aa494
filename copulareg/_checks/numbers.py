"""Numbers that are not measurements: codes for missing, slips, and the round-off of a file."""

import re
from itertools import takewhile

import numpy as np

from copulareg._arrays import Array
from copulareg._findings import Finding
from copulareg._messages import brief, counted, listed
from copulareg._reporting import describe_value
from copulareg._tables.columns import ColumnType

# What surveys and instruments write for "missing", "refused" or "does not apply".
_CODE = re.compile(
    r"-?9+[5-9](\.9+)?|-?99+[1-4]|-?9\.9+|-?([5-8])\2+(\.\2+)?|[789]|-[1-9]|-3276[78]"
    r"|32767|6553[45]|-?214748364[78]|-?1e\+\d\d"
)
# Databases write a turn of the year for "no date", such as 1900-01-01, 1899-12-30 or 9999-12-31.
_PLACEHOLDER_DAYS = ("-01-01", "-12-30", "-12-31")
# No ordinary unit gives a measurement this large, or this small, beside values near 1.
_HUGE, _TINY = 1e18, 1e-30
# A code that few rows have must lie this many times the range of the bulk away from it.
_FAR_CODE = 1.5
# One that this many rows share need only be this many times the bulk's widest step away.
_SHARING_ROWS, _STEPS_AWAY = 5, 3
# Any value is a slip if it lies this many times the range of all the others away. The largest of
# 300 standard lognormal values does so about once in 1,000 samples.
_FAR_SLIP = 8
# At most this many distinct values are peeled from one end of a column.
_MOST_PEELED = 6
# Steps of round-off are under this share of the smallest real step, and split this share of rows.
_ROUND_OFF, _SPLIT_ROWS = 1e-4, 0.05
# Ties with the shares p hold sum p^3 of the ranks' variance, which a split turns into noise.
_LOST_BY_SPLITS = 0.005


def check_numbers(name: str, column: Array, is_response: bool, kind: ColumnType) -> list[Finding]:
    """Check numbers, dates or durations. A lone outlier in a response does no harm to its ranks."""
    values, counts = np.unique(column, return_counts=True)
    findings: list[Finding] = []
    if len(values) < 2:
        return findings
    for sign in (1, -1):
        # The end that is checked comes last.
        ordered, sizes = sign * values[::sign], counts[::sign]
        if kind.kind == "number" and (n_codes := _count_codes(ordered, sizes, sign)):
            codes = [f"{code:.10g}" for code in np.sort(sign * ordered[-n_codes:])]
            findings.append(_codes(name, codes, sizes[-n_codes:].sum()))
        elif kind.kind == "date" and (day := _placeholder(ordered, sizes, sign)):
            findings.append(_codes(name, [day], sizes[-1]))
        elif not is_response and (n_slips := _count_slips(ordered, sizes)):
            shown = describe_value(kind.restore(sign * ordered[-1:])[0])
            findings.append(_slips(name, shown, sizes[-n_slips:].sum()))
    if findings or not is_response or kind.kind != "number":
        return findings
    return _check_zero(name, values, counts) or _check_round_off(name, values, counts)


def is_code(value: float) -> bool:
    # Seven digits undo single precision, in which 99.9 is 99.90000153.
    return abs(value) > _HUGE or any(_CODE.fullmatch(f"{value:.{n}g}") for n in (7, 10))


def _count_codes(values: Array, counts: Array, sign: int) -> int:
    """Count the last of some rising values that look like codes, and stand apart from the rest."""
    # The other end may hold large codes too, which are no part of the bulk.
    lowest = sign * values[: min(_MOST_PEELED, len(values) // 2)]
    found, n_opposite = 0, len([*takewhile(lambda v: abs(v) > 90 and is_code(v), lowest)])
    for k in range(1, min(_MOST_PEELED, len(values) - 2) + 1):
        code, rest = values[-k], values[:-k]
        if not is_code(sign * code):
            break
        shares = np.cumsum(counts[:-k]) / counts[:-k].sum()
        first = max(shares.searchsorted(0.01), n_opposite)
        bulk = rest[first : shares.searchsorted(0.99) + 1]
        bulk, gap = bulk if len(bulk) > 1 else rest, code - rest[-1]
        steps, spread = np.diff(bulk), np.ptp(bulk)
        is_far = code - bulk[-1] > _FAR_CODE * spread * (1 + (abs(code) < 10)) and gap > spread / 2
        is_scale = len(bulk) >= 10 or (steps == 1).all()
        is_shared = counts[-k:].sum() >= _SHARING_ROWS and gap >= _STEPS_AWAY * steps.max()
        # Right beside zero, -1 may as well be the floor of a scale.
        is_below_zero = sign < 0 and rest[-1] <= 0 < code < spread and gap >= 2
        if is_far or (is_scale and is_shared) or is_below_zero:
            found = k
    return found


def _placeholder(days: Array, counts: Array, sign: int) -> str:
    """Return the last of some rising days if it looks like a code, and otherwise ""."""
    if len(days) <= 10 or counts[-1] < _SHARING_ROWS:
        return ""
    text = str(np.datetime64(round(sign * days[-1]), "D"))
    is_far = days[-1] - days[-2] > _FAR_CODE * (days[-2] - days[0])
    return text if is_far and text.endswith(_PLACEHOLDER_DAYS) else ""


def _count_slips(values: Array, counts: Array) -> int:
    """Count the last of some rising values that a few rows have, far beyond all the others."""
    for k in range(1, min(_MOST_PEELED, len(values) - 10) + 1):
        is_few = counts[-k:].sum() <= max(counts.sum() / 50, 1)
        if is_few and values[-k] - values[-k - 1] > _FAR_SLIP * (values[-k - 1] - values[0]):
            return k
    return 0


def _codes(name: str, codes: list[str], n_rows: int) -> Finding:
    shown = listed(codes, "or")
    message = (
        f"Column {brief(name)} is {shown} in {counted(n_rows, 'row')}, far from its other values. "
        "If that is a code for a missing value, replace it by NaN and set missing='drop'."
    )
    figures, invalidating_reason = {"count": n_rows}, f"{name} may hold a code for missing"
    return Finding(
        "missing code", (name,), message, figures, shown, invalidating_reason=invalidating_reason
    )


def _slips(name: str, value: str, n_rows: int) -> Finding:
    message = (
        f"Column {brief(name)} reaches {value} in {counted(n_rows, 'row')}, far beyond all its "
        "other values, and so few rows then decide a slope. Check them for a slip or another "
        "unit, or take a logarithm."
    )
    return Finding("far outlier", (name,), message, {"count": n_rows}, value)


def _check_zero(name: str, values: Array, counts: Array) -> list[Finding]:
    sizes = np.abs(values)
    is_tiny = (sizes > 0) & (sizes < _TINY)
    if is_tiny.sum() != 1 or counts[is_tiny].sum() < 2 or sizes.max() < np.sqrt(_TINY):
        return []
    message = (
        f"Column {brief(name)} is {values[is_tiny][0]:.3g} in "
        f"{counted(counts[is_tiny].sum(), 'row')}, which counts as above zero. Some files, such as "
        "SAS transport files, are read so where they hold 0. Round the column."
    )
    return [Finding("near zero", (name,), message)]


def _check_round_off(name: str, values: Array, counts: Array) -> list[Finding]:
    """Find steps between values that fall into two classes, of which one is all but nothing."""
    steps = np.diff(values)
    ordered = np.sort(steps)
    jumps = np.flatnonzero(ordered[:-1] < _ROUND_OFF * np.minimum(ordered[1:], 1))
    if not len(jumps):
        return []
    is_small = steps <= ordered[jumps[-1]]
    starts = np.flatnonzero(np.r_[True, ~is_small])
    split = np.add.reduceat(counts, starts) - np.maximum.reduceat(counts, starts)
    if split.sum() < max(_SPLIT_ROWS * counts.sum(), _SHARING_ROWS):
        return []
    k, digits = is_small.argmax(), max(int(2 - np.log10(ordered[jumps[-1] + 1])), 0)
    message = (
        f"Column {brief(name)} has values that differ only by round-off, such as "
        f"{brief(values[k])} and {brief(values[k + 1])}. They are ranked as different, which "
        f"weakens the dependence. Round it to {digits} decimals."
    )
    shares = np.add.reduceat(counts, starts) / counts.sum()
    reason = f"round-off splits the ties of {name}" if np.sum(shares**3) > _LOST_BY_SPLITS else ""
    return [Finding("round-off", (name,), message, invalidating_reason=reason)]
