"""Copula estimators on intervals, against plain optimisers and published fits."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

import copulareg as cr
from copulareg.families import Clayton, Frank, Gaussian, StudentT
from tests.families.test_rectangles import OwnClayton
from tests.solvers.test_fast import assert_agrees
from tests.support import each_estimator, local, parametric, real_data, search


def intervals(low, high):
    return pd.arrays.IntervalArray.from_arrays(low, high)


def coarse(df, steps=(4, 7)):
    """Replace each uniform by its cell in an even grid."""
    cells = {n: np.floor(df[n] * k) for n, k in zip(("u1", "u2"), steps, strict=False)}
    return df.assign(
        **{n: intervals(c / k, (c + 1) / k) for (n, c), k in zip(cells.items(), steps, strict=True)}
    )


def as_array(df):
    a, b = df["u1"].array, df["u2"].array
    return np.c_[a.right, b.right, a.left, b.left]


def log_likelihoods(family, df, theta):
    """The textbook form: four corners of the distribution function, over the area."""
    u1, v1, u0, v0 = as_array(df).T
    a, b, c, d = (family.cdf(np.c_[u, v], theta) for u in (u1, u0) for v in (v1, v0))
    return np.log((a - b - c + d) / ((u1 - u0) * (v1 - v0)))


def test_a_line_matches_a_plain_optimiser(df):
    df = coarse(df)
    found = minimize(
        lambda b: -log_likelihoods(Frank(), df, b[0] + b[1] * df["x"]).sum(),
        [10, 0],
        method="Nelder-Mead",
        tol=1e-8,
    )
    fit = parametric().fit(df)
    assert_allclose(fit.coef_, found.x, atol=2e-3)
    assert_allclose(fit.score_samples(df), log_likelihoods(Frank(), df, fit.predict(df)), atol=1e-7)


@pytest.mark.parametrize("solver", ["exact", "fast"])
def test_a_local_fit_matches_a_plain_optimiser(solver, df):
    df, t = coarse(df), (df["x"] - 3.5) / 1.2
    weights = np.maximum(1 - t**2, 0)
    found = minimize(
        lambda b: -weights @ log_likelihoods(Frank(), df, b[0] + b[1] * t.clip(-1, 1)),
        [10, 0],
        method="Nelder-Mead",
        tol=1e-8,
    )
    assert local(bandwidth=1.2, solver=solver).fit(df).predict([3.5]) == pytest.approx(
        found.x[0], abs=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "family",
    ["frank", "gaussian", StudentT(df=4), "clayton90", "gumbel180", "joe", Clayton(link="tau")],
    ids=str,
)
def test_every_estimator_recovers_the_curve_and_the_solvers_agree(family, rng):
    sign = -1 if family == "clayton90" else 1
    df = coarse(
        cr.datasets.make_conditional_copula(
            lambda x: sign * (0.3 + 0.3 * x), 800, family=family, kind="tau", random_state=rng
        )
    )
    assert_agrees(smooth := local(family=family, bandwidth=0.6), df)
    additive = cr.AdditiveCopulaRegressor("u1 + u2 ~ s(x)", family=family)
    for fit in (smooth, additive.fit(df), parametric(family=family).fit(df)):
        assert_allclose(
            fit.predict([0.25, 0.75], kind="tau"), sign * np.array([0.375, 0.525]), atol=0.09
        )


@pytest.mark.slow
def test_many_rows_and_a_custom_family(df, rng):
    large = coarse(cr.datasets.make_acar_craiu_yao("M2", 40_000, random_state=rng))
    assert_allclose(local().fit(large).predict([3.4, 4.4]), [4.03, 19.95], rtol=0.12)
    own, known = (
        parametric(family=f).fit(coarse(df[:100])).coef_ for f in (OwnClayton(), "clayton")
    )
    assert_allclose(own, known, atol=1e-3)


@each_estimator
def test_thin_intervals_give_the_fit_of_exact_values(make, df):
    expected = make().fit(df).predict(df)
    for width in (0, 1e-9):
        thin = df.assign(u1=intervals(df["u1"] - width, df["u1"]))
        assert_allclose(make().fit(thin).predict(df), expected, rtol=1e-3)


def struct(column):
    return pl.DataFrame(
        {"left": column.array.left.to_numpy(), "right": column.array.right.to_numpy()}
    ).to_struct()


def test_every_container_of_intervals(df):
    df = coarse(df)
    expected = parametric().fit(df)
    polars = pl.DataFrame({"x": df["x"].to_numpy(), "u1": struct(df["u1"]), "u2": struct(df["u2"])})
    for table in (polars, pa.table(polars), df.astype({"u1": object})):
        assert parametric().fit(table).score(table) == pytest.approx(expected.score(df))
    for y in (as_array(df), df[["u1", "u2"]], polars.select("u1", "u2")):
        assert parametric(left="").fit(df, y).score(df, y) == pytest.approx(expected.score(df))
    assert search(local(), {"bandwidth": [1, 2]}).fit(df).best_score_ > 0


def test_a_missing_interval(df):
    gappy = coarse(df).assign(u1=lambda d: d["u1"].mask(d.index == 3))
    with pytest.raises(ValueError, match="'u1' has 1 missing value"):
        parametric().fit(gappy)
    assert np.isnan(parametric(missing="drop").fit(gappy).score_samples(gappy)).nonzero() == ([3],)


def test_refusals(df):
    cells = coarse(df)
    for model, table, y, message in [
        (parametric(), df.assign(u2=intervals(df["u2"], df["u2"] + 0.5)), None, r"'u2'.*\[0, 1\]"),
        (parametric(left=""), df, as_array(cells)[:, ::-1], "upper ends come first"),
        (parametric(left="I(1 - u1) + u2"), cells, None, "'u1' holds intervals"),
        (parametric("z"), df.assign(z=cells["u1"]), None, "'z' holds intervals"),
        (parametric(), cells.assign(u1=intervals(0 * df["x"], 0 * df["x"] + 1)), None, "constant"),
        (parametric(left="Surv(u1, z > 0) + u2"), df, None, "method='transformation'"),
        (cr.ConditionalMargins("u1 + u2 ~ x"), cells, None, "straight to a copula"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.fit(table, y)
    models = [parametric(terms).fit(cells) for terms in "1x"]
    with pytest.raises(ValueError, match="tie and censor"):
        cr.glrt_test(*models, method="bootstrap")
    with pytest.raises(ValueError, match="responses differ"):
        cr.glrt_test(parametric("1").fit(df), models[1])
    with pytest.raises(ValueError, match="needs exact responses"):
        cr.select_family(parametric(), cells, families=["frank"], criterion="cvpe")


@pytest.mark.slow
def test_an_error_in_the_cuts_is_not_taken_for_a_change():
    df = cr.datasets.make_conditional_copula(2.0, 100_000, family="clayton", random_state=0)
    cut, assumed = 0.15, stats.norm.cdf(stats.norm.ppf(0.15) + 0.25 * (df["x"] - 0.5))
    for name in ("u1", "u2"):
        is_low = df[name] < cut
        df[name] = intervals(np.where(is_low, 0, assumed), np.where(is_low, assumed, 1))
    models = [parametric(terms, family="clayton").fit(df) for terms in "1x"]
    known, estimated = (
        cr.glrt_test(*models, method="robust", margins=m, random_state=0)
        for m in ("known", "estimated")
    )
    assert known.pvalue <= 0.01 < estimated.pvalue


@pytest.mark.parametrize(
    ("family", "expected"),
    [
        ("clayton180", (1.036302, 8.100270, 0.110653)),
        ("gumbel180", (1.267937, 7.761712, 0.147756)),
        ("frank", (2.444101, 8.341932, 0.120468)),
    ],
)
def test_censored_times_to_blindness_with_weibull_margins(family, expected):
    # Theta, the log-likelihood and the p-value come from a separate two-stage fit.
    df = real_data("retinopathy")
    margins = {
        "treated": (0.788482, 0.0213729, -0.0152515),
        "untreated": (0.830176, 0.0219467, 0.0141948),
    }
    for name, (eye, (shape, rate, slope)) in zip(("u1", "u2"), margins.items(), strict=True):
        u = -np.expm1(-rate * df[f"time_{eye}"] ** shape * np.exp(slope * df["age_onset"]))
        df[name] = intervals(u, np.where(df[f"event_{eye}"], u, 1))
    null, line = (parametric(terms, family=family).fit(df) for terms in ("1", "age_onset"))
    found = null.predict(df)[0], null.log_likelihood_, cr.glrt_test(null, line).pvalue
    assert found == pytest.approx(expected, rel=1e-4)


def test_censored_claims_with_lomax_margins():
    df = real_data("loss_alae")
    u = stats.lomax.cdf(df["loss"], 1.134847, scale=14443.0)
    df["u1"] = intervals(u, np.where(df["censored"], 1, u))
    df["u2"] = stats.lomax.cdf(df["alae"], 2.223012, scale=15133.3)
    assert parametric("1", family="gumbel").fit(df).predict(df)[0] == pytest.approx(
        1.446622, rel=1e-5
    )


def test_the_coal_miners_bivariate_probit():
    df = real_data("coalminers")
    margins = cr.ConditionalMargins("breathless + wheeze ~ age", method="transformation")
    u = margins.fit_transform(df, sample_weight=df["count"])
    null, line = (
        parametric(t, family=Gaussian()).fit(u, sample_weight=df["count"]) for t in ("1", "age")
    )
    found = (
        *null.predict(df[:1]),
        *line.predict([22, 62]),
        2 * (line.log_likelihood_ - null.log_likelihood_),
    )
    assert found == pytest.approx((0.770611, 0.743375, 0.784550, 1.353619), rel=1e-4)
