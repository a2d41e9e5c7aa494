import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

from copulareg import (
    AdditiveCopulaRegressor,
    ConditionalCopulaRegressor,
    ConditionalMargins,
    CopulaWarning,
    compare_models,
    diagnose,
    glrt_test,
    select_calibration,
    select_family,
)
from copulareg.datasets import make_acar_craiu_yao, make_conditional_copula
from copulareg.families import Frank
from tests.support import additive, local, parametric, search, with_margins


def test_compare_models(df):
    models = [
        parametric().fit(df),
        search(local(), {"degree": [1]}).fit(df),
        additive().fit(df[::-1]),
    ]
    table, fit = compare_models(*models), 300 * models[0].score(df)
    assert table["formula"].tolist() == ["u1 + u2 ~ x", "u1 + u2 ~ s(x)", "u1 + u2 ~ s(x)"]
    assert_allclose(table.loc[0, ["aic", "bic"]].tolist(), np.array([4, 2 * np.log(300)]) - 2 * fit)
    assert table["loo_log_likelihood"][1] == models[1].best_estimator_.loo_log_likelihood_
    assert (table["loo_log_likelihood"] < table["log_likelihood"]).all()
    with pytest.raises(ValueError, match="responses differ"):
        compare_models(models[0], parametric().fit(df.assign(u1=df["u1"] ** 1.01)))


@pytest.mark.parametrize(("truth", "terms"), [("M0", "1"), ("M1", "x"), ("M2", "s(x)")])
@pytest.mark.parametrize(("model", "method"), [(local(), "asymptotic"), (additive(), "robust")])
def test_select_calibration_finds_the_papers_models(model, method, truth, terms):
    df = make_acar_craiu_yao(truth, 500, random_state=0)
    found = select_calibration(model, df, method=method, alpha=0.005, random_state=0)
    assert found.best_estimator_.formula == f"u1 + u2 ~ {terms}"
    assert not hasattr(model, "n_obs_")


def test_each_null_meets_a_local_fit_of_its_degree(raw, rng):
    raw, weights = raw.assign(z=raw["x"].mask(raw.index < 5)), rng.integers(1, 3, len(raw))
    template = search(local("log(z)", missing="drop"), {"degree": [2], "bandwidth": [0.4]})
    found = select_calibration(with_margins(template), raw, sample_weight=weights)
    rows = (
        ConditionalMargins("y1 + y2 ~ x").fit_transform(raw.loc[raw.index.repeat(weights)]).dropna()
    )
    for degree, terms in enumerate(["1", "log(z)"]):
        models = parametric(terms), local("log(z)", degree=degree, bandwidth=0.4)
        expected = glrt_test(*(model.fit(rows) for model in models))
        assert found.table["statistic"][degree] == pytest.approx(expected.statistic, abs=0.01)
    assert found.best_estimator_.predict({"z": [3.0]}).shape == (1,)


def test_select_calibration_with_arrays_or_several_covariates(df):
    X, y = df[["x"]].to_numpy(), df[["u1", "u2"]].to_numpy()
    found = select_calibration(ConditionalCopulaRegressor(), X, y).table
    assert_allclose(found["pvalue"], select_calibration(local(), df).table["pvalue"])
    model = AdditiveCopulaRegressor("u1 + u2 ~ s(x, by=g) + s(z + 1)")
    table = select_calibration(model, df, method="robust").table
    assert table["formula"][1] == "u1 + u2 ~ x:g + I(z + 1) + g"
    with pytest.raises(ValueError, match="smooth alternative"):
        select_calibration(parametric(), df)


@pytest.mark.parametrize("truth", ["frank", "clayton90"])
def test_select_family_finds_the_truth(truth):
    df = make_conditional_copula(
        lambda x: (4 + 4 * x) if truth == "frank" else 0.5 + x, 600, family=truth, random_state=0
    )
    found = select_family(parametric(), df)
    assert len(found.table) == 11
    assert found.best_estimator_.family_.name in (truth, "joe270" * (truth != "frank"))
    assert found.table["loo_log_likelihood"].is_monotonic_decreasing


def test_each_family_has_its_own_bandwidth_and_a_failure_gets_a_row(df):
    table = select_family(local(), df, families=["nonesuch", "joe", Frank()]).table
    assert table["family"].tolist() == ["frank", "joe", "nonesuch"]
    assert table["bandwidth"][1] == local(family="joe").fit(df).bandwidth_
    assert "family must be one of" in table["note"][2]
    with pytest.raises(ValueError, match="not in X"):
        select_family(local("w"), df, families=["joe"])


def test_prediction_error_against_quadrature(df):
    df, expected = df.head(20), 0.0
    for k in df.index:
        theta, pair = (
            parametric("1").fit(df.drop(k)).coef_.iloc[0],
            df.loc[k, ["u1", "u2"]].tolist(),
        )
        for known, other in (pair, pair[::-1]):
            mean = quad(lambda v, a=known, t=theta: v * np.exp(Frank().logpdf([a, v], t))[0], 0, 1)[
                0
            ]
            expected += (other - mean) ** 2
    found = select_family(parametric("1"), df, families=["frank"], criterion="cvpe")
    assert found.table["cvpe"][0] == pytest.approx(expected, rel=1e-3)


@pytest.mark.filterwarnings("ignore:.*takes that for dependence")
def test_diagnostics_name_each_mistake(raw, df):
    assert diagnose(parametric("x + g").fit(df)).advice == []
    assert diagnose(with_margins(local(), "y1 + y2 ~ s(x)").fit(raw)).advice == []
    scaled = raw.assign(u1=raw["y1"] / 200, u2=raw["y2"] / 60)
    assert "not uniform" in diagnose(parametric(family="gaussian").fit(scaled)).advice[0]
    ranked = diagnose(with_margins(local(), "y1 + y2 ~ 1").fit(raw))
    assert ranked.table["passed"][["u1 is uniform", "u1 is free of x"]].tolist() == [True, False]
    assert "select_family" in diagnose(parametric(family="clayton").fit(df)).advice[0]


def test_diagnostics_cover_covariates_that_only_the_margins_use(raw):
    raw = raw.assign(y1=raw["y1"] + 20 * np.sin(3 * raw["x"]))
    assert not diagnose(with_margins(parametric("1")).fit(raw)).table["passed"]["u1 is free of x"]


def test_families_reach_whole_estimators_in_a_grid(raw):
    model = search(with_margins(parametric()), {"parametriccalibration": [parametric("x")]})
    table = select_family(model, raw, families=["clayton", "frank"]).table.set_index("family")
    expected = with_margins(parametric(family="clayton")).fit(raw)[-1].log_likelihood_
    assert table["log_likelihood"]["clayton"] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*miss a trend")
def test_a_search_over_the_margins_warns(raw):
    grid = {"conditionalmargins__formula": ["y1 + y2 ~ 1", "y1 + y2 ~ x"]}
    with pytest.warns(CopulaWarning, match="cannot judge them"):
        compare_models(search(with_margins(parametric()), grid).fit(raw))


def test_select_calibration_claims_only_what_it_tested(df):
    with pytest.raises(ValueError, match="Raise n_resamples"):
        select_calibration(local(), df, method="robust", alpha=0.0005)
    found = select_calibration(additive("x, period=6"), df, method="robust", random_state=0)
    assert found.table["null"].tolist() == ["constant"]
    assert "line" not in found.conclusion
