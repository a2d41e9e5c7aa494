"""The margins of an analysis: its own, the user's, or none."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations, count
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import rankdata
from sklearn.base import clone

from copulareg._analysis.long_form import LongForm
from copulareg._arrays import scattered
from copulareg._data.observations import Observations
from copulareg._estimators.margins import ConditionalMargins
from copulareg._estimators.margins_step import MarginsStep, selected
from copulareg._estimators.together import reasons_to_couple
from copulareg._estimators.wrappers import margins_in
from copulareg._findings import Finding, merged_findings, report
from copulareg._formula.dot import with_names
from copulareg._formula.parse import parse, parse_confounders
from copulareg._formula.responses import check_distinct
from copulareg._formula.rewrite import Term, smoothed, terms_of, without_steps, written
from copulareg._formula.terms import Terms, as_term, column
from copulareg._margins.coupled import can_couple
from copulareg._messages import brief
from copulareg._responses import Responses
from copulareg._tables.frames import Frame

# With fewer rows, the margins and the family take all that the data can tell.
_FEWEST_ROWS = 50
# Only responses that are in one order on this many rows are ranked in full.
_COMPARED_ROWS = 1000


@dataclass(frozen=True)
class Inputs:
    """The user's table, how its rows count, any tail that is asked about, and the seed.

    If that table is in `long_form`, the `frame` has its pairs.
    """

    frame: Frame
    sample_weight: Any
    missing: str
    tail: float | None
    seed: int
    long_form: LongForm | None = None

    def read(self, terms: Terms, raw: bool = True) -> Observations:
        data = Observations.read(terms, self.frame, None, self.sample_weight, self.missing, raw)
        _check_rows(data)
        return data

    def output(self, question: Terms) -> tuple[str, ...]:
        """Return names for the uniform responses that the table does not use."""
        positions = range(1, question.n_responses + 1)
        spellings = (tuple(f"u{j}{'_' * k}" for j in positions) for k in count())
        return next(names for names in spellings if not any(map(self.frame.has, names)))

    def fit(self, step: MarginsStep) -> MarginsStep:
        step.set_params(**({"tail": self.tail} if self.tail else {}))
        return step.fit(self.frame.table, sample_weight=self.sample_weight)  # type: ignore[attr-defined]


@dataclass(frozen=True)
class FirstStep:
    """A fitted `step`, or "passthrough", whose uniform responses a copula writes as `left`.

    `raw` was read with the terms of the `question`, and with any that only adjust the margins.
    """

    question: Terms
    raw: Observations
    step: Any
    left: str
    is_automatic: bool = False

    @cached_property
    def reasons_to_couple(self) -> list[Finding]:
        """What calls for a joint fit. Where the margins allow none, the findings stand."""
        if isinstance(self.step, str) or not can_couple(margins_in(self.step)):
            return []
        return reasons_to_couple(self.step)

    def of_pair(self, keep: list[int]) -> "FirstStep":
        """Keep two of the responses, with the margins that all were given."""
        lefts = [as_term(each) for each in parse(f"{self.left} ~ 1", is_pair=False).responses]
        names, raw = [lefts[k] for k in keep], self.raw.with_responses(keep)
        question = replace(
            self.question,
            responses=raw.terms.responses,
            text=f"{raw.terms.sides[0]} ~ {self.question.sides[1]}",
        )
        step = self.step if isinstance(self.step, str) else selected(self.step, names)
        return FirstStep(question, raw, step, " + ".join(names), self.is_automatic)

    def uniform(self, frame: Frame) -> pd.DataFrame:
        """Return the table with its uniform responses, in pandas."""
        if isinstance(self.step, str):
            return frame.with_columns({}, (), "pandas")
        table = Frame(self.step.transform(frame.table)).with_columns({}, (), "pandas")
        if self.question.n_responses == 2 or not self.raw.rows.n_missing:
            return table
        # A joint fit reads its pair again, and must not regain a row that lacks a third response.
        is_kept = np.isin(np.arange(len(table)), self.raw.rows.positions)
        names = self.question.response_columns
        return Frame(table).with_columns({name: table[name].where(is_kept) for name in names})


def first_step(question: Terms, adjust: Any, margins: Any, inputs: Inputs) -> FirstStep:
    if long := inputs.long_form:
        step = long.fit_margins(inputs.output(question), inputs.tail)
        return FirstStep(
            question,
            inputs.read(question),
            step,
            " + ".join(inputs.output(question)),
            long.is_automatic,
        )
    if margins is None:
        named = (
            *question.response_columns,
            *question.covariates,
            *question.design_columns(inputs.frame.names),
        )
        return _automatic(question, parse_confounders(adjust, inputs.frame, named), inputs)
    if adjust is not None:
        raise ValueError("Give adjust or margins, not both. Put those terms in your own margins.")
    if isinstance(margins, str) and margins == "uniform":
        raw = inputs.read(question, raw=False)
        # A quantile is fitted directly, even if the responses are uniform as a whole.
        if inputs.tail:
            return _automatic(question, [], inputs)
        return FirstStep(question, raw, "passthrough", question.sides[0])
    if not isinstance(margins, MarginsStep):
        raise ValueError(
            "margins must be a ConditionalMargins, a CustomMargins or 'uniform'; got "
            f"{brief(margins)}."
        )
    return _given(question, margins, inputs)


def _automatic(question: Terms, confounders: list[Term], inputs: Inputs) -> FirstStep:
    """Fit automatic margins. If they show the rows to be one series, declare that and fit again."""
    left, design = question.sides[0], question.design_text
    raw = inputs.read(
        parse(written(left, [*terms_of(question), *confounders], design), is_pair=False)
    )

    def fit(right: list[Term]) -> MarginsStep:
        options: Any = {
            "method": "auto",
            "output": inputs.output(question),
            "missing": inputs.missing,
        }
        return inputs.fit(ConditionalMargins(written(left, right, design), **options))

    with merged_findings() as findings:
        try:
            step = fit(smoothed(raw.recipe, raw.rows.columns))
        except ValueError:
            # A group may be too small for a smooth. A fault in the data is met again here.
            step = fit(without_steps(raw.terms))
        if time := _series_in(raw, findings):
            findings.clear()
    if not time:
        return FirstStep(
            question, raw, step, " + ".join(inputs.output(question)), is_automatic=True
        )
    return _automatic(with_design_term(question, "serial", time), confounders, inputs)


def with_design_term(question: Terms, role: str, name: str) -> Terms:
    """Declare the clusters or the series that the data showed along a covariate, and say so."""
    term = f"{role}({as_term(column(name))})"
    kind, message = {
        "serial": (
            "taken as a series",
            f"Rows that are neighbours in {name!r} are correlated, so they were analysed as one "
            f"series in time. Add {term} to the formula to say so, or cluster(id) for repeated "
            "measures.",
        ),
        "cluster": (
            "taken as clusters",
            f"Rows with the same {name!r} resemble each other more than a curve explains, so they "
            f"were analysed as clusters. Add {term} to the formula to say so, or cluster(id) if "
            "another column names the true clusters.",
        ),
    }[role]
    report(Finding(kind, (name,), message))
    return replace(question, design=tuple(sorted([*question.design, (role, name)])))


def _given(question: Terms, margins: MarginsStep, inputs: Inputs) -> FirstStep:
    """Fit a clone of the user's step, with the analysis' own design and rule for missing values."""
    raw, step = inputs.read(question), clone(margins)
    if inputs.missing == "keep" and not isinstance(step, ConditionalMargins):
        raise ValueError("missing='keep' needs margins that are estimated, not CustomMargins.")
    step.set_params(
        output=inputs.output(question),
        missing=step.missing if inputs.missing == "raise" else inputs.missing,
    )
    if isinstance(step, ConditionalMargins) and question.design:
        texts = [step.formula] if isinstance(step.formula, str) else step.formula
        designs = (
            parse(with_names(text, ["<dot>"]), is_pair=False, is_part=True).design for text in texts
        )
        texts = [
            text if design else f"{text} + {question.design_text}"
            for text, design in zip(texts, designs, strict=True)
        ]
        step.set_params(formula=texts[0] if isinstance(step.formula, str) else texts)
    fitted = margins_in(inputs.fit(step))
    ours, theirs = ([*map(as_term, terms.responses)] for terms in (question, fitted.data.terms))
    if sorted(ours) != sorted(theirs):
        raise ValueError(
            f"The margins are for {' + '.join(theirs)}, but the formula has {' + '.join(ours)}. "
            "Write the responses alike in both."
        )
    if not fitted.is_fixed and fitted.data.terms.design != question.design:
        raise ValueError(
            f"The margins declare {fitted.data.terms.design_text}, but the formula declares "
            f"{question.design_text or 'no design'}. Put the same design terms in the formula."
        )
    _check_count(fitted.data)
    if fitted.data.rows.n_missing and inputs.missing == "raise":
        raise ValueError("The margins drop rows with missing values, so set missing='drop' too.")
    return FirstStep(question, raw, step, " + ".join(fitted.output[theirs.index(y)] for y in ours))


def _series_in(raw: Observations, findings: list[Finding]) -> str | None:
    """Return a covariate along which the rows were found to be a series, if it has no repeats."""
    time = next(
        (finding.figures["time"] for finding in findings if "time" in finding.figures), None
    )
    if time is None or "strata" in raw.rows.design:
        return None
    return time if len(np.unique(raw.rows.columns[time])) == len(raw.rows) == raw.n_obs else None


def _check_count(raw: Observations) -> None:
    if raw.n_obs < _FEWEST_ROWS:
        dropped = f" after dropping {raw.rows.n_missing:,}" * bool(raw.rows.n_missing)
        raise ValueError(
            f"Too few rows: analyze needs at least {_FEWEST_ROWS}, but there are {raw.n_obs:g}"
            f"{dropped}. So few cannot show how a dependence changes. If the rows are a table of "
            "counts, pass those as sample_weight."
        )


def _check_rows(raw: Observations) -> None:
    _check_count(raw)
    # Any margins would give these the same uniform values.
    for keep in () if raw.has_intervals else combinations(range(raw.responses.d), 2):
        pair = raw.with_responses([*keep])
        ranks = rankdata(pair.responses.middles[scattered(len(raw.rows), _COMPARED_ROWS)], axis=0)
        if np.array_equal(*ranks.T) or np.ptp(ranks.sum(axis=1)) == 0:
            ranks = rankdata(pair.responses.middles, axis=0)
            check_distinct(pair.terms, Responses.exact(ranks / (len(raw.rows) + 1)))
