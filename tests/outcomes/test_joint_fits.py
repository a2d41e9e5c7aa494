"""Margins and a copula fitted together, and margins with other links."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.pipeline import make_pipeline
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.miscmodels.ordinal_model import OrderedModel

import copulareg as cr
from copulareg import plotting
from tests.simulators.incomplete import FORMULAS, make_incomplete
from tests.support import local, parametric, real_data

COUPLES = "Surv(entry_m, exit_m, dead_m) + Surv(entry_f, exit_f, dead_f) ~ 1"


def joint(left, right="1", family="clayton180", method="auto", link="transformation", design=""):
    margins = cr.ConditionalMargins(f"{left} ~ arm + x{design}", method=link, missing="keep")
    copula = cr.AdditiveCopulaRegressor(f"~ {right}{design}", family=family, kind="tau")
    return cr.JointRegressor(margins, copula, method=method)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMULAS)
def test_a_joint_fit_recovers_tau_where_two_stages_miss_it(kind, rng):
    df = make_incomplete(kind, rng, 4000)
    model = joint(FORMULAS[kind]).fit(df)
    found = cr.average(model).iloc[0]
    assert model.method_ == "likelihood" and abs(found["estimate"] - 0.4) < 4 * found["se"] < 0.06
    with pytest.warns(cr.CopulaWarning) as caught:
        apart = joint(FORMULAS[kind], method="two-stage").fit(df)
    assert any("JointRegressor" in str(warning.message) for warning in caught)
    assert abs(apart.predict(df[:1])[0] - found["estimate"]) > 0.015
    assert model.score(df) > apart.score(df)


@pytest.mark.parametrize("coarsen", [lambda y: y, np.round, lambda y: y > 0])
def test_where_two_stages_are_valid_the_two_agree(coarsen, rng):
    df = make_incomplete("missing", rng, 1500, family="gaussian").assign(
        arm=rng.integers(2, size=1500)
    )
    df["a"], df["b"] = map(
        coarsen, stats.multivariate_normal(cov=[[1, 0.6], [0.6, 1]]).rvs(1500, rng).T
    )
    apart, together = (
        cr.average(joint("a + b", "arm", "gaussian", method).fit(df), by="arm")
        for method in ("auto", "likelihood")
    )
    assert_allclose(together["estimate"], apart["estimate"], atol=0.004)
    assert_allclose(together["se"], apart["se"], rtol=0.1)


def test_normal_pairs_with_dropout_have_andersons_estimate(rng):
    df = make_incomplete("missing", rng, 3000, family="gaussian").query("arm == 1")
    df = df.assign(a=df["a"] - df["x"], b=np.log(df["b"]))
    both = df.dropna()
    slope = both["a"].cov(both["b"]) / both["a"].var()
    explained = slope**2 * df["a"].var()
    rho = np.sqrt(explained / (explained + (both["b"] - slope * both["a"]).var()))
    margins = cr.ConditionalMargins("a + b ~ 1", missing="keep")
    model = cr.JointRegressor(margins, parametric("1", family="gaussian")).fit(df)
    assert model.predict(df[:1])[0] == pytest.approx(rho, abs=0.02)


def test_dropping_rows_that_are_missing_by_the_other_response_is_disowned(rng):
    df = make_incomplete("missing", rng, 4000, tau=0.5, family="gaussian")
    with pytest.warns(cr.CopulaWarning, match="missing='keep'"):
        result = cr.analyze("a + b ~ arm", df, adjust="x", missing="drop", family="gaussian")
    assert not result.reliable and result.cautions["shift"][0] < 0


@pytest.mark.parametrize("kind", ["semi-competing", "delayed entry"])
def test_hazard_ratios_agree_with_coxs_model_on_independent_pairs(kind, rng):
    df = make_incomplete(kind, rng, 1500, tau=1e-4, family="frank")
    model = joint(FORMULAS[kind], family="frank", link="proportional_hazards").fit(df)
    cox = PHReg(df["t2"], df[["arm", "x"]], df["e2"], entry=df.get("start2")).fit()
    table = model.summary().tables["Hazard ratios of t2"]
    assert_allclose(np.log(table["Hazard ratio"]), cox.params, atol=0.01)
    assert_allclose(np.log(table[["2.5%", "97.5%"]]), cox.conf_int(), atol=0.02)


def test_odds_ratios_agree_with_an_ordered_logit(raw):
    df = raw.assign(grade=pd.qcut(raw["y1"] - 8 * raw["x"], 4, labels=False))
    margins = cr.ConditionalMargins("grade + y2 ~ x + z", method="proportional_odds").fit(df)
    logit = OrderedModel(df["grade"], df[["x", "z"]], distr="logit").fit(
        method="newton", disp=False
    )
    found = margins.summary().tables["Odds ratios of grade"]["Odds ratio"]
    assert_allclose(np.log(found), logit.params[:2], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("kind", FORMULAS)
def test_everything_works_on_a_joint_analysis(kind, rng):
    df = make_incomplete(kind, rng, 500, change=0.4)
    result = cr.analyze(f"{FORMULAS[kind]} ~ arm + s(x)", df, missing="keep", family="clayton180")
    assert result.reliable and result.terms["pvalue"]["arm"] < 0.01 and "jointly" in str(result)
    exec(result.code, scope := {"data": df})
    assert scope["test"].pvalue == pytest.approx(result.pvalue, abs=0.005)
    stored, X, name = pickle.loads(pickle.dumps(result)), df[:2], "b" if kind == "missing" else "t1"
    assert_allclose(stored.predict(X), result.predict(X))
    assert cr.glrt_test(stored.null_model, stored).pvalue < 0.01
    chances = cr.joint_probability(stored, X, above={name: 0.8}, level=0.95)
    drawn = cr.estimate(
        result, lambda m: cr.joint_probability(m, X, above={name: 0.8}), n_draws=100
    )
    assert_allclose(drawn["se"], chances["se"], rtol=0.3)
    assert "fitted with the copula" in str(stored.model[0].summary())
    assert cr.select_family(result, df, families=["frank", "joe"]).table["family"][0] == "joe"
    for plot in (plotting.plot_calibration, plotting.plot_margins, plotting.plot_diagnostics):
        plot(result)
    plt.close("all")


@pytest.mark.slow
def test_a_probabilitys_interval_covers_under_dependent_censoring():
    # In arm 0, at x = 0, relapse is a standard exponential.
    options = {"above": {"t1": 1.0}, "level": 0.9}
    fits = (
        joint(FORMULAS["semi-competing"], link="proportional_hazards").fit(
            make_incomplete("semi-competing", np.random.default_rng(seed), 400)
        )
        for seed in range(60)
    )
    table = pd.concat(cr.joint_probability(fit, {"arm": [0], "x": [0]}, **options) for fit in fits)
    assert table["estimate"].mean() == pytest.approx(np.exp(-1), abs=0.015)
    assert table["se"].mean() == pytest.approx(table["estimate"].std(), rel=0.25)


@pytest.mark.parametrize("design", [" + cluster(id)", " + serial(t)", " + weights(w)"])
def test_a_design_of_independent_rows_changes_little(design, rng):
    df = make_incomplete("semi-competing", rng).assign(t=range(800), id=np.arange(800) // 4, w=2.5)
    plain, declared = (
        cr.contrast(joint(FORMULAS["semi-competing"], "arm", design=terms).fit(df), {"arm": [0, 1]})
        for terms in ("", design)
    )
    assert_allclose(declared[["estimate", "se"]], plain[["estimate", "se"]], rtol=0.15)


def test_counts_are_repeated_rows(rng):
    df, counts = make_incomplete("semi-competing", rng, 300), np.arange(300) % 3
    model = joint(FORMULAS["semi-competing"], "arm")
    weighted = cr.average(model.fit(df, sample_weight=counts))
    assert_allclose(weighted, cr.average(model.fit(df.loc[df.index.repeat(counts)])), atol=1e-3)


def test_refusals(rng):
    df, left = make_incomplete("delayed entry", rng, 200), FORMULAS["delayed entry"]
    with pytest.raises(
        ValueError, match="'t1' comes before 'start1' in 2 rows, at the positions 3, 7"
    ):
        joint(left).fit(df.assign(t1=df["t1"].mask(df.index.isin([3, 7]), -1)))
    with pytest.raises(ValueError, match="AdditiveCopulaRegressor"):
        joint(left).set_params(copula=local()).fit(df)
    with pytest.raises(ValueError, match="no shared"):
        joint(left).set_params(margins__shared=True).fit(df)
    with pytest.raises(ValueError, match="fitted with the copula"):
        cr.glrt_test(*(joint(left, right).fit(df) for right in ("1", "x")), method="bootstrap")
    with pytest.raises(ValueError, match="JointRegressor"):
        parametric(missing="keep").fit(df.assign(u1=0.5, u2=0.5))
    with pytest.warns(cr.CopulaWarning) as caught:
        make_pipeline(joint(left).margins, parametric("1")).fit(df)
    assert "outlive their entry" in str(caught[0].message)


def test_the_ovarian_trials():
    formula = "Surv(prog_time, prog) + Surv(death_time, death) ~ treat"
    with pytest.warns(cr.CopulaWarning, match="goes on after.*in 1 row"):
        result = cr.analyze(formula, real_data("ovarian"), family="gaussian")
    assert result.reliable
    assert_allclose(result.table["estimate"][:2], [0.7212, 0.7879], atol=0.02)


@pytest.mark.slow
@pytest.mark.parametrize(("age", "tau"), [(0, 0.339), (60, 0.319)])
def test_the_canadian_couples(age, tau):
    df = real_data("canadian_couples").query("entry_m >= @age and entry_f >= @age")
    model = cr.JointRegressor(cr.ConditionalMargins(COUPLES, method="auto"), parametric("1")).fit(
        df
    )
    assert model.predict(df[:1], kind="tau")[0] == pytest.approx(tau, abs=0.02)


@pytest.mark.parametrize("period", [0.5, 1.0])
def test_relapse_and_death_that_are_rounded_to_one_period_keep_their_tau(period, rng):
    df = make_incomplete("semi-competing", rng, 4000)
    df[["t1", "t2"]] = np.ceil(df[["t1", "t2"]] / period)
    model = joint(FORMULAS["semi-competing"]).fit(df)
    found = cr.average(model).iloc[0]
    assert abs(found["estimate"] - 0.4) < 3 * found["se"] < 0.07
    assert_allclose(cr.average(pickle.loads(pickle.dumps(model))).iloc[0], found)


@pytest.mark.parametrize(
    "recode",
    [
        lambda d: d.assign(t1=np.round(d["t1"])),
        lambda d: d.assign(t1=np.ceil(6 * d["t1"]), t2=np.ceil(365 * d["t2"])),
        lambda d: d.assign(t2=np.floor(d["t2"])),
        lambda d: d.assign(t1=d["t1"].where(d["e1"], np.floor(2 * d["t1"]) / 2)),
    ],
    ids=["relapse in years", "rounded up", "death in years", "censored at the last visit"],
)
def test_times_that_are_rounded_differently_keep_their_tau(recode, rng):
    df = recode(make_incomplete("semi-competing", rng, 4000))
    found = cr.average(joint(FORMULAS["semi-competing"]).fit(df)).iloc[0]
    assert abs(found["estimate"] - 0.4) < 3 * found["se"] < 0.08


def short_lives(rng, n):
    """Tau is 0.75, by Clayton's frailty model, and half of the deaths come in the first year."""
    survival = (1 + rng.exponential(size=(2, n)) / rng.gamma(1 / 6, size=n)) ** (-1 / 6)
    relapse, death = -np.log(survival) * [[1.1], [1.4]]
    last = np.minimum(death, rng.integers(2, 9, n) - 1e-6)
    df = pd.DataFrame({"t1": np.minimum(relapse, last), "e1": relapse < last, "t2": last})
    return df.assign(e2=death == last, arm=rng.integers(2, size=n), x=rng.random(n))


@pytest.mark.parametrize(
    ("relapse", "death"),
    [
        (np.floor, lambda t: np.ceil(365 * t)),
        (lambda t: np.ceil(365 * t), np.floor),
        (np.floor, np.floor),
        (np.round, np.floor),
    ],
    ids=["years and days", "days and years", "years", "rounded and completed years"],
)
def test_a_strong_dependence_survives_rounding_to_a_few_periods(relapse, death, rng):
    df = short_lives(rng, 3000)
    df = df.assign(t1=relapse(df["t1"]), t2=death(df["t2"]))
    found = cr.average(joint(FORMULAS["semi-competing"]).fit(df)).iloc[0]
    assert abs(found["estimate"] - 0.75) < 3 * found["se"] < 0.15


def test_a_few_censored_times_that_happen_to_rise_with_the_other_do_not_end_with_it(rng):
    df = short_lives(rng, 300)
    df = df[df["e1"] & df["e2"]].sort_values("t2", ignore_index=True)
    few = np.linspace(10, len(df) - 10, 5).astype(int)
    df.loc[few, "e1"], df.loc[few, "t1"] = False, np.sort(df.loc[few, "t1"])
    df["t1"] *= 12
    assert joint(FORMULAS["semi-competing"]).fit(df).method_ == "two-stage"


def test_a_rare_relapse_is_no_competing_risk(rng):
    df = make_incomplete("semi-competing", rng, 6000)
    df = pd.concat([df[~df["e1"]], df[df["e1"]][:100]])
    assert (
        df["e1"].mean() < 0.1 and joint(FORMULAS["semi-competing"]).fit(df).method_ == "likelihood"
    )


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
@pytest.mark.parametrize(("time", "kind"), [(0, "placeholder times"), (6, "past the last event")])
def test_a_time_that_stands_in_for_no_event_is_disowned(time, kind, rng):
    df = make_incomplete("semi-competing", rng)
    df["t1"] = df["t1"].where(df["e1"], time)
    result = cr.analyze(f"{FORMULAS['semi-competing']} ~ arm", df, family="frank")
    assert not result.reliable and kind in set(result.cautions["kind"])


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
def test_a_joint_pair_loses_the_rows_that_lack_a_third_response(rng):
    df = make_incomplete("semi-competing", rng, 400).assign(y=rng.normal(size=400))
    df.loc[::10, "y"], formula = np.nan, f"{FORMULAS['semi-competing']} + y ~ arm"
    dropped, complete = (
        cr.analyze(formula, table, missing="drop", family="frank").pairs["tau"]
        for table in (df, df.dropna())
    )
    assert_allclose(dropped, complete, atol=1e-9)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
def test_times_too_coarse_to_show_the_family_get_an_interval_for_them_all(rng):
    df = make_incomplete("semi-competing", rng, 4000, tau=0.5)
    df[["t1", "t2"]] = np.ceil(df[["t1", "t2"]] / 1.5)
    table = cr.analyze(f"{FORMULAS['semi-competing']} ~ arm", df, adjust="x").table
    assert table.loc["overall", "lower"] < 0.5 < table.loc["overall", "upper"]


@pytest.mark.parametrize("rescale", [np.log, lambda t: t + 12])
def test_semi_competing_risks_are_seen_on_any_scale_of_one_time(rescale, rng):
    df = make_incomplete("semi-competing", rng)
    plain, other = (
        joint(FORMULAS["semi-competing"]).fit(table)
        for table in (df, df.assign(t1=rescale(df["t1"])))
    )
    assert other.method_ == "likelihood"
    assert_allclose(other.predict(df[:1]), plain.predict(df[:1]), atol=1e-6)


@pytest.mark.parametrize("missing", ["drop", "keep"])
def test_times_that_are_blank_where_there_was_no_event_are_disowned(missing, rng):
    df = make_incomplete("semi-competing", rng)
    df["t2"] = df["t2"].where(df["e2"])
    with pytest.warns(cr.CopulaWarning) as caught:
        result = cr.analyze(
            f"{FORMULAS['semi-competing']} ~ arm", df, missing=missing, family="frank"
        )
    assert any("give the end of follow-up" in str(warning.message) for warning in caught)
    assert "whether t2 is missing depends on e2" in result.conclusion and not result.reliable


def test_times_that_are_blank_at_random_are_not(rng):
    df = make_incomplete("semi-competing", rng)
    df["t2"] = df["t2"].mask(rng.random(len(df)) < 0.2)
    formula = f"{FORMULAS['semi-competing']} ~ arm"
    assert cr.analyze(formula, df, adjust="x", missing="drop", family="clayton180").reliable


@pytest.mark.parametrize(
    ("kind", "doubted"),
    [("semi-competing", {("t1", "y")}), ("delayed entry", {("t1", "y"), ("t2", "y")})],
)
def test_a_pair_that_a_third_response_censors_or_selects_is_disowned(kind, doubted, rng):
    df = make_incomplete(kind, rng, 400).assign(y=rng.normal(size=400))
    with pytest.warns(cr.CopulaWarning) as caught:
        result = cr.analyze(f"{FORMULAS[kind]} + y ~ arm", df, adjust="x", family="frank")
    assert any("third response" in str(warning.message) for warning in caught)
    pairs = [("t1", "t2"), ("t1", "y"), ("t2", "y")]
    assert {pair for pair in pairs if not result[pair].reliable} == doubted


@pytest.mark.parametrize("n_censored", [0, 1])
def test_an_odds_ratio_for_a_time_is_that_of_the_event_even_if_all_have_it(n_censored, rng):
    df = pd.DataFrame({"arm": rng.integers(2, size=2000), "y": rng.normal(size=2000)})
    df["t"] = np.exp(rng.logistic(size=2000) - df["arm"])
    df["e"] = df["t"].rank(ascending=False) > n_censored
    margins = cr.ConditionalMargins("Surv(t, e) + y ~ arm", method="proportional_odds").fit(df)
    ratio = margins.summary().tables["Odds ratios of t"].loc["arm", "Odds ratio"]
    assert np.log(ratio) == pytest.approx(1, abs=0.25)
