"""Thin data and wrong families, each with a known and constant tau."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulareg as cr
from copulareg._estimators.wrappers import fit_of
from copulareg._fits.rivals import rough_likelihood
from copulareg._inference.concordance import concordance_pseudo_values
from copulareg.families import Clayton
from tests.simulators import hazards
from tests.support import parametric

quiet = pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")


@quiet
@pytest.mark.slow
@pytest.mark.parametrize(
    "generate",
    [
        hazards.rare_event,
        hazards.small_level,
        hazards.dominant_weight,
        hazards.heavy_censoring,
        hazards.two_clusters,
    ],
    ids=lambda generate: generate.__name__,
)
def test_thin_data_does_not_pass_for_a_change(generate, rng):
    # At a level of 5%, more than 4 of 20 are rejected once in 400 runs.
    results = [cr.analyze(*generate(rng), family="gaussian", progress=False) for _ in range(20)]
    assert sum(result.pvalue <= 0.05 for result in results) <= 4


def test_a_dominant_weight_is_trimmed_with_a_warning(rng):
    df = cr.datasets.make_acar_craiu_yao("M0", 381, random_state=rng)
    with pytest.warns(cr.CopulaWarning, match="One row has 50% of the total.*trimmed to 20,"):
        trimmed = parametric("x + weights(w)").fit(df.assign(w=np.r_[380, np.ones(380)]))
    # A weight of 20 is a twentieth of 20 + 380.
    by_hand = parametric("x + weights(w)").fit(df.assign(w=np.r_[19.99999, np.ones(380)]))
    assert_allclose(trimmed.predict(df), by_hand.predict(df), rtol=1e-5)


def test_an_empty_cell_that_chance_explains_gets_a_wide_interval():
    table = pd.DataFrame({"a": [0, 0, 1] * 2, "b": [0, 1, 0] * 2, "g": [*"FFFMMM"]})
    counts = [280, 10, 10] * 2
    assert stats.fisher_exact([[280, 10], [10, 0]]).pvalue == pytest.approx(1)
    with pytest.warns(cr.CopulaWarning, match="empty cell"):
        result = cr.analyze("a + b ~ g", table, sample_weight=counts)
    limits = result.predict({"g": ["F", "M"]})
    assert (limits["lower"] < -0.2).all() and (limits["upper"] > 0).all()


@quiet
def test_a_level_of_three_rows_gets_a_wide_interval(rng):
    result = cr.analyze(*hazards.small_level(rng), family="gaussian")
    _, lower, upper = result.predict({"g": ["rare"]}).iloc[0]
    assert lower < hazards.TAU < upper and upper - lower > 0.6


def test_the_pseudo_values_average_to_kendalls_tau(rng):
    u = stats.norm.cdf(hazards.pairs(rng, 300)[["y1", "y2"]].to_numpy())
    values = concordance_pseudo_values(u, np.zeros(300), np.ones(300), np.arange(300), 300)
    assert values.mean() == pytest.approx(stats.kendalltau(*u.T).statistic)


@pytest.mark.parametrize("right", ["s(x)", "x", "x + g", "s(x) + g"])
def test_tau_is_true_under_a_wrong_family(right, rng):
    df, at = hazards.mixture(rng, 6000)[1], {"x": [0.5], "g": ["a"]}
    result, truth = cr.analyze(f"y1 + y2 ~ {right}", df, family="gaussian"), df["tau"][0]
    estimate, lower, upper = result.predict(at).iloc[0]
    assert result.model[-1].predict(at, kind="tau")[0] < truth - 0.04
    assert abs(estimate - truth) < 0.025 and lower < truth < upper


@quiet
def test_a_named_family_is_taken_as_given_and_the_report_says_what_rests_on_it(rng):
    formula, df = hazards.moving_cuts(rng, 4000)
    named = cr.analyze(formula, df, family="gumbel", progress=False)
    assert named.pvalue < 0.01 < cr.analyze(formula, df, progress=False).pvalue
    assert "rests on the family, and so does any change" in " ".join(named.notes)


def lightly_censored(rng, n, rate):
    df = hazards.pairs(rng, n, 0.6)
    times, ends = -np.log(stats.norm.sf(df[["y1", "y2"]])), rng.exponential(1 / rate, (n, 2))
    df[["t1", "t2"]], df[["e1", "e2"]] = np.minimum(times, ends), times <= ends
    return df


@quiet
@pytest.mark.parametrize("family", ["gaussian", "frank"])
def test_light_censoring_leaves_the_tau_of_the_uncensored_pairs(family, rng):
    df = lightly_censored(rng, 5000, 0.085)
    result = cr.analyze("Surv(t1, e1) + Surv(t2, e2) ~ g", df, family=family)
    expected = stats.kendalltau(df["y1"], df["y2"]).statistic
    assert result.table.loc["overall", "estimate"] == pytest.approx(expected, abs=0.008)


@quiet
def test_a_row_that_tells_nothing_changes_next_to_nothing(rng):
    df, formula = lightly_censored(rng, 500, 1e-9), "Surv(t1, e1) + Surv(t2, e2) ~ s(x)"
    before = cr.analyze(formula, df).table
    df.loc[0, ["t1", "e1"]] = 0.0, False
    assert_allclose(cr.analyze(formula, df).table, before, atol=0.02)


@quiet
def test_ties_in_a_few_dozen_values_do_not_raise_tau(rng):
    df = hazards.pairs(rng, 8000, 0.6)
    coarse = df.assign(**{y: pd.qcut(df[y], 24, labels=False) for y in ("y1", "y2")})
    overall = cr.analyze("y1 + y2 ~ g", coarse, family="gaussian").table.loc["overall", "estimate"]
    assert overall == pytest.approx(stats.kendalltau(df["y1"], df["y2"]).statistic, abs=0.008)


@quiet
def test_the_correction_of_tau_is_shared_among_correlated_covariates(rng):
    def mixture(x):
        rho = np.where(rng.random(len(x)) < 0.05 + 0.85 * x, 0.97, 0.0)
        a, noise = rng.normal(size=(2, len(x)))
        return a, rho * a + np.sqrt(1 - rho**2) * noise

    df = pd.DataFrame({"x": rng.random(15_000)})
    df["a"], df["b"] = mixture(df["x"].to_numpy())
    df = df.assign(z=df["x"] + rng.normal(0, 0.1, len(df)), v=df["x"] + rng.normal(0, 0.1, len(df)))
    result = cr.analyze("a + b ~ x + z + v", df, family="gaussian")
    found = result.predict(dict.fromkeys("xzv", [0.8]))["estimate"].item()
    assert found == pytest.approx(
        stats.kendalltau(*mixture(np.full(200_000, 0.8))).statistic, abs=0.04
    )


@quiet
def test_a_very_skewed_covariate_gets_the_curve_of_its_logarithm(rng):
    x = rng.lognormal(0, 2.5, 1500)
    tau = 0.35 + 0.25 * np.sin(2 * np.pi * stats.rankdata(x) / len(x))
    df = hazards.with_mean(hazards.pairs(rng, len(x), tau).assign(x=x), np.log(x) / 2)
    at = df.iloc[np.argsort(x)[150:-150:100]]
    found = cr.analyze("y1 + y2 ~ s(x)", df, family="gaussian").predict(at)
    assert_allclose(found["estimate"], at["tau"], atol=0.09)
    assert (found["upper"] - found["lower"]).max() < 0.25


@quiet
@pytest.mark.parametrize("seed", range(6))
def test_the_true_family_is_not_screened_out_behind_moving_cuts(seed):
    """Frank's pilot has a false trend here, and a constant Clayton copula must still be seen."""
    _, df = hazards.moving_cuts(np.random.default_rng(seed))
    u = cr.ConditionalMargins("y1 + y2 ~ x", method="transformation").fit_transform(df)
    pilot = fit_of(cr.AdditiveCopulaRegressor("u1 + u2 ~ s(x)").fit(u))
    constant = cr.ParametricCalibration("u1 + u2 ~ 1", family="clayton").fit(u)
    rough = rough_likelihood(pilot.data, pilot.convert(pilot.curve.fitted(), "tau"), Clayton())
    assert rough > constant.log_likelihood_ - 1


@quiet
def test_many_levels_do_not_drown_a_trend(rng):
    df = cr.datasets.make_conditional_copula(lambda x: 2 + 4 * x, 1000, random_state=rng)
    df["g"] = pd.Categorical(np.arange(1000) % 40)
    constant = parametric("1").fit(df)
    alone, beside = (
        cr.glrt_test(constant, parametric(right).fit(df), method="robust", random_state=0)
        for right in ("x", "x + g")
    )
    # As one of 40 equal columns, the trend would lose most of its standardised score.
    assert alone.pvalue < 0.01 and beside.statistic > 0.7 * alone.statistic


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
@pytest.mark.parametrize("right", ["x + g", "s(x) + g"])
def test_a_level_of_one_row_leaves_the_other_levels_alone(right, rng):
    df, at = hazards.pairs(rng, 300), {"x": [0.5, 0.5], "g": ["a", "b"]}
    lone = cr.analyze(
        f"y1 + y2 ~ {right}", df.assign(g=df["g"].mask(df.index == 0, "r")), family="gaussian"
    )
    assert_allclose(
        lone.predict(at),
        cr.analyze(f"y1 + y2 ~ {right}", df[1:], family="gaussian").predict(at),
        atol=0.02,
    )


@quiet
@pytest.mark.parametrize("family", ["gumbel", "gaussian"])
def test_a_strong_and_a_weak_dependence_are_each_corrected(family, rng):
    tau = np.repeat([0.85, 0.3], 3000)
    df = hazards.pairs(rng, 6000, tau, "clayton").assign(g=tau > 0.5)
    found = cr.analyze("y1 + y2 ~ g", df, family=family).predict({"g": [False, True]})
    expected = [stats.kendalltau(part["y1"], part["y2"]).statistic for _, part in df.groupby("g")]
    assert_allclose(found["estimate"], expected, atol=0.007)
