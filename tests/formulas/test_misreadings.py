"""Formulas that would run and mean something else, and spellings from R."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from copulareg import ConditionalMargins, CopulaWarning, select_calibration
from tests.support import local, parametric


@pytest.fixture
def df(df):
    grades = ["low", "mid", "high"]
    grade = pd.Categorical(np.resize(grades, 300), grades, ordered=True)
    day = pd.date_range("2020-01-01", periods=300)
    more = {"w": np.exp(df["z"]), "a": df["z"] > 0, "b": df["x"] > 3, "month": day.month}
    return df.assign(grade=grade, day=day, **more, **{"yield": df["x"], "in": df["x"]})


def predictions(terms, df, weights=None):
    return parametric(terms).fit(df, sample_weight=weights).predict(df)


@pytest.mark.parametrize(
    ("terms", "fitted", "message"),
    [
        ("x + x**2", "x", r"I\(x\*\*2\), or poly\(x, 2\)"),
        ("x^3", "x", r"I\(x\*\*3\)"),
        ("log(x)**2", "log(x)", r"I\(log\(x\)\*\*2\)"),
        ("(x - 1)**2", "x", "with itself"),
        ("x * x", "x", "x times itself"),
        ("x:z:x", "x:z", "x times itself"),
        ("x / w", "x + x:w", r"not a ratio.*I\(x / w\)"),
        ("1 / x", "x", r"I\(1 / x\)"),
        ("x / w**2", "x + x:w", "ratio|itself"),
        ("x - z", "x", r"z was not there.*I\(x - z\)"),
        ("-x", "1", "x was not there"),
        ("x * (-z)", "x", "z was not there"),
    ],
)
def test_an_operator_that_looks_like_arithmetic_warns_on_every_fit(terms, fitted, message, df):
    for _ in range(2):
        with pytest.warns(CopulaWarning, match=message):
            assert_allclose(predictions(terms, df), predictions(fitted, df))


@pytest.mark.parametrize(
    ("terms", "same"),
    [
        ("(x + z + g)**2", "x + z + g + x:z + x:g + z:g"),
        ("(x + z)**99", "x * z"),
        ("g / x", "g + g:x"),
        ("C(a) / x", "a + a:x"),
        ("g + x %in% g", "g + x:g"),
        ("x * z - x:z", "x + z"),
        ("x - 1", "0 + x"),
        ("log(x, 3)", "log(x)"),
        ("log(x, base=2)", "log(x)"),
        ("log(yield)", "log(x)"),
        ("I(yield * 2)", "x"),
        ("I(1 * a + b)", "I(a.astype(int) + b.astype(float))"),
        ("I(a + b > 0)", "I(a | b)"),
        ("np.asarray(a, dtype=float)", "a"),
        ("I(scale(x) * scale(x) + scale(x))", "I(scale(x) * (scale(x) + 1))"),
        ("I(grade >= 'mid')", "I(grade != 'low')"),
        ("I(grade < 'high')", "I(grade != 'high')"),
        ("C(g, contrasts=Helmert)", "g"),
        ("C(g, levels=np.array(['b', 'c', 'a']))", "g"),
        ("C(g, levels=('b', 'c', 'a'))", "g"),
        ("C(g, contr.custom({'ends': [1, 0, 1]}))", "I(g != 'b')"),
        ("C(g, [[1], [0], [1]])", "I(g != 'b')"),
    ],
)
def test_what_is_meant_is_fitted_in_silence(terms, same, df):
    assert_allclose(predictions(terms, df), predictions(same, df), rtol=1e-5)


def test_a_base_scales_the_coefficient(df):
    natural, based = (parametric(terms).fit(df).coef_.iloc[1] for terms in ("log(x)", "log(x, 3)"))
    assert based == pytest.approx(natural * np.log(3))


@pytest.mark.parametrize("name", ["x-z", "x:z", "x*z", "x-1", "x + z"])
def test_a_column_named_with_an_operator_needs_backticks(name, df):
    named = df.assign(**{name: df["w"]})
    with pytest.warns(CopulaWarning, match="separate names.*backticks"):
        parametric(name).fit(named)
    with pytest.raises(ValueError, match="'x' is not in X.*backticks"):
        parametric(name).fit(named.drop(columns="x"))
    assert_allclose(predictions(f"`{name}`", named), predictions("w", df))


def test_the_left_side_and_the_margins_are_read_alike(raw):
    with pytest.warns(CopulaWarning, match=r"I\(y1\*\*2\)"):
        ConditionalMargins("y1**2 + y2 ~ x").fit(raw)


def test_a_cycle_of_whole_numbers_needs_its_period(df):
    with pytest.warns(CopulaWarning, match="1 and 10 for the same point"):
        parametric("cc(month, df=3)").fit(df)
    closed = parametric("cc(month, df=3, lower_bound=0, upper_bound=12)").fit(df)
    first, last, again = closed.predict({"month": [1, 10, 13]})
    assert first == pytest.approx(again) and first != pytest.approx(last)
    assert len(parametric("cc(x, df=3)").fit(df).coef_) == 4


def test_a_level_that_no_row_has(df):
    with pytest.warns(CopulaWarning, match="no row of 'g' has the level 'A'"):
        parametric("I((g == 'A') | b)").fit(df)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("I((a + b) / 2)", "adding booleans"),
        ("I(x * ((x > 3) + (z > 0)))", "adding booleans"),
        ("np.add(a, b)", "adding booleans"),
        ("I(a - b)", r"1 \* a"),
        ("np.log(x, 10)", r"log10\(x\)"),
        ("np.maximum(x, z, w)", "place to store"),
        ("sqrt(x, w)", "place to store"),
        ("I((day == 'soon') | a)", "soon"),
        ("I((x != '3') & a)", "compared with text"),
        ("day.dt.month", "attributes of a column"),
        ("I(x > 3 & z > 0)", r"\(a > 0\) & \(b > 0\)"),
        ("I(x > 3 and z > 0)", "row by row"),
        ("max(x, 3)", "np.maximum"),
        ("I(g > 'a')", "ordered=True"),
        ("x + (1 | g)", "Cannot read"),
        ("x | g", "by=g"),
        ("x > 3", r"inside I\("),
        ("x**0.5", r"I\(x\*\*p\)"),
        ("as.factor(g)", r"C\(g\)"),
        ("as.numeric(a)", "itself"),
        ("relevel(g, 'b')", "Treatment"),
        ("ifelse(a, x, z)", "np.where"),
        ("floor(x)", r"np.floor\("),
        ("splines::ns(x, 3)", "before ::"),
        ("df$x", "without its frame"),
        ("I(!a)", "write ~"),
        ("I(g %in% ['a'])", "np.isin"),
        ("log(in)", "`in`"),
        ("poly(x, 2, raw=T)", "write True"),
        ("poly(month, 12)", "distinct values, 10"),
        ("C(g, [[1], [0]])", "Cannot code"),
    ],
)
def test_a_refusal_gives_the_spelling_that_works(terms, message, df):
    with pytest.raises(ValueError, match=message):
        parametric(terms).fit(df)


@pytest.mark.parametrize(
    ("given", "ours"),
    [
        ("t", "student"),
        ("Student-t", "student"),
        ("survival clayton", "clayton180"),
        (24, "gumbel90"),
    ],
)
def test_a_family_by_another_name(given, ours, df):
    with pytest.raises(ValueError, match=f"Did you mean '{ours}'"):
        parametric(family=given).fit(df)


@pytest.mark.parametrize("factor", [0.5, 0.013, 1e4, 1e9])
@pytest.mark.parametrize("terms", ["ecdf(x)", "I(center(x)**2)", "bs(x, df=5)", "abs(scale(x))"])
def test_transforms_heed_weights_on_any_scale(terms, factor, df):
    counts = np.where(df["x"] > 3.5, 5, 1)
    expected = parametric(terms).fit(df.loc[df.index.repeat(counts)]).predict(df)
    assert_allclose(predictions(terms, df, counts * factor), expected, rtol=0.02)


@pytest.mark.parametrize("name", ["in", "None", "a~b", "2nd"])
def test_select_calibration_can_spell_any_name(name, df):
    named = df.assign(**{name: df["x"], "u~1": df["u1"]})
    found = select_calibration(local(f"log(`{name}`)", "`u~1` + u2", bandwidth=0.5), named)
    expected = select_calibration(local("log(x)", bandwidth=0.5), df)
    assert_allclose(found.table["pvalue"], expected.table["pvalue"])
