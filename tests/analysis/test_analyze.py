import pickle
import re
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import copulareg as cr
from copulareg import CopulaWarning, analyze
from copulareg.datasets import make_conditional_copula
from copulareg.families import Frank, Gaussian
from copulareg.plotting import plot_calibration
from tests.simulators import kinds, panels
from tests.simulators.curves import FRANK, simulate, with_raw_responses
from tests.support import real_data


@cache
def paper(model):
    df = with_raw_responses(simulate(np.random.default_rng(0), 500, FRANK[model]))
    return df, analyze("y1 + y2 ~ s(x)", df)


def with_tau(tau, family="frank", n=500):
    return make_conditional_copula(tau, n, family=family, kind="tau", random_state=0)


@pytest.mark.parametrize(
    ("model", "form"), [("M0", "constant"), ("M1", "linear"), ("M2", "nonlinear")]
)
def test_the_papers_models(model, form):
    df, result = paper(model)
    assert (result.form, result.model[-1].family) == (form, "frank")
    assert result.terms["pvalue"].to_dict() == {"s(x)": result.pvalue}
    band, truth = result.predict(df, simultaneous=True), Frank().tau(FRANK[model](df["x"]))
    assert ((band["lower"] < truth) & (truth < band["upper"])).all()
    places = [float(x) for x in re.findall(r"at x = (\d(?:\.\d+)?)", result.conclusion)]
    assert len(places) == 2
    for end in result.predict({"x": places}).to_numpy():
        assert re.search(r"{:.2f} \((95% CI )?{:.2f} to {:.2f}\)".format(*end), result.conclusion)


@pytest.mark.parametrize(
    ("tau", "family", "allowed"),
    [
        (-0.5, "clayton90", {"clayton90", "joe270"}),
        (0.5, "gumbel", {"gumbel"}),
        (lambda x: x - 0.5, "gaussian", {"gaussian", "frank", "student"}),
        (0.0, "gaussian", {"gaussian", "frank", "student"}),
    ],
)
def test_any_sign_of_dependence(tau, family, allowed):
    result, x = analyze("u1 + u2 ~ s(x)", with_tau(tau, family)), np.array([0.1, 0.9])
    assert result.model[-1].family_.name in allowed
    assert_allclose(result.predict(x)["estimate"], tau(x) if callable(tau) else tau, atol=0.1)
    assert (result.form != "constant") == callable(tau)


# Counts make copies of rows, which neighbours then share.
@pytest.mark.filterwarnings("ignore:The margins miss something")
def test_the_code_in_the_report_reproduces_it(df):
    counts = np.arange(len(df)) % 3
    df = df.assign(x=df["x"].where(df.index > 4))
    options = {"family": Gaussian(link="tau"), "missing": "drop", "random_state": 7}
    result = analyze("u1 + u2 ~ z + g + x", df, sample_weight=counts, **options)
    exec(result.code, scope := {"data": df, "sample_weight": counts})
    assert scope["test"].pvalue == result.pvalue
    assert_allclose(scope["model"].predict(df), result.model.predict(df))
    assert "3 rows dropped for missing values; 100 rows of zero weight" in result.notes[0]


@pytest.mark.parametrize(
    ("right", "margins", "terms", "form"),
    [
        ("x", "s(x)", ["x"], "linear"),
        ("x * g", "s(x, by=g)", ["x", "g", "x:g"], "linear"),
        ("s(x, by=g, k=4) + z", "s(x, by=g) + s(z) + g", ["s(x):g", "z", "g"], "linear"),
        ("x + I(x**2)", "s(x)", ["x", "I(x ** 2)"], "linear"),
        ("poly(x, 2) + I(z > 0)", "s(x) + I(z > 0)", ["poly(x, 2)", "I(z > 0)"], "linear"),
        ("s(x, period=6)", "s(x, period=6)", ["s(x)"], "nonlinear"),
        ("s(x, by=I(z > 0))", "s(x, by=I(z > 0))", ["s(x):I(z > 0)", "I(z > 0)"], "linear"),
        ("x + s(x, by=z)", "s(x, by=z) + s(x) + s(z)", ["s(x):z", "x", "z"], "linear"),
        ("g", "g", ["g"], "constant"),
    ],
)
def test_any_terms(right, margins, terms, form, df):
    steep = make_conditional_copula(
        lambda d: 5 * (d["x"] - 3.5), x=df[["x", "z", "g"]], random_state=0
    )
    result = analyze(f"u1 + u2 ~ {right}", steep, family="frank")
    assert margins in result.model[0].formula
    assert (list(result.terms.index), result.form) == (terms, form)
    idle = [term for term in terms if term in ("g", "z", "x:g", "I(z > 0)", "s(x):z")]
    assert (result.terms.loc[idle, "pvalue"] > 0.01).all()


def test_censored_times_and_clusters(rng):
    times = kinds.simulate("right_censored", rng, 400, slope=10)
    found = analyze("Surv(y1, e1) + Surv(y2, e2) ~ s(x)", times, family="frank")
    assert found.pvalue < 0.01 and "between y1 and y2" in found.conclusion
    visits = panels.clusters(rng, 150, True)
    found = analyze("y1 + y2 ~ s(x) + cluster(id)", pl.from_pandas(visits), family="gaussian")
    assert "150 clusters" in found.notes[0]
    assert all(step.formula.endswith("cluster(id)") for step in (*found.model, *found.null_model))


def test_a_warning_is_raised_once_and_kept_in_the_report(rng):
    with pytest.warns(CopulaWarning, match="serial") as caught:
        result = analyze("y1 + y2 ~ s(x)", panels.series(rng, 0.9, n=400), family="gaussian")
    assert len({str(warning.message) for warning in caught}) == len(caught)
    assert any("serial(x)" in note for note in result.notes) and "Read the checks" in str(result)


def test_an_analysis_stands_for_its_model():
    df, result = paper("M1")
    test = cr.glrt_test(
        result.null_model, result, method="robust", n_resamples=4999, random_state=0
    )
    assert test.pvalue == result.pvalue
    assert list(cr.simulate(result, df)) == ["y1", "y2"]
    assert cr.diagnose(result).table["passed"].all()
    assert cr.compare_models(result).equals(cr.compare_models(result.model))
    assert cr.select_family(result, df, families=["joe", "frank"]).table["family"][0] == "frank"
    assert "a line describes" in cr.select_calibration(result, df, method="robust").conclusion
    assert plot_calibration(result).get_xlabel() == "x"
    plt.close("all")


def test_a_stored_analysis_is_whole_and_plain():
    df, result = paper("M1")
    stored = pickle.dumps(result)
    assert not re.search(rb"copulareg[.\w]*\._|formulaic|pandas|scipy|sklearn\.", stored)
    assert repr(opened := pickle.loads(stored)) == repr(result)
    assert opened.predict(df).equals(result.predict(df))


def test_names_and_levels_stay_text_in_html(df, tmp_path):
    name, before = "<script>a</script>", plt.get_fignums()
    df = df.assign(g=df["g"].map({"a": "<i>", "b": "$b", "c": "$&c"})).rename(columns={"u1": name})
    given = df.copy()
    page = analyze(f"`{name}` + u2 ~ g", df, family="frank").to_html(tmp_path / "page.html")
    assert page == (tmp_path / "page.html").read_text(encoding="utf-8")
    assert "<script" not in page and "<i>" not in page and "&lt;i&gt;" in page
    assert page.count("src=") == page.count('src="data:image/png') == 1
    assert plt.get_fignums() == before
    pd.testing.assert_frame_equal(df, given)


def test_the_figure(raw):
    result = paper("M2")[1]
    ax = result.plot(check=True)
    x, tau = ax.lines[1].get_data()
    assert_allclose(tau, result.predict(x)["estimate"])
    assert len(ax.get_legend().texts) == 3
    axes = analyze("y1 + y2 ~ x * g + z", raw, family="frank").plot()
    assert [ax.get_xlabel() for ax in axes] == ["x", "z"]
    assert "g = c" in [text.get_text() for text in axes[0].get_legend().texts]
    plt.close("all")


@pytest.mark.parametrize(
    ("formula", "rows", "message"),
    [
        ("y1 + y2 ~ s(x)", 30, "at least 50, but there are 30"),
        ("~ s(x)", 300, "needs two responses"),
        ("y1 + y2 ~ 0 + x", 300, "intercept"),
        ("y1 + y2 ~ s(age)", 300, "'age' is not in data"),
    ],
)
def test_refusals(formula, rows, message, raw):
    with pytest.raises(ValueError, match=message):
        analyze(formula, raw[:rows])


def test_two_binary_symptoms_get_the_bivariate_probit():
    df = real_data("coalminers")
    result = analyze("breathless + wheeze ~ age", df, sample_weight=df["count"])
    assert result.form == "constant" and "bivariate probit" in result.notes[-1]
    # The joint fit of the R package VGAM, with margins linear in age.
    assert result.null_model.predict(df)[0] == pytest.approx(0.7707, abs=0.005)


def test_the_twins():
    df, formula = real_data("twins"), "weight_first + weight_second ~ s(gestation_class)"
    within = [0.610, 0.711, 0.571, 0.474, 0.382, 0.400, 0.448, 0.448, 0.487]
    assert_allclose(cr.conditional_tau(formula, df)["estimate"], within, atol=6e-4)
    result = analyze(formula, df, family="frank")
    assert (result.form, result.pvalue) == ("nonlinear", 0.0002)
    # The first class has 20 rows, so the smooth takes it from its neighbours.
    tau = result.predict(np.arange(2, 10))["estimate"]
    assert list(np.argsort(tau.to_numpy())[[0, 1, -2, -1]] + 2) == [5, 6, 3, 2]
    assert tau.mean() == pytest.approx(np.mean(within[1:]), abs=0.02)
