"""The steps of `analyze`, in their order."""

from dataclasses import replace
from typing import Any

import numpy as np

from copulareg._analysis.answer import answer
from copulareg._analysis.hypotheses import run_tests
from copulareg._analysis.margins import Inputs, first_step
from copulareg._analysis.models import Models
from copulareg._analysis.notes import cautions, choices, code, columns, tests_table
from copulareg._analysis.result import Analysis
from copulareg._arguments import Seed, generator
from copulareg._diagnostics import margins_miss_something, run_checks
from copulareg._estimators.storage.fields import write_adjustment
from copulareg._estimators.wrappers import fit_of
from copulareg._findings import distinct, merged_findings
from copulareg._formulas.frames import Frame
from copulareg._formulas.parse import parse
from copulareg._formulas.rewrite import terms_of, written
from copulareg._formulas.terms import Terms
from copulareg._margins.cut import check_tail
from copulareg._progress import progress_bar
from copulareg.families import Family, get_family

_MARGINS_MISS = "the margins still miss something that follows the covariates"


def analyze(
    formula: str,
    data: Any,
    *,
    adjust: str | None = None,
    margins: Any = None,
    tail: float | None = None,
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
    margins : ConditionalMargins, CustomMargins or "uniform", optional
        A step to clone and fit in place of the automatic margins. It gets the formula's design
        terms if it has none. "uniform" is for responses that need no margins.
    tail : float, optional
        Ask whether joint extremes change: 0.1 for both responses under their own conditional 10%
        quantiles, or 0.9 for both over their 90% quantiles. No family is assumed. The measure is
        then the tail concentration: the chance of that, divided by 0.1.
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
    check_tail(tail)
    rng, frame = generator(random_state), Frame(data, "data")
    seed = int(random_state if isinstance(random_state, int | np.integer) else rng.integers(2**31))
    given = None if isinstance(family, str) and family == "auto" else get_family(family)
    # Each fit to the same rows repeats a finding about them, with figures of its own.
    with merged_findings() as findings:
        terms = _checked(parse(formula, frame))
        with progress_bar(3 + len(terms_of(terms)), "Analysis", progress) as bar:
            inputs = Inputs(frame, sample_weight, missing, tail)
            models = Models(first_step(terms, adjust, margins, inputs), inputs, seed)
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
        "columns": columns(tested, models),
        "n_checks": len(checks),
        "code": code(tested, models),
        "adjustments": [
            write_adjustment(fit_of(m).tau_adjustment) for m in (tested.model, tested.null_model)
        ],
    }
    return Analysis(tested.model.model, tested.null_model.model, fields)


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
