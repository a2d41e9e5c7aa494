"""Margins from any scikit-learn regressor."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import KFold, TimeSeriesSplit
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures
from sklearn.tree import DecisionTreeRegressor

import copulareg as cr
from tests.simulators.learners import TAU, make_interactions
from tests.support import parametric

QUADRATIC = make_pipeline(PolynomialFeatures(3), LinearRegression())


@pytest.fixture
def table(rng):
    return make_interactions(rng, 1000)


def tau(df, learner, formula="a + b ~ .", **options):
    u = cr.ConditionalMargins(formula, learner=learner, **options).fit(df).transform(df)
    return parametric("1", family="gaussian", kind="tau").fit(u).predict(u[:1])[0]


@pytest.mark.filterwarnings("ignore:.*moves with")
def test_a_learner_finds_the_interactions_that_a_formula_misses(table):
    assert tau(table, None) > TAU + 0.1
    assert tau(table, QUADRATIC) == pytest.approx(TAU, abs=0.06)


def test_a_prediction_is_stretched_where_the_learner_shrinks_it(rng):
    # A line finds 3 z, and misses that its slope moves with x. That alone would make tau 0.55.
    x, z = rng.uniform(-1, 1, (2, 2000))
    a, b = 3 * z * (1 + x) + rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 2000).T
    df = pd.DataFrame({"a": a, "b": b, "x": x, "z": z})
    assert tau(df, LinearRegression()) == pytest.approx(1 / 3, abs=0.04)


@pytest.mark.parametrize(
    "learner", [KNeighborsRegressor(1), DecisionTreeRegressor(), DummyRegressor()]
)
def test_a_useless_learner_leaves_the_ranks(rng, learner):
    df = make_interactions(rng, 2000, strength=0)[["a", "b", "x0", "x2"]]
    u = cr.ConditionalMargins("a + b ~ .", learner=learner).fit_transform(df)
    assert stats.spearmanr(u["u1"], df["a"]).statistic > 0.98


@pytest.mark.parametrize(
    ("left", "change"),
    [
        ("a + b", lambda d: d.assign(a=d["a"] > 0, b=np.floor(np.exp(d["b"] / 2)))),
        ("Surv(a, seen) + b", lambda d: d.assign(a=np.exp(d["a"].clip(None, 1)), seen=d["a"] < 1)),
    ],
)
def test_discrete_and_censored_outcomes(table, left, change):
    found = tau(change(table), QUADRATIC, f"{left} ~ .", method="transformation")
    assert found == pytest.approx(TAU, abs=0.09)


def test_a_count_is_the_row_repeated_and_sampling_weights_have_no_scale(rng):
    df = pd.DataFrame(rng.normal(size=(300, 4)), columns=["a", "b", "x0", "x1"])
    df["a"] += df["x0"] + df["x1"]
    counts = np.where(df["x0"] > df["x0"].quantile(0.7), 3, 1)

    def uniforms(data, design="", **weights):
        margins = cr.ConditionalMargins(f"a + b ~ x0 + x1{design}", learner=LinearRegression())
        return margins.fit(data, **weights).transform(df)["u1"].to_numpy()

    with pytest.warns(cr.CopulaWarning, match="like covariates"):  # copies share a residual
        repeated = uniforms(df.loc[df.index.repeat(counts)])
    with pytest.warns(cr.CopulaWarning, match="like covariates"):
        counted = uniforms(df, sample_weight=counts)
    assert_allclose(counted, repeated, atol=1e-6)
    small, large = (uniforms(df.assign(w=counts * scale), " + weights(w)") for scale in (1, 1024))
    assert_allclose(small, large, atol=1e-6)


def test_levels_that_the_other_folds_cannot_teach_are_named(rng):
    df = pd.DataFrame(rng.normal(size=(200, 3)), columns=["a", "b", "x"])
    df = df.assign(a=df["a"] + df["x"], b=df["b"] + df["x"], g=[*"pqqrrr", *"s" * 194])
    margins = cr.ConditionalMargins("a + b ~ x + g", learner=LinearRegression())
    with pytest.warns(cr.CopulaWarning, match="'g' has one or two rows in 2 of its levels"):
        margins.fit(df)


def test_rows_of_one_cluster_share_a_fold(rng):
    # A nearest neighbour from a row's own cluster would explain all but 1% of its variance.
    site = np.arange(1600) // 4
    a, b = rng.normal(size=(2, 400))[:, site] + 0.1 * rng.normal(size=(2, 1600))
    df = pd.DataFrame({"a": a, "b": b, "x": site + rng.random(1600) / 9, "site": site})
    margins = cr.ConditionalMargins("a + b ~ x + cluster(site)", learner=KNeighborsRegressor(1))
    assert stats.spearmanr(margins.fit_transform(df)["u1"], df["a"]).statistic > 0.9


def test_the_result_is_free_of_order_storage_and_other_rows(table):
    step = cr.ConditionalMargins("a + b ~ .", learner=QUADRATIC)
    u = step.fit_transform(table)
    assert_allclose(pickle.loads(pickle.dumps(step)).transform(table[:7]), u[:7])
    assert_allclose(step.inverse_transform(u.drop(columns=["a", "b"]))["a"], table["a"], atol=1e-6)
    assert_allclose(step.fit_transform(table[::-1])[::-1], u, atol=1e-6)
    assert "Pipeline in 5 folds" in str(step.summary())


def test_new_rows_are_uniform_and_follow_a_changing_spread(rng):
    def draw():
        x = rng.uniform(-1, 1, 2000)
        return pd.DataFrame(
            {"x": x, "a": np.exp(x * x) * rng.normal(size=2000), "b": rng.normal(size=2000)}
        )

    new = cr.ConditionalMargins("a + b ~ x", learner=QUADRATIC).fit(draw()).transform(draw())
    assert_allclose(new.groupby(new["x"].abs() > 0.6)["u1"].std(), 12**-0.5, atol=0.02)


@pytest.mark.parametrize(
    ("right", "options", "words"),
    [
        (".", {"learner": LogisticRegression()}, "regressor"),
        (".", {"learner": LinearRegression}, "regressor"),
        (".", {"cv": 1}, "at least 2"),
        (".", {"cv": TimeSeriesSplit()}, "exactly one fold"),
        (".", {"shared": True}, "shared"),
        ("1", {}, "needs covariates"),
        ("x0 + cluster(site)", {"cv": KFold(5, shuffle=True, random_state=0)}, "declares"),
        ("x0 + weights(w)", {"learner": KNeighborsRegressor()}, "weights"),
    ],
)
def test_refusals(table, right, options, words):
    df = table.assign(site=table.index % 100, w=1.5 + table["x4"])
    with pytest.raises(ValueError, match=words):
        cr.ConditionalMargins(
            f"a + b ~ {right}", **({"learner": LinearRegression()} | options)
        ).fit(df)


def test_a_learner_that_misses_a_shared_trend_says_so(table):
    wave = 2 * np.sin(6 * table["x0"])
    with pytest.warns(cr.CopulaWarning, match="learner misses"):
        tau(table.assign(a=table["a"] + wave, b=table["b"] + wave), LinearRegression())


@pytest.mark.filterwarnings("ignore:The learner misses")
def test_an_interval_for_a_probability_says_what_it_leaves_out(table):
    model = cr.JointRegressor(
        cr.ConditionalMargins("a + b ~ .", learner=QUADRATIC), parametric("1")
    )
    with pytest.warns(cr.CopulaWarning, match="hold the learner fixed"):
        cr.joint_probability(model.fit(table), table[:1], above={"a": 0}, level=0.95)
