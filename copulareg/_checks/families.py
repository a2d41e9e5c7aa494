"""Pairs in long form that are no pairs: strangers under one code, and copies of one member."""

from collections.abc import Iterator
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._checks.numbers import is_code
from copulareg._findings import Finding
from copulareg._formula.terms import Expression
from copulareg._messages import brief, counted
from copulareg._tables.labels import is_non_answer

# A family stands out at this many times the size that 95% of the others stay within, if it also
# makes this share of the pairs.
_TIMES_THE_USUAL, _NOTABLE_SHARE = 3, 0.05
# At a correlation r, partners tie about 1 / sqrt(1 - r) times as often as strangers. Copies are
# suspected from this many times that, for r up to this, if they make this share of the pairs.
_TIMES_EXPECTED, _MOST_CORRELATION, _FEWEST_COPIES = 4, 0.96, 0.02


def check_families(
    table: pd.DataFrame, first: Array, second: Array, family: str, response: Expression
) -> Iterator[Finding]:
    """`first` and `second` are the rows of each pair's members, with -1 for no partner."""
    both = np.array([first, second])[:, second >= 0]
    yield from _check_size(table, both, family)
    # Members may well share their visits, and the end of their follow-up.
    if not response.is_censored:
        yield from _check_copies(table, both, family, response)


def _check_size(table: pd.DataFrame, both: Array, family: str) -> Iterator[Finding]:
    sizes = table[family].value_counts()
    sizes = sizes[sizes > 1]
    (label, size), n_pairs = next(sizes.items()), both.shape[1]
    share = size * (size - 1) / 2 / n_pairs
    if share > _NOTABLE_SHARE and size > _TIMES_THE_USUAL * sizes.iloc[1:].quantile(0.95):
        message = (
            f"The family {brief(label)} in {brief(family)} has {size:,} members, far more than the "
            f"others, and so makes {share:.0%} of the pairs. If that is a code for an unknown "
            "family, replace it by NaN and set missing='drop'."
        )
        reason = f"{family} may hold a code for missing" if _is_placeholder(label) else ""
        yield Finding("huge family", (family,), message, invalidating_reason=reason)


def _check_copies(
    table: pd.DataFrame, both: Array, family: str, response: Expression
) -> Iterator[Finding]:
    values = table.groupby([*response.variables], observed=True).ngroup()
    shares, ranks = values.value_counts(normalize=True), values.rank()
    gaps = np.diff(ranks.to_numpy()[both], axis=0)
    # This is 1 - r, for the correlation of the ranks.
    unshared = max(np.mean(gaps**2) / 2 / ranks.var(), 1 - _MOST_CORRELATION)
    expected = np.sum(shares**2) / np.sqrt(unshared)
    marks = pd.util.hash_pandas_object(table, index=False).to_numpy()[both]
    # Members tie far more often at a floor, such as zero.
    n_copies = np.sum((marks[0] == marks[1]) & (values.to_numpy()[both[0]] != shares.index[0]))
    if n_copies > both.shape[1] * max(_TIMES_EXPECTED * expected, _FEWEST_COPIES):
        message = (
            f"In {counted(n_copies, 'pair')}, both members have the very same response and "
            "covariates, which passes for dependence. If a merge has repeated rows, remove the "
            "copies with drop_duplicates."
        )
        reason = "some members seem to be copies of each other"
        yield Finding("copied members", (family,), message, invalidating_reason=reason)


def _is_placeholder(label: Any) -> bool:
    if isinstance(label, Real):
        return label == 0 or is_code(float(label))
    return not str(label).strip(" 0.-?") or is_non_answer(label)
