"""Errors, tests and choices under a design, against definitions, refits and invariances."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from sklearn.base import clone
from sklearn.model_selection import GroupKFold, KFold, TimeSeriesSplit

import copulareg as cr
from copulareg import ConditionalMargins, CopulaWarning
from copulareg._design.autoregression import Autoregression
from copulareg._design.sums import ScoreBlock
from copulareg._estimators.wrappers import fit_of
from tests.simulators import panels
from tests.support import (
    additive,
    fitted,
    local,
    parametric,
    real_data,
    rejects_constant,
    search,
    uniforms,
)


def answers(terms, df, method="empirical"):
    u = uniforms(terms, df, method)
    line, smooth, spline = (
        fitted(m, "x", terms, u, "frank") for m in (parametric, local, additive)
    )
    limits = [model.predict_interval([0.2, 0.7]).to_numpy() for model in (line, smooth, spline)]
    widths = [ends[:, 2] - ends[:, 1] for ends in limits]
    steady = np.r_[smooth.bandwidth_, np.sqrt(np.diag(line.covariance_)), np.ravel(widths)]
    return steady, np.r_[np.ravel(limits), cr.glrt_test(line, smooth, random_state=0).pvalue]


@pytest.mark.parametrize("name", ["40 clusters, x within", "survey", "AR(1), φ = 0.7"])
def test_order_labels_and_scale_change_nothing(rng, name):
    terms, df = panels.simulate(name, rng, 0.5)
    changes = {"id": lambda i: f"p{i * 37 % 101}", "psu": lambda i: -i, "w": lambda w: 900 * w}
    other = df.assign(**{c: df[c].map(change) for c, change in changes.items() if c in df})
    pair = answers(terms, df), answers(terms, other.sample(frac=1, random_state=0))
    assert_allclose(*map(np.concatenate, pair), rtol=1e-6)


@pytest.mark.parametrize("method", ["empirical", "transformation"])
def test_copies_within_a_cluster_add_nothing(rng, method):
    df = panels.clusters(rng, 60, within=True, slope=0.5)
    if method == "transformation":
        df = df.assign(y1=df["y1"].round(), y2=df["y2"] > 0.5)
    once, five = (answers("cluster(id)", d, method)[0] for d in (df, df.loc[df.index.repeat(5)]))
    assert_allclose(five, once, rtol=0.05)


def test_sampling_weights_give_the_estimates_of_counts(visits):
    counts = visits["w"].round()
    model = parametric("x + weights(w)").fit(visits.assign(w=counts * 1000))
    assert_allclose(model.coef_, parametric().fit(visits.loc[visits.index.repeat(counts)]).coef_)
    scores = model.score_samples(visits)
    assert model.score(visits) == pytest.approx(np.average(scores, weights=visits["w"]))


def test_the_error_of_a_survey_mean():
    """The reference is the textbook linearisation, written out for each stratum."""
    df = real_data("nhanes_design").assign(u1=lambda d: d["sbp"].rank(pct=True) * 0.99)
    df = df.assign(u2=df["dbp"].rank(pct=True) * 0.99)
    model = parametric("1 + strata(stratum) + cluster(psu) + weights(weight)").fit(df)
    share = df["weight"] / df["weight"].sum()
    residual = df["sbp"] - share @ df["sbp"]
    totals = (share * residual).groupby([df["stratum"], df["psu"]]).sum().groupby("stratum")
    design = fit_of(model).data.design
    pieces = design.meat(
        [ScoreBlock((share / design.weights).to_numpy()[:, None], residual.to_numpy())]
    )
    assert pieces.covariance[0, 0] == pytest.approx((totals.var() * totals.size()).sum())
    assert pieces.df == 33


def test_the_long_run_variance_of_an_autoregression(rng):
    series = lfilter([1], [1, -0.5, -0.3], rng.standard_normal(30_000))
    pieces = Autoregression.of(series).pieces(np.ones((30_000, 1)), series)
    assert pieces.sum() == pytest.approx(series.sum())
    assert np.mean(pieces**2) == pytest.approx(1 / 0.2**2, rel=0.15)


@pytest.mark.parametrize("make", [parametric, local])
def test_leaving_out_clusters_costs_what_refits_cost(visits, make):
    model = fitted(
        make, "x", "cluster(id)", visits, **({"bandwidth": 0.5} if make is local else {})
    )
    refits = 0
    for _, own in visits.groupby("id"):
        refits += clone(model).fit(visits.drop(own.index)).score_samples(own).sum()
    left_out = cr.compare_models(model)["loo_log_likelihood"].item()
    whole = model.log_likelihood_
    assert whole - left_out == pytest.approx(whole - refits, rel=0.2)


def test_errors_agree_with_a_jackknife_of_refits(visits):
    model = parametric("x + cluster(id)").fit(visits)
    refits = [parametric().fit(visits[visits["id"] != k]).coef_ for k in range(40)]
    assert_allclose(
        np.diag(model.covariance_) ** 0.5, np.sqrt(39 * np.var(refits, axis=0)), rtol=0.1
    )


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
@pytest.mark.parametrize("make", [local, additive])
def test_the_curve_does_not_follow_a_series_own_noise(make):
    edfs = []
    for seed in range(5):
        u = uniforms("serial(t)", panels.series(np.random.default_rng(seed), 0.9))
        edfs.append([fitted(make, "x", terms, u).edf_ for terms in ("serial(t)", "")])
    declared, undeclared = np.median(edfs, axis=0)
    assert declared < 4 < 6 < undeclared


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
@pytest.mark.parametrize("name", ["40 clusters, x between", "AR(1), φ = 0.9"])
@pytest.mark.slow
def test_a_true_null_is_seldom_rejected(name):
    # At the right level, over 6 of 40 has a chance of 0.003. Undeclared, a third or more reject.
    rejected = 0
    for rng in map(np.random.default_rng, range(40)):
        terms, df = panels.simulate(name, rng)
        rejected += rejects_constant(terms, uniforms(terms, df), rng)
    assert rejected <= 6


def test_selection_and_diagnosis_keep_the_design(rng):
    terms, df = panels.simulate("survey", rng, 1.5)
    u = uniforms(terms, df)
    model = fitted(local, "x", terms, u)
    chosen = cr.select_calibration(model, u, random_state=0)
    assert chosen.table["rejected"].tolist() == [True, False]
    assert chosen.best_estimator_.formula.count("(") == 3
    families = cr.select_family(model, u, families=["clayton", "gaussian"], progress=False)
    assert families.table["family"][0] == "gaussian"
    assert cr.diagnose(model).table["passed"].all()


def test_searches_over_clusters_and_times(visits, rng):
    grid = {"bandwidth": [0.3, 1.0]}
    model = fitted(local, "x", "cluster(id)", visits)
    grouped = search(model, grid, cv=GroupKFold(3)).fit(visits, groups=visits["id"])
    null = fitted(parametric, "1", "cluster(id)", visits)
    assert cr.glrt_test(null, grouped).method == "robust"
    with pytest.warns(CopulaWarning, match="GroupKFold"):
        search(model, grid, cv=KFold(3, shuffle=True, random_state=0)).fit(visits)
    u = uniforms("serial(t)", panels.series(rng, 0.5, n=400))
    timed = search(fitted(local, "x", "serial(t)", u), grid, cv=TimeSeriesSplit(3)).fit(u)
    assert np.isfinite(timed.cv_results_["mean_test_score"]).all()


@pytest.mark.parametrize(
    ("rows", "where"),
    [
        (lambda rng: panels.series(rng, 0.7), "in the frame"),
        (lambda rng: panels.series(rng, 0.7).sample(frac=1, random_state=0), "in 'x'"),
        (lambda rng: panels.clusters(rng, 300, within=True), "in the frame"),
    ],
)
def test_undeclared_dependence_is_named(rng, rows, where):
    u = uniforms("", rows(rng))
    null, line = (parametric(x).fit(u) for x in "1x")
    for call in (line.summary, lambda: cr.glrt_test(null, line, method="robust")):
        with pytest.warns(CopulaWarning, match=rf"neighbours {where}.*cluster\(id\).*serial\(t\)"):
            call()


@pytest.mark.parametrize("key", ["x", "y1", "y2", "total"])
def test_sorted_independent_rows_are_clean(rng, key):
    df = panels.series(rng, 0, slope=2).assign(total=lambda d: d["y1"] + d["y2"]).sort_values(key)
    model = parametric("1").fit(ConditionalMargins("y1 + y2 ~ s(x)").fit_transform(df))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model.summary()
    assert not caught


@pytest.mark.parametrize("cuts", [[0], [-1, 0, 1]])
def test_counts_within_clusters_are_repeated_rows(cuts):
    rng, member = np.random.default_rng(0), np.arange(2000) // 50
    z = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], len(member))
    df = pd.DataFrame(np.digitize(z, cuts), columns=["a", "b"]).assign(id=member, g=member % 2 == 0)
    table = df.value_counts().reset_index()
    rows, counted = (
        cr.analyze("a + b ~ g + cluster(id)", data, sample_weight=counts, progress=False)
        for data, counts in ((df, None), (table, table["count"]))
    )
    assert_allclose(counted.predict(df), rows.predict(df), atol=1e-3)
    assert counted.pvalue == pytest.approx(rows.pvalue, abs=0.002)


def test_a_frame_sorted_by_its_responses_does_not_pass_for_dependent_rows(recwarn):
    rng = np.random.default_rng(0)
    x, z = rng.integers(4, size=600), rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 600)
    df = pd.DataFrame(np.digitize(z, [0, 1]), columns=["a", "b"])
    df = df.assign(x=x, g=rng.random(600) < 0.5).sort_values(["a", "b"])
    cr.analyze("a + b ~ x + g", df, family="frank", progress=False)
    assert not [warning for warning in recwarn if "neighbours" in str(warning.message)]


@pytest.mark.parametrize("terms", ["cluster(id)", "serial(id)"])
def test_a_constant_under_a_design_has_the_error_of_a_correlation(terms):
    # Independent normal pairs give atanh(rho) the error 1 / sqrt(n), with ranks too.
    z = np.random.default_rng(0).multivariate_normal([0, 0], [[1, 0.3], [0.3, 1]], 600)
    df = {"y1": z[:, 0], "y2": z[:, 1], "id": np.arange(600) // (3 if "cluster" in terms else 1)}
    u = ConditionalMargins(f"y1 + y2 ~ 1 + {terms}").fit_transform(df)
    model = cr.ParametricCalibration(f"u1 + u2 ~ 1 + {terms}", family="gaussian").fit(u)
    assert np.sqrt(600 * model.covariance().iloc[0, 0]) == pytest.approx(1, abs=0.15)
