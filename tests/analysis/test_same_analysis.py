"""A change that cannot matter leaves the analysis of a random world as it was."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from joblib import parallel_config
from numpy.testing import assert_allclose

from copulareg import analyze
from tests.simulators.worlds import make_world

pytestmark = pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")


def run(formula, df, **options):
    return analyze(formula, df, progress=False, **options)


def junk(df):
    """Rows with a level, a cluster and values of their own."""
    extra = df[:5].assign(x=1e4)
    for name, value in {"g": "stray", "id": -1, "t": -1 - np.arange(5)}.items():
        extra = extra.assign(**{name: value}) if name in df else extra
    return extra


def with_incomplete_rows(formula, df):
    return run(formula, pd.concat([junk(df).assign(y2=np.nan), df]), missing="drop")


def with_rows_of_no_weight(formula, df):
    counts = np.r_[np.zeros(5), np.ones(len(df))]
    return run(formula, pd.concat([junk(df).assign(y2=np.nan), df]), sample_weight=counts)


def with_polars_output(formula, df):
    with sklearn.config_context(transform_output="polars"):
        return run(formula, df)


def with_workers(formula, df):
    with parallel_config("threading", n_jobs=2):
        return run(formula, df)


def with_other_names(formula, df):
    names = {"y1": "u2", "y2": "second outcome", "id": "class", "w": "µ", "t": "u1"}
    formula = formula.replace("y1", "u2").replace("y2", "`second outcome`")
    for old in ("id", "w", "t"):
        formula = formula.replace(f"({old})", f"(`{names[old]}`)")
    return run(formula, df.rename(columns=names))


def in_other_units(formula, df):
    scaled = {name: 1000.0 * df[name] for name in ("y1", "y2", "w", "t") if name in df}
    return run(formula, df.assign(**scaled, x=df["x"] / 10))


CHANGES = {
    "polars": lambda f, df: run(f, pl.from_pandas(df)),
    "dictionary": lambda f, df: run(f, df.to_dict("list")),
    "nullable dtypes": lambda f, df: run(f, df.convert_dtypes()),
    "arrow dtypes": lambda f, df: run(f, df.convert_dtypes(dtype_backend="pyarrow")),
    "row order": lambda f, df: run(f, df.sample(frac=1, random_state=0)),
    "numpy seed": lambda f, df: run(f, df, random_state=np.int32(0)),
    "units": in_other_units,
    "names": with_other_names,
    "workers": with_workers,
    "output library": with_polars_output,
    "incomplete rows": with_incomplete_rows,
    "rows of no weight": with_rows_of_no_weight,
}


def small_world(rng):
    worlds = (make_world(int(rng.integers(10**6))) for _ in range(100))
    return next(w for w in worlds if w.traits["rows"] <= 400 and w.traits["groups"] <= 4)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_the_answer_stays(seed):
    formula, df, _ = small_world(np.random.default_rng(seed))
    expected = run(formula, df)
    for name, change in CHANGES.items():
        found = change(formula, df)
        at = df.assign(x=df["x"] / 10) if name == "units" else df
        assert found.model[-1].family_ == expected.model[-1].family_, name
        assert_allclose(found.terms, expected.terms, atol=0.002, err_msg=name)
        assert_allclose(found.predict(at), expected.predict(df), atol=1e-3, err_msg=name)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "traits"),
    [
        pytest.param(52, {"rows": 200}, id="a start on the flat"),
        pytest.param(54, {"rows": 200, "second": "rare"}, id="an empty cell"),
        pytest.param(83, {"rows": 400}, id="the signs of a factor's columns"),
        pytest.param(116, {"rows": 200}, id="a smooth that separates the cells"),
    ],
)
def test_thin_data_do_not_magnify_the_round_off_of_another_order(seed, traits):
    formula, df, _ = make_world(seed, **traits)
    expected, found = run(formula, df), CHANGES["row order"](formula, df)
    assert_allclose(found.terms, expected.terms, atol=1e-12)
    assert_allclose(found.predict(df), expected.predict(df), atol=1e-4)


@pytest.mark.slow
def test_seeded_bands_do_not_follow_the_order_of_the_rows():
    formula, df, _ = make_world(0, rows=400, groups=4, design="none")
    bands = (run(formula, rows).predict(df, simultaneous=True) for rows in (df, df[::-1]))
    assert_allclose(*bands, atol=1e-5)
