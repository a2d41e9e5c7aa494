"""Long form, two-way clusters, replicate weights, and what a paper needs."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulareg as cr
from tests.simulators.layouts import make_litters, make_panel, normal_pair
from tests.support import real_data

pytestmark = pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
LIMITS = ["estimate", "lower", "upper"]


def analyze(formula, df, **options):
    return cr.analyze(formula, df, **{"family": "gaussian", "progress": False} | options)


def test_litters_give_their_tau_in_any_order(rng):
    df = make_litters(rng, 400)
    first, second = (
        analyze("weight ~ dose + pair(litter)", table, adjust="sex")
        for table in (df, df.sample(frac=1, random_state=0))
    )
    assert first.table.loc["overall", "lower"] < 0.35 < first.table.loc["overall", "upper"]
    assert_allclose(first.table[LIMITS], second.table[LIMITS], atol=1e-9)
    sizes = df.groupby("litter").size()
    assert f"all {(sizes * (sizes - 1) // 2).sum():,} pairs" in first.methods


def test_twins_in_long_form_match_an_independent_fit():
    """The Fisher z of the two correlations are from a bivariate normal model."""
    df = real_data("twin_bmi").melt(["pair", "zyg", "sex", "age"], value_name="bmi").dropna()
    result = analyze("bmi ~ zyg + pair(pair)", df, adjust="s(age) + sex", kind="correlation")
    found = result.predict({"zyg": ["DZ", "MZ"]})["estimate"]
    assert_allclose(found, np.tanh([0.2987, 0.7803]), atol=0.04)


def test_a_gap_within_pairs_is_a_covariate(rng):
    ages = rng.uniform(0, 10, (2, 1500))
    tau = 0.6 - 0.05 * np.abs(ages[0] - ages[1])
    y = np.ravel(normal_pair(rng, tau)) + ages.ravel() / 5
    df = pd.DataFrame({"y": y, "age": ages.ravel(), "family": np.tile(range(1500), 2)})
    found = analyze("y ~ gap(age) + pair(family)", df).predict({"gap(age)": [1, 6]})
    assert_allclose(found["estimate"], [0.55, 0.3], atol=0.06)


@pytest.mark.parametrize(
    ("litter", "message"),
    [(np.arange(1500), "No value of 'litter' has two"), (0, "past the limit")],
)
def test_families_that_make_no_pairs_or_too_many(rng, litter, message):
    df = pd.DataFrame({"y": rng.normal(size=1500), "litter": litter})
    df.loc[0, "litter"] = -1
    with pytest.raises(ValueError, match=message):
        analyze("y ~ pair(litter)", df)


def variance_under(design, df):
    model = cr.ParametricCalibration(f"u1 + u2 ~ 1 + {design}", family="gaussian")
    return model.fit(df).covariance(margins="known").iloc[0, 0]


def test_two_way_clusters_add_up_as_their_parts_do(rng):
    """Cameron, Gelbach and Miller: V(firm) + V(year) - V(firm and year)."""
    df = make_panel(rng)
    df = df.assign(u1=stats.norm.cdf(df["a"] - df["x"]), u2=stats.norm.cdf(df["b"]), row=df.index)
    firm, year, both = (variance_under(f"cluster({name})", df) for name in ("firm", "year", "row"))
    assert_allclose(variance_under("cluster(firm, year)", df), firm + year - both, rtol=0.1)


@pytest.fixture
def jackknifed(rng):
    df = make_panel(rng)
    df = df.assign(u1=stats.norm.cdf(df["a"] - df["x"]), u2=stats.norm.cdf(df["b"]), w=2.0)
    return df.assign(**{f"rep{k}": 2 * 40 / 39 * (df["firm"] != k) for k in range(40)})


def test_jackknife_weights_agree_with_their_clusters(jackknifed):
    replicated = variance_under("weights(w, replicates='rep', scale=39 / 40)", jackknifed)
    assert_allclose(replicated, variance_under("weights(w) + cluster(firm)", jackknifed), rtol=0.2)


@pytest.mark.parametrize(
    ("prefix", "changes", "message"),
    [
        ("wt", {}, "'wt1'"),
        ("rep", {"rep3": -1.0}, "negative"),
        ("rep", {"rep3": np.nan}, "missing"),
    ],
)
def test_bad_replicate_weights(jackknifed, prefix, changes, message):
    with pytest.raises(ValueError, match=message):
        variance_under(f"weights(w, replicates='{prefix}', scale=1)", jackknifed.assign(**changes))


def test_replicate_weights_need_not_be_on_the_scale_of_the_weights(jackknifed):
    design = "weights(w, replicates='rep', scale=39 / 40)"
    assert_allclose(*(variance_under(design, jackknifed.assign(w=w)) for w in (2.0, 50.0)))


def test_multipliers_do_not_pass_for_replicate_weights(jackknifed):
    with pytest.raises(ValueError, match="multipliers"):
        variance_under("weights(w, replicates='rep', scale=1)", jackknifed.eval("w = 1 + firm % 3"))


def test_a_two_by_two_table_gives_the_textbook_measures():
    table, (p00, p01, p10, p11) = (
        {"a": [0, 0, 1, 1], "b": [0, 1, 0, 1]},
        np.array([500, 60, 40, 50]) / 650,
    )
    result = analyze("a + b ~ 1", pd.DataFrame(table), sample_weight=[500, 60, 40, 50])
    p1, p2 = p10 + p11, p01 + p11
    expected = {"casewise": 2 * p11 / (p1 + p2), "relative_risk": p11 / (p1 * p2)}
    for kind, value in (expected | {"odds_ratio": p11 * p00 / (p10 * p01)}).items():
        assert_allclose(cr.average(result, kind=kind)["estimate"], value, rtol=0.02)
    rho = cr.average(result, kind="correlation")["estimate"].iloc[0]
    tetrachoric = stats.multivariate_normal(cov=[[1, rho], [rho, 1]]).cdf(stats.norm.ppf([p1, p2]))
    assert_allclose(tetrachoric, p11, rtol=0.02)
    both = cr.average(result, above={"a": 0, "b": 0}).iloc[0]
    assert_allclose(both[["estimate", "se"]], [p11, np.sqrt(p11 * (1 - p11) / 650)], rtol=0.05)
    assert result.pvalue < 1e-6


@pytest.fixture
def trial(rng):
    arm = rng.choice(["usual", "new", "other"], 1500)
    a, b = normal_pair(rng, pd.Series(arm).map({"usual": 0.3, "new": 0.45, "other": 0.7}))
    return pd.DataFrame({"a": a, "b": b, "arm": arm})


def test_the_planned_contrast_leads(trial):
    result = analyze("a + b ~ arm", trial, contrast={"arm": ["usual", "new"]})
    difference = cr.contrast(result, {"arm": ["usual", "new"]}).iloc[0]
    assert difference["lower"] < 0.15 < difference["upper"]
    assert "differs between arm = usual and arm = new" in result.conclusion.split(":")[0]
    assert f"a difference of {difference['estimate']:.2f}" in result.conclusion
    assert list(result.table["arm"].dropna()) == ["new", "other", "usual"]
    assert result.table.to_csv().startswith(",estimate,lower,upper,arm")
    assert len(cr.contrast(result, "arm")) == 2
    assert cr.__version__ in result.methods and "Gaussian" in result.methods
    with pytest.raises(ValueError, match="'old'"):
        analyze("a + b ~ arm", trial, contrast={"arm": ["old", "new"]})


def test_the_methods_speak_of_dates_and_of_failed_checks(rng):
    a, b = normal_pair(rng, np.full(600, 0.3))
    days = pd.date_range("2020-01-01", periods=600)
    df = pd.DataFrame({"a": a + 5 * (days > "2020-09-30"), "b": b, "day": days})
    result = analyze("a + b ~ day", df, family="clayton90")
    assert "added a step after day = 2020-09-30" in result.methods and "I(" not in result.methods
    assert "failed at the 1% level" in result.methods
    with pytest.raises(ValueError, match="pandas.to_datetime"):
        cr.contrast(result, {"day": ["2020-02-01", "2021-02-01"]})


def test_curves_by_group_do_not_pass_for_an_interaction(rng):
    df = pd.DataFrame({"x": rng.uniform(size=800), "g": rng.choice(["f", "m"], 800)})
    df["a"], df["b"] = normal_pair(rng, 0.6 * df["x"])
    separate = analyze("a + b ~ s(x, by=g)", df)
    assert separate.terms["pvalue"]["s(x):g"] < 0.001
    assert "not for a difference between the curves" in " ".join(separate.notes)
    advised = analyze(
        "a + b ~ s(x) + s(x, by=g)", df.assign(g=pd.Categorical(df["g"], ordered=True))
    )
    assert advised.terms["pvalue"]["s(x):g"] > 0.01
    assert "not for a difference" not in " ".join(advised.notes)


def test_an_ordered_factor_gets_a_test_for_trend(trial):
    def trend(*levels):
        ordered = trial.assign(arm=pd.Categorical(trial["arm"], levels, ordered=True))
        return analyze("a + b ~ arm", ordered).terms["pvalue"]["arm, trend"]

    assert trend("usual", "new", "other") < 0.001


def test_plots_stay_inside_the_users_axes(trial):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    figure, axes = pyplot.subplots(2, 3, figsize=(9, 6), layout="constrained")
    result = analyze("a + b ~ arm", trial)
    for ax in axes.flat:
        result.plot(ax=ax)
    figure.draw_without_rendering()
    assert len(figure.axes) == 6 and not figure.legends
    for ax in axes.flat:
        assert all(
            ax.bbox.contains(*corner) for corner in ax.get_legend().get_window_extent().corners()
        )
    pyplot.close(figure)


@pytest.mark.parametrize("levels", [["f", "m"], [0, 1]])
def test_setting_a_covariate_of_a_pair_sets_its_members(rng, levels):
    is_second = rng.integers(2, size=3000)
    y = np.ravel(normal_pair(rng, np.full(1500, 1 / 3))) + 2 * is_second
    df = pd.DataFrame({"y": y, "g": np.array(levels)[is_second], "family": np.tile(range(1500), 2)})
    result = analyze("y ~ g + pair(family)", df)
    law = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]])
    both = cr.average(result, above={"y": 1}, at={"g": levels[1:]})["estimate"]
    assert_allclose(both, law.cdf([1, 1]), atol=0.05)
    assert_allclose(
        cr.joint_probability(result, {"g": levels[:1]}, above={"y": 1}),
        law.cdf([-1, -1]),
        atol=0.02,
    )
    with pytest.raises(ValueError, match="missing because of their partners"):
        analyze("y ~ g + pair(family)", df, missing="keep")


def test_a_paired_jackknife_agrees_with_its_strata_whichever_halves_it_drops(rng):
    df = make_panel(rng)
    df = df.assign(u1=stats.norm.cdf(df["a"] - df["x"]), u2=stats.norm.cdf(df["b"]), w=1.0)
    df["stratum"] = df["firm"] // 2
    declared = variance_under("weights(w) + cluster(firm) + strata(stratum)", df)
    for dropped in rng.integers(2, size=(10, 20)):
        replicates = {
            f"rep{h}": np.where(df["stratum"] == h, 2 * (df["firm"] % 2 != half), 1)
            for h, half in enumerate(dropped)
        }
        found = variance_under("weights(w, replicates='rep', scale=1)", df.assign(**replicates))
        assert_allclose(found, declared, rtol=0.15)


@pytest.fixture
def siblings(rng):
    """The correlation is 0.5 at every gap, and each member's mean follows its own age."""
    ages = rng.uniform(30, 50, 2000) + rng.uniform(0, 20, (2, 2000))
    y = np.ravel(normal_pair(rng, np.full(2000, 1 / 3))) + (ages.ravel() - 50) / 10
    return pd.DataFrame({"y": y, "age": ages.ravel(), "family": np.tile(range(2000), 2)})


def test_a_gap_moves_the_members_apart_in_a_probability(siblings):
    result = analyze("y ~ gap(age) + pair(family)", siblings)
    found = cr.joint_probability(result, {"gap(age)": [0, 16], "age": 50}, above={"y": 0})
    law = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]])
    assert_allclose(np.diff(found), np.diff(law.cdf([[0, 0], [-0.8, 0.8]])), atol=0.03)
    assert "They depended on age," in result.methods


def test_a_concordance_by_gap_holds_the_pairs_mean_age(siblings):
    ill = siblings.assign(y=siblings["y"] > 0)
    result = analyze("y ~ gap(age) + pair(family)", ill, kind="casewise")
    assert "for age = 50" in result.conclusion
    law, lines = stats.multivariate_normal(cov=[[1, 0.5], [0.5, 1]]), result.table[:-1]
    shifts = np.outer(lines["gap(age)"], [-0.05, 0.05])
    assert_allclose(lines["estimate"], 2 * law.cdf(shifts), atol=0.07)


def test_the_checks_of_the_members_columns_reach_the_verdict(rng):
    df = make_litters(rng, 200)
    df["weight"] = df["weight"].mask(rng.random(len(df)) < 0.05, 999)
    result = analyze("weight ~ dose + pair(litter)", df)
    assert not result.reliable and result.cautions["kind"][0] == "missing code"


@pytest.mark.parametrize(("code", "is_reliable"), [(-9, False), ("unknown", False), (4321, True)])
def test_a_family_far_larger_than_the_rest_is_named(code, is_reliable, rng):
    df = make_litters(rng, 200).astype({"litter": type(code)})
    df["litter"] = df["litter"].mask(rng.random(len(df)) < 0.05, code)
    result = analyze("weight ~ dose + pair(litter)", df)
    assert result.reliable == is_reliable and "huge family" in set(result.cautions["kind"])


def test_copies_of_members_are_told_from_members_that_tie(siblings):
    merged = analyze("y ~ age + pair(family)", pd.concat([siblings, siblings[::10]]))
    assert not merged.reliable and merged.cautions["kind"][0] == "copied members"
    assert analyze("y ~ pair(family)", siblings.round(1), adjust="age").cautions.empty


def test_copies_show_among_rounded_values_but_a_shared_floor_makes_none(siblings):
    rounded = siblings.assign(y=np.round(7 * siblings["y"] / siblings["y"].std()))
    assert analyze("y ~ pair(family)", rounded).reliable
    assert not analyze("y ~ pair(family)", pd.concat([rounded, rounded])).reliable
    floored = siblings.assign(y=siblings["y"].clip(siblings["y"].quantile(0.1)))
    assert analyze("y ~ pair(family)", floored).reliable


def test_members_that_share_the_end_of_follow_up_are_no_copies(siblings, rng):
    end = rng.normal(size=2000)[siblings["family"]]
    df = siblings.assign(t=np.exp(np.minimum(siblings["y"], end)), e=siblings["y"] < end)
    assert analyze("Surv(t, e) ~ pair(family)", df).reliable


def test_a_treatment_of_one_member_in_every_pair_belongs_in_the_margin(siblings):
    with pytest.raises(ValueError, match="Move it to adjust="):
        analyze("y ~ treated + pair(family)", siblings.assign(treated=np.arange(4000) // 2000))


@pytest.mark.parametrize("role", ["cluster", "strata"])
def test_a_family_that_spans_the_designs_groups_is_refused(role, siblings):
    df = siblings.assign(family=siblings["family"] % 50, site=siblings["family"] // 50)
    with pytest.raises(ValueError, match="give every family an id of its own"):
        analyze(f"y ~ pair(family) + {role}(site)", df)


@pytest.mark.parametrize(("column", "is_warned"), [("age", True), ("family", False)])
def test_weights_that_differ_within_a_family_get_a_caution(column, is_warned, siblings):
    result = analyze("y ~ pair(family) + weights(w)", siblings.assign(w=siblings[column] + 1))
    assert ("members' weights" in set(result.cautions["kind"])) == is_warned


def test_a_planned_contrast_that_the_formula_rules_out_is_refused(rng):
    with pytest.raises(ValueError, match="the same dependence"):
        analyze("a + b ~ I(x > 0.5)", make_panel(rng), contrast={"x": [0.1, 0.2]})
