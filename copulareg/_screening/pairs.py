"""The pairs of a screen: which they are, and their tests a block at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from copulareg._arrays import Array, blocks
from copulareg._messages import brief, quoted
from copulareg._screening.columns import FEWEST_ROWS
from copulareg._screening.components import PairTester, PairTests
from copulareg._screening.scores import ScoredColumn

# The result of this many pairs takes about 1 GiB.
MAX_PAIRS = 10_000_000
# A task pairs two blocks of this many columns.
_BLOCK = 128
# One step holds about this many scores, or this many terms of them, which stay in the cache.
_STEP_CELLS = 130_000
# Beyond this correlation two columns are copies, and their scores are all rounding.
_COPIES = 0.9999
# What a task returns for each pair.
MEASURES = ["rho", "lowest", "highest", "statistic", "width", "sum h^2", "sum h^3"]


def read_pairs(responses: Any, pairs: Any) -> tuple[list[str], Array]:
    """Return the columns that are needed, and the positions of each pair among them."""
    if isinstance(responses, str) or (responses is None and pairs is None):
        raise ValueError(f"responses must list the columns to pair; got {brief(responses)}.")
    names = [] if responses is None else [*map(str, responses)]
    if len(set(names)) < len(names):
        raise ValueError(
            f"responses names {quoted(pd.Index(names)[pd.Index(names).duplicated()], 5)} twice."
        )
    if pairs is None:
        _check_count(len(names) * (len(names) - 1) // 2)
        return names, np.column_stack(np.triu_indices(len(names), 1))
    if isinstance(pairs, pd.DataFrame):
        pairs = pairs[["first", "second"] if {"first", "second"} <= {*pairs} else pairs.columns[:2]]
    listed = pairs if hasattr(pairs, "__len__") else list(pairs)
    _check_count(len(listed))
    table = np.array(list(listed) if isinstance(listed, set | pd.Index) else listed, object)
    if table.shape[1:] != (2,) or (table[:, 0] == table[:, 1]).any():
        raise ValueError(
            "pairs must list pairs of different columns, as in [('a', 'b'), ('a', 'c')]."
        )
    codes, used = pd.factorize(table.ravel())
    used, positions = [*map(str, used)], codes.reshape(-1, 2)
    if responses is not None and (unknown := [name for name in used if name not in {*names}]):
        raise ValueError(f"pairs names {quoted(unknown, 5)}, which responses does not.")
    if pd.DataFrame(np.sort(positions)).duplicated().any():
        raise ValueError("pairs has a pair twice, which would count double in the q-values.")
    return used, positions


def _check_count(count: int) -> None:
    if count > MAX_PAIRS:
        raise ValueError(
            f"That is {count:,} pairs, past the limit of {MAX_PAIRS:,}. Screen fewer columns, or "
            "list the pairs of interest."
        )
    if not count:
        raise ValueError("A screen needs at least one pair of columns.")


def in_blocks(positions: Array) -> Iterator[Array]:
    """Yield the rows of `positions` whose columns lie in the same two blocks."""
    first, second = (positions // _BLOCK).T
    key = first * (second.max() + 1) + second
    order = np.argsort(key, kind="stable")
    yield from np.split(order, np.flatnonzero(np.diff(key[order])) + 1)


@dataclass(frozen=True)
class Screener:
    """The test that all pairs share, and the directions at the rows over which tau is ranged."""

    tester: PairTester
    inflation: Callable[[int, Array], Array] | None
    shown: Array

    def measure(self, columns: dict[int, ScoredColumn], positions: Array) -> Array:
        """Return the `MEASURES` of some pairs, with NaN for any that cannot be tested."""
        out = np.full((len(positions), len(MEASURES)), np.nan)
        for rows, tests, widths in self.tests(columns, positions):
            curves = tests.rho[:, None] + tests.coefficients @ self.shown.T
            statistics = self.tester.statistics(tests.components, widths)
            ends = curves.min(axis=1), curves.max(axis=1)
            out[rows] = np.column_stack([tests.rho, *ends, statistics, widths, tests.leverage_sums])
        return out

    def tests(
        self, columns: dict[int, ScoredColumn], positions: Array
    ) -> Iterator[tuple[Array, PairTests, Array]]:
        """Yield some rows of `positions`, their tests, and their cells' mean widths."""
        seconds, place = np.unique(positions[:, 1], return_inverse=True)
        stack = ScoredColumn.stacked([columns[second] for second in seconds])
        is_complete = stack.moments[0] != 0
        order = np.argsort(positions[:, 0], kind="stable")
        for rows in np.split(order, np.flatnonzero(np.diff(positions[order, 0])) + 1):
            first = columns[index := positions[rows[0], 0]]
            shared = np.count_nonzero(is_complete[place[rows]] & (first.moments[0] != 0), axis=1)
            rows, n_terms = rows[shared >= FEWEST_ROWS], min(len(first.moments), len(stack.moments))
            for step in blocks(len(rows), max(_STEP_CELLS // len(first.a), 1)):
                some = rows[step]
                others = stack.take(place[some], n_terms)
                inflation = self.inflation(index, positions[some, 1]) if self.inflation else 1.0
                tests = self.tester.test(first, others, inflation)
                keep = np.abs(tests.rho) < _COPIES
                widths = (first.width + others.width) / 2
                yield some[keep], PairTests(*(values[keep] for values in tests)), widths[keep]
