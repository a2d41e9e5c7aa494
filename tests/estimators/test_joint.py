"""`JointRegressor`: its score against closed forms, and its place in scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn import config_context
from sklearn.inspection import partial_dependence, permutation_importance
from sklearn.model_selection import GridSearchCV, KFold, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import copulareg as cr
from tests.support import local, parametric, with_margins

FOLDS = KFold(3, shuffle=True, random_state=0)
NORMAL = stats.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]])


def sample(n, seed=0):
    """The confounder z moves both means. Given z, the correlation is 0.5."""
    rng = np.random.default_rng(seed)
    X = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    return X, pd.DataFrame(NORMAL.rvs(n, rng) + X[["z"]].to_numpy(), columns=["a", "b"])


def joint(formula="a + b ~ x + z", right="~ x", **options):
    copula = cr.ParametricCalibration(right, family="gaussian", kind="tau")
    return cr.JointRegressor(cr.ConditionalMargins(formula, **options), copula)


def test_normal_margins_give_the_bivariate_normal_density():
    X, Y = sample(300)
    model = joint(right="~ 1", method="normal").fit(X, Y)
    matrix = np.c_[np.ones(300), X]
    residuals = Y.to_numpy() - matrix @ np.linalg.lstsq(matrix, Y, rcond=None)[0]
    rho, (s, t) = model.predict(X[:1], kind="theta")[0], residuals.std(axis=0, ddof=1)
    law = stats.multivariate_normal([0, 0], [[s * s, rho * s * t], [rho * s * t, t * t]])
    assert_allclose(model.score_samples(X, Y), law.logpdf(residuals), atol=1e-6)


def test_a_logarithm_has_its_jacobian():
    X, Y = sample(300)
    logged = joint("log(a) + b ~ z", method="normal").fit(X, Y.assign(a=np.exp(Y["a"])))
    plain = joint("a + b ~ z", method="normal").fit(X, Y)
    expected = plain.score_samples(X, Y) - Y["a"]
    assert_allclose(logged.score_samples(X, Y.assign(a=np.exp(Y["a"]))), expected, atol=1e-6)


def test_a_two_by_two_table_scores_its_own_shares():
    X, Y = sample(600)
    Y = Y > [0.5, 0]
    shares = Y.groupby(["a", "b"])["a"].transform("size") / 600
    found = joint("a + b ~ 1", "~ 1", method="transformation").fit(X, Y).score_samples(X, Y)
    # Each margin keeps 1 / (n + 1) for a value that it has not seen.
    assert_allclose(found, np.log(shares), atol=2.1 / 601)


def test_counts_score_their_rectangles():
    X, Y = sample(200)
    law = stats.poisson(2)
    Y = pd.DataFrame(law.ppf(stats.norm.cdf(Y - X[["z"]].to_numpy())), columns=["a", "b"])
    model = joint(right="~ 1").set_params(margins=cr.CustomMargins({"a": law, "b": law})).fit(X, Y)
    rho = model.predict(X[:1], kind="theta")[0]
    normal = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]])
    ends = [stats.norm.ppf(law.cdf(Y[:20] - k)).clip(-9) for k in (0, 1)]
    chances = [normal.cdf(high, lower_limit=low) for high, low in zip(*ends, strict=True)]
    assert_allclose(np.exp(model.score_samples(X[:20], Y[:20])), chances, atol=1e-4)


@pytest.mark.parametrize("method", ["empirical", "kernel", "transformation", "auto"])
@pytest.mark.parametrize("digits", [9, 1])
@pytest.mark.filterwarnings("ignore:.*tie")
def test_ranked_margins_come_close_to_the_true_density(method, digits):
    (X, Y), (new, truth) = sample(2000), sample(2000, 1)
    best = NORMAL.logpdf(truth.to_numpy() - new[["z"]].to_numpy()).mean()
    best += 2 * np.log(0.1) * (digits == 1)
    found = (
        joint("a + b ~ z", method=method).fit(X, Y.round(digits)).score(new, truth.round(digits))
    )
    assert best - 0.08 < found < best + 0.01


def test_censored_rows_score_their_chance_of_surviving():
    X, Y = sample(300)
    Y -= X[["z"]].to_numpy()
    Y = Y.assign(a=np.minimum(np.exp(Y["a"]), 2), seen=np.exp(Y["a"]) < 2)
    laws = {"Surv(a, seen)": stats.lognorm(1), "b": stats.norm()}
    model = joint(right="~ 1").set_params(margins=cr.CustomMargins(laws)).fit(X, Y)
    rho = model.predict(X[:1], kind="theta")[0]
    given = stats.lognorm(np.sqrt(1 - rho**2), scale=np.exp(rho * Y["b"]))
    expected = np.where(Y["seen"], given.logpdf(Y["a"]), given.logsf(2)) + stats.norm.logpdf(Y["b"])
    assert_allclose(model.score_samples(X, Y), expected, atol=1e-5)


def test_a_wild_value_has_a_finite_score():
    X, Y = sample(300)
    scores = joint().fit(X, Y).score_samples(X[:2], {"a": [1e6, -50], "b": [0, 0]})
    assert (np.isfinite(scores) & (scores < -10)).all()


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("scoring", [None, cr.log_likelihood_scorer])
def test_a_search_picks_the_margins_with_the_confounder(routing, scoring):
    X, Y = sample(300)
    grid = {"margins__formula": ["a + b ~ x", "a + b ~ x + z"], "copula__formula": ["~ 1"]}
    with config_context(enable_metadata_routing=routing):
        found = GridSearchCV(joint(), grid, cv=FOLDS, scoring=scoring).fit(X, Y)
    assert found.best_params_["margins__formula"] == "a + b ~ x + z"
    assert cr.average(found)["estimate"].item() == pytest.approx(1 / 3, abs=0.07)


def test_weights_reach_both_parts_and_the_score():
    X, Y = sample(200)
    counts = np.arange(200) % 3
    rows = X.index.repeat(counts)
    weighted, written_out = joint().fit(X, Y, counts), joint().fit(X.loc[rows], Y.loc[rows])
    assert_allclose(weighted.predict(X), written_out.predict(X), atol=1e-7)
    assert weighted.score(X, Y, counts) == pytest.approx(weighted.score(X.loc[rows], Y.loc[rows]))
    with config_context(enable_metadata_routing=True):
        scores = cross_validate(joint(), X, Y, cv=FOLDS, params={"sample_weight": counts})
    train, test = next(FOLDS.split(X))
    first = joint().fit(X.iloc[train], Y.iloc[train], counts[train])
    assert scores["test_score"][0] == first.score(X.iloc[test], Y.iloc[test], counts[test])


def test_every_way_to_give_the_data():
    X, Y = sample(200)
    expected = with_margins(parametric(family="gaussian"), "a + b ~ x + z").fit(X.join(Y))
    ways = [
        (joint(), X.join(Y), None),
        (joint(right="u1 + u2 ~ x"), X, Y[["b", "a"]]),
        (joint("a + b ~ .", "a + b ~ . - z"), X, Y.to_numpy()),
        (joint(), pl.from_pandas(X), pl.from_pandas(Y)),
        (joint("a + b ~ .", "~ x0"), X.to_numpy(), Y.to_numpy()),
    ]
    score = joint().fit(X, Y).score(X, Y)
    for model, table, target in ways:
        model = pickle.loads(pickle.dumps(model.fit(table, target)))
        assert_allclose(model.predict(table), expected.predict(X, kind="tau"))
        assert_allclose(cr.average(model, table), cr.average(expected))
        assert_allclose(model.predict_interval(table), expected[-1].predict_interval(X, kind="tau"))
        assert model.score(table, target) == pytest.approx(score)
        chances = (
            cr.joint_probability(m, t, below={"a": 0}) for m, t in ((model, table), (expected, X))
        )
        assert_allclose(*chances)


def test_after_a_scaler():
    X, Y = sample(200)
    plain = joint().fit(X, Y)
    model = make_pipeline(StandardScaler().set_output(transform="pandas"), joint()).fit(X, Y)
    assert cr.log_likelihood_scorer(model, X, Y) == pytest.approx(plain.score(X, Y))
    assert_allclose(*(cr.simulate(m, X, random_state=0) for m in (model, plain)), atol=1e-6)


def test_inspection_tools_see_the_covariate_of_the_dependence(raw):
    X, Y = raw[["x", "z"]], raw[["y1", "y2"]]
    model = joint("y1 + y2 ~ .", None).fit(X, Y)
    x, z = permutation_importance(model, X, Y, n_repeats=2, random_state=0).importances_mean
    assert x > 20 * abs(z)
    curve = partial_dependence(model, X, ["x"], custom_values={"x": [2.5, 4.5]})["average"][0]
    assert_allclose(curve, cr.average(model, at={"x": [2.5, 4.5]})["estimate"])
    assert model.feature_importances_[0] > 2 * model.feature_importances_[1]
    assert {"Coefficients", "Coefficients of y1"} <= set(model.summary().tables)


@pytest.mark.parametrize("method", ["robust", "bootstrap"])
def test_tests_agree_with_those_of_a_pipeline(raw, method):
    X, Y, margins = raw[["x"]], raw[["y1", "y2"]], cr.ConditionalMargins("y1 + y2 ~ x")
    options = {"method": method, "n_resamples": 5, "random_state": 0}
    found = cr.glrt_test(
        *(cr.JointRegressor(margins, make(left="")).fit(X, Y) for make in (parametric, local)),
        **options,
    )
    expected = cr.glrt_test(
        *(with_margins(make()).fit(raw) for make in (parametric, local)), **options
    )
    assert_allclose(found.null_distribution, expected.null_distribution)


def test_selection_takes_responses_as_y(raw):
    model = cr.JointRegressor(cr.ConditionalMargins("y1 + y2 ~ x"), local(left=""))
    X, Y = raw[["x"]], raw[["y1", "y2"]]
    assert (
        cr.select_family(model, X, Y, families=["clayton", "frank"]).table["family"][0] == "frank"
    )
    assert cr.select_calibration(model, X, Y, method="robust").table["rejected"][0]


@pytest.mark.parametrize(
    ("change", "target", "words"),
    [
        ({"margins": StandardScaler()}, "ab", "margins must be"),
        ({"copula": "frank"}, "ab", "copula must be"),
        ({"method": "both"}, "ab", "method must be"),
        ({}, "a", "'b' is not in y"),
        ({}, None, "y is None"),
    ],
)
def test_refusals(change, target, words):
    X, Y = sample(60)
    with pytest.raises(ValueError, match=words):
        joint().set_params(**change).fit(X, target and Y[[*target]])


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
@pytest.mark.parametrize(
    ("left", "method"),
    [("a", "transformation"), ("a", "empirical"), ("sqrt(a)", "normal"), ("log1p(a)", "auto")],
)
@pytest.mark.parametrize("law", [stats.binom(2, 0.87), stats.poisson(25)])
def test_the_chances_of_all_counts_sum_to_one(left, method, law):
    X, Y = sample(400)
    Y["a"] = law.ppf(stats.norm.cdf(Y["a"] - X["z"]))
    margins = cr.ConditionalMargins([f"{left} ~ 1", "b ~ z"], method=[method, "normal"])
    model = cr.JointRegressor(margins, parametric("1", family="gaussian")).fit(X, Y)
    a, b = (side.ravel() for side in np.meshgrid(range(60), np.arange(-6, 6, 0.1)))
    scores = model.score_samples({"x": 0 * b, "z": 0 * b}, {"a": a, "b": b})
    assert np.exp(scores).sum() / 10 == pytest.approx(1, abs=0.01)


def test_a_normal_margin_scores_its_far_tails():
    X, Y = sample(300)
    scores = (
        joint(method="normal").fit(X, Y).score_samples(0 * X[:2], {"a": [50, -50], "b": [0, 0]})
    )
    assert ((scores < -1000) & (scores > -2000)).all()


def test_an_event_after_the_last_training_event_counts_as_censored_there():
    X, Y = sample(300)
    Y = Y.assign(a=np.exp(Y["a"].clip(None, 1)), seen=Y["a"] < 1)
    model = joint("Surv(a, seen) + b ~ z", method="transformation").fit(X, Y)
    late, censored = model.score_samples(0 * X[:2], {"a": [9, np.e], "seen": [1, 0], "b": [0, 0]})
    assert late == censored > -5


def test_the_formulas_of_an_inner_search_need_no_left_side():
    X, Y = sample(200)
    model = joint()
    model.set_params(copula=GridSearchCV(model.copula, {"formula": ["~ ."]}, cv=FOLDS)).fit(X, Y)
    assert list(model.copula_.best_estimator_.coef_.index) == ["Intercept", "x", "z"]
