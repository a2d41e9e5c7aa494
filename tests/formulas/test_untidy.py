"""Single rows, other containers, and frames from untidy files."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose

from copulareg import ConditionalMargins, CopulaWarning, bandwidth_grid, joint_probability, simulate
from tests.support import each_estimator, local, parametric, with_margins

ROWS = {
    "series": lambda df: df.iloc[4],
    "series with no name": lambda df: df.iloc[4].rename(None),
    "series with a text name": lambda df: df.iloc[4].rename("patient"),
    "dict": lambda df: df.iloc[4].to_dict(),
    "records": lambda df: df.iloc[[4]].to_dict("records"),
    "named tuple": lambda df: [*df.itertuples()][4],
    "structured row": lambda df: df.to_records()[4],
}
COLUMNS = [
    pl.Series,
    pa.array,
    lambda v: pa.chunked_array([v[:9], v[9:]]),
    pd.array,
    pd.Index,
    list,
]


@pytest.mark.parametrize("pick", ROWS.values(), ids=ROWS)
@pytest.mark.parametrize("terms", ["1", "x", "x + g"])
def test_one_row_in_any_container(terms, pick, raw):
    model = with_margins(parametric(terms)).fit(raw)
    for call in (
        model.predict,
        model[-1].predict_interval,
        model.score,
        lambda X: joint_probability(model, X, above={"y1": 130}),
    ):
        found, expected = np.ravel(call(pick(raw))), np.ravel(call(raw.iloc[[4]]))
        assert found.tolist() == pytest.approx(expected.tolist())


@pytest.mark.parametrize("wrap", COLUMNS)
def test_one_column_in_any_container(wrap, df):
    x, keep = df["x"].to_numpy(), (df["g"] != "a").to_numpy()
    fit = parametric().fit(df, sample_weight=wrap(keep))
    assert_allclose(fit.predict(wrap(x)), parametric().fit(df[keep]).predict(df))
    assert_allclose(fit.predict({"x": wrap(x)}), fit.predict(df))
    assert_allclose(bandwidth_grid(wrap(x)), bandwidth_grid(x))


@pytest.mark.parametrize(
    "wrap", [pa.table, dict, pl.DataFrame, lambda y: pd.DataFrame(y).to_records(index=False)]
)
def test_responses_go_by_name_in_any_container(wrap, df):
    y = {"a": 1 - df["u1"].to_numpy(), "b": df["u2"].to_numpy()}
    fit = parametric(left="", family="clayton90").fit(df, wrap(y))
    assert fit.score(df, wrap(dict(reversed(y.items())))) == fit.score(df, np.c_[y["a"], y["b"]])


def test_an_order_of_levels_survives_arrow_and_polars(df):
    ordered = df.assign(g=pd.Categorical(df["g"], ["c", "a", "b"], ordered=True))
    arrow = pa.Table.from_pandas(ordered)
    enum = pl.from_pandas(df).cast({"g": pl.Enum(["c", "a", "b"])})
    for table in (arrow, arrow.to_pandas(types_mapper=pd.ArrowDtype), enum):
        assert parametric("g").fit(table).coef_.index.tolist() == ["Intercept", "g[T.a]", "g[T.b]"]
        found = parametric("I(g > 'a')").fit(table).predict(table)
        assert_allclose(found, parametric("I(g == 'b')").fit(df).predict(df))


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.from_pandas])
def test_transform_keeps_the_order_of_its_names_and_a_time_zone(wrap, raw):
    raw = raw.assign(day=pd.date_range("2020", periods=300, tz="America/Lima"))
    step = ConditionalMargins("y1 + y2 ~ x").set_output(transform="pandas").fit(raw)
    found = step.transform(wrap(raw.iloc[:, ::-1]))
    assert found.columns.tolist() == step.get_feature_names_out().tolist()
    assert found["day"].astype(str).tolist() == raw["day"].astype(str).tolist()


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.from_pandas])
def test_a_frame_of_the_responses_alone(wrap, raw):
    table = wrap(raw[["y1", "y2"]])
    model = with_margins(parametric("1"), "y1 + y2 ~ 1").fit(table)
    assert simulate(model, table).shape == (300, 2)
    assert_allclose(joint_probability(model, table, below={"y2": raw["y2"].median()}), 0.5)


@each_estimator
def test_durations_of_many_centuries(make, df):
    days = np.round(df["x"].to_numpy() * 200_000)
    fit = make().fit(df.assign(x=days.astype("timedelta64[D]").astype("timedelta64[s]")))
    found = fit.predict(days.astype("timedelta64[D]").astype("timedelta64[s]"))
    assert_allclose(found, make().fit(df).predict(df), rtol=1e-3)
    assert "Formula" in repr(fit.summary())


@pytest.mark.parametrize("dtype", [object, "category"])
@pytest.mark.parametrize(
    ("twin", "shown"),
    [
        ("cafe\u0301", r"written 'cafe\\u0301'"),
        ("ｃａｆé", "'café'.* and 'ｃａｆé'"),
        ("café\u200b", r"\\u200b"),
        ("café.", r"'café' and 'café\.'"),
        ("Café .", r"'Café \.' and 'café'"),
    ],
)
def test_look_alike_categories_are_named(twin, shown, dtype, df):
    df = df.assign(g=df["g"].replace({"a": "café", "b": twin}).astype(dtype))
    with pytest.warns(CopulaWarning, match=f"look alike.*{shown}"):
        assert len(parametric("g").fit(df).coef_) == 3
    with pytest.raises(ValueError, match=f"unseen.*look alike.*(café|{shown})"):
        parametric("g").fit(df[df["g"] != twin]).predict(df)


def test_c_confirms_only_a_difference_that_can_be_seen(df):
    assert len(parametric("C(g)").fit(df.replace({"b": "a."})).coef_) == 3
    with pytest.warns(CopulaWarning, match="look alike"):
        parametric("C(g)").fit(df.replace({"a": "é", "b": "e\u0301"}))
    with pytest.warns(CopulaWarning, match="'A ' and 'a'"):
        parametric("g").fit(df.replace({"b": "A "}).astype({"g": "category"}))


@pytest.mark.parametrize(
    "read", [pd.read_csv, lambda f: pl.read_csv(f, truncate_ragged_lines=True)]
)
@pytest.mark.parametrize(
    ("title", "options", "message"),
    [
        ("", {"sep": ";"}, "wrong separator.*sep=';'"),
        ("", {"sep": ";", "decimal": ","}, "wrong separator.*sep=';'"),
        ("", {"sep": "\t"}, r"sep='\\t'"),
        ("", {"sep": " "}, "sep=' '"),
        ("Table 1,,,,\n", {}, "row 1.*title line.*skiprows"),
        ("Survey of 2020,,,,\nPreliminary,,,,\n", {}, "row 2.*title line"),
        ("Table 1\n", {"sep": ";"}, "title line.*sep=';'"),
        ("", {"header": False}, "no header"),
    ],
)
def test_a_file_that_was_read_wrongly(title, options, message, read, df):
    with pytest.raises(ValueError, match=message):
        local().fit(read(io.StringIO(title + df.to_csv(index=False, **options))))


def test_a_bare_title_line_puts_the_header_in_the_index(df):
    with pytest.raises(ValueError, match="title line"):
        local().fit(pd.read_csv(io.StringIO("Table 1\n" + df.to_csv(index=False))))
