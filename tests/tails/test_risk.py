"""Probabilities and quantiles at the edge of the data, and the quantities of risk work."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulareg as cr
from copulareg._margins.solvers.pareto import fit_pareto, shape_of
from copulareg.families import BB1, Gaussian
from tests.simulators import tails
from tests.support import parametric, real_data, with_margins

pytestmark = pytest.mark.filterwarnings("ignore:The response '.*' is (heavily skewed|far from)")
AT, ANYTHING = {"x": [0.5]}, {"b": pd.Interval(-np.inf, np.inf)}
each_method = pytest.mark.parametrize("method", ["empirical", "transformation"])


def fitted(rng, values, method, n=4000, right="x"):
    x = rng.random((n, 1))
    df = tails.frame(values(tails.pairs(rng, "gaussian", n), x), x=x[:, 0])
    return with_margins(parametric("1", family="gaussian"), f"a + b ~ {right}", method=method).fit(
        df
    ), df


def test_the_law_agrees_with_scipy_where_the_prior_is_idle(rng):
    excesses = stats.genpareto.rvs(0.3, scale=2, size=20_000, random_state=rng)
    shape, _, scale = stats.genpareto.fit(excesses, floc=0)
    found = fit_pareto(excesses, np.ones(len(excesses)))
    assert_allclose([np.exp(found[0]), shape_of(found)], [scale, shape], rtol=2e-3)


@each_method
@pytest.mark.parametrize("name", tails.LAWS)
def test_far_quantiles_and_their_chances(rng, method, name):
    law = tails.LAWS[name]
    model, df = fitted(rng, lambda u, x: law.ppf(u) * np.exp(x), method)
    q = [0.99, 0.999, 0.9999]
    found = cr.conditional_quantile(model, AT, q, given=ANYTHING, level=0.999)
    truth = law.ppf(q) * np.exp(0.5)
    assert found.index.tolist() == q and ((found["lower"] < truth) & (truth < found["upper"])).all()
    chances = cr.joint_probability(
        model, {"x": [0.5] * 3}, above={"a": found["estimate"].to_numpy()}
    )
    assert_allclose(chances, 1 - np.array(q), rtol=1e-4)


@each_method
def test_a_record_can_be_broken(rng, method):
    model, df = fitted(rng, lambda u, x: stats.t.ppf(u, 4), method, right="1")
    for side, limit in (("above", df["a"].max()), ("below", 1.1 * df["a"].min())):
        found = cr.joint_probability(model, AT, **{side: {"a": limit}}, level=0.999).iloc[0]
        assert 0 < found["lower"] < stats.t.sf(abs(limit), 4) < found["upper"] < 0.02
    step, u = model[0], model[0].transform(df)
    assert_allclose(step.inverse_transform(u)["a"], df["a"])
    assert step.inverse_transform({"u1": [1 - 1e-6], "u2": [0.5]})["a"][0] > df["a"].max()


@pytest.mark.parametrize(
    ("values", "holds"),
    [
        (
            lambda u, x: stats.expon.ppf(u),
            lambda y, seen: 0 < y.min() < seen.min() < seen.max() < y.max(),
        ),
        (lambda u, x: stats.beta.ppf(u, 2, 1), lambda y, seen: y.max() < 1),
        (lambda u, x: stats.norm.ppf(u).clip(-1, 2), lambda y, seen: (y.min(), y.max()) == (-1, 2)),
        (
            lambda u, x: stats.nbinom.ppf(u, 1, 0.05),
            lambda y, seen: (y % 1 == 0).all() and y.min() == 0 and y.max() > seen.max(),
        ),
    ],
    ids=["positive", "a share", "atoms at both ends", "counts"],
)
def test_draws_respect_bounds_and_atoms(rng, values, holds):
    model, df = fitted(rng, values, "transformation", 1000, "1")
    assert holds(cr.simulate(model, AT, n_draws=200_000, random_state=0)["a"], df["a"])


def test_a_given_range_is_a_ratio_of_joint_chances(rng):
    model, _ = fitted(rng, lambda u, x: stats.poisson.ppf(u, 3 + x), "transformation")
    for closed, low, high in (("right", 2, 5), ("left", 1, 4), ("both", 1, 5), ("neither", 2, 4)):
        found = cr.conditional_probability(
            model, AT, above={"a": 4}, given={"b": pd.Interval(2, 5, closed)}
        )
        both = cr.joint_probability(model, AT, above={"a": 4, "b": low}, below={"b": high})
        assert_allclose(
            found, both / cr.joint_probability(model, AT, above={"b": low}, below={"b": high})
        )
    with pytest.raises(ValueError, match="has no chance"):
        cr.conditional_probability(model, AT, above={"a": 4}, given={"b": pd.Interval(2.2, 2.7)})


def test_covar_against_the_bivariate_normal(rng):
    model, _ = fitted(rng, lambda u, x: stats.norm.ppf(u) + x, "empirical")
    crash = pd.IntervalIndex.from_arrays([-np.inf] * 2, stats.norm.ppf(0.05) + np.array([0.2, 0.8]))
    found = cr.conditional_quantile(model, {"x": [0.2, 0.8]}, 0.05, given={"b": crash}, level=0.999)
    for end, is_below in (("lower", True), ("upper", False)):
        joint = Gaussian().cdf(np.c_[stats.norm.cdf(found[end] - [0.2, 0.8]), [0.05] * 2], 0.6)
        assert ((joint < 0.05**2) == is_below).all()


def test_any_is_the_complement_of_none(df):
    df["u3"] = stats.rankdata(df["u1"] + df["z"] / 3) / 301
    pair, vine = (
        parametric().fit(df),
        cr.ConditionalVine("u1 + u2 + u3 ~ x", family="frank").fit(df),
    )
    for model, limits in ((pair, {"u1": 0.9, "u2": 0.8}), (vine, {"u1": 0.9, "u3": 0.8})):
        found = cr.joint_probability(model, {"x": [3]}, above=limits, how="any", level=0.95)
        none = cr.joint_probability(model, {"x": [3]}, below=limits, level=0.95)
        assert_allclose(found[["estimate", "lower"]], 1 - none[["estimate", "upper"]], rtol=0.01)
    assert_allclose(cr.joint_probability(pair, {"x": [3]}, above={"u1": 0.9}, how="any"), 0.1)


@pytest.mark.slow
def test_the_quantile_of_a_sum_has_an_interval(rng):
    model, _ = fitted(rng, lambda u, x: stats.norm.ppf(u), "empirical", 1000)

    def value_at_risk(m):
        return cr.simulate(m, AT, n_draws=5000, random_state=0).sum(axis=1).quantile(0.99)

    found = cr.estimate(model, value_at_risk, n_draws=400, level=0.99).iloc[0]
    assert (
        found["lower"]
        < stats.norm.ppf(0.99, scale=np.sqrt(3.2))
        < found["upper"]
        < found["lower"] + 1.5
    )


def test_draws_keep_their_rows_index(raw):
    model = with_margins(parametric(missing="drop"), missing="drop").fit(raw)
    draws = cr.simulate(model, pd.DataFrame({"x": [2, np.nan, 5]}, ["p", "q", "r"]), n_draws=2)
    assert draws.index.tolist() == [*"ppqqrr"] and draws["y1"].isna().tolist() == [0, 0, 1, 1, 0, 0]


@pytest.mark.slow
def test_a_season_that_changes_over_the_years(rng):
    day, year = rng.uniform(0, 365.25, 4000), rng.uniform(0, 1, 4000)
    tau = 0.3 + 0.3 * year * np.cos(2 * np.pi * day / 365.25)
    u = Gaussian().sample(np.sin(np.pi / 2 * tau), rng)
    df = tails.frame(stats.norm.ppf(u), day=day, year=year)
    result = cr.analyze("a + b ~ te(day, year, period=(365.25, None))", df, family="gaussian")
    assert np.sqrt(np.mean((result.predict(df)["estimate"] - tau) ** 2)) < 0.05
    assert_allclose(
        result.predict(df[:9].assign(day=day[:9] + 365.25)), result.predict(df[:9]), atol=1e-9
    )
    exec(result.code, scope := {"data": df})
    assert scope["test"].pvalue == result.pvalue < 0.001


def test_terms_that_span_each_other_do_not_inflate_a_margins_error(rng):
    models = [
        fitted(np.random.default_rng(0), lambda u, x: stats.norm.ppf(u), "empirical", 500, right)[0]
        for right in ("s(x)", "x + s(x)")
    ]
    assert_allclose(
        *(cr.joint_probability(m, AT, above={"a": 1}, level=0.95) for m in models), rtol=0.1
    )


@pytest.mark.slow
def test_the_odds_ratios_of_twins_who_stutter():
    """The published figures are those of the R package mets."""
    df = real_data("twin_stutter")
    formulas = [f"stutter{k} ~ sex{k} + age" for k in (1, 2)]
    model = with_margins(
        parametric("0 + zyg", family="plackett", missing="drop"),
        formulas,
        method="transformation",
        shared=True,
        missing="drop",
    ).fit(df)
    found = model.predict(pd.DataFrame({"zyg": ["mz", "dz", "os"]}), kind="eta")
    assert_allclose(found, [3.485, 0.528, 0.780], atol=0.1)


@pytest.mark.slow
def test_an_estimated_shape_widens_the_intervals_of_tails(rng):
    family, covered = BB1(0.2), []
    truths = family.tail_dependence(1 / 0.6)[1], family.cdf([[0.99, 0.99]], 1 / 0.6)[0] - 0.98
    for _ in range(30):
        df = pd.DataFrame(family.sample(1 / 0.6, rng, size=400), columns=["u1", "u2"])
        model = parametric("1", family="bb1").fit(df)
        tables = (
            model.predict_interval(df[:1], kind="upper_tail"),
            cr.joint_probability(model, df[:1], above={"u1": 0.99, "u2": 0.99}, level=0.95),
        )
        covered.append(
            [t["lower"][0] < true < t["upper"][0] for t, true in zip(tables, truths, strict=True)]
        )
    assert np.mean(covered, axis=0).min() >= 0.8
    drawn = cr.estimate(model, lambda m: m.predict(df[:1], kind="upper_tail"), n_draws=400)
    for other in (drawn, cr.average(model, kind="upper_tail")):
        assert other["upper"].iloc[0] == pytest.approx(tables[0]["upper"][0], abs=0.04)


def test_copies_in_a_cluster_tell_no_more_of_a_tail(rng):
    df = tails.frame(stats.norm.ppf(tails.pairs(rng, "gaussian", 300)), id=range(300))
    found = [
        cr.conditional_quantile(
            with_margins(parametric("1 + cluster(id)"), "a + b ~ 1 + cluster(id)").fit(rows),
            df[:1],
            0.999,
            given=ANYTHING,
            level=0.95,
        )
        for rows in (df, df.loc[df.index.repeat(10)])
    ]
    assert_allclose(*found, rtol=0.25)


def test_a_trend_that_carries_ranks_past_the_record_is_named(rng):
    model, _ = fitted(rng, lambda u, x: 10 * x + stats.norm.ppf(u), "transformation", 1500)
    with pytest.warns(cr.CopulaWarning, match="past the most extreme"):
        found = cr.conditional_quantile(model, {"x": [1.3]}, 0.9, given=ANYTHING, level=0.95)
    assert found["upper"][0] == np.inf


def test_a_range_may_start_at_zero_under_a_logarithm(raw):
    model = with_margins(parametric(), "log(y1) + y2 ~ x").fit(raw)
    ranges = pd.Interval(0, 130), pd.Interval(-np.inf, 130), pd.cut([1.0] * 300, [0, 130])
    found = [
        cr.conditional_probability(model, raw, above={"y2": 40}, given={"y1": r}) for r in ranges
    ]
    assert_allclose(found[1:], [found[0]] * 2)


def test_a_cycle_that_has_shrunk_away_is_as_uncertain_as_one_wave(rng):
    df = pd.DataFrame(Gaussian().sample(0.5, rng, size=1000), columns=["u1", "u2"]).assign(
        x=rng.random(1000)
    )
    wave = parametric("sin(6.2832 * x) + cos(6.2832 * x)", family="gaussian")
    cycle = cr.AdditiveCopulaRegressor("u1 + u2 ~ s(x, period=1)", family="gaussian")
    least, found = (
        cr.contrast(model.fit(df), {"x": [0.25, 0.75]})["se"].iloc[0] for model in (wave, cycle)
    )
    assert 0.9 * least < found < 2 * least
