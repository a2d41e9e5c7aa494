"""Fitted models side by side."""

from typing import Any

import numpy as np
import pandas as pd

from copulareg._estimators.base import CopulaEstimator, describe_family
from copulareg._estimators.unwrap import unwrap
from copulareg._hypothesis.pair import match_rows


def compare_models(*models: Any) -> pd.DataFrame:
    """Tabulate the fit of several models of the same responses.

    Parameters
    ----------
    *models : fitted estimators, searches or pipelines

    Returns
    -------
    DataFrame
        One row for each model, in the order given: `formula`, `family`, `edf`,
        `log_likelihood`, `aic`, `bic` and `loo_log_likelihood`. Lower is better for AIC and
        BIC, and higher for the last, which leaves out each row at fixed smoothing.

    Examples
    --------
    >>> from copulareg import ParametricCalibration, compare_models
    >>> from copulareg.datasets import make_acar_craiu_yao
    >>> df = make_acar_craiu_yao("M1", 500, random_state=0)
    >>> fits = [ParametricCalibration(f).fit(df) for f in ("u1 + u2 ~ 1", "u1 + u2 ~ x")]
    >>> compare_models(*fits).sort_values("aic")["formula"].tolist()
    ['u1 + u2 ~ x', 'u1 + u2 ~ 1']
    """
    if not models:
        raise ValueError("compare_models needs at least one fitted model.")
    estimators = [unwrap(model, f"Model {k}").estimator for k, model in enumerate(models)]
    for other in estimators[1:]:
        match_rows(estimators[0], other)
    return pd.DataFrame([describe_fit(estimator) for estimator in estimators])


def describe_fit(estimator: CopulaEstimator) -> dict[str, Any]:
    edf, fit = estimator.edf_, estimator.log_likelihood_
    return {
        "formula": estimator._training_.recipe.terms.text,
        "family": describe_family(estimator.family_),
        "edf": edf,
        "log_likelihood": fit,
        "aic": 2 * edf - 2 * fit,
        "bic": np.log(estimator.n_obs_) * edf - 2 * fit,
        "loo_log_likelihood": estimator._left_out_log_likelihood(),
    }
