"""Data and models that several test files use."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline

from copulareg import (
    AdditiveCopulaRegressor,
    ConditionalCopulaRegressor,
    ConditionalMargins,
    ParametricCalibration,
    glrt_test,
    log_likelihood_scorer,
)

ROOT = Path(__file__).parents[1]

# Each real data set's responses and covariate.
REAL = {
    "framingham": ("log(pp1) + log(pp2)", "dbmi"),
    "life_expectancy": ("life_male + life_female", "log(gdp_pc)"),
    "nhanes_blood_pressure": ("BPSysAve + BPDiaAve", "Age"),
    "stock_indices": ("DAX + CAC", "time"),
    "uranium": ("Co + Sc", "Ti"),
}


def reference(name):
    return pd.read_csv(ROOT / "tests" / "reference" / f"{name}.csv")


def real_data(name):
    if not (folder := os.environ.get("COPULAREG_DATA")):
        pytest.skip("COPULAREG_DATA is not set to the folder of real data sets")
    frame = pd.read_csv(ROOT / folder / f"{name}.csv")
    if name == "stock_indices":
        return np.log(frame.set_index("time")).diff().dropna().reset_index()
    return frame


def parametric(x="x", left="u1 + u2", **options):
    return ParametricCalibration(f"{left} ~ {x}", **options)


def local(x="x", left="u1 + u2", **options):
    return ConditionalCopulaRegressor(f"{left} ~ s({x})", **options)


def additive(x="x", left="u1 + u2", **options):
    return AdditiveCopulaRegressor(f"{left} ~ s({x})", **options)


def with_margins(estimator, formula="y1 + y2 ~ x", **options):
    return make_pipeline(ConditionalMargins(formula, **options), clone(estimator))


def search(model, grid, **options):
    options = {"cv": KFold(3, shuffle=True, random_state=0), "error_score": "raise", **options}
    return GridSearchCV(model, grid, scoring=log_likelihood_scorer, **options)


each_estimator = pytest.mark.parametrize("make", [parametric, local, additive])


def fitted(make, right, terms, u, family="gaussian", **options):
    """Fit one of the estimators above, with a design's `terms`."""
    model = make(right, family=family, **options)
    return model.set_params(formula=f"{model.formula} + {terms or 1}").fit(u)


def uniforms(terms, df, method="empirical"):
    return ConditionalMargins(f"y1 + y2 ~ s(x) + {terms or 1}", method=method).fit_transform(df)


def rejects(null, smooth, rng):
    return (
        glrt_test(null, smooth, method="robust", n_resamples=399, random_state=rng).pvalue <= 0.05
    )


def rejects_constant(terms, u, rng, family="gaussian"):
    # The robust test reads only the alternative's covariate, so this one costs nothing to fit.
    flat = fitted(local, "x", terms, u, family, degree=0, bandwidth=1000.0)
    return rejects(fitted(parametric, "1", terms, u, family), flat, rng)
