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
def test_a_wrong_family_behind_moving_cuts_does_not_pass_for_a_change(rng):
    formula, df = hazards.moving_cuts(rng, 4000)
    result = cr.analyze(formula, df, family="gumbel", progress=False)
    own = cr.glrt_test(result.null_model, result.model, method="robust", random_state=0)
    assert own.pvalue < 0.01 < result.pvalue
    assert "rests on the family" in str(result)
    exec(result.code, scope := {"data": df})
    assert scope["test"].pvalue == result.pvalue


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
