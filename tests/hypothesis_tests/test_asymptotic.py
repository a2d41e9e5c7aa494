import dataclasses
import warnings

import numpy as np
import pytest
from scipy.stats import binom, chi2
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression

from copulareg import AdditiveCopulaRegressor, ConditionalMargins, CopulaWarning, glrt_test
from copulareg.datasets import make_acar_craiu_yao, make_conditional_copula
from copulareg.families import StudentT
from tests.support import additive, local, parametric, search, with_margins


def test_theorem_1(df):
    null, alt = parametric().fit(df), local(bandwidth=0.8).fit(df)
    result, ratio = glrt_test(null, alt), (alt.score_samples(df) - null.score_samples(df)).sum()
    df_expected = 2.115274 * 0.45 * np.ptp(df["x"]) / 0.8
    assert (result.statistic, result.log_likelihood_ratio) == pytest.approx(
        (ratio, ratio), abs=1e-4
    )
    assert (result.df, result.scaling) == pytest.approx((df_expected, 2.115274))
    assert result.pvalue == pytest.approx(chi2.sf(2.115274 * ratio, df_expected), abs=1e-4)
    assert (result.bandwidth, result.n_obs, result.null_distribution) == (0.8, 300, None)
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.pvalue = 0


def test_two_parametric_models_get_the_classical_test(df):
    null, alt = parametric().fit(df), parametric("poly(x, 2) + g").fit(df)
    result = glrt_test(null, alt)
    assert result.df == 3
    assert result.pvalue == pytest.approx(chi2.sf(2 * 300 * (alt.score(df) - null.score(df)), 3))
    assert repr(result).startswith("Likelihood ratio test")


def test_a_negative_ratio_has_a_p_value_of_one(df):
    with pytest.warns(CopulaWarning, match="degree=1"):
        result = glrt_test(parametric().fit(df), local(degree=0, bandwidth=3).fit(df))
    assert result.statistic < 0
    assert result.pvalue == 1


def test_wrappers_nested_either_way(raw):
    options = {"method": "normal"}
    null = with_margins(parametric(), **options).fit(raw)
    expected = glrt_test(null, with_margins(local(bandwidth=1.0), **options).fit(raw)).pvalue
    inside = with_margins(search(local(), {"bandwidth": [1.0]}), **options)
    outside = search(
        with_margins(local(), **options), {"conditionalcopularegressor__bandwidth": [1.0]}
    )
    assert [glrt_test(null, model.fit(raw)).pvalue for model in (inside, outside)] == [expected] * 2


@pytest.mark.parametrize("method", ["asymptotic", "robust"])
def test_the_same_rows_in_another_order_or_under_other_names(method, df):
    null, options = parametric().fit(df), {"method": method, "random_state": 0}
    expected = glrt_test(null, local().fit(df), **options).pvalue
    as_arrays = local("x0", left="").fit(df[["x"]].to_numpy(), df[["u1", "u2"]].to_numpy())
    for alt in (local().fit(df[::-1]), as_arrays):
        assert glrt_test(null, alt, **options).pvalue == pytest.approx(expected)


def test_estimated_student_df_do_not_leak_into_the_ratio():
    df = make_conditional_copula(lambda x: 2 * x, 400, family=StudentT(df=5), random_state=0)
    null = parametric("1", family="student").fit(df)
    alt = local(family="student", degree=0, bandwidth=0.3).fit(df)
    held = local(family=null.family_, degree=0, bandwidth=0.3).fit(df)
    assert alt.family_.df != null.family_.df
    expected = held.log_likelihood_ - null.log_likelihood_
    assert glrt_test(null, alt).statistic == pytest.approx(expected)


@pytest.mark.parametrize(
    ("null", "alt", "message"),
    [
        (local(), parametric(), "swapped"),
        (parametric("poly(x, 2)"), parametric(), "swapped"),
        (additive(), parametric(), "swapped"),
        (local(), local(), "must be parametric or additive"),
        (parametric(), parametric("center(x)"), "the same"),
        (parametric("z"), parametric("poly(x, 2)"), "not nested.*'z'"),
        (parametric("x + z"), local(), "not nested.*'z'"),
        (parametric("x + g"), local(), "not nested.*'g'"),
        (parametric("z"), local("abs(z)"), "not nested"),
        (parametric("z"), additive(), "not nested"),
        (additive(), local(), "not nested"),
        (additive("z"), AdditiveCopulaRegressor("u1 + u2 ~ s(x) + z"), r"not nested.*s\(z\)"),
        (parametric(family="gaussian"), local(), "different families"),
        (parametric(left="u2 + u1"), local(), "responses differ"),
    ],
)
def test_refused_pairs(null, alt, message, df):
    with pytest.raises(ValueError, match=message):
        glrt_test(null.fit(df), alt.fit(df))


def test_refused_fits(df):
    null = parametric().fit(df)
    for alt, message in [
        (local().fit(df[1:]), "different rows: 300 and 299"),
        (local().fit(df, sample_weight=2), "weights differ"),
        (local().fit(df.assign(x=df["z"])), "'x' differs"),
    ]:
        with pytest.raises(ValueError, match=message):
            glrt_test(null, alt)
    for alt in (local(), search(local(), {}), search(local(), {}, refit=False).fit(df)):
        with pytest.raises(NotFittedError, match="alt_model is not fitted"):
            glrt_test(null, alt)
    with pytest.raises(TypeError, match="found LinearRegression"):
        glrt_test(null, LinearRegression())
    with pytest.raises(ValueError, match="'asymptotic', 'robust', 'bootstrap'"):
        glrt_test(null, null, method="exact")


@pytest.mark.parametrize(
    ("terms", "degree", "message"),
    [("1", 1, "14%.*degree=0"), ("x + I(x**2)", 1, "degree=2"), ("log(x)", 1, "not a polynomial")],
)
def test_a_degree_that_does_not_match_warns(terms, degree, message, df):
    with pytest.warns(CopulaWarning, match=message):
        glrt_test(parametric(terms).fit(df), local(degree=degree).fit(df))


def test_smooth_margins_warn_in_a_pipeline_and_out_of_one(raw):
    formula = "y1 + y2 ~ s(x)"
    u = ConditionalMargins(formula).fit_transform(raw)
    piped = [with_margins(make(), formula).fit(raw) for make in (parametric, local)]
    polars = ConditionalMargins(formula).set_output(transform="polars").fit_transform(raw)
    for models in (piped, *([parametric().fit(v), local().fit(v)] for v in (u, polars))):
        with pytest.warns(CopulaWarning, match="margins were estimated.*'robust'"):
            glrt_test(*models)


@pytest.mark.parametrize("method", ["empirical", "kernel"])
def test_smooth_margins_are_noticed_from_the_values_alone(method, raw):
    u = ConditionalMargins("y1 + y2 ~ s(x)", method=method).fit_transform(raw)
    assert u.attrs == {}
    X, y = u[["x"]].to_numpy()[::-1], u[["u1", "u2"]].to_numpy()[::-1]
    with pytest.warns(CopulaWarning, match="margins were estimated"):
        glrt_test(parametric("x0", left="").fit(X, y), local("x0", left="").fit(X, y))


@pytest.mark.slow
def test_plain_ranks_seldom_pass_for_smooth_margins(rng, recwarn):
    for _ in range(200):
        df = make_acar_craiu_yao("M0", random_state=rng)
        df[["u1", "u2"]] = df[["u1", "u2"]].rank() / 201
        glrt_test(parametric("1").fit(df), parametric().fit(df))
    assert sum("smooth" in str(w.message) for w in recwarn) <= binom.ppf(0.999, 200, 0.02)


def test_a_wrong_family_warns():
    df = make_conditional_copula(0.6, 1000, family="clayton", kind="tau", random_state=0)
    with pytest.warns(CopulaWarning, match="times the information.*'robust'"):
        glrt_test(parametric(family="gaussian").fit(df), local(family="gaussian").fit(df))


@pytest.mark.parametrize("model", ["M0", "M1", "M2"])
def test_quiet_on_the_papers_design(model, recwarn):
    for seed in range(15):
        df = make_acar_craiu_yao(model, random_state=seed)
        glrt_test(parametric("1").fit(df), local(degree=0).fit(df), method="asymptotic")
    assert not recwarn.list


@pytest.mark.parametrize("term", ["g", "I(z > 0.5)", "I(abs(w - 202) == 101)"])
def test_a_term_of_two_rows_is_seen_in_a_long_table(term):
    """The spans are first compared on every other row, and these two are not among those."""
    df = make_acar_craiu_yao("M1", 40_000, random_state=0)
    is_rare = df.index.isin([101, 303])
    df = df.assign(g=np.where(is_rare, "rare", "usual"), z=1.0 * is_rare, w=df.index)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", CopulaWarning)
        null, alt = parametric(term).fit(df), parametric("poly(x, 3)").fit(df)
        with pytest.raises(ValueError, match="not nested"):
            glrt_test(null, alt)
