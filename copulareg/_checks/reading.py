"""The checks of raw data: is each column what it was read as?"""

from itertools import permutations
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from copulareg._checks.censoring import check_censoring
from copulareg._checks.neighbours import CHECKED_ROWS
from copulareg._checks.numbers import check_numbers, is_code
from copulareg._data.observations import Observations
from copulareg._findings import Finding
from copulareg._formula.intervals import as_infinite
from copulareg._formula.terms import outcome_of
from copulareg._messages import brief, quoted
from copulareg._tables.columns import ColumnType
from copulareg._tables.labels import (
    file_codes,
    first_numbers,
    is_alphabetical,
    is_non_answer,
    ranks_by_meaning,
)

# Sorted pairs crowd the diagonal: for normal members, 13% of the gaps are under a quarter of the
# median gap. Measures that only happen to be ordered, as two blood pressures are, keep clear of it.
_NEAR_DIAGONAL = 0.04
# A few pairs may be out of order by a slip: this share of the number that crowd the diagonal.
_MOST_SLIPS = 0.05
# Two columns with like ranges are not in order by chance in this many rows.
_FEWEST_ROWS = 30
# A total may exceed the sum of the complete rows by this share, since others were dropped.
_LOST_FROM_TOTAL = 0.2
# A subtotal is the sum of its rows to within this share, which rounding may take.
_ROUNDED_TOTAL = 0.01


def check_reading(data: Observations) -> list[Finding]:
    terms, findings = data.terms, []
    outcomes = [outcome_of(response) for response in terms.responses]
    # A logarithm, or any other transform, is the user's own answer to a long tail.
    plain = {e.label for e in terms.expressions() if e.is_column}
    ends = {name for e in terms.responses if e.is_interval for name in e.variables}
    for name in (*terms.response_columns, *terms.covariates):
        kind, is_response = data.recipe.types[name], name not in terms.covariates
        if kind.kind == "factor":
            findings += _check_labels(data, name) if any(e.label == name for e in outcomes) else []
        elif kind.kind != "interval" and not data.recipe.is_factor(name):
            seen = as_infinite(data.rows.columns[name]) if name in ends else data.rows.columns[name]
            found = check_numbers(name, seen[np.isfinite(seen)], is_response, kind)
            findings += [f for f in found if f.kind != "far outlier" or name in plain]
    censoring = check_censoring(data)
    return [
        *findings,
        *censoring,
        *_check_sorted(data),
        *_check_totals(data),
        *_check_subtotals(data),
    ]


def _check_labels(data: Observations, name: str) -> list[Finding]:
    """Find a response's labels that are no part of its scale, or are in no meaningful order."""
    kind = data.recipe.types[name]
    codes = data.rows.columns[name][~np.isnan(data.rows.columns[name])].astype(int)
    levels = [kind.levels[code] for code in np.unique(codes)]
    if odd := [*filter(is_non_answer, levels), *_unlabelled_codes(levels)]:
        message = (
            f"The response {brief(name)} has {quoted(odd)} among its levels, which is ranked as "
            "if it were an answer. Replace it by NaN, and set missing='drop'."
        )
        return [
            Finding(
                "non-answer", (name,), message, invalidating_reason=f"{name} ranks a non-answer"
            )
        ]
    if numbers := file_codes(kind.levels):
        found = check_numbers(name, np.array(numbers)[codes], True, ColumnType("number"))
        if found or not any(isinstance(level, str) for level in kind.levels):
            return found
    return _check_order(name, levels, kind.ordered)


def _check_order(name: str, levels: list[Any], is_declared: bool) -> list[Finding]:
    """Compare the order of a response's levels with what their words or their numbers say."""
    meaning, is_by_alphabet = ranks_by_meaning(levels), is_alphabetical(levels)
    ranks = meaning or (first_numbers(levels) if is_by_alphabet else None) or []
    is_unconfirmed = is_by_alphabet and meaning is None and not is_declared
    if ranks == sorted(ranks) and not is_unconfirmed:
        return []
    order = " < ".join(map(brief, levels))
    if is_by_alphabet:
        kind = "alphabetical order"
        message = (
            f"The response {brief(name)} is ordered by the alphabet: {order}. The sign of tau "
            "rests on that. Give the order with pandas.Categorical(values, categories, "
            "ordered=True)."
        )
    else:
        kind = "reversed order"
        message = (
            f"The response {brief(name)} has the order {order}, against the meaning of its labels, "
            "as a file's codes may give. The sign of tau rests on that. Unless it is meant, use "
            "cat.reorder_categories."
        )
    is_scrambled = ranks not in (sorted(ranks), sorted(ranks, reverse=True))
    reason = f"the levels of {name} are out of order" if is_scrambled else ""
    return [Finding(kind, (name,), message, invalidating_reason=reason)]


def _unlabelled_codes(levels: list[Any]) -> list[Any]:
    """Return the numbers at the ends of a labelled scale, if all look like codes for missing."""
    labelled = [k for k, level in enumerate(levels) if isinstance(level, str)]
    if len(labelled) < 2:
        return []
    outer = [*levels[: labelled[0]], *levels[labelled[-1] + 1 :]]
    return (
        outer if all(isinstance(level, Real) and is_code(float(level)) for level in outer) else []
    )


def _check_sorted(data: Observations) -> list[Finding]:
    """Find two responses that hold the smaller and the larger member of each pair."""
    responses, values, findings = data.terms.responses, data.responses.upper, []
    if data.has_intervals or len(values) < _FEWEST_ROWS:
        return []
    for j, k in permutations(range(len(responses)), 2):
        if np.mean(values[:100, j] > values[:100, k]) > _MOST_SLIPS:
            continue
        gaps = values[:, k] - values[:, j]
        near = np.median(gaps) / 4
        is_near, n_slips = gaps <= near, np.count_nonzero(gaps < 0)
        # A slip is as wide as any gap. Noise only just crosses the diagonal.
        if n_slips and (
            np.sum(gaps <= 0) > _MOST_SLIPS * is_near.sum() or -gaps[gaps < 0].mean() < near
        ):
            continue
        overlaps = values[:, k].min() < np.median(values[:, j])
        overlaps &= values[:, j].max() > np.quantile(values[:, k], 0.25)
        if overlaps and is_near.mean() > _NEAR_DIAGONAL and gaps.any():
            rows = f"all rows but {n_slips:,}" if n_slips else "every row"
            first, second = responses[j].label, responses[k].label
            message = (
                f"{brief(first)} is at most {brief(second)} in {rows}, though their ranges "
                "overlap. If each pair was sorted by size, or one is a part of the other, that "
                "alone makes them dependent. Restore the pairs' own order or shuffle each pair, "
                "or take the part and the remainder."
            )
            how_often = "hardly ever" if n_slips else "never"
            invalidating_reason = (
                f"{first} {how_often} exceeds {second}, which alone makes them dependent"
            )
            findings.append(
                Finding(
                    "sorted pairs",
                    (first, second),
                    message,
                    invalidating_reason=invalidating_reason,
                )
            )
    return findings


def _check_totals(data: Observations) -> list[Finding]:
    """Find a row that holds the sum of all the others, in two columns or more."""
    totals: dict[int, list[str]] = {}
    for name in (*data.terms.response_columns, *data.terms.covariates):
        values = data.rows.columns[name]
        if data.recipe.types[name].kind != "number" or len(values) < _FEWEST_ROWS:
            continue
        row = int(np.abs(values).argmax())
        if abs(values.sum() - 2 * values[row]) < _LOST_FROM_TOTAL * abs(values[row]):
            totals.setdefault(row, []).append(name)
    return [
        Finding(
            "row of totals",
            tuple(names),
            f"The row at position {data.rows.positions[row]:,} holds the sum of all the others in "
            f"{quoted(names)}. If it is a spreadsheet's row of totals, remove it.",
        )
        for row, names in totals.items()
        if len(names) > 1
    ]


def _check_subtotals(data: Observations) -> list[Finding]:
    """Find a covariate in most of whose groups one row holds the sums of the others' responses."""
    if data.has_intervals:
        return []
    responses = pd.DataFrame(data.responses.upper[:CHECKED_ROWS])
    for name in data.terms.covariates:
        groups = responses.groupby(data.rows.columns[name][:CHECKED_ROWS])
        if groups.ngroups > len(responses) / 3:
            continue
        # Of three small counts, one is often the sum of the others by chance.
        n_values, least_top = groups.nunique().min(axis=1), groups.max().min(axis=1)
        if (is_large := n_values + (least_top > 10) > 3).sum() < 3:
            continue
        total, largest = groups.sum()[is_large], groups.max()[is_large]
        if ((total - 2 * largest).abs() < _ROUNDED_TOTAL * largest).all(axis=1).mean() > 0.8:
            message = (
                f"For each value of {brief(name)}, one row holds the sums of the others' "
                "responses. If those are a spreadsheet's subtotals, remove them."
            )
            reason = "the table seems to hold subtotals"
            return [Finding("subtotals", (name,), message, invalidating_reason=reason)]
    return []
