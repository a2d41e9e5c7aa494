"""Each untidy input gives the answer of its clean twin."""

import decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

from copulareg import (
    AdditiveCopulaRegressor,
    ConditionalCopulaRegressor,
    ConditionalMargins,
    ParametricCalibration,
    bandwidth_grid,
)
from tests.support import each_estimator, local, parametric, with_margins

CONTAINERS = {
    "duplicate index": lambda df: df.set_axis([7] * len(df)),
    "string index": lambda df: df.set_axis([f"r{k}" for k in df.index]),
    "multi-level index": lambda df: df.set_index([df["g"].rename("h"), df.index]),
    "nullable": lambda df: df.convert_dtypes(),
    "arrow": lambda df: df.convert_dtypes(dtype_backend="pyarrow"),
    "float32": lambda df: df.astype(dict.fromkeys(df.columns.drop("g"), "float32")),
    "objects": lambda df: df.astype(object),
    "decimals": lambda df: df.assign(x=df["x"].map(decimal.Decimal)),
    "categories": lambda df: df.assign(g=pd.Categorical(df["g"], ["unused", "c", "b", "a"])),
    "polars": pl.from_pandas,
    "polars enum": lambda df: pl.from_pandas(df).cast({"g": pl.Enum(["a", "b", "c"])}),
    "mapping": lambda df: df.to_dict("list"),
    "unused columns": lambda df: df.assign(a=np.nan, b=[[1]] * len(df), c=pd.NaT, d="1,5"),
}
START = pd.Timestamp("2020-01-01")
COVARIATES = {
    "dates": lambda x: START + pd.to_timedelta(x * 100, unit="D"),
    "zoned dates": lambda x: (START + pd.to_timedelta(x, unit="h")).dt.tz_localize("Asia/Tokyo"),
    "arrow dates": lambda x: (START + pd.to_timedelta(x, unit="D")).astype(
        "timestamp[ns][pyarrow]"
    ),
    "durations": lambda x: pd.to_timedelta(x, unit="h"),
    "unix time": lambda x: 1.7e9 + 3600 * x,
    "nanoseconds": lambda x: (1.7e18 + 1e15 * x).astype("int64"),
    "tiny units": lambda x: 1e-12 * x,
}


@pytest.mark.parametrize("change", CONTAINERS.values(), ids=CONTAINERS)
def test_containers(change, raw):
    for estimator in (
        parametric("x + g"),
        local(bandwidth=1),
        AdditiveCopulaRegressor("u1 + u2 ~ s(x) + g"),
    ):
        model = with_margins(estimator, "y1 + y2 ~ s(x) + g", method="normal")
        expected = model.fit(raw).predict(raw)
        assert_allclose(model.predict(change(raw)), expected, rtol=1e-4)
        assert_allclose(model.fit(change(raw)).predict(raw), expected, rtol=1e-3)


@each_estimator
@pytest.mark.parametrize("change", COVARIATES.values(), ids=COVARIATES)
def test_kinds_of_covariate(make, change, raw):
    model, twin = with_margins(make(), "y1 + y2 ~ s(x)"), raw.assign(x=change(raw["x"]))
    assert_allclose(model.fit(twin).predict(twin), model.fit(raw).predict(raw), rtol=1e-4)


@each_estimator
@pytest.mark.parametrize(
    "name", ["`age (y)`", "bmi.change", "âge", "µg", "s", "C", "scale", "np", "`a~b`"]
)
def test_awkward_names(make, name, df):
    twin = df.rename(columns={"x": name.strip("`"), "u1": "first u"})
    for term in ("{}", "log({})"):
        fit = make(term.format(name), "`first u` + u2").fit(twin)
        assert_allclose(fit.predict(twin), make(term.format("x")).fit(df).predict(df))


def test_a_column_does_not_shadow_its_namesake_function(df):
    twin = df.rename(columns={"x": "scale", "g": "C"})
    expected = parametric("scale(x) + g").fit(df).predict(df)
    assert_allclose(parametric("scale(scale) + C(C)").fit(twin).predict(twin), expected)


@each_estimator
def test_responses_in_y(make, df):
    expected, u = make().fit(df).predict(df), df[["u1", "u2"]]
    one_sided, none = make(left=""), type(make())()
    assert_allclose(one_sided.fit(df, u).predict(df), expected)
    assert_allclose(none.fit(df[["x"]], u.to_numpy()).predict(df["x"].to_numpy()), expected)
    for model in (none, make("x0", left="")):
        assert_allclose(model.fit(df[["x"]].to_numpy(), u).predict(df[["x"]].to_numpy()), expected)
    assert none.score(df[["x"]].to_numpy(), u) == pytest.approx(make().fit(df).score(df))


def test_columns_in_another_order_at_prediction(df):
    fit = ParametricCalibration().fit(df[["x", "z"]], df[["u1", "u2"]])
    assert_allclose(fit.predict(df[["z", "g", "x"]]), fit.predict(df[["x", "z"]]))


def test_bandwidths_in_time(df):
    dated = df.assign(x=COVARIATES["dates"](df["x"]))
    fit = local(bandwidth=pd.Timedelta(days=80)).fit(dated)
    assert fit.bandwidth_ == pd.Timedelta(days=80)
    assert_allclose(fit.predict(dated), local(bandwidth=0.8).fit(df).predict(df), rtol=1e-6)
    chosen = local(bandwidth=bandwidth_grid(dated["x"])).fit(dated).bandwidth_
    assert chosen / pd.Timedelta(days=100) == pytest.approx(local().fit(df).bandwidth_)
    with pytest.raises(ValueError, match="Timedelta"):
        local(bandwidth=80).fit(dated)


@each_estimator
def test_dropped_rows_leave_together_and_output_stays_aligned(make, df, rng):
    weights = rng.integers(1, 4, len(df)).astype(float)
    gappy = df.set_axis([0] * len(df)).copy()
    gappy.iloc[3, 0] = gappy.iloc[5, 2] = weights[8] = np.nan
    keep = ~np.isin(np.arange(len(df)), [3, 5, 8])
    fit = make(missing="drop").fit(gappy, sample_weight=weights)
    clean = make().fit(df[keep], sample_weight=weights[keep])
    assert fit.n_obs_ == weights[keep].sum()
    assert "3 rows dropped" in repr(fit.summary())
    assert_allclose(fit.predict(gappy), np.where(df.index == 5, np.nan, clean.predict(df)))
    assert np.flatnonzero(np.isnan(fit.score_samples(gappy))).tolist() == [3, 5]
    assert np.flatnonzero(np.isnan(fit.sample(gappy)[:, 0])).tolist() == [5]
    assert fit.predict_interval(gappy).index.equals(gappy.index)
    assert np.isnan(fit.predict_interval(gappy.iloc[[5]]).to_numpy()).all()
    assert fit.score(gappy, None, weights) == pytest.approx(
        clean.score(df[keep], None, weights[keep])
    )


def test_the_callers_data_is_neither_changed_nor_kept(raw):
    before, weights = raw.copy(), np.ones(len(raw))
    margins = ConditionalMargins("y1 + y2 ~ s(x)").fit(raw, sample_weight=weights)
    u = margins.transform(raw)
    pd.testing.assert_frame_equal(raw, before)
    assert raw.attrs == {}
    X, y = u[["x"]].to_numpy(copy=True), u[["u1", "u2"]].to_numpy(copy=True)
    fit = ConditionalCopulaRegressor(solver="exact", bandwidth=1).fit(X, y, weights)
    expected = fit.predict([[3.0]])
    X[:], y[:], weights[:] = 0, 0.5, 9
    assert fit.predict([[3.0]]) == expected


@pytest.mark.parametrize(("start", "zone"), [("1500-01-01", None), ("2020-01-01", "Asia/Tokyo")])
def test_dates_come_back_as_they_went_in(start, zone, df):
    days = np.datetime64(start, "s") + (df["x"] * 100).to_numpy().astype("timedelta64[D]")
    dated = df.assign(x=pd.DatetimeIndex(days).tz_localize(zone))
    (table,) = local().fit(dated).summary().tables.values()
    assert set(map(str, table["x"])) <= set(map(str, dated["x"]))
