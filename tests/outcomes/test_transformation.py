"""The transformation margins, and the warnings of the other methods that point to them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.optimize import minimize

from copulareg import ConditionalMargins, CopulaWarning
from tests.outcomes.test_intervals_as_responses import as_array
from tests.simulators import kinds
from tests.support import parametric

GRADES = ["none", "low", "mid", "high", "top", "never seen"]


def margins(formula="y1 + y2 ~ s(x)", **options):
    return ConditionalMargins(formula, method="transformation", **options)


def cells(df, formula="y1 + y2 ~ s(x)", **options):
    return as_array(margins(formula).fit_transform(df, **options))


def graded(rng, n=1000):
    df = kinds.simulate("ordinal", rng, n)
    return df.assign(y1=pd.Categorical.from_codes(df["y1"], GRADES, ordered=True), y2=df["y2"] > 1)


def test_with_no_covariate_a_value_fills_its_ranks():
    df = pd.DataFrame({"y1": [0, 0, 0, 1, 1, 5, 7, 9], "y2": [True, False] * 4})
    found = cells(df, "y1 + y2 ~ 1")
    assert_allclose(8 * found[:5, ::2], [[3, 0]] * 3 + [[5, 3]] * 2, atol=1e-6)
    assert_allclose(8 * found[5:, ::2], [[5.5] * 2, [6.5] * 2, [7.5] * 2], atol=1e-6)
    assert_allclose(found[:2, 1::2], [[1, 0.5], [0.5, 0]], atol=1e-6)


def test_with_no_covariate_censoring_gives_kaplan_and_meiers_estimate(rng):
    df = kinds.simulate("right_censored", rng, 14).round(1)
    estimate = stats.ecdf(stats.CensoredData.right_censored(df["y1"], df["e1"] == 0)).cdf
    found, is_censored = cells(df, "Surv(y1, e1) + y2 ~ 1"), df["e1"] == 0
    assert 2 < is_censored.sum() < 10
    assert_allclose(found[is_censored, 2], estimate.evaluate(df["y1"][is_censored]), atol=1e-4)
    assert (found[is_censored, 0] == 1).all()


def test_left_censoring_mirrors_right_censoring(rng):
    df = kinds.simulate("right_censored", rng, 300)
    right = cells(df, "Surv(y1, e1) + Surv(y2, e2) ~ s(x)")
    left = cells(
        df, "Surv(-y1, e1, type='left') + Surv(time=-y2, event=e2 > 0, type='left') ~ s(x)"
    )
    assert_allclose(left, 1 - right[:, [2, 3, 0, 1]], atol=1e-6)


def test_grades_are_an_ordered_probit_with_a_scale(rng):
    df = kinds.simulate("ordinal", rng, 3000)

    def ends(p):
        cuts = np.r_[-np.inf, p[:4], np.inf]
        return stats.norm.cdf(
            (cuts[[df["y1"] + 1, df["y1"]]] - p[4] * df["x"].to_numpy())
            / np.exp(p[5] * df["x"].to_numpy())
        )

    found = minimize(
        lambda p: -np.log(np.subtract(*ends(p))).sum(),
        [-0.3, 0.3, 0.7, 1.5, 1, 0],
        method="Nelder-Mead",
        tol=1e-6,
        options={"maxfev": 5000},
    )
    assert_allclose(cells(df, "y1 + y2 ~ x")[:, ::2], ends(found.x).T, atol=1e-3)


def test_smooths_and_factors_in_location_and_scale(rng):
    x, g, z = rng.random(6000), rng.choice(["a", "b"], 6000), rng.normal(size=(2, 6000))
    y = np.exp(np.sin(6 * x) + (g == "b") + np.exp(0.4 * np.cos(5 * x) - 0.3 * (g == "b")) * z)
    df = pd.DataFrame({"y1": y[0], "y2": y[1], "x": x, "g": g})
    found = as_array(margins("y1 + y2 ~ s(x) + g").fit(df[:4000]).transform(df[4000:]))
    assert np.abs(found[:, :2] - stats.norm.cdf(z.T[4000:])).mean() < 0.02
    assert (found[:, :2] == found[:, 2:]).all()


@pytest.mark.parametrize("kind", ["rain", "counts", "losses"])
def test_only_the_order_of_the_values_matters(kind, rng):
    df = kinds.simulate(kind, rng, 400)
    twin = df.assign(y1=np.arcsinh(df["y1"]) - 7.5, y2=df["y2"] ** 3)
    found, expected = (as_array(margins().fit(d[:300]).transform(d)) for d in (twin, df))
    assert_allclose(found, expected, atol=1e-12)
    assert_allclose(cells(df[::-1])[::-1], cells(df), atol=1e-6)


@pytest.mark.parametrize("kind", ["rain", "right_censored"])
def test_weights_are_repeated_rows(kind, rng):
    df, weights = kinds.simulate(kind, rng, 300), rng.integers(1, 4, 300)
    step = margins(f"{kinds.LEFT_SIDES[kind]} ~ s(x)")
    expected = as_array(step.fit(df.loc[df.index.repeat(weights)]).transform(df))
    assert_allclose(
        as_array(step.fit(df, sample_weight=weights).transform(df)), expected, atol=1e-6
    )


def test_many_rows_get_their_true_cells(rng):
    df = kinds.simulate("binary", rng, 50_000)
    found = cells(df)
    assert (
        np.abs(np.where(df["y1"], found[:, 2], found[:, 0]) - (0.85 - 0.55 * df["x"])).mean() < 0.01
    )


@pytest.mark.parametrize("wrap", [pd.DataFrame, pl.from_pandas])
def test_categories_and_booleans_come_back(wrap, rng):
    df = graded(rng, 300)
    table = wrap(df) if wrap is pd.DataFrame else wrap(df).cast({"y1": pl.Enum(GRADES)})
    step = margins().fit(table)
    assert_allclose(
        as_array(step.transform(df)), cells(df.assign(y1=df["y1"].cat.codes, y2=1 * df["y2"]))
    )
    back = step.inverse_transform(step.transform(table)[["x", "u1", "u2"]])
    assert [list(back[name]) for name in ("y1", "y2")] == [list(df[name]) for name in ("y1", "y2")]
    assert parametric().fit(step.transform(table)).n_obs_ == 300


def test_numbers_come_back_and_gaps_stay_aligned(rng):
    df = kinds.simulate("rain", rng, 300).assign(y2=rng.lognormal(size=300))
    df.loc[4, "y1"] = np.nan
    step = margins(missing="drop").fit(df)
    u = step.transform(df)
    assert u["u2"].isna().to_numpy().nonzero() == ([4],)
    assert_allclose(
        step.inverse_transform(u).drop(4)[["y1", "y2"]], df.drop(4)[["y1", "y2"]], rtol=1e-6
    )


def test_wild_new_values_have_a_finite_score(rng):
    df = kinds.simulate("right_censored", rng, 300)
    step = margins("Surv(y1, e1) + y2 ~ s(x)").fit(df)
    new = pd.DataFrame(
        {"x": [0, 9, 0.5], "y1": [1e9, -1e9, 1e9], "e1": [1, 1, 0], "y2": [-1e9, 1e9, 0.3]}
    )
    assert np.isfinite(
        parametric().fit(step.transform(df)).score_samples(step.transform(new))
    ).all()


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("g + y2 ~ x", "unordered categories.*ordered=True"),
        ("Surv(y1, status) + y2 ~ x", "event must be 1 or True.*holds 1.0, 2.0"),
        ("Surv(y1, g) + y2 ~ x", "event must be 1 or True"),
        ("Surv(y1, zero) + y2 ~ x", "censored in every row"),
        ("Surv(y1, flag, type='both') + y2 ~ x", "'right' or 'left'"),
        ("y1 + y2 ~ Surv(x, flag)", "must be a response"),
        ("zero + y2 ~ x", "'zero' is constant"),
        ("I(x > 0) + y2 ~ z", "is constant"),
        ("I(x > 3) + y2 ~ s(w)", "separated by 'w'"),
        ("is_a + y2 ~ g", "separated by 'g'"),
        ("flag + y2 ~ x + z", "separated by the covariates together"),
        ("y1 + y2 ~ 0 + x", "keep its intercept"),
    ],
)
def test_refusals(formula, message, raw):
    more = {"zero": 0, "w": -raw["x"], "is_a": raw["g"] == "a", "flag": raw["x"] + raw["z"] > 3.5}
    with pytest.raises(ValueError, match=message):
        margins(formula).fit(raw.assign(status=1 + raw.index % 2, **more))


def test_a_level_with_one_outcome_warns_and_an_event_in_every_row_is_fine(raw):
    with pytest.warns(CopulaWarning, match="separated where 'g' is 'a'"):
        found = cells(raw.assign(y1=(raw["z"] > 0) & (raw["g"] != "a")), "y1 + y2 ~ g")
    assert (found[raw["g"] == "a", 0] > 0.999).all()
    assert_allclose(cells(raw.assign(e=1), "Surv(y1, e) + y2 ~ x"), cells(raw, "y1 + y2 ~ x"))


@pytest.mark.parametrize("method", ["empirical", "normal", "kernel"])
@pytest.mark.parametrize("kind", ["rain", "counts", "binary", "losses", "fill_value"])
def test_the_other_methods_warn(kind, method, rng):
    with pytest.warns(CopulaWarning) as caught:
        ConditionalMargins("y1 + y2 ~ s(x)", method=method).fit(kinds.simulate(kind, rng))
    assert any("'y1'" in str(w.message) and "'transformation'" in str(w.message) for w in caught)


def test_a_copula_given_tied_ranks_warns(rng):
    ranks = kinds.simulate("rain", rng).rank() / 1001
    with pytest.warns(CopulaWarning, match="'y[12]' is 0.[23].* of the rows.*transformation"):
        parametric(left="y1 + y2").fit(ranks)


@pytest.mark.parametrize(
    ("column", "code"),
    [("y1", -9999), ("y1", 999), ("y2", -99), ("y2", -1), ("y2", 9999.9), ("x", 99)],
)
def test_a_code_for_a_missing_value_is_named(column, code, raw):
    raw.loc[:4, column] = code
    with pytest.warns(CopulaWarning, match=f"'{column}' is {code} in 5 rows.*missing"):
        margins().fit(raw)


def test_a_round_value_among_the_others_is_no_code(raw, recwarn):
    margins().fit(
        raw.assign(y1=raw["y1"].round().clip(upper=140) - 41, y2=(raw["y2"].round() - 38).clip(-1))
    )
    assert not recwarn.list
