"""The procedure of Acar, Craiu and Yao: a constant, then a line, then a smooth curve."""

import copy
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from copulareg._arguments import Seed, check_choice, check_probability, generator
from copulareg._estimators.local import ConditionalCopulaRegressor
from copulareg._estimators.parametric import ParametricCalibration
from copulareg._estimators.variants import fit_model, variant
from copulareg._estimators.wrappers import find_template, fit_of
from copulareg._findings import collected_findings, distinct, report
from copulareg._fits.fit import Fit
from copulareg._formula.rewrite import straightened, written
from copulareg._hypothesis.glrt import METHODS, glrt_test
from copulareg._selection.result import Selection


def select_calibration(
    model: Any,
    data: Any,
    y: Any = None,
    *,
    method: str = "auto",
    alpha: float = 0.05,
    sample_weight: Any = None,
    random_state: Seed = None,
    **options: Any,
) -> Selection:
    """Find the simplest form of the calibration function that the data do not reject.

    A constant is tested against a local constant fit, and a line against a local linear fit.
    For an additive model, the line has every smooth replaced by its covariate, and cyclic
    smooths left out.

    Parameters
    ----------
    model : estimator, search or pipeline
        A model with a smooth, fitted or not. It is copied, never changed.
    data, y, sample_weight
        As in the estimators' `fit`.
    method : {"auto", "asymptotic", "robust", "bootstrap"}, default "auto"
        As in `glrt_test`; use "robust" on real data.
    alpha : float, default 0.05
        The level of each test.
    random_state, **options
        Passed to `glrt_test`.

    Returns
    -------
    Selection

    Examples
    --------
    >>> from copulareg import ConditionalCopulaRegressor, select_calibration
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M2", 500, random_state=0)
    >>> chosen = select_calibration(ConditionalCopulaRegressor("u1 + u2 ~ s(x)"), df)
    >>> chosen.table["rejected"].tolist(), chosen.best_estimator_
    ([True, True], ConditionalCopulaRegressor(formula='u1 + u2 ~ s(x)'))
    """
    check_choice("method", method, METHODS)
    check_probability("alpha", alpha, 0.05)
    template, rng = find_template(model), None if random_state is None else generator(random_state)
    if isinstance(template, ParametricCalibration):
        raise ValueError(
            "select_calibration needs the smooth alternative as its model, such as "
            "ConditionalCopulaRegressor('u1 + u2 ~ s(x)'). It builds the nulls itself."
        )
    is_local = isinstance(template, ConditionalCopulaRegressor)
    lines, models = [], []
    with collected_findings() as findings:
        for degree, form in enumerate(("constant", "linear")):
            if is_local or not degree:
                alt = variant(model, degree=degree) if is_local else clone(model)
                fit_model(alt, data, y, sample_weight)
            if degree and not straightened(fit_of(alt).data.terms, {}):
                break
            null = _fit_null(fit_of(alt), degree, data, y)
            test = glrt_test(null, alt, method=method, random_state=rng, **options)
            if test.null_distribution is not None and alpha * (len(test.null_distribution) + 1) < 1:
                raise ValueError(
                    f"{len(test.null_distribution):,} resamples cannot give a p-value as small as "
                    f"alpha={alpha:g}. Raise n_resamples."
                )
            numbers_shown = ("bandwidth", "statistic", "df", "pvalue")
            line = {"null": form, "formula": test.null}
            line |= {name: getattr(test, name) for name in numbers_shown}
            lines.append(
                line | {"rejected": test.pvalue <= alpha, "robust_pvalue": test.robust_pvalue}
            )
            models.append(null)
    report(*distinct(findings))
    table = pd.DataFrame(lines)
    best = [*table["rejected"], False].index(False)
    verdict = (
        "There is no evidence that the dependence changes",
        "The dependence changes" + ", and a line describes it" * (len(table) > 1),
        "The dependence changes, and not along a line",
    )[best]
    return Selection(
        table, [*models, alt][best], f"{verdict} ({test.method} tests at level {alpha:g})."
    )


def _fit_null(alt: Fit, degree: int, data: Any, y: Any) -> Any:
    """Fit a constant or a line after the same steps, to the rows and weights that `alt` used."""
    smooth, steps = alt.origin.estimator, alt.origin.steps
    terms, rows = alt.data.terms, alt.data.rows
    right = straightened(terms, {}) if degree else []
    formula: str | None = written(terms.sides[0], right, terms.design_text)
    if degree and smooth.formula is None:
        formula = None
    null = ParametricCalibration(formula, family=smooth.family, missing=smooth.missing)
    null.fit(*alt.origin.prepare(data, y), np.nan_to_num(rows.aligned(rows.counts)))
    return make_pipeline(*copy.deepcopy(steps), null) if steps else null
