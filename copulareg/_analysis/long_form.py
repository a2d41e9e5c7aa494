"""A table with a row for each member of a family, as one with a row for each pair."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from copulareg._arrays import Array
from copulareg._checks.families import check_families
from copulareg._checks.reading import check_reading
from copulareg._data.account import describe_columns
from copulareg._data.observations import Observations
from copulareg._design.columns import design_columns
from copulareg._estimators.margins import ConditionalMargins, fit_to_members
from copulareg._estimators.summaries import describe_rows
from copulareg._findings import Finding, collected_findings, report
from copulareg._formula.parse import check_text, parse, parse_confounders, without_dot
from copulareg._formula.rewrite import Term, renamed, smoothed, terms_of, written
from copulareg._formula.terms import (
    BETWEEN_LEVELS,
    QUOTED,
    Terms,
    as_term,
    as_written,
    gap_of,
    members_of,
)
from copulareg._messages import brief, counted
from copulareg._reporting import describe_value
from copulareg._tables.columns import ColumnType
from copulareg._tables.frames import Frame

# A family of m members has m (m - 1) / 2 pairs. This many are fitted in about a minute.
MAX_PAIRS = 1_000_000
# Two members' weights that differ by this share on average are one weight, but for rounding.
_ALIKE_WEIGHTS = 0.01
_CALL = re.compile(rf"{QUOTED.pattern}|(?<![\w.])(pair|gap)\(\s*(`[^`]*`|[\w.]+)\s*\)")


def is_long(formula: Any) -> bool:
    return any(match[3] == "pair" for match in _CALL.finditer(check_text(formula)))


@dataclass(frozen=True)
class LongForm:
    """The `pairs` of the `members`, and the `question` in their columns.

    A lone member has a row with no partner. `is_first` marks where each member first stands, in
    shape (2, n), and `margins` is the unfitted step for both.
    """

    members: Observations
    pairs: pd.DataFrame
    is_first: Array
    question: Terms
    margins: ConditionalMargins
    is_automatic: bool

    @classmethod
    def of(cls, formula: str, frame: Frame, adjust: Any, margins: Any, missing: str) -> "LongForm":
        family, gaps, terms = _parsed(formula, frame)
        own, design = _margin_terms(terms, frame, adjust, margins), terms.design_text
        if "cluster" not in dict(terms.design):
            design = " + ".join(filter(None, [f"cluster({as_written(family)})", design]))
        right = [*(renamed(term, gaps) for term in terms_of(terms)), *own]
        read = parse(written(terms.sides[0], right, design), is_part=True)
        marks = {f"pair({family})": design_columns([("cluster", family)], frame)["cluster"]}
        if missing == "keep":
            raise ValueError(
                "pair(...) cannot allow for members that are missing because of their partners. "
                "Use missing='drop', or missing='keep' with a column for each member."
            )
        members = Observations.read(read, frame, None, None, missing, True, marks)
        report(*check_reading(members))
        used = [*read.response_columns, *read.covariates, *read.design_columns(frame.names), family]
        table = pd.DataFrame({name: frame.labels(name).array for name in used})
        table = table.iloc[members.rows.positions].reset_index(drop=True)
        first, second = _pair_positions(table, family)
        report(*_check_design(table, first, second, family, dict(terms.design)))
        report(*check_families(table, first, second, family, read.responses[0]))
        pairs, varying = _widened(table, first, second, members, gaps)
        sides = [{name: members_of(name)[k] for name in varying} for k in (0, 1)]
        lefts = [as_term(terms.responses[0].renamed(side)) for side in sides]
        if margins is None:
            own = smoothed(members.recipe, members.rows.columns)
        step = ConditionalMargins("", method="auto") if margins is None else clone(margins)
        formulas = [
            written(left, [renamed(term, side) for term in own], design)
            for left, side in zip(lefts, sides, strict=True)
        ]
        step.set_params(formula=formulas, shared=True, missing="drop")
        both = pd.Series(np.r_[first, second])
        is_first = (~both.duplicated() & (both >= 0)).to_numpy().reshape(2, -1)
        question = parse(written(" + ".join(lefts), terms_of(terms), design))
        for name in question.covariates:
            if name in varying and pairs.loc[second >= 0, name].nunique() == 1:
                raise ValueError(
                    f"{brief(name)} differs between members, but in the same way in every pair, so "
                    "it cannot explain their dependence. Move it to adjust=."
                )
        return cls(members, pairs, is_first, question, step, margins is None)

    def fit_margins(self, output: tuple[str, ...], tail: float | None) -> ConditionalMargins:
        step = clone(self.margins).set_params(output=output, tail=tail)
        with collected_findings() as findings:
            fit_to_members(step, self.pairs, self.is_first)
        # The members' own columns were checked as the user wrote them.
        said = {finding.kind for finding in check_reading(self.members)} | {"sorted pairs"}
        report(*(finding for finding in findings if finding.kind not in said))
        return step

    @property
    def pooled(self) -> tuple[str, ...]:
        return tuple(n for n in self.members.terms.covariates if members_of(n)[0] in self.pairs)

    def describe_rows(self, n_pairs: int) -> str:
        lone = len(self.pairs) - n_pairs
        alone = f", and {counted(lone, 'lone member')} only in the margin" * bool(lone)
        return f"{describe_rows(self.members)}, which make {counted(n_pairs, 'pair')}{alone}"

    def describe_columns(self) -> list[str]:
        return describe_columns(self.members)


def _parsed(formula: str, frame: Frame) -> tuple[str, dict[str, str], Terms]:
    """Return the family's column, the column behind each gap's name, and the other terms."""
    calls = [(match[3], match[4].strip("`")) for match in _CALL.finditer(formula) if match[3]]
    families = [name for function, name in calls if function == "pair"]

    def without_calls(match: re.Match[str]) -> str:
        name = gap_of((match[4] or "").strip("`"))
        return {"pair": "1", "gap": f"`{name}`"}.get(match[3], match[0])

    text = without_dot(_CALL.sub(without_calls, formula), frame, families, smooth=True)
    terms = parse(text, is_pair=False, is_part=True)
    if len(families) > 1 or len(terms.responses) != 1:
        raise ValueError(
            f"A table in long form has one response and one pair(...), as in "
            f"'bmi ~ zyg + pair(family)'; got {brief(formula)}."
        )
    if {"serial", "replicates"} & dict(terms.design).keys() or terms.responses[0].has_entry:
        raise ValueError("pair(...) takes no serial(t), replicate weights or delayed entry.")
    return (
        families[0],
        {gap_of(name): name for function, name in calls if function == "gap"},
        terms,
    )


def _margin_terms(terms: Terms, frame: Frame, adjust: Any, margins: Any) -> list[Term]:
    """Return the terms that the margin has besides the question's, or those of the user's own."""
    if margins is None:
        return parse_confounders(adjust, frame)
    if adjust is not None or not (
        isinstance(margins, ConditionalMargins) and isinstance(margins.formula, str)
    ):
        raise ValueError(
            "With pair(...), margins must be a ConditionalMargins with one formula, as in "
            "'bmi ~ age + sex', and adjust must be left out."
        )
    theirs = parse(margins.formula, frame, is_part=True)
    if theirs.responses != terms.responses:
        raise ValueError(
            f"The margins are for {theirs.sides[0]}, but the formula has {terms.sides[0]}."
        )
    return terms_of(theirs)


def _pair_positions(table: pd.DataFrame, family: str) -> tuple[Array, Array]:
    """Return the rows of each pair's two members, with -1 for a lone member's partner.

    Members are put in an order by their contents, so that the table's own plays no part.
    """
    marks = pd.util.hash_pandas_object(table[family], index=False).to_numpy()
    order = np.lexsort((pd.util.hash_pandas_object(table, index=False), marks))
    starts, sizes = np.unique(marks[order], return_index=True, return_counts=True)[1:]
    if sizes.max() < 2:
        raise ValueError(
            f"No value of {brief(family)} has two members, so pair(...) makes no pair. It must "
            "name the column that the members of a family share."
        )
    if (count := int(sizes @ (sizes - 1)) // 2) > MAX_PAIRS:
        raise ValueError(
            f"The families of {brief(family)} make {count:,} pairs, past the limit of "
            f"{MAX_PAIRS:,}. The largest has {sizes.max():,} members. Keep a random share of each "
            "large one."
        )
    first, second = [], []
    for size in np.unique(sizes):
        own = np.array(np.triu_indices(size, 1)) if size > 1 else np.zeros((2, 1), int)
        rows = order[starts[sizes == size, None, None] + own]
        first.append(rows[:, 0].ravel())
        second.append(rows[:, 1].ravel() if size > 1 else np.full(len(rows), -1))
    return np.concatenate(first), np.concatenate(second)


def _check_design(
    table: pd.DataFrame, first: Array, second: Array, family: str, roles: dict[str, str]
) -> list[Finding]:
    """A pair takes its cluster and its stratum from one member, and its weight from both."""
    both = np.array([first, second])[:, second >= 0]

    def is_split(role: str) -> bool:
        return role in roles and bool(
            np.ptp(pd.factorize(table[roles[role]])[0][both], axis=0).any()
        )

    # Of two-way clusters, one that holds each family whole is enough.
    for role in ("strata", "cluster"):
        if is_split(role) and (role == "strata" or "crossed" not in roles or is_split("crossed")):
            raise ValueError(
                f"Members with the same {brief(family)} differ in {brief(roles[role])}, but a "
                f"family must lie within one of the design's groups. If {brief(family)} starts "
                "again in each, give every family an id of its own."
            )
    if "weights" not in roles:
        return []
    one, other = table[roles["weights"]].to_numpy(float)[both]
    if np.abs(one - other).sum() <= _ALIKE_WEIGHTS * (one + other).sum() / 2:
        return []
    message = (
        f"Members of one family differ in {brief(roles['weights'])}, and each pair got the mean of "
        "the two. If members were sampled one by one, that biases the dependence. Then make a "
        "table with a row for each pair, and weight it by the product."
    )
    return [Finding("members' weights", (roles["weights"],), message)]


def _widened(
    table: pd.DataFrame, first: Array, second: Array, members: Observations, gaps: dict[str, str]
) -> tuple[pd.DataFrame, list[str]]:
    """Return the pairs, and the columns that have a value for each member."""
    terms, types, partner = members.terms, members.recipe.types, np.where(second < 0, first, second)
    pairs, varying = table.iloc[first].reset_index(drop=True), list(terms.response_columns)
    for name in terms.covariates:
        one, other = members.rows.columns[name][[first, partner]]
        if name in gaps.values():
            if members.recipe.is_factor(name):
                raise ValueError(
                    f"gap(...) is for a number or a date, but {brief(name)} is a factor."
                )
            pairs[gap_of(name)] = np.abs(one - other)
        if not np.array_equal(one, other):
            varying.append(name)
            is_factor = members.recipe.is_factor(name)
            pairs[name] = (
                _both_levels(types[name], one, other)
                if is_factor
                else types[name].restore((one + other) / 2)
            )
    if weight := dict(terms.design).get("weights"):
        pairs[weight] = table[weight].to_numpy()[[first, partner]].mean(axis=0)
    for name in varying:
        if taken := {*members_of(name)} & {*pairs}:
            raise ValueError(
                f"pair(...) needs the name {taken.pop()!r} for a member. Rename that column."
            )
        pairs[members_of(name)[0]] = table[name].array.take(first)
        pairs[members_of(name)[1]] = table[name].array.take(partner)
    for name in terms.response_columns:
        pairs[members_of(name)[1]] = pairs[members_of(name)[1]].mask(second < 0)
    return pairs.drop(columns=terms.response_columns), varying


def _both_levels(kind: ColumnType, one: Array, other: Array) -> pd.Categorical:
    """Name two members' levels without their order, as in "f", "f & m" and "m"."""
    both, codes = np.unique(np.sort([one, other], axis=0), axis=1, return_inverse=True)
    names = [
        BETWEEN_LEVELS.join(map(describe_value, kind.restore(np.unique(levels))))
        for levels in both.T
    ]
    return pd.Categorical.from_codes(codes.ravel(), names)
