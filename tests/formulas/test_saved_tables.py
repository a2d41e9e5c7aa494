"""Tables as spreadsheets and other programs save them."""

import numpy as np
import pandas as pd
import pytest
from dateutil import tz

import copulareg as cr


@pytest.fixture
def table(raw):
    return raw.assign(day=pd.date_range("2021-03-01", periods=len(raw), freq="3D"))


def analyzed(right, df):
    return cr.analyze(f"y1 + y2 ~ {right}", df, family="frank", progress=False)


def test_a_row_of_totals(table):
    df = table[["y1", "y2", "x"]]
    with pytest.warns(cr.CopulaWarning) as caught:
        cr.ConditionalMargins("y1 + y2 ~ 1").fit(pd.concat([df, df.sum().to_frame().T]))
    assert any("total" in str(warning.message) for warning in caught)


@pytest.mark.parametrize("levels", [["yes", "no"], ["high", "low"]])
def test_categories_ordered_against_their_meaning(table, levels):
    answer = pd.Categorical(np.where(table["y1"] > 135, *levels), levels, ordered=True)
    with pytest.warns(cr.CopulaWarning, match=levels[0]):
        cr.ConditionalMargins("y1 + y2 ~ 1", method="transformation").fit(table.assign(y1=answer))


@pytest.mark.parametrize("style", ["-${:.2f}", "({:,.2f})", "{:.2f}-", "−{:.1f} €"])
def test_negative_amounts_as_text(table, style):
    with pytest.raises(ValueError, match="as text") as error:
        analyzed("x", table.assign(y1=table["y1"].map(style.format)))
    assert "ordered=True" not in str(error.value)


@pytest.mark.parametrize("style", ["%d-%b-%y", "%B %d, %Y", "%b %Y", "%d.%m.%Y"])
def test_dates_as_text(table, style):
    with pytest.raises(ValueError, match="dates as text"):
        analyzed("day", table.assign(day=table["day"].dt.strftime(style)))


def test_numbers_with_one_labelled_value(table):
    ages = pd.Categorical([str(k) if k < 70 else "70 and over" for k in np.arange(300) % 55 + 20])
    with pytest.raises(ValueError, match="70 and over"):
        analyzed("age", table.assign(age=ages))


def test_the_gaps_of_a_sparse_column_may_be_zeros(table):
    gaps = pd.arrays.SparseArray(table["y1"].where(table["y1"] > 130))
    with pytest.raises(ValueError, match="sparse"):
        analyzed("x", table.assign(y1=gaps))


def test_an_id_column_is_named(table):
    with pytest.raises(ValueError, match=r"person.*ID column"):
        analyzed("x + person", table.assign(person=[f"n{k}" for k in range(300)]))


@pytest.mark.parametrize("zone", ["Australia/Perth", tz.gettz("America/Denver")])
def test_days_keep_their_own_clock(table, zone):
    zoned = table.assign(day=table["day"].dt.tz_localize(zone))
    assert list(analyzed("day", zoned).table.index) == list(analyzed("day", table).table.index)


def test_a_date_compares_with_its_text(df):
    df = df.assign(day=pd.date_range("2021-01-01", periods=300), late=np.arange(300) >= 151)
    by_text, by_flag = (
        cr.ParametricCalibration(f"u1 + u2 ~ {term}").fit(df).coef_
        for term in ("I(day >= '2021-06-01')", "late")
    )
    np.testing.assert_allclose(by_text, by_flag)


def test_a_period_may_be_arithmetic(df):
    written, plain = (
        cr.AdditiveCopulaRegressor(f"u1 + u2 ~ s(x, period={period})").fit(df).predict(df)
        for period in ("2 * np.pi", 2 * np.pi)
    )
    np.testing.assert_allclose(written, plain)


def test_close_codes_keep_their_own_lines(table):
    result = analyzed("C(code)", table.assign(code=np.resize([100.01, 100.02, 100.03], 300)))
    assert list(result.table.index[:3]) == [f"code = 100.0{k}" for k in (1, 2, 3)]


@pytest.mark.parametrize(
    "levels",
    [
        ["Agree", "Neither agree nor disagree", "Disagree"],
        ["1. Yes", "2. No"],
        ["Mentioned", "Not mentioned"],
        ["0-4", "10-19", "20+", "5-9"],
        ["5-10", "<5", ">10"],
        ["low", "high", "IAP"],
    ],
)
def test_survey_labels_out_of_their_order(table, levels):
    answer = pd.qcut(table["y1"], len(levels), labels=levels)
    with pytest.warns(cr.CopulaWarning, match="order|as if it were an answer"):
        cr.ConditionalMargins("y1 + y2 ~ 1", method="transformation").fit(table.assign(y1=answer))


def test_subtotals(table):
    df = table[["y1", "y2"]].assign(year=np.arange(300) // 10)
    with pytest.warns(cr.CopulaWarning) as caught:
        result = analyzed("year", pd.concat([df, df.groupby("year", as_index=False).sum()]))
    assert not result.reliable and any("subtotals" in str(one.message) for one in caught)
