"""The four steps of `analyze`: choose, fit, compute the numbers, and word them."""

from collections.abc import Callable, Mapping, Sequence
from itertools import chain, combinations
from math import comb
from typing import Any, NamedTuple, cast

import numpy as np

from copulareg._analysis.choices import Choices, choose
from copulareg._analysis.long_form import LongForm, is_long
from copulareg._analysis.margins import Inputs, first_step, with_design_term
from copulareg._analysis.models import Models, fit_models
from copulareg._analysis.notes import describe_all_columns
from copulareg._analysis.numbers import Results, numbers_of
from copulareg._analysis.pairwise import PairwiseAnalysis, pairwise_analysis
from copulareg._analysis.question import (
    Question,
    check_measure,
    check_planned,
    checked_terms,
    planned_values,
)
from copulareg._analysis.report import report_of
from copulareg._analysis.result import Analysis
from copulareg._arguments import Seed, generator
from copulareg._checks.censoring import check_other_responses
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import Finding, collected_findings, merged_findings, report, report_by_kind
from copulareg._fits.fit import Refinement
from copulareg._formula.parse import check_text, parse
from copulareg._formula.rewrite import terms_of
from copulareg._formula.terms import Terms
from copulareg._margins.cut import check_tail
from copulareg._messages import listed
from copulareg._progress import progress_bar
from copulareg._tables.frames import Frame
from copulareg.families import Family, get_family

# The values of a covariate can stand for clusters if there are this many, with this many rows each.
_FEWEST_CLUSTERS, _ROWS_PER_CLUSTER = 20, 4


def analyze(
    formula: str,
    data: Any,
    *,
    adjust: str | None = None,
    margins: Any = None,
    tail: float | None = None,
    kind: str | None = None,
    contrast: Mapping[str, Any] | None = None,
    family: str | Family = "auto",
    missing: str = "raise",
    random_state: Seed = 0,
    sample_weight: Any = None,
    progress: bool = True,
) -> Analysis | PairwiseAnalysis:
    """Find out whether, and how, the dependence between two outcomes changes with covariates.

    It fits the margins, chooses a family, fits the curve, tests it with the robust test, and
    checks the assumptions. The report shows the few lines that reproduce the result.

    Parameters
    ----------
    formula : str
        Two raw responses of any kind and the covariates, as in ``"sbp + dbp ~ s(age) + sex"``.
        It takes ``Surv(time, event)``, ``Surv(entry, exit, event)``, every term of
        `AdditiveCopulaRegressor`, and the design terms ``cluster(id)``, ``serial(t)``,
        ``strata(s)`` and ``weights(w)``.
        A dot stands for all other columns, and ``step(x)`` for a jump at an unknown x. With up to
        12 responses, every pair is analysed. ``~ 1`` asks only how strong the dependence is. For
        twins or litters with a row for each member, write one response and ``pair(family)``.
    data : data frame
        At least 50 rows.
    adjust : str, optional
        Terms for the margins alone, as in ``"s(bmi) + smoker"``: confounders that move the
        responses, but are not part of the question.
    margins : ConditionalMargins, CustomMargins or "uniform", optional
        A step to clone and fit in place of the automatic margins. It gets the formula's design
        terms if it has none. "uniform" is for responses that need no margins.
    tail : float, optional
        Ask whether joint extremes change: 0.1 for both responses under their own conditional 10%
        quantiles, or 0.9 for both over their 90% quantiles. No family is assumed. The measure is
        then the tail concentration: the chance of that, divided by 0.1.
    kind : str, optional
        The measure that the report, its table and its figure speak of, as in `average`. The default
        is Kendall's tau.
    contrast : dict, optional
        The comparison that the study planned, as in ``{"arm": ["usual", "new"]}``: from the first
        value to the second. The conclusion leads with it.
    family : "auto", str or Family, default "auto"
        "auto" chooses among the built-in families and their rotations.
    missing : {"raise", "drop", "keep"}, default "raise"
        What to do with rows that have a missing value. "keep" uses a row that has one response. It
        takes the other as missing at random, given that one and the covariates.
    random_state : int or Generator, default 0
        The seed of the tests' resamples.
    sample_weight : array of shape (n,), optional
        How often each row occurs.
    progress : bool, default True
        Whether long work shows a progress bar.

    Returns
    -------
    Analysis, or for more than two responses PairwiseAnalysis

    Examples
    --------
    >>> from copulareg import analyze
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> result = analyze("u1 + u2 ~ s(x)", make_acar_craiu_yao("M2", 500, random_state=0))
    >>> result.form, result.pvalue
    ('nonlinear', 0.0002)
    """
    check_tail(tail)
    check_measure(kind, tail)
    rng, frame = generator(random_state), Frame(data, "data")
    seed = int(random_state if isinstance(random_state, int | np.integer) else rng.integers(2**31))
    given = None if isinstance(family, str) and family == "auto" else get_family(family)
    inputs = Inputs(frame, sample_weight, missing, tail, seed)
    options = {"adjust": adjust, "margins": margins, "tail": tail, "kind": kind}
    options |= {"contrast": contrast, "family": given}
    options |= {"missing": None if missing == "raise" else missing, "random_state": seed or None}
    arguments = {"formula": check_text(formula)} | {
        k: v for k, v in options.items() if v is not None
    }
    # Each fit to the same rows repeats a finding about them, with figures of its own.
    with merged_findings() as findings:
        if is_long(formula):
            if sample_weight is not None:
                raise ValueError(
                    "pair(...) takes no sample_weight. Write each family out, or use weights(w)."
                )
            long = LongForm.of(formula, frame, adjust, margins, missing)
            inputs, terms = (
                Inputs(Frame(long.pairs, "data"), None, "drop", tail, seed, long),
                long.question,
            )
        else:
            terms = parse(formula, frame, is_pair=False, smooth_dot=True)
        terms = checked_terms(terms, missing)
        planned = planned_values(contrast, terms)
        question = Question(adjust, margins, given, kind, planned)
        n_steps = 1 + comb(terms.n_responses, 2) * (2 + len(terms_of(terms)))
        with progress_bar(n_steps, "Analysis", progress) as bar:
            earlier = [*findings]
            studies = _study(terms, question, inputs, bar.update, earlier)
            if name := next(filter(None, map(_clustering_covariate, studies)), None):
                bar.reset()
                with merged_findings() as declared:
                    terms = with_design_term(terms, "cluster", name)
                studies = _study(terms, question, inputs, bar.update, [*earlier, *declared])
        results = [_worded(study, arguments) for study in studies]
        if len(results) == 1:
            findings[:] = studies[0].findings
            return results[0]
        findings.clear()
        names = [listed(fit_of(result).outcome_names()) for result in results]
        report_by_kind((n, f) for n, s in zip(names, studies, strict=True) for f in s.findings)
        each = (describe_all_columns(fit_of(s.models.whole), s.choices) for s in studies)
        numbers, columns = [study.numbers for study in studies], [*chain.from_iterable(each)]
        return pairwise_analysis(results, numbers, check_text(formula), columns, seed)


class _Study(NamedTuple):
    """What the first three steps give for one pair, and all that they found on the way."""

    choices: Choices
    models: Models
    numbers: Results
    findings: list[Finding]


def _study(
    terms: Terms,
    question: Question,
    inputs: Inputs,
    advance: Callable[[], Any],
    earlier: Sequence[Finding],
) -> list[_Study]:
    """Fit the margins once, and then each pair of responses, which inherits `earlier` findings."""
    with merged_findings() as common:
        first = first_step(terms, question.adjust, question.margins, inputs)
        check_planned(first.raw, question.planned)
        uniform = first.uniform(inputs.frame)
    advance()
    studies, is_many = [], terms.n_responses > 2
    for keep in combinations(range(terms.n_responses), 2):
        pair = first.of_pair([*keep]) if is_many else first
        others = {*terms.response_columns} - {*pair.question.response_columns}
        with merged_findings() as own:
            report(*check_other_responses(first.raw, keep) if is_many else ())
            choices = choose(pair, uniform, question.family, inputs, is_many)
            advance()
            models = fit_models(choices, question.kind, advance)
            numbers = numbers_of(models, question.planned, inputs.seed)
        advance()
        shared = [finding for finding in common if not others & {*finding.columns}]
        studies.append(_Study(choices, models, numbers, [*earlier, *shared, *own]))
    return studies


def _worded(study: _Study, arguments: dict[str, Any]) -> Analysis:
    """This leaves the study with the findings to warn of."""
    choices, models, numbers, findings = study
    with collected_findings() as found:
        found += findings
        words = report_of(choices, models, numbers, found, arguments)
    findings[:] = found
    refinement = cast(Refinement, fit_of(models.whole).refinement)
    return Analysis(models.whole.model, models.constant, refinement, words)


def _clustering_covariate(study: _Study) -> str | None:
    """Return a covariate whose values mark clusters, if the answer must allow for them."""
    choices, _, numbers, _ = study
    hidden, rows = numbers.hidden_dependence, choices.margins.raw.rows
    if not (hidden and hidden.column and hidden.matters(numbers.tests["constant"])):
        return None
    n_values = len(np.unique(rows.columns[hidden.column]))
    is_repeated = _FEWEST_CLUSTERS <= n_values <= len(rows) / _ROWS_PER_CLUSTER
    is_own = choices.margins.is_automatic and "strata" not in rows.design
    return hidden.column if is_repeated and is_own else None
