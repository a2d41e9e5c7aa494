"""Which covariate, at what point, and for which pair."""

import pickle
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulareg as cr
from tests.simulators.layouts import make_breaks, make_mixed, make_wide, normal_pair
from tests.support import real_data

pytestmark = pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")


def analyze(formula, df, **options):
    return cr.analyze(formula, df, **{"family": "gaussian", "progress": False} | options)


def uniform(rng, tau):
    u1, u2 = stats.norm.cdf(normal_pair(rng, tau))
    return pd.DataFrame({"u1": u1, "u2": u2, "t": np.arange(len(u1))})


@pytest.mark.slow
def test_a_dot_finds_the_driver(rng):
    result = analyze("a + b ~ .", make_wide(rng, count=8, change=0.4))
    clear = result.terms.query("adjusted_pvalue <= 0.05")
    assert list(clear.index) == ["s(x0)"] and "It changes with x0" in result.conclusion
    assert (result.terms["adjusted_pvalue"] >= result.terms["pvalue"]).all()
    with pytest.raises(ValueError, match="'id'"):
        analyze("a + b ~ .", make_wide(rng, 200, 5).assign(id=[f"p{k}" for k in range(200)]))


def test_the_breaks_are_those_of_a_search_by_brute_force(rng):
    df = uniform(rng, np.repeat([0.1, 0.6, 0.2], [40, 50, 40]))
    z, rho = stats.norm.ppf(df[["u1", "u2"]]), np.linspace(-0.95, 0.98, 400)[:, None]
    each = -np.log(1 - rho**2) / 2 - (rho**2 * (z**2).sum(1) - 2 * rho * z.prod(1)) / (
        2 - 2 * rho**2
    )

    def profile(breaks):
        return sum(part.sum(axis=1).max() for part in np.split(each, breaks, axis=1))

    best = max((c for c in combinations(range(20, 111), 2) if c[1] - c[0] >= 20), key=profile)
    model = cr.ParametricCalibration("u1 + u2 ~ step(t, k=2)", family="gaussian").fit(df)
    assert_allclose(
        model.log_likelihood_, profile(model.breaks_["estimate"].astype(int)), atol=0.01
    )
    # The search takes the levels from a grid, and an interval allows for a loss of 3.7.
    assert model.log_likelihood_ > profile(best) - 0.1


@pytest.mark.parametrize("breaks", [(), (400,), (250, 500, 750)])
def test_breaks_are_counted_and_dated_beside_those_of_the_margins(rng, breaks):
    df = make_breaks(rng, breaks, jump=0.4)
    days = pd.date_range("2001-01-01", periods=len(df), tz="Europe/Paris")
    result = analyze("a + b ~ step(day, k='auto') + serial(day)", df.assign(day=days))
    found = pickle.loads(pickle.dumps(result)).breaks
    assert len(found) == len(breaks) and (result.pvalue <= 0.05) == bool(breaks)
    assert ((found["lower"] <= days[[*breaks]]) & (days[[*breaks]] <= found["upper"])).all()


def test_the_yuan_left_its_peg_in_july_2005():
    df = real_data("fx_weekly").astype({"date": "datetime64[ns]"}).query("date >= '1996'")
    found = analyze("USD + CNY ~ step(date) + serial(date)", df).breaks["estimate"].iloc[0]
    assert abs(found - pd.Timestamp("2005-07-21")).days <= 60


@pytest.mark.slow
def test_the_search_is_allowed_for_in_a_test_and_in_a_jump(rng):
    """Taken as known, the best of all the breaks would pass in about half of the samples."""
    rejected = []
    for _ in range(40):
        df = uniform(rng, np.full(300, 0.3))
        null, step = (
            cr.ParametricCalibration(f"u1 + u2 ~ {right}").fit(df) for right in ("1", "step(t)")
        )
        rejected.append(
            [cr.glrt_test(null, step).pvalue, cr.contrast(step, {"t": [0, 299]})["pvalue"].iloc[0]]
        )
    assert (np.mean(np.array(rejected) <= 0.05, axis=0) <= 0.15).all()
    with pytest.raises(ValueError, match="search for a break"):
        cr.glrt_test(null, step, method="asymptotic")


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("step(t, k=4)", "Too few rows for 4 breaks"),
        ("step(t, k=0)", "k from 1 to 10"),
        ("step(t):t", "a term of its own"),
        ("I(2 * step(t))", "a term of its own"),
        ("step(g)", "a number or a date"),
    ],
)
def test_refused_steps(rng, right, message):
    df = uniform(rng, np.zeros(90)).assign(g=["a", "b"] * 45)
    with pytest.raises(ValueError, match=message):
        cr.ParametricCalibration(f"u1 + u2 ~ {right}").fit(df)


@pytest.fixture(scope="module")
def mixed():
    df = make_mixed(np.random.default_rng(0), 1000, change=0.5)
    return df, analyze("a + b + c + d + e ~ s(x)", df, family="auto")


def test_the_pair_that_changes_is_found(mixed):
    _, result = mixed
    clear = result.pairs.query("adjusted_pvalue <= 0.05")
    assert clear[["first", "second"]].to_numpy().tolist() == [["a", "c"]]
    assert result.pvalue == clear["adjusted_pvalue"].iloc[0] and "a with c" in result.conclusion
    assert_allclose(result.pairs["tau"], 2 / np.pi * np.arcsin(0.3), atol=0.09)
    assert_allclose(clear["difference"], 0.5 * 0.9, atol=0.15)


def test_a_pair_gives_one_answer_by_every_route(mixed):
    df, result = mixed
    line, pair = result.pairs.iloc[1], pickle.loads(pickle.dumps(result))["c", "a"]
    assert pair.pvalue == line["pvalue"]
    assert_allclose(
        cr.average(pair)[["estimate", "lower", "upper"]].iloc[0], line[2:5].astype(float)
    )
    each = [result[names].predict(df[:3]) for names in combinations("abcde", 2)]
    mean, widths = result.predict(df[:3]), np.mean([t["upper"] - t["lower"] for t in each], axis=0)
    assert_allclose(mean["estimate"], np.mean([table["estimate"] for table in each], axis=0))
    # The error of a mean of ten lies between those for independent and for identical errors.
    assert ((ratio := (mean["upper"] - mean["lower"]) / widths) > 0.3).all() and (ratio < 1).all()


def test_the_triangle_of_pairs(mixed):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    axes = mixed[1].plot()
    assert sum(ax.axison for ax in axes.flat) == 10
    assert [ax.get_ylabel() for ax in axes[:, 0]] == list("bcde")
    pyplot.close(axes[0, 0].figure)


def test_the_judges_polychoric_correlations():
    df = real_data("essay_grades")
    pairs = analyze(f"{' + '.join(df.columns[:5])} ~ 1", df, kind="correlation").pairs
    assert_allclose(pairs["correlation"][:4], [0.668, 0.649, 0.613, 0.529], atol=0.01)


def test_too_many_responses(rng):
    df = pd.DataFrame(rng.normal(size=(60, 13))).add_prefix("y")
    with pytest.raises(ValueError, match="limit of 12.*screen_pairs"):
        analyze(f"{' + '.join(df)} ~ 1", df)


def test_a_break_too_near_the_end_gets_an_open_interval(rng):
    df = uniform(rng, np.where(np.arange(1000) < 970, 0, 0.9))
    found = cr.ParametricCalibration("u1 + u2 ~ step(t)", family="gaussian").fit(df).breaks_
    assert found["lower"].iloc[0] < 970 < found["upper"].iloc[0]


def test_near_a_break_an_interval_reaches_both_levels(rng):
    result = analyze("u1 + u2 ~ step(t)", uniform(rng, np.repeat([0.1, 0.45], 500)))
    _, lower, upper = result.breaks.iloc[0]
    before, near, after = result.predict({"t": [0, (lower + upper) / 2, 999]}).to_numpy()
    assert near[1] < before[0] < after[0] < near[2] and before[2] < after[1]


def test_a_third_response_changes_no_pair(rng):
    df = make_mixed(rng, 500)[["c", "d", "e", "x"]]
    options = {"family": "auto", "contrast": {"x": [0.2, 0.8]}}
    many, one = analyze("c + d + e ~ x", df, **options), analyze("c + e ~ x", df, **options)
    assert many["c", "e"].family == one.family
    assert_allclose(many["c", "e"].table["estimate"], one.table["estimate"], atol=0.01)
    assert many.conclusion.startswith("Between x = 0.2 and x = 0.8")
