"""Formulas against formulaic's own model matrices, and the ones that are refused."""

import numpy as np
import pytest
from formulaic import model_matrix
from numpy.testing import assert_allclose

from copulareg import AdditiveCopulaRegressor, ConditionalCopulaRegressor, ParametricCalibration
from copulareg._formula.linear import linear_columns
from copulareg._formula.parse import parse
from copulareg._formula.rows import read_training
from copulareg._tables.frames import Frame
from tests.support import local, parametric


@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "0 + x",
        "x * z",
        "log(x) + I(z**2) + {x + z}",
        "poly(x, 3)",
        "bs(x, df=4)",
        "center(x) + scale(z)",
        "g",
        "0 + g",
        "x * g",
        "x:g",
        "g * h",
        "g + g:h",
        "0 + g:h",
        "C(g, contr.treatment('b'))",
        "C(g, Sum) + C(h)",
        "poly(x, 2):g",
    ],
)
def test_columns_and_names_match_formulaic(terms, df):
    df = df.assign(h=np.where(df["z"] > 0, "up", "down")).astype({"g": object, "h": object})
    recipe, rows = read_training(parse(f"~ {terms}"), Frame(df), None, None, "raise")
    ours, theirs = linear_columns(recipe, rows.columns, len(df)), model_matrix(terms, df)
    assert sorted(ours.names) == sorted(name.strip("{}") for name in theirs.columns)
    assert_allclose(ours.matrix, theirs[ours.names], atol=1e-12)


@pytest.mark.parametrize(
    "terms", ["poly(x, 2)", "bs(x, df=5)", "cr(x, df=4)", "scale(x)", "ecdf(x)"]
)
def test_transforms_remember_the_training_rows(terms, df):
    fit = parametric(terms).fit(df)
    assert_allclose(fit.predict(df.head(2)), fit.predict(df)[:2])
    assert np.isfinite(fit.predict({"x": [1.0, 9.0]})).all()


def test_a_smooth_of_a_transform_is_a_smooth_of_that_column(df):
    ranks = (df["x"].rank() - 0.5) / len(df)
    for term, column in [("log(x)", np.log(df["x"])), ("ecdf(x)", ranks)]:
        twin = df.assign(t=column)
        assert_allclose(local(term).fit(df).predict(df), local("t").fit(twin).predict(twin))


@pytest.mark.parametrize(
    ("estimator", "formula", "message"),
    [
        (ParametricCalibration, "u1 + u2 ~ s(x)", "ConditionalCopulaRegressor"),
        (ConditionalCopulaRegressor, "u1 + u2 ~ x", "ParametricCalibration"),
        (ConditionalCopulaRegressor, "u1 + u2 ~ s(x) + s(z)", "AdditiveCopulaRegressor"),
        (ConditionalCopulaRegressor, "u1 + u2 ~ s(x) + g", "AdditiveCopulaRegressor"),
        (ConditionalCopulaRegressor, "u1 + u2 ~ s(x, z)", "AdditiveCopulaRegressor"),
        (ConditionalCopulaRegressor, "u1 + u2 ~ s(x, k=5)", "AdditiveCopulaRegressor"),
        (ConditionalCopulaRegressor, "u1 + u2 ~ s(g)", "'g' is categorical"),
        (ConditionalCopulaRegressor, "u1 + u2 ~ s(poly(x, 2))", "several columns"),
        (AdditiveCopulaRegressor, "u1 + u2 ~ s(x):g", "by=g"),
        (AdditiveCopulaRegressor, "u1 + u2 ~ s(x, k=1)", "above 2"),
        (AdditiveCopulaRegressor, "u1 + u2 ~ s(x, bs='cc')", "period=24"),
        (AdditiveCopulaRegressor, "u1 + u2 ~ s(x) + s(x, k=5)", "twice"),
        (AdditiveCopulaRegressor, "u1 + u2 ~ 0 + s(x)", "intercept"),
        (AdditiveCopulaRegressor, "u1 + u2 ~ s('x')", "names no column"),
        (ParametricCalibration, "u1 ~ x", "two different responses.*has 1"),
        (ParametricCalibration, "u1 + u1 ~ x", "two different responses"),
        (ParametricCalibration, "u1 + u2 + z ~ x", "has 3"),
        (ParametricCalibration, "u1 + u2 ~ u1", "both sides"),
        (ParametricCalibration, "u1 + u2 ~ (x", "Cannot read"),
        (ParametricCalibration, "u1 + u2 ~ x | z", "Cannot read"),
        (ParametricCalibration, "u1 + u2 ~ 0", "no terms"),
        (ParametricCalibration, "u1 + u2 ~ wiggle(x)", "may call only"),
        (ParametricCalibration, "u1 + u2 ~ log(z)", r"log\(z\) is infinite or undefined"),
        (ParametricCalibration, "u1 + u2 ~ log(g)", r"Cannot compute the term log\(g\)"),
        (ParametricCalibration, "u1 + u2 ~ I(x - x.mean())", "depends on the other rows"),
        (ParametricCalibration, "u1 + u2 ~ x + I(2 * x + 1)", "collinear.*determined by 'x'"),
        (ParametricCalibration, "~ x", "y is None"),
        (ParametricCalibration, 3, "must be a string"),
    ],
)
def test_refused_formulas(estimator, formula, message, df):
    with pytest.raises(ValueError, match=message):
        estimator(formula).fit(df)


def test_names_and_values_are_never_evaluated(df, tmp_path):
    code = f"open({str(tmp_path / 'ran')!r}, 'w')"
    X = df[["x", "g"]].replace({"a": code}).rename(columns={"x": code})
    fit = AdditiveCopulaRegressor().fit(X, df[["u1", "u2"]])
    assert code in repr(fit.summary())
    assert not list(tmp_path.iterdir())
