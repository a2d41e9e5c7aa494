"""One quantity has one interval, whichever function is asked for it."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats
from sklearn.pipeline import make_pipeline
from statsmodels.stats.contingency_tables import StratifiedTable

import copulareg as cr

pytestmark = pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")

LIMITS = ["estimate", "lower", "upper"]
AT = pd.DataFrame({"x": [0.8]})
OUTCOMES = {
    "continuous": "a + b",
    "tied": "grade + b",
    "binary": "first + second",
    "censored": "Surv(time, seen) + b",
}
DESIGNS = {
    "independent": "",
    "clusters": " + cluster(id)",
    "series": " + serial(t)",
    "survey": " + strata(stratum) + weights(w)",
}
ESTIMATORS = {
    "parametric": (cr.ParametricCalibration, "x", {}),
    "nonlinear": (cr.ParametricCalibration, "p + q * exp(x)", {"start": {"p": 1, "q": 1}}),
    "additive": (cr.AdditiveCopulaRegressor, "s(x)", {}),
    "local": (cr.ConditionalCopulaRegressor, "s(x)", {"bandwidth": 0.4}),
}


@cache
def sample(n=400):
    rng = np.random.default_rng(0)
    x, t = rng.random(n), np.arange(n)
    a, noise = signal.lfilter([0.95], [1, -0.3], rng.normal(size=(2, n)))
    rho, end = 0.3 + 0.4 * x, rng.exponential(3, n)
    b = rho * a + np.sqrt(1 - rho**2) * noise
    columns = {"a": a + x, "b": b, "grade": np.digitize(a, [-0.6, 0, 0.8]), "first": a > 0}
    columns |= {"second": b > 0.3, "time": np.minimum(np.exp(a), end), "seen": np.exp(a) <= end}
    design = {"t": t, "id": t // 5, "stratum": t % 4, "w": rng.uniform(1, 3, n)}
    return pd.DataFrame(columns | design | {"x": x, "g": np.where(x > 0.5, "high", "low")})


def pipeline(estimator, outcome="continuous", design="independent", family="frank"):
    kind, right, options = ESTIMATORS[estimator]
    terms = DESIGNS[design]
    margins = cr.ConditionalMargins(f"{OUTCOMES[outcome]} ~ x{terms}", method="transformation")
    copula = kind(f"u1 + u2 ~ {right}{terms}", family=family, **options)
    return make_pipeline(margins, copula).fit(sample())


def assert_as_drawn(model, quantity, expected, n_draws=600):
    """A limit from 600 draws has a Monte Carlo error of 0.08 standard errors."""
    drawn = cr.estimate(model, quantity, n_draws=n_draws, progress=False)
    assert_allclose(drawn["estimate"], expected["estimate"], rtol=1e-7)
    assert_allclose(drawn[LIMITS], expected[LIMITS], atol=0.35 * expected["se"].item())


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_an_estimators_interval_is_that_of_the_average_of_one_row(estimator, outcome, design):
    model = pipeline(estimator, outcome, design)
    for kind in ("tau", "spearman", "theta", "eta"):
        table = model[-1].predict_interval(AT, kind=kind)
        assert_allclose(cr.average(model, AT, kind=kind)[LIMITS], table, rtol=1e-9)
        assert_allclose(table["estimate"], model.predict(AT, kind=kind), rtol=1e-9)


@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_an_analysis_gives_one_interval_about_its_estimate(outcome, design):
    result = cr.analyze(f"{OUTCOMES[outcome]} ~ s(x){DESIGNS[design]}", sample(), progress=False)
    for kind in ("tau", "spearman", "theta"):
        assert_allclose(cr.average(result, AT, kind=kind)[LIMITS], result.predict(AT, kind=kind))
    assert_allclose(result.table[LIMITS].loc["overall"], cr.average(result)[LIMITS].iloc[0])
    tables = (result.predict(AT, kind="theta"), result.table[LIMITS])
    # Two binary responses get the Gaussian family, whose scale is atanh(rho).
    estimate, lower, upper = np.arctanh(tables[outcome != "binary"]).to_numpy().T
    assert_allclose(estimate, (lower + upper) / 2, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("outcome", OUTCOMES)
@pytest.mark.parametrize("estimator", [*ESTIMATORS, "analysis"])
def test_draws_give_the_same_intervals(estimator, outcome, design):
    if estimator == "analysis":
        model = cr.analyze(f"{OUTCOMES[outcome]} ~ s(x){DESIGNS[design]}", sample(), progress=False)
    else:
        model = pipeline(estimator, outcome, design)
    assert_as_drawn(model, lambda m: m.predict(AT, kind="tau"), cr.average(model, AT))


@pytest.mark.slow
@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_draws_give_the_interval_of_a_difference(estimator):
    model, ends = pipeline(estimator), {"x": [0.2, 0.8]}
    assert_as_drawn(model, lambda m: np.diff(m.predict(ends, kind="tau")), cr.contrast(model, ends))


@pytest.mark.parametrize("family", ["student", "bb1"])
def test_a_tail_coefficient_has_one_interval_with_the_error_of_its_shape(family):
    model = pipeline("parametric", family=family)
    table = cr.average(model, AT, kind="upper_tail")
    assert_allclose(table[LIMITS], model[-1].predict_interval(AT, kind="upper_tail"))
    fixed = pipeline("parametric", family=model[-1].family_)
    assert cr.average(fixed, AT, kind="upper_tail")["se"].item() < 0.9 * table["se"].item()


def test_a_named_family_gives_an_analysis_the_limits_of_its_estimator():
    result = cr.analyze("grade + b ~ s(x)", sample(), family="frank")
    theta, ends = result.predict(AT, kind="theta"), ["lower", "upper"]
    assert_allclose(theta[ends], result.model[-1].predict_interval(AT)[ends])
    assert_allclose(result.predict(AT), [cr.families.Frank().tau(theta.iloc[0].to_numpy())])
    probabilities = [
        cr.joint_probability(model, AT, above={"grade": 1, "b": 0}, level=0.95)
        for model in (result, result.model)
    ]
    assert_allclose(probabilities[0][ends], probabilities[1][ends], rtol=1e-6)
    estimate, lower, upper = stats.logistic.ppf(probabilities[0][LIMITS].iloc[0])
    assert estimate == pytest.approx((lower + upper) / 2)


def test_one_tail_has_one_interval():
    result = cr.analyze("a + b ~ s(x)", sample(), tail=0.2)
    assert_allclose(cr.average(result, AT)[LIMITS], result.predict(AT))


@pytest.mark.slow
@pytest.mark.parametrize("design", DESIGNS)
@pytest.mark.parametrize("outcome", OUTCOMES)
def test_one_degree_of_freedom_has_one_statistic(outcome, design):
    result = cr.analyze(f"{OUTCOMES[outcome]} ~ g{DESIGNS[design]}", sample(), family="gaussian")
    groups = {"g": ["high", "low"]}
    assert result.pvalue == pytest.approx(cr.contrast(result, groups)["pvalue"].item())
    at_its_level = cr.contrast(result, groups, level=1 - result.pvalue)[["lower", "upper"]]
    assert np.abs(at_its_level).min(axis=None) < 1e-6
    exec(result.code, scope := {"data": sample()})
    assert scope["test"].pvalue == result.pvalue
    assert_allclose(scope["overall"][LIMITS].iloc[0], result.table[LIMITS].loc["overall"])


def test_two_correlations_get_fishers_test(rng):
    sizes, rhos = [40, 400], [0.8, 0.5]
    groups = [
        rng.multivariate_normal([0, 0], [[1, r], [r, 1]], n)
        for n, r in zip(sizes, rhos, strict=True)
    ]
    df = pd.DataFrame(np.vstack(groups), columns=["a", "b"]).assign(g=np.repeat(["p", "q"], sizes))
    margins = cr.ConditionalMargins("a + b ~ g", method="transformation")
    model = make_pipeline(margins, cr.ParametricCalibration("u1 + u2 ~ g", family="gaussian")).fit(
        df
    )
    z = np.ptp([np.arctanh(np.corrcoef(y.T)[0, 1]) for y in groups]) / np.sqrt(1 / 37 + 1 / 397)
    pvalues = [
        cr.contrast(model, {"g": ["p", "q"]}, kind=k)["pvalue"].item() for k in ("tau", "eta")
    ]
    assert pvalues[0] == pytest.approx(pvalues[1])
    assert stats.norm.isf(pvalues[0] / 2) == pytest.approx(z, rel=0.15)


def test_a_hint_is_not_given_as_a_bound():
    """Among 24 groups that are alike, the two largest differ."""
    rng = np.random.default_rng(1)
    g = np.r_[np.repeat([0, 1], 100), np.repeat(range(2, 26), 90)]
    a, noise = rng.normal(size=(2, len(g)))
    rho = np.select([g == 0, g == 1], [0.3, 0.62], 0.47)
    df = pd.DataFrame({"a": a, "b": rho * a + np.sqrt(1 - rho**2) * noise, "g": g})
    result = cr.analyze("a + b ~ C(g)", df, family="gaussian")
    assert cr.contrast(result, {"g": [0, 1]})["pvalue"].item() < 0.05 < result.pvalue
    assert "only a hint" in result.conclusion and "rule out" not in result.conclusion


def test_each_pvalue_stands_beside_its_own_hypothesis():
    result = cr.analyze("a + b ~ x + C(stratum)", sample(1500), family="gaussian")
    own = result.terms.loc["x", "pvalue"]
    assert (
        own < 0.001
        and "is not constant (p < 0.001). It changes with x (adjusted p" in result.conclusion
    )


def table_of(first, second):
    cells = pd.DataFrame({"a": [0, 0, 1, 1] * 2, "b": [0, 1] * 4, "g": [*"ppppqqqq"]})
    return cr.analyze("a + b ~ g", cells, sample_weight=[*first, *second])


@pytest.mark.parametrize("second", [(500, 0, 0, 500), (499, 1, 1, 499), (59, 1, 1, 59)])
def test_a_group_with_almost_no_discordance_leaves_the_other_alone(second):
    result, groups = table_of((15, 10, 10, 15), second), {"g": ["p", "q"]}
    ratio = cr.average(result, by="g", kind="odds_ratio").loc["p"]
    assert abs(np.log(ratio["estimate"] / 2.25)) < 0.25 and ratio["lower"] < 1
    difference, (p, q) = cr.contrast(result, groups).iloc[0], result.predict(groups).itertuples()
    assert q.lower - p.upper < difference["lower"] < difference["estimate"]
    assert difference["estimate"] < difference["upper"] < q.upper - p.lower


def test_an_empty_cell_gets_the_inverted_score():
    """Wald's statistic fades as the estimate runs off, though Breslow and Day's test is clear."""
    tables = np.array([[40, 20, 20, 40], [90, 15, 15, 0]])
    assert StratifiedTable(list(tables.reshape(2, 2, 2))).test_equal_odds().pvalue < 0.01
    result = table_of(*tables)
    assert result.pvalue < 0.01 and cr.contrast(result, {"g": ["p", "q"]})["upper"].item() < 0


@pytest.mark.slow
@pytest.mark.parametrize("family", ["gumbel", "clayton"])
@pytest.mark.parametrize("rho", [0, -0.4])
def test_a_group_on_the_familys_boundary_leaves_the_other_alone(family, rho, rng):
    rhos = np.repeat([rho, 0.7], 1000)
    a, noise = rng.normal(size=(2, 2000))
    df = pd.DataFrame({"a": a, "b": rhos * a + np.sqrt(1 - rhos**2) * noise, "g": rhos > 0.5})
    result, at = cr.analyze("a + b ~ g", df, family=family), {"g": [True]}
    expected = stats.kendalltau(df["a"][1000:], df["b"][1000:]).statistic
    assert result.predict(at)["estimate"].item() == pytest.approx(expected, abs=0.02)
    assert_as_drawn(result, lambda m: m.predict(at), cr.average(result, at))
