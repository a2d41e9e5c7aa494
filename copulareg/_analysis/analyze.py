"""The steps of `analyze`, in their order."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.stats import rankdata

from copulareg._analysis.answer import answer
from copulareg._analysis.hypotheses import run_tests
from copulareg._analysis.models import Models
from copulareg._analysis.notes import cautions, choices, code, tests_table
from copulareg._analysis.result import Analysis
from copulareg._arguments import Seed, generator
from copulareg._arrays import scattered
from copulareg._data.account import describe_columns
from copulareg._data.observations import Observations
from copulareg._diagnostics import margins_miss_something, run_checks
from copulareg._estimators.storage.fields import write_adjustment
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import Finding, distinct, merged_findings, report
from copulareg._formulas.frames import Frame
from copulareg._formulas.parse import parse
from copulareg._formulas.responses import check_distinct
from copulareg._formulas.rewrite import Term, terms_of, written
from copulareg._formulas.terms import Terms, as_term, column
from copulareg._messages import brief
from copulareg._progress import progress_bar
from copulareg.families import Family, get_family

# With fewer rows, the margins and the family take all that the data can tell.
_FEWEST_ROWS = 50
# Only responses that are in one order on this many rows are ranked in full.
_COMPARED_ROWS = 1000
_MARGINS_MISS = "the margins still miss something that follows the covariates"


def analyze(
    formula: str,
    data: Any,
    *,
    adjust: str | None = None,
    family: str | Family = "auto",
    missing: str = "raise",
    random_state: Seed = 0,
    sample_weight: Any = None,
    progress: bool = True,
) -> Analysis:
    """Find out whether, and how, the dependence between two outcomes changes with covariates.

    It fits the margins, chooses a family, fits the curve, tests it with the robust test, and
    checks the assumptions. The report shows the few lines that reproduce the result.

    Parameters
    ----------
    formula : str
        Two raw responses of any kind and the covariates, as in ``"sbp + dbp ~ s(age) + sex"``.
        It takes ``Surv(time, event)``, every term of `AdditiveCopulaRegressor`, and the design
        terms ``cluster(id)``, ``serial(t)``, ``strata(s)`` and ``weights(w)``.
    data : data frame
        At least 50 rows.
    adjust : str, optional
        Terms for the margins alone, as in ``"s(bmi) + smoker"``: confounders that move the
        responses, but are not part of the question.
    family : "auto", str or Family, default "auto"
        "auto" chooses among the built-in families and their rotations.
    missing : {"raise", "drop"}, default "raise"
        What to do with rows that have a missing value.
    random_state : int or Generator, default 0
        The seed of the tests' resamples.
    sample_weight : array of shape (n,), optional
        How often each row occurs.
    progress : bool, default True
        Whether long work shows a progress bar.

    Returns
    -------
    Analysis

    Examples
    --------
    >>> from copulareg import analyze
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> result = analyze("u1 + u2 ~ s(x)", make_acar_craiu_yao("M2", 500, random_state=0))
    >>> result.form, result.pvalue
    ('nonlinear', 0.0002)
    """
    rng, frame = generator(random_state), Frame(data, "data")
    seed = int(random_state if isinstance(random_state, int | np.integer) else rng.integers(2**31))
    given = None if isinstance(family, str) and family == "auto" else get_family(family)
    # Each fit to the same rows repeats a finding about them, with figures of its own.
    with merged_findings() as findings:
        terms = _checked(parse(formula, frame))
        with progress_bar(3 + len(terms_of(terms)), "Analysis", progress) as bar:
            models = _fit_margins(
                terms, _confounders(adjust, frame), frame, sample_weight, missing, seed
            )
            bar.update()
            choice = models.use_family(given)
            bar.update()
            tested = run_tests(models, bar.update)
            fit = fit_of(tested.model)
            checks = run_checks(fit, fit.outcome_names())
            spoilers = [finding.spoiler for finding in distinct(findings) if finding.spoiler]
            spoilers += [_MARGINS_MISS] * margins_miss_something(checks)
            fields = answer(tested, spoilers)
    fields |= {
        "formula": terms.text,
        "form": tested.form,
        "tests": tested.tests,
        "terms": tested.terms,
        "test_table": tests_table(tested),
        "choices": choices(tested, models, choice),
        "cautions": [*(finding.message for finding in findings), *cautions(tested, models, checks)],
        "columns": describe_columns(models.raw),
        "n_checks": len(checks),
        "code": code(tested, models),
        "adjustments": [
            write_adjustment(fit_of(m).tau_adjustment) for m in (tested.model, tested.null_model)
        ],
    }
    return Analysis(tested.model.model, tested.null_model.model, fields)


def _fit_margins(
    terms: Terms, confounders: list[Term], frame: Frame, weights: Any, missing: str, seed: int
) -> Models:
    """Fit the margins. If they show the rows to be one series, declare that and fit again."""
    whole = parse(written(terms.sides[0], [*terms_of(terms), *confounders], terms.design_text))
    raw = Observations.read(
        whole if confounders else terms, frame, None, weights, missing, raw=True
    )
    _check_rows(raw)
    with merged_findings() as findings:
        models = Models(raw, terms, frame, weights, missing, seed)
        time = _series_in(raw, findings)
        if time:
            findings.clear()
    if not time:
        return models
    serial = f"serial({as_term(column(time))})"
    message = (
        f"Rows that are neighbours in {time!r} are correlated, so they were analysed as one series "
        f"in time. Add {serial} to the formula to say so, or cluster(id) for repeated measures."
    )
    report(Finding("taken as a series", (time,), message))
    declared = _checked(parse(f"{terms.text} + {serial}"))
    return _fit_margins(declared, confounders, frame, weights, missing, seed)


def _series_in(raw: Observations, findings: list[Finding]) -> str | None:
    """Return a covariate along which the rows were found to be a series, if it has no repeats."""
    time = next(
        (finding.figures["time"] for finding in findings if "time" in finding.figures), None
    )
    if time is None or "strata" in raw.rows.design:
        return None
    return time if len(np.unique(raw.rows.columns[time])) == len(raw.rows) == raw.n_obs else None


def _checked(terms: Terms) -> Terms:
    if len(terms.responses) != 2:
        raise ValueError(
            f"analyze needs two responses in its formula, as in 'y1 + y2 ~ s(x)'; got {terms}."
        )
    if not terms.covariates:
        raise ValueError(
            f"analyze asks whether the dependence changes with a covariate, but {terms} has none. "
            "Add one, as in '~ s(x)'. For a constant copula, use ParametricCalibration."
        )
    if () not in terms.linear:
        raise ValueError(f"analyze tests against a constant, so {terms} must keep its intercept.")
    # The models' formulas are written from the terms, so those take that spelling from the start.
    respelled = parse(written(terms.sides[0], terms_of(terms), terms.design_text))
    return replace(respelled, text=terms.text)


def _confounders(adjust: Any, frame: Frame) -> list[Term]:
    if adjust is None:
        return []
    if not isinstance(adjust, str) or not adjust.strip():
        raise ValueError(f"adjust must be terms such as 's(bmi) + smoker'; got {brief(adjust)}.")
    terms = parse(adjust, frame)
    if terms.responses or terms.design:
        raise ValueError(
            f"adjust takes only covariates, as in 's(bmi) + smoker'; got {terms}. The responses "
            "and the design belong in the formula."
        )
    return terms_of(terms)


def _check_rows(raw: Observations) -> None:
    if raw.n_obs < _FEWEST_ROWS:
        dropped = f" after dropping {raw.rows.n_missing:,}" * bool(raw.rows.n_missing)
        raise ValueError(
            f"Too few rows: analyze needs at least {_FEWEST_ROWS}, but there are {raw.n_obs:g}"
            f"{dropped}. So few cannot show how a dependence changes. If the rows are a table of "
            "counts, pass those as sample_weight."
        )
    # Any margins would give these the same uniform values.
    if not raw.has_intervals:
        ranks = rankdata(raw.responses[scattered(len(raw.rows), _COMPARED_ROWS)], axis=0)
        if np.array_equal(*ranks.T) or np.ptp(ranks.sum(axis=1)) == 0:
            check_distinct(raw.terms, rankdata(raw.responses, axis=0) / (len(raw.rows) + 1))
