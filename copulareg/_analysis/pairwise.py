"""The result of `analyze` for more than two responses."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from copulareg._analysis.conclusion import p_in_words
from copulareg._analysis.measure_words import Words
from copulareg._analysis.models import ALPHA
from copulareg._analysis.numbers import Results
from copulareg._analysis.pages import Report, with_limits
from copulareg._analysis.pairwise_figure import draw_pairs, grid_of
from copulareg._analysis.pairwise_numbers import (
    difference_of,
    joint_tests,
    leading_covariate,
    mean_of_pairs,
)
from copulareg._analysis.result import Analysis
from copulareg._checks.ranges import check_range
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import collected_findings, report
from copulareg._fits.measures import CELL_KINDS
from copulareg._formula.rows import read_new
from copulareg._inference.estimands import LIMITS, interval_table
from copulareg._inference.score_test import holm
from copulareg._messages import brief, counted, listed, quoted
from copulareg._pickling import PublicClass
from copulareg._reporting import READING, Block
from copulareg._storage import read_state, write_state
from copulareg.plotting._canvas import add_panels, panels

# A conclusion names at most this many pairs.
_MOST_NAMED = 4
_DIFFERENCE = ["difference", "difference_lower", "difference_upper"]


class PairwiseAnalysis(Report, metaclass=PublicClass):
    """What `analyze` returns for more than two responses. ``result["a", "c"]`` is one `Analysis`.

    The pairs share their margins and their rows.

    Attributes
    ----------
    pvalue : float
        That of the test that no pair changes, or with no covariate that none is dependent.
    pairs : DataFrame
        Each pair's `first` and `second` response, its overall `tau` (or other measure) with `lower`
        and `upper`, its `pvalue`, and the `adjusted_pvalue` that holds the familywise error rate.
        The `difference` and its limits are between the same two `places` for every pair. If
        those were planned, `planned_pvalue` tests it, with Holm's adjustment.
    places : list of str
        Those two, along the planned covariate or else that of the clearest term.
    terms : DataFrame
        Each term's `pvalue` over all the pairs, and the `adjusted_pvalue` over the terms too.
    conclusion : str
    reliable : bool
        Whether the analysis of every pair is.
    cautions : DataFrame
        Those of all the pairs, after their `first` and `second` response.
    """

    def __init__(
        self,
        formula: str,
        results: list[Analysis],
        pairs: pd.DataFrame,
        terms: pd.DataFrame,
        covariate: str | None,
        places: list[str],
        columns: list[str],
    ) -> None:
        self._formula, self._covariate, self._columns = formula, covariate, columns
        self._results = dict(
            zip(zip(pairs["first"], pairs["second"], strict=True), results, strict=True)
        )
        self.pairs, self.terms, self.places = pairs, terms, places
        self.pvalue = float(pairs["adjusted_pvalue"].min())
        self.reliable = all(result.reliable for result in results)
        self.conclusion = " ".join(self._sentences())

    def __getitem__(self, pair: Any) -> Analysis:
        """Either order gives the same analysis, whose responses are in the formula's order."""
        for names, result in self._results.items():
            if pair in (names, names[::-1]):
                return result
        raise KeyError(f"Name two of {quoted(self._responses, 12)}; got {brief(pair)}.")

    @property
    def cautions(self) -> pd.DataFrame:
        tables = {names: result.cautions for names, result in self._results.items()}
        return (
            pd.concat(tables, names=["first", "second"]).reset_index([0, 1]).reset_index(drop=True)
        )

    def predict(
        self, X: Any, *, kind: str | None = None, level: float = 0.95, simultaneous: bool = False
    ) -> pd.DataFrame:
        """Return the mean of the pairs' tau, as `Analysis.predict` does for one pair."""
        fit = fit_of(self._first)
        if (kind := fit.measure(kind)) in CELL_KINDS:
            raise ValueError(
                f"The {kind!r} has no mean over pairs. Ask one, as in result['a', 'b']."
            )
        fit.check_interval_options(level, simultaneous, "estimated")
        frame = fit.data.frame(X, "the analysis")
        rows = read_new(fit.data.recipe, frame, self._first.model[-1].missing)
        report(*check_range(fit.data, rows))
        mean = mean_of_pairs([*self._results.values()], rows, kind)
        table = interval_table(mean, level, mean if simultaneous else None)[LIMITS]
        return pd.DataFrame(rows.aligned(table.to_numpy()), frame.index, LIMITS)

    def plot(self, *, covariate: str | None = None, ax: Any = None, **options: Any) -> Any:
        """Draw each pair's curve and band, in a triangle of panels, and return their array.

        Parameters
        ----------
        covariate : str, optional
            By default that of `places`.
        ax : array of Axes, optional
            A square one, with a row less than there are responses.
        **options
            As in `Analysis.plot`.
        """
        axes = panels(ax, *grid_of(len(self._responses)))
        return draw_pairs(self._results, self.pairs, covariate or self._covariate, axes, options)

    @property
    def _first(self) -> Analysis:
        return next(iter(self._results.values()))

    @property
    def _responses(self) -> list[str]:
        return list(dict.fromkeys(name for pair in self._results for name in pair))

    @property
    def _words(self) -> Words:
        return Words.of((fit := fit_of(self._first)).measure(None), fit.tail)

    def _sentences(self) -> Iterator[str]:
        clear = self.pairs[self.pairs["adjusted_pvalue"] <= ALPHA].sort_values(
            "adjusted_pvalue", kind="stable"
        )
        p, covariates = p_in_words(self.pvalue), fit_of(self._first).data.terms.covariates
        pairs, dependence = counted(len(self.pairs), "pair"), self._words.dependence
        if "planned_pvalue" in self.pairs:
            differ = self.pairs[self.pairs["planned_pvalue"] <= ALPHA]
            yield (
                f"Between {listed(self.places)}, there is evidence of a difference in "
                f"{len(differ) or 'none'} of the {pairs} (adjusted "
                f"{p_in_words(self.pairs['planned_pvalue'].min())}){': ' * bool(len(differ))}"
                f"{_named(differ)}."
            )
        if not covariates:
            count = len(clear) or "none"
            yield f"There is evidence of {dependence} in {count} of the {pairs} ({p})."
        elif clear.empty:
            yield (
                f"There is no evidence that the {dependence} of any of the {pairs} changes with "
                f"{listed(covariates, 'or')} ({p})."
            )
        else:
            yield f"The {dependence} changes in {len(clear)} of the {pairs} ({p}): {_named(clear)}."
        causes = self.terms["adjusted_pvalue"].loc[lambda pvalues: pvalues <= ALPHA]
        if len(causes) and len(self.terms) > 1:
            each = [f"{term} (adjusted {p_in_words(p)})" for term, p in causes.items()]
            yield f"Over all the pairs, it changes with {listed(each)}."
        if doubted := [f"{a} with {b}" for (a, b), r in self._results.items() if not r.reliable]:
            which = (
                listed(doubted) if len(doubted) <= _MOST_NAMED else counted(len(doubted), "pair")
            )
            yield f"But the answer cannot be trusted for {which}: read the checks."

    def _draw(self, figure: Any) -> str:
        axes = add_panels(figure, *grid_of(len(self._responses)))
        draw_pairs(self._results, self.pairs, self._covariate, axes, {})
        return f"{self._words.heading} of each pair"

    def _title(self) -> str:
        return f"Analysis of {self._formula}"

    def _sections(self) -> dict[str, list[Block]]:
        words, pairs = self._words, self.pairs.set_axis([f"{a}, {b}" for a, b in self._results])
        tables = [with_limits(pairs.iloc[:, 2:5], words.short)]
        tables += [with_limits(pairs[_DIFFERENCE], words.relation)] if self.places else []
        table = pd.concat(tables, axis=1).set_axis(
            [f"{n}{' ' * k}" for k, t in enumerate(tables) for n in t], axis=1
        )
        table["adjusted p-value"] = pairs["adjusted_pvalue"]
        note = [f"Each {words.relation} is from {' to '.join(self.places)}."] * bool(self.places)
        cautions = self.cautions.groupby("kind", sort=False)
        checks = [
            f"{some['first'].iloc[0]} and {some['second'].iloc[0]}"
            f"{f' (and {len(some) - 1} more)' * (len(some) > 1)}: {some['message'].iloc[0]}"
            for _, some in cautions
        ]
        first, second = next(iter(self._results))
        sections: dict[str, Any] = {
            "Answer": [self.conclusion],
            "Pairs": [table, *note],
            "Tests over all the pairs": len(self.terms) > 1
            and [self.terms.set_axis(["p-value", "adjusted p-value"], axis=1)],
            READING: [self._columns],
            "Checks": [
                *[checks] * bool(checks),
                f"Each pair has its own report, as in result[{first!r}, {second!r}].",
            ],
        }
        return {name: blocks for name, blocks in sections.items() if blocks}

    def __getstate__(self) -> dict[str, Any]:
        state = {
            "formula": self._formula,
            "results": [*self._results.values()],
            "pairs": self.pairs,
        }
        state |= {
            "terms": self.terms.reset_index(),
            "covariate": self._covariate,
            "places": self.places,
            "columns": self._columns,
        }
        return write_state(state, None)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        state = read_state(stored)[0]
        PairwiseAnalysis.__init__(self, **state | {"terms": state["terms"].set_index("term")})


def _named(pairs: pd.DataFrame) -> str:
    names = [f"{a} with {b}" for a, b in pairs[["first", "second"]].to_numpy()]
    return "among them " * (len(names) > _MOST_NAMED) + listed(names[:_MOST_NAMED])


def pairwise_analysis(
    results: list[Analysis], numbers: list[Results], formula: str, columns: list[str], seed: int
) -> PairwiseAnalysis:
    """`columns` says how each pair's columns were read."""
    fit = fit_of(results[0])
    adjusted, terms = joint_tests(fit, numbers, seed)
    lines = [
        (*fit_of(result).outcome_names(), *each.table.loc["overall"], result.pvalue)
        for result, each in zip(results, numbers, strict=True)
    ]
    measure = "concentration" if fit.tail else fit.measure(None)
    pairs = pd.DataFrame(lines, columns=["first", "second", measure, "lower", "upper", "pvalue"])
    pairs["adjusted_pvalue"], places = adjusted, []
    if covariate := leading_covariate(fit, numbers[0], terms):
        # Each pair's report has any finding about its fit.
        with collected_findings():
            found = [difference_of(*each, covariate) for each in zip(results, numbers, strict=True)]
        places, pairs[_DIFFERENCE] = found[0][0], [limits for _, limits in found]
    if planned := [each.planned.contrast["pvalue"] for each in numbers if each.planned]:
        pairs["planned_pvalue"] = holm(np.array(planned))
    return PairwiseAnalysis(
        formula, results, pairs, terms, covariate, places, [*dict.fromkeys(columns)]
    )
