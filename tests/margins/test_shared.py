"""A formula and a method for each response, and one margin for both."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import copulareg as cr
from copulareg import ConditionalMargins
from copulareg.plotting import plot_margins
from tests.simulators.margins import twins, two_methods
from tests.support import additive, parametric, real_data

AT = pd.DataFrame({"x": [0.3], "z": 0.0, "z1": -1.0, "z2": 1.0})


def ends(table, name):
    column = table[name].array
    return np.c_[column.left, column.right] if hasattr(column, "left") else np.c_[column, column]


def long_form(df, *stems):
    return pd.wide_to_long(df.reset_index(), stems, "index", "member").reset_index().dropna()


def swapped(df, rng, *stems):
    out, is_swapped = df.copy(), rng.random(len(df)) < 0.5
    for stem in stems:
        for ours, theirs in ("12", "21"):
            out[stem + ours] = df[stem + ours].mask(is_swapped, df[stem + theirs])
    return out


def test_each_response_gets_the_margin_that_it_would_get_alone(rng):
    df, step = two_methods(rng)
    step.set_params(formula=["y1 ~ x + z", "y2 ~ x"])
    both = step.fit_transform(df)
    for name, formula, method in (("u1", "x + z", "normal"), ("u2", "x", "transformation")):
        alone = ConditionalMargins(f"y1 + y2 ~ {formula}", method=method)
        partner = df.assign(y2=rng.normal(size=len(df))) if name == "u1" else df
        assert_allclose(ends(both, name), ends(alone.fit_transform(partner), name), atol=1e-6)
    assert step.formula_ == ["y1 ~ x + z", "y2 ~ x"]


def test_a_shared_normal_margin_is_least_squares_on_all_members(rng):
    df = twins(rng)[0]
    step = ConditionalMargins(
        ["log(y1) ~ x + z1", "log(y2) ~ x + z2"], method="normal", shared=True, missing="drop"
    )
    members = long_form(df, "y", "z")
    expected = smf.ols("np.log(y) ~ x + z", members).fit(
        cov_type="cluster", cov_kwds={"groups": members["index"]}
    )
    table = step.fit(df).summary().tables["Coefficients of y1 and y2"]
    assert_allclose(table["Estimate"], expected.params)
    assert_allclose(table["Robust error"], expected.bse, rtol=0.01)
    assert step.n_obs_ == len(df.dropna()) and f"{len(members):,}, with" in str(step.summary())


@pytest.mark.parametrize("method", ["empirical", "transformation", "auto"])
@pytest.mark.parametrize("is_binary", [False, True])
@pytest.mark.filterwarnings("ignore:The data say little")
def test_swapping_members_changes_nothing(method, is_binary, rng):
    df, step = twins(rng, 300)
    if is_binary and method != "empirical":
        df[["y1", "y2"]] = (df[["y1", "y2"]] > 1.5).astype(float).where(df.notna())
    step.set_params(method=method)
    first, second = (
        cr.analyze("y1 + y2 ~ s(x)", one, margins=step, missing="drop", family="gaussian")
        for one in (df, swapped(df, rng, "y", "z"))
    )
    assert first.pvalue == second.pvalue
    assert_allclose(first.predict(df), second.predict(df), atol=1e-6)


def test_members_share_the_levels_of_their_factors(rng):
    df = twins(rng)[0].dropna()
    df["g1"], df["g2"] = np.where(df["z1"] > 0, "b", "a"), np.where(df["z2"] > 0, "b", "c")
    step = ConditionalMargins(["y1 ~ g1", "y2 ~ g2"], shared=True).fit(df)
    u = step.transform({"y1": [1.2], "y2": [1.2], "g1": ["c"], "g2": ["c"]})
    assert u["u1"].item() == u["u2"].item()


@pytest.mark.slow
@pytest.mark.parametrize("generate", [twins, two_methods])
def test_everything_downstream_works_and_survives_storage(generate, rng):
    df, step = generate(rng, 400)
    null, model = (
        make_pipeline(clone(step), m).fit(df)
        for m in (parametric("1", missing="drop"), additive(missing="drop"))
    )
    stored, limits = pickle.loads(pickle.dumps(model)), {"y1": 1.2, "y2": 1}
    found = cr.joint_probability(stored, AT, above=limits, level=0.95)
    assert_allclose(found, cr.joint_probability(model, AT, above=limits, level=0.95))
    drawn = cr.estimate(model, lambda m: cr.joint_probability(m, AT, above=limits), n_draws=200)
    assert_allclose(found["se"], drawn["se"], rtol=0.2)
    draws = cr.simulate(model, AT.loc[[0] * 4000], random_state=0)
    assert abs(((draws["y1"] > 1.2) & (draws["y2"] > 1)).mean() - found["estimate"].item()) < 0.03
    test = cr.glrt_test(null, model, method="bootstrap", n_resamples=4, random_state=0)
    assert test.n_failed == 0 and len(plot_margins(model)) == 2
    result = cr.analyze("y1 + y2 ~ x", df, margins=step, missing="drop", family="frank")
    exec(result.code, scope := {"data": df})
    assert scope["test"].pvalue == result.pvalue and "as you gave them" in result.notes[1]


def test_a_summary_honours_the_design(rng):
    df = two_methods(rng)[0].assign(id=np.arange(600) // 6)
    df["x"], df["y2"] = (
        df.groupby("id")["x"].transform("first"),
        df["y1"] + rng.normal(size=100).repeat(6),
    )
    summary = ConditionalMargins("y1 + y2 ~ x + z + cluster(id)", method="normal").fit(df).summary()
    expected = smf.ols("y2 ~ x + z", df).fit(cov_type="cluster", cov_kwds={"groups": df["id"]})
    assert_allclose(summary.tables["Coefficients of y2"]["Robust error"], expected.bse, rtol=0.02)


def test_a_binary_margin_is_a_probit_and_its_smooths_are_tested(rng):
    df = two_methods(rng, 2000)[0].assign(
        y2=lambda d: 1 * (d["y1"] > 1), idle=rng.random(2000), y1=rng.normal(size=2000)
    )
    table = (
        ConditionalMargins("y1 + y2 ~ z", method="transformation")
        .fit(df)
        .summary()
        .tables["Coefficients of y2"]
    )
    expected = smf.probit("y2 ~ z", df).fit(disp=False, cov_type="HC0")
    assert_allclose(
        table.loc["z", ["Estimate", "Robust error"]],
        [expected.params["z"], expected.bse["z"]],
        rtol=0.01,
    )
    smooths = (
        ConditionalMargins("y1 + y2 ~ s(x) + s(idle) + z", method="transformation")
        .fit(df)
        .summary()
    )
    pvalues = smooths.tables["Smooth terms of y2"]["p-value"]
    assert pvalues["s(x), location"] < 1e-4 < 0.01 < pvalues["s(idle), location"]


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        (["y1 ~ x", "y2 ~ x + cluster(z1)"], {}, "same design terms"),
        (["y1 ~ x", "y1 ~ z1"], {}, "only one of the formulas"),
        (["y1 ~ x", "y2 ~ x"], {"method": ["normal"]}, "one for each of 2"),
        (["y1 ~ x", "y2 ~ s(x)"], {"shared": True}, "matched by position"),
        (["y1 ~ x + z1", "log(y2) ~ x + z2"], {"shared": True}, "matched by position"),
        ("y1 + y2 ~ x + serial(x)", {"shared": True}, "serial"),
        ("y1 + y2 ~ x", {"shared": True, "method": ["normal", "auto"]}, "must be one method"),
        ("y1 ~ x", {"shared": True}, "long form.*pivot"),
        ("x1 + x2 ~ z1", {"shared": True}, "long form.*pivot"),
    ],
)
def test_refusals(formula, options, words, rng):
    with pytest.raises(ValueError, match=words):
        ConditionalMargins(formula, **options).fit(twins(rng, 100)[0].dropna())


@pytest.mark.filterwarnings("ignore:The response 'u.' is far from uniform")
def test_the_published_fit_to_the_twins_body_mass():
    """From the R package mets, in its vignette on quantitative traits."""
    step = ConditionalMargins("bmi1 + bmi2 ~ age + sex", method="normal", shared=True)
    model = make_pipeline(step, parametric("zyg", family="gaussian")).fit(
        real_data("twin_bmi").dropna()
    )
    assert_allclose(model.predict({"zyg": ["MZ", "DZ"]}, kind="eta"), [0.7803, 0.2987], atol=0.01)
    table = step.summary().tables["Coefficients of bmi1 and bmi2"]
    assert_allclose(table.loc[["age", "sex[T.male]"], "Estimate"], [0.1189, 1.3848], rtol=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
def test_the_published_odds_ratios_of_stuttering():
    """From mets' vignette on binary traits, which takes logit margins and Plackett's copula."""
    formulas = ["stutter1 ~ sex1 + age", "stutter2 ~ sex2 + age"]
    step = ConditionalMargins(formulas, method="transformation", shared=True)
    result = cr.analyze(
        "stutter1 + stutter2 ~ zyg", real_data("twin_stutter"), margins=step, missing="drop"
    )
    ratios = cr.average(result, by="zyg", kind="odds_ratio")["estimate"]
    assert_allclose(np.log(ratios[["mz", "dz", "os"]]), [3.485, 0.528, 0.780], atol=0.25)


def test_a_frames_attrs_are_neither_read_nor_written(raw):
    raw.attrs["range"] = np.array([0.0, 200.0])
    assert list(ConditionalMargins("y1 + y2 ~ x", shared=True).fit_transform(raw).attrs) in (
        [],
        ["range"],
    )
