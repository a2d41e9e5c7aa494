"""Fitted models side by side."""

from typing import Any

import numpy as np
import pandas as pd

from copulareg._estimators.wrappers import fit_of
from copulareg._fits.fit import Fit
from copulareg._hypothesis.pair import match_rows
from copulareg.families._fitting import describe_family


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
        BIC, and higher for the last, which leaves out each row at fixed smoothing. Under a
        design it leaves out whole units, and AIC and BIC charge what that costs.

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
    fits = [fit_of(model, f"Model {k}") for k, model in enumerate(models)]
    for other in fits[1:]:
        match_rows(fits[0].data, other.data)
    return pd.DataFrame([_describe(fit) for fit in fits])


def _describe(fit: Fit) -> dict[str, Any]:
    design, left_out = fit.data.design, fit.curve.left_out()[1]
    df, size = design.effective_df(fit.curve.edf, fit.log_likelihood - left_out), design.n_units
    return {
        "formula": fit.data.terms.text,
        "family": describe_family(fit.family),
        "edf": fit.curve.edf,
        "log_likelihood": fit.log_likelihood,
        "aic": 2 * df - 2 * fit.log_likelihood,
        "bic": np.log(size) * df - 2 * fit.log_likelihood,
        "loo_log_likelihood": left_out,
    }
