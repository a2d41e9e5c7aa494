"""Every number in a conclusion is true of the model, and a change that it claims is shown."""

import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from copulareg import CopulaWarning, analyze, contrast, joint_probability
from copulareg.plotting import plot_contrast, plot_probability
from tests.simulators.hazards import pairs
from tests.simulators.worlds import make_world

NUMBER = r"(-?\d\.\d\d)"
INTERVAL = rf"{NUMBER} \((?:95% CI )?{NUMBER} to {NUMBER}\)"
QUOTE = re.compile(
    rf"tau is {INTERVAL} at (\w+) = (.+?) and {INTERVAL} at \w+ = (.+?)(?:, for (.+?))?\. "
    rf"That is a difference of {INTERVAL}"
)


def quoted(result, df):
    """Return the two rows that a conclusion speaks of, their taus, and their difference."""
    parts = QUOTE.search(result.conclusion).groups()
    held = (
        dict(pair.split(" = ") for pair in re.split(", | and ", parts[9]) if pair)
        if parts[9]
        else {}
    )
    rows = pd.DataFrame({parts[3]: [parts[4], parts[8]], **held})
    rows = rows.astype({name: float for name in rows if df[name].dtype.kind in "if"})
    rows = rows.astype({name: df[name].dtype for name in rows if df[name].dtype.kind == "M"})
    return rows, np.array([parts[:3], parts[5:8]], float), np.array(parts[10:], float)


def assert_true_of_the_model(result, df):
    rows, taus, difference = quoted(result, df)
    name = rows.columns[0]
    assert_allclose(result.predict(rows), taus, atol=0.0051)
    found = contrast(result, {name: rows[name]}, rows[:1])
    assert_allclose(found[["estimate", "lower", "upper"]].iloc[0], difference, atol=0.0051)
    pvalue = re.search(r"p ([=<]) ([\d.]+)", result.conclusion)
    assert (
        result.pvalue < 0.001
        if pvalue[1] == "<"
        else abs(float(pvalue[2]) / result.pvalue - 1) < 0.05
    )
    assert result.conclusion.startswith("There is no evidence") == (result.pvalue > 0.05)
    if " changes with " in result.conclusion and result.pvalue <= 0.05:
        assert taus[0, 0] != taus[1, 0] and abs(difference[0]) >= 0.01
    for column in rows.select_dtypes(float):
        assert rows[column].between(df[column].min(), df[column].max()).all()
    return rows, taus


def seeds(start, stop, most_rows):
    return [seed for seed in range(start, stop) if make_world(seed).traits["rows"] <= most_rows]


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
@pytest.mark.parametrize(
    "seed",
    [*seeds(0, 20, 400), *(pytest.param(k, marks=pytest.mark.slow) for k in seeds(20, 80, 1600))],
)
def test_on_random_worlds(seed):
    formula, df, _ = make_world(seed, change=0.25 * (seed % 3 > 0))
    assert_true_of_the_model(analyze(formula, df, progress=False), df)


def changing(rng, tau, n=1200, **columns):
    df = pairs(rng, n).assign(z=rng.random(n), **columns)
    rho = np.sin(np.pi / 2 * tau(df))
    return df.assign(y2=rho * df["y1"] + np.sqrt(1 - rho**2) * rng.normal(size=n))


SHAPES = {
    "s(x, by=g)": lambda d: np.where(d["g"] == "a", 0.3, 0.8 * d["x"] - 0.1),
    "x * g": lambda d: 0.3 + np.where(d["g"] == "a", 0.7, -0.7) * (d["x"] - 0.5),
    "te(x, z)": lambda d: 0.3 + 1.8 * (d["x"] - 0.5) * (d["z"] - 0.5),
    "s(z) + s(x)": lambda d: 0.6 * np.sin(np.pi * d["x"]),
    "I(abs(x - 0.5))": lambda d: 1.3 * np.abs(d["x"] - 0.5),
    "s(x, period=0.25)": lambda d: 0.3 + 0.3 * np.cos(8 * np.pi * d["x"]),
}


@pytest.mark.parametrize("right", SHAPES)
def test_a_change_of_any_shape_is_shown(right, rng):
    df = changing(rng, SHAPES[right])
    result = analyze(f"y1 + y2 ~ {right}", df, family="gaussian")
    rows, taus = assert_true_of_the_model(result, df)
    assert np.ptp(SHAPES[right](rows)) > 0.35 and np.ptp(taus[:, 0]) > 0.3
    assert result.table["estimate"].round(2).isin(taus[:, 0]).sum() >= 2


@pytest.mark.parametrize("right", ["I(x > 0.975)", "x + I(x > 0.975)"])
def test_a_step_beyond_the_usual_places_is_shown(right, rng):
    df = changing(rng, lambda d: 0.7 * (d["x"] > 0.975), 2000)
    result = analyze(f"y1 + y2 ~ {right}", df, family="gaussian")
    rows, taus = assert_true_of_the_model(result, df)
    assert rows["x"].max() > 0.975 and np.ptp(taus[:, 0]) > 0.5


@pytest.mark.parametrize(
    "right",
    ["I(x > 0.97)", "abs(x - 0.5)", "I(abs(x - 0.6) < 0.05)", "I(h == 'c')", "I(x * (h == 'c'))"],
)
def test_no_change_is_not_ruled_out_by_the_formula_itself(right, rng):
    df = changing(rng, lambda d: 0.3, h=rng.choice(list("abc"), 1200, p=[0.5, 0.3, 0.2]))
    result = analyze(f"y1 + y2 ~ {right}", df, family="gaussian")
    assert_true_of_the_model(result, df)
    _, lower, upper = quoted(result, df)[2]
    # No difference between two parts of n rows has a standard error much under 1.2 / sqrt(n).
    assert upper - lower > 4 * 1.2 / np.sqrt(len(df))


def test_a_strong_season_and_a_trend_are_not_mixed(rng):
    days = pd.date_range("2015", periods=1500, freq="2D")
    season = 0.2 * np.cos(2 * np.pi * days.day_of_year / 365.25)
    df = changing(rng, lambda d: 0.05 + season + np.arange(1500) / 4000, 1500, date=days)
    result = analyze("y1 + y2 ~ date + s(date, period=365.25)", df, family="gaussian")
    dates = assert_true_of_the_model(result, df)[0]["date"]
    assert np.ptp(dates.dt.day_of_year) <= 1 or np.ptp(dates) < pd.Timedelta(days=366)
    assert "extremes of the fitted curve." not in result.conclusion
    with pytest.raises(ValueError, match="copy of the column"):
        analyze("y1 + y2 ~ s(date) + s(date, period=365.25)", df)


def test_the_common_curve_of_an_ordered_factor_has_a_test(rng):
    df = changing(rng, lambda d: 0.6 * d["x"])
    df["g"] = pd.Categorical(df["g"], ordered=True)
    terms = analyze("y1 + y2 ~ s(x) + s(x, by=g)", df, family="gaussian").terms["pvalue"]
    assert terms["s(x)"] < 0.001 < terms["s(x):g"]


def test_a_trend_beside_a_season_is_read_at_one_time_of_year(rng):
    days = np.arange(2200)
    season = 0.25 * np.cos(2 * np.pi * days / 365.25)
    df = changing(
        rng,
        lambda d: 0.1 + season / 5 + days / 4400,
        2200,
        date=pd.date_range("2001", periods=2200),
    )
    result = analyze("y1 + y2 ~ s(date, period=365.25) + date", df, family="gaussian")
    assert np.ptp(assert_true_of_the_model(result, df)[0]["date"].dt.day_of_year) <= 1
    flat = changing(rng, lambda d: 0.3 + season, 2200, date=df["date"])
    assert (
        analyze("y1 + y2 ~ s(date, period=365.25) + date", flat, family="gaussian").terms.loc[
            "date", "pvalue"
        ]
        > 0.01
    )


def test_a_line_does_not_deny_a_curve(rng):
    df = changing(rng, SHAPES["s(z) + s(x)"])
    assert "Only a line in z was tested" in analyze("y1 + y2 ~ z", df, family="gaussian").conclusion
    with pytest.warns(CopulaWarning, match=r"the data show a curve .* write s\(x\)"):
        assert "write s(x)" in analyze("y1 + y2 ~ x", df, family="gaussian").conclusion


def test_groups_are_compared_where_both_have_rows(rng):
    df = changing(rng, lambda d: 0.1 + 0.5 * (d["x"] > 0.7))
    for blur, overlaps in ((0.1 * df["z"], True), (0, False)):
        df["g"] = np.where(df["x"] + blur - 0.05 * overlaps > 0.7, "old", "young")
        with pytest.warns(CopulaWarning) if not overlaps else np.errstate():
            result = analyze("y1 + y2 ~ g + log(x)", df, family="gaussian")
        assert ("extrapolates" in result.conclusion) != overlaps
        assert not overlaps or quoted(result, df)[0]["x"].between(0.65, 0.75).all()


def test_adjust_takes_a_confounder_out_of_the_margins_and_not_into_the_question(rng):
    df = changing(rng, lambda d: 0.2 + 0 * d["x"])
    df[["y1", "y2"]] += 5 * df[["z"]].to_numpy() * df[["x"]].to_numpy()
    df.loc[:9, "z"] = np.nan
    result = analyze("y1 + y2 ~ s(x)", df, adjust="z", family="gaussian", missing="drop")
    assert list(result.terms.index) == ["s(x)"] and result.model[-1].n_obs_ == 1190
    assert_allclose(result.predict({"x": [0.2, 0.8]})["estimate"], 0.2, atol=0.06)
    exec(result.code, scope := {"data": df})
    assert scope["test"].pvalue == result.pvalue
    with pytest.raises(ValueError, match="only covariates"):
        analyze("y1 + y2 ~ s(x)", df, adjust="cluster(g)")


def test_figures_keep_to_where_their_groups_have_rows(rng):
    df = changing(rng, SHAPES["x * g"]).query("g == 'a' or x < 0.6")
    result = analyze("y1 + y2 ~ x * g", df, family="gaussian")
    x, drawn = plot_contrast(result, {"g": ["a", "b"]}).lines[0].get_data()
    taus = [result.predict({"x": x, "g": g})["estimate"] for g in "ab"]
    assert x.max() < 0.6 and np.allclose(drawn, taus[1] - taus[0])
    ax = plot_probability(result, above={"y1": 0, "y2": 0}, by="g")
    x, drawn = ax.lines[1].get_data()
    assert x.max() < 0.6 and "95%" in ax.get_legend().get_title().get_text()
    assert_allclose(drawn, joint_probability(result, {"x": x, "g": "b"}, above={"y1": 0, "y2": 0}))
