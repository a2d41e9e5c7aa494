"""Ambiguous input gets an error that names the column, the cause and the way out."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from copulareg import ConditionalMargins, bandwidth_grid
from tests.support import additive, each_estimator, local, parametric


def margins(x="x", **options):
    return ConditionalMargins(f"u1 + u2 ~ s({x})", output=("v1", "v2"), **options)


def first(value, count=1):
    return lambda df: df.assign(x=[value] * count + list(df["x"][count:]))


BAD = {
    "missing": (first(np.nan, 3), "'x' has 3 missing values.*missing='drop'"),
    "None": (first(None), "'x' has 1 missing value"),
    "infinite": (first(np.inf, 2), "'x' has 2 infinite values"),
    "n/a among numbers": (first("n/a"), "'x' holds numbers as text.*'n/a'.*to_numeric"),
    "n/a among text": (lambda df: first("n/a")(df).astype({"x": str}), "'x'.*as text.*'n/a'"),
    "decimal commas": (lambda df: df.assign(x=[f"3,{k}" for k in df.index]), "as text.*'3,0'"),
    "spaced thousands": (lambda df: df.assign(x=[f"1 {k:03}" for k in df.index]), "'x'.*as text"),
    "dates as text": (
        lambda df: df.assign(x=[f"{1700 + k}-01-02" for k in df.index]),
        "to_datetime",
    ),
    "text response": (lambda df: df.astype({"u2": str}), "'u2' holds numbers as text"),
    "lists": (lambda df: df.assign(x=[[1]] * len(df)), "'x' holds values of type 'list'"),
    "case": (lambda df: df.rename(columns={"x": "X"}), "Did you mean 'X'"),
    "stray space": (lambda df: df.rename(columns={"u2": "u2 "}), "Did you mean 'u2 '"),
    "in the index": (lambda df: df.set_index("x"), "reset_index"),
    "duplicate": (lambda df: df.rename(columns={"z": "x"}), "2 columns named 'x'"),
    "constant covariate": (lambda df: df.assign(x=1.0), "'x' is constant"),
    "constant response": (lambda df: df.assign(u1=0.5), "'u1' is constant"),
    "few rows": (lambda df: df.head(2), "Too few rows"),
    "no rows": (lambda df: df.head(0), "no rows"),
    "no names": (lambda df: df[["u1", "u2", "x"]].to_numpy(), "no column names"),
}


@pytest.mark.parametrize("make", [parametric, local, additive, margins])
@pytest.mark.parametrize(("change", "message"), BAD.values(), ids=BAD)
def test_bad_frames(make, change, message, df):
    with pytest.raises(ValueError, match=message):
        make().fit(change(df))


@each_estimator
def test_bad_responses(make, df):
    with pytest.raises(ValueError, match=r"'u1' has values from .* \[0, 1\].*ConditionalMargins"):
        make().fit(df.assign(u1=100 * df["u1"]))
    with pytest.raises(ValueError, match="identical"):
        make().fit(df.assign(u2=df["u1"]))
    with pytest.raises(ValueError, match="mirror images"):
        make().fit(df.assign(u2=1 - df["u1"]))
    for y in (df["u1"], df[["u1", "u2", "u1"]]):
        with pytest.raises(ValueError, match=r"shape \(n, 2\)"):
            make(left="").fit(df, y)
    with pytest.raises(ValueError, match="y was given too"):
        make().fit(df, df[["u1", "u2"]])
    with pytest.raises(ValueError, match="different order"):
        make(left="").fit(df, df[["u1", "u2"]][::-1])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (np.full(300, -1.0), "300 negative values"),
        (np.zeros(300), "zero in every row"),
        (np.ones(299), "same length"),
        (np.ones((300, 2)), "single column"),
        (np.r_[np.nan, np.ones(299)], "'sample_weight' has 1 missing"),
        ("w", r"df\['w'\]"),
    ],
)
def test_bad_weights(weights, message, df):
    with pytest.raises(ValueError, match=message):
        parametric().fit(df, sample_weight=weights)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"degree": 4}, "0, 1, 2, 3; got 4"),
        ({"degree": True}, "0, 1, 2, 3"),
        ({"kernel": "box"}, "'epanechnikov'.*got 'box'"),
        ({"solver": "quick"}, "'auto', 'fast', 'exact'"),
        ({"missing": "ignore"}, "'raise', 'drop'"),
        ({"family": "normal"}, "'gaussian'"),
        *(({"bandwidth": h}, "'loo', a positive") for h in (0, -1, np.nan, "cv", [], [1, 0], None)),
        ({"bandwidth": pd.Timedelta(days=1)}, "holds numbers"),
    ],
)
def test_bad_parameters(options, message, df):
    with pytest.raises(ValueError, match=message):
        local(**options).fit(df)


def test_bad_input_at_prediction(df):
    fit = parametric("x + g").fit(df)
    with pytest.raises(ValueError, match="'g' has categories that were unseen.*'d'"):
        fit.predict({"x": [3], "g": ["d"]})
    with pytest.raises(ValueError, match="unseen"):
        parametric("C(k)").fit(df.assign(k=df.index % 3)).predict({"k": [5]})
    with pytest.raises(ValueError, match="'x' holds dates, but held numbers"):
        fit.predict({"x": [pd.Timestamp(0)], "g": ["a"]})
    with pytest.raises(ValueError, match="'theta', 'eta', 'tau'"):
        fit.predict(df, kind="rho")
    with pytest.raises(ValueError, match="between 0 and 1"):
        fit.predict_interval(df, level=95)


def test_levels_that_look_like_typing_slips_need_confirming(df):
    df = df.assign(g=df["g"].replace({"c": "A "}))
    with pytest.raises(ValueError, match="case or spaces"):
        parametric("g").fit(df)
    assert len(parametric("C(g)").fit(df).coef_) == 3


def test_an_id_column_is_refused_before_the_memory_is_taken(rng):
    df = pd.DataFrame(rng.random((20_000, 2)), columns=["u1", "u2"])
    df["id"] = [f"patient {k}" for k in df.index]
    tracemalloc.start()
    with pytest.raises(ValueError, match="size limit.*'id'"):
        parametric("id").fit(df)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


def test_a_failed_refit_leaves_no_stale_results(df):
    fit = parametric().fit(df)
    with pytest.raises(ValueError, match="constant"):
        fit.fit(df.assign(x=1))
    with pytest.raises(ValueError, match="not fitted"):
        fit.predict(df)


@pytest.mark.parametrize("x", [[1, 1, 1], [1, 2, np.nan], ["a", "b"], np.ones((5, 2))])
def test_bad_grids(x):
    with pytest.raises(ValueError, match="^x "):
        bandwidth_grid(x)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("I(x > np.quantile(x, 0.9))", "depends on the other rows"),
        ("I(g > 'a')", "Cannot compute"),
        ("I(up + down)", "not a count"),
        ("I(x ^ 2)", r"x\*\*2"),
        ("mass", "numbers as text.*kg"),
        ("coded", "numbers as text"),
    ],
)
def test_terms_that_would_be_misread(terms, message, df):
    text = df["x"].round(1).astype(str)
    df = df.assign(up=df["z"] > 0, down=df["x"] < 3, mass=text + " kg")
    with pytest.raises(ValueError, match=message):
        parametric(terms).fit(df.assign(coded=text.str.replace(".", ",").astype("category")))
