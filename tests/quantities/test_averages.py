"""Averages and contrasts, against closed forms and published figures."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import copulareg as cr
from copulareg import average, contrast
from copulareg.families import get_family
from tests.simulators import quantities as truth
from tests.support import additive, each_estimator, parametric, real_data, search, with_margins


@each_estimator
@pytest.mark.parametrize("kind", ["tau", "spearman", "theta", "eta"])
def test_estimates_are_means_of_predictions(make, kind, df):
    model = make().fit(df)
    each = df.assign(value=model.predict(df, kind=kind))
    assert_allclose(average(model, kind=kind)["estimate"], each["value"].mean())
    assert_allclose(
        average(model, df, kind=kind, by="g")["estimate"], each.groupby("g")["value"].mean()
    )
    at = model.predict({"x": [3, 4, 2.5]}, kind=kind)
    found = contrast(model, {"x": [3, 4, 2.5]}, kind=kind)
    assert_allclose(found["estimate"], at[1:] - at[0])
    assert list(found.index) == ["4 vs 3", "2.5 vs 3"]


def test_a_contrast_of_eta_is_a_row_of_the_summary(df):
    model = parametric("x + g").fit(df)
    table = model.summary().tables["Coefficients"]
    expected = table[["Estimate", "Robust error", "2.5%", "97.5%", "p-value"]].iloc[2:]
    assert_allclose(contrast(model, {"g": list("abc")}, kind="eta"), expected)
    assert_allclose(np.sqrt(np.diag(model.covariance())), table["Robust error"])


def test_at_standardises_and_by_does_not(df):
    df["g"] = np.where(df["x"] + df["z"] > 3.5, "old", "young")
    model = parametric("x + g").fit(df, sample_weight=(counts := 1 + np.arange(300) % 3))
    found = average(model, at={"g": ["old", "young"]})["estimate"]
    for level in ("old", "young"):
        assert_allclose(
            found[level], np.average(model.predict(df.assign(g=level), kind="tau"), weights=counts)
        )
        rows = df["g"] == level
        as_they_are = np.average(model.predict(df[rows], kind="tau"), weights=counts[rows])
        assert_allclose(average(model, by="g").loc[level, "estimate"], as_they_are)


def test_the_error_of_a_normal_correlation_has_its_closed_form(rng):
    n, rho = 20_000, 0.6
    df = pd.DataFrame(
        rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n), columns=["y1", "y2"]
    )
    model = with_margins(parametric("1", family="gaussian"), "y1 + y2 ~ 1").fit(df)
    assert_allclose(average(model)["se"], 2 / np.pi * np.sqrt((1 - rho**2) / n), rtol=0.05)


@pytest.mark.parametrize("name", ["gaussian", "frank", "clayton", "gumbel270", "joe"])
def test_spearmans_rho(name):
    family, sign = get_family(name), -1 if name[-1] == "0" else 1
    df = cr.datasets.make_conditional_copula(sign * 0.45, family=name, kind="tau", random_state=0)
    model = parametric("1", family=name).fit(df)
    grid = np.linspace(0, 1, 201)
    surface = family.cdf(np.dstack(np.meshgrid(grid, grid)).reshape(-1, 2), model.predict(df)[0])
    expected = (
        12 * integrate.simpson(integrate.simpson(surface.reshape(201, 201), x=grid), x=grid) - 3
    )
    assert_allclose(model.predict(df[:1], kind="spearman"), expected, atol=5e-5)


@pytest.mark.parametrize(
    "counts",
    [
        [40, 20, 15, 90],
        [8, 12, 20, 100],
        [30, 400, 500, 600],
        [1400, 20, 30, 1500],
        [140, 5, 5, 150],
    ],
)
@pytest.mark.parametrize("family", ["gaussian", "frank"])
def test_the_odds_ratio_of_a_table_is_woolfs(counts, family):
    df = pd.DataFrame({"y1": [1, 1, 0, 0], "y2": [1, 0, 1, 0]}).loc[np.repeat(range(4), counts)]
    model = with_margins(parametric("1", family=family), "y1 + y2 ~ 1", method="transformation")
    ratio, error = (
        counts[0] * counts[3] / (counts[1] * counts[2]),
        np.sqrt(np.sum(1 / np.array(counts))),
    )
    expected = ratio * np.array([1, error, np.exp(-1.96 * error), np.exp(1.96 * error)])
    assert_allclose(average(model.fit(df), kind="odds_ratio").iloc[0], expected, rtol=0.02)


def test_a_contrast_of_odds_ratios_is_their_ratio():
    counts = np.array([[80, 40, 30, 180], [50, 70, 90, 120]])
    df = pd.DataFrame({"y1": [1, 1, 0, 0] * 2, "y2": [1, 0] * 4, "g": np.repeat(["a", "b"], 4)})
    result = cr.analyze("y1 + y2 ~ g", df, sample_weight=counts.ravel())
    ratios, error = (
        counts[:, 0] * counts[:, 3] / (counts[:, 1] * counts[:, 2]),
        np.sqrt((1 / counts).sum()),
    )
    found = contrast(result, {"g": ["a", "b"]}, kind="odds_ratio").iloc[0]
    assert_allclose(
        found[["estimate", "se"]], ratios[1] / ratios[0] * np.array([1, error]), rtol=0.02
    )
    assert_allclose(
        result.predict({"g": ["a", "b"]}, kind="odds_ratio")["estimate"], ratios, rtol=1e-3
    )


@pytest.mark.filterwarnings("ignore:The response 'u1' is far from uniform")
def test_the_twins_difference_is_the_published_one():
    """The R package mets gives 0.4816 with an error of 0.0418, in its vignette on twins."""
    model = with_margins(
        parametric("zyg", family="gaussian"), "bmi1 + bmi2 ~ age + sex", method="normal"
    )
    found = contrast(model.fit(real_data("twin_bmi").dropna()), {"zyg": ["DZ", "MZ"]}, kind="eta")
    assert (
        abs(found["estimate"].item() - 0.4816) < 0.01 and abs(found["se"].item() - 0.0418) < 0.002
    )


def test_an_analysis_averages_its_own_corrected_tau(rng):
    df = truth.simulate("continuous", rng)
    result = cr.analyze("y1 + y2 ~ s(x) + g", df, family="clayton")
    assert_allclose(average(result)["estimate"], result.predict(df)["estimate"].mean())
    assert abs(average(result)["estimate"].item() - average(result.model)["estimate"].item()) > 0.02


def test_wrappers_and_containers_change_nothing(raw):
    plain = with_margins(parametric("x + g"), "y1 + y2 ~ x").fit(raw)
    scale = ColumnTransformer(
        [("s", StandardScaler(), ["x"])], remainder="passthrough", verbose_feature_names_out=False
    )
    scaled = (
        make_pipeline(scale, *with_margins(parametric("x + g")))
        .set_output(transform="pandas")
        .fit(raw)
    )
    searched = search(plain, {"parametriccalibration__family": ["frank"]}).fit(raw)
    expected = contrast(plain, {"x": [2.5, 4]}, by="g")
    for model, X in (
        (scaled, raw[["g", "z", "x"]]),
        (searched, None),
        (plain, pl.from_pandas(raw)),
    ):
        assert_allclose(contrast(model, {"x": [2.5, 4]}, X, by="g"), expected, rtol=1e-5)
    with pytest.raises(ValueError, match="Pass them as X"):
        average(scaled)


def test_a_vine_gives_each_edge(df):
    df["u3"] = stats.rankdata(df["u1"] + df["z"] / 3) / 301
    vine = cr.ConditionalVine("u1 + u2 + u3 ~ x", family="frank").fit(df)
    found = contrast(vine, {"x": [2.5, 4.5]})
    assert_allclose(
        found, pd.concat([contrast(edge, {"x": [2.5, 4.5]}) for edge in vine.estimators_])
    )
    assert found.index.names == ["edge", "x"]


def test_a_boundary_does_not_give_a_narrow_interval(df):
    df["u2"] = df["u2"].where(
        df["g"] != "a",
        1 - df["u1"] * 0.1 - 0.9 * df["u2"].sample(frac=1, random_state=0).to_numpy(),
    )
    with pytest.warns(cr.CopulaWarning, match="boundary"):
        model = parametric("g", family="clayton").fit(df)
    assert average(model, at={"g": "a"})["upper"].item() > 0.05


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda m: average(m, at={"z": [0]}), "follows only 'x', 'g'"),
        (lambda m: average(m, at={"g": ["d"]}), "unseen"),
        (lambda m: average(m, at={"x": [np.nan]}), "none of them missing"),
        (lambda m: average(m, at={"g": "a"}, by="g"), "both at and by"),
        (lambda m: average(m, by="z"), "as X"),
        (lambda m: average(m, kind="odds_ratio"), "two binary responses"),
        (lambda m: m.predict({"x": [3], "g": ["a"]}, kind="odds_ratio"), "average or contrast"),
        (lambda m: contrast(m, {"x": [3]}), "two or more different"),
        (lambda m: contrast(m, {"x": [3, 3]}), "two or more different"),
        (lambda m: contrast(m, {"x": [3, 4], "g": ["a", "b"]}), "one covariate"),
    ],
)
def test_refusals(df, call, words):
    with pytest.raises(ValueError, match=words):
        call(parametric("x + g").fit(df))


def test_assumptions_are_not_given_as_estimates(df):
    model = additive().fit(df)
    with pytest.warns(cr.CopulaWarning, match="beyond the data"):
        contrast(model, {"x": [3, 9]})
    with pytest.warns(cr.CopulaWarning, match="fixes the upper tail"):
        average(model, kind="upper_tail")


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
def test_counts_are_repeated_rows_in_an_analysis(rng):
    df, counts = truth.simulate("continuous", rng, 300), rng.integers(1, 4, 300)
    options = {
        "family": "clayton",
        "margins": cr.ConditionalMargins("y1 + y2 ~ x + g", method="transformation"),
    }
    counted = cr.analyze("y1 + y2 ~ x + g", df, sample_weight=counts, **options)
    repeated = cr.analyze("y1 + y2 ~ x + g", df.loc[df.index.repeat(counts)], **options)
    assert_allclose(average(counted, by="g"), average(repeated, by="g"), atol=1e-4)
