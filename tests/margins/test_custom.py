"""Margins of the user's own."""

import pickle

import cloudpickle
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import copulareg as cr
from copulareg import CustomMargins
from copulareg.plotting import plot_margins
from tests.simulators.margins import TAU, glm, uniforms
from tests.support import local, parametric, real_data, search


def cost(d):
    return stats.gamma(2, scale=np.exp(d["x"]))


def count(d):
    return stats.poisson(1 + d["x"])


@pytest.fixture
def df(rng):
    (u1, u2), frame = uniforms(rng, 400), pd.DataFrame({"x": rng.random(400)})
    return frame.assign(y1=cost(frame).ppf(u1), y2=count(frame).ppf(u2), y3=rng.normal(size=400))


def pipeline(copula=None, **options):
    return make_pipeline(
        CustomMargins({"y1": cost, "y2": count}, **options), copula or parametric(**options)
    )


def test_a_continuous_law_gives_points_and_a_discrete_one_intervals(df):
    step = pipeline()[0]
    u = step.fit_transform(df)
    assert_allclose(u["u1"].array.mid, cost(df).cdf(df["y1"]))
    assert_allclose(
        np.c_[u["u2"].array.left, u["u2"].array.right],
        count(df).cdf([df["y2"] - 1, df["y2"]]).T,
        atol=1e-12,
    )
    assert_allclose(step.inverse_transform(u[["x", "u1", "u2"]])[["y1", "y2"]], df[["y1", "y2"]])
    assert step.fit_transform(pl.from_pandas(df))["u1"].struct.field("left").to_list() == list(
        u["u1"].array.left
    )


def test_probabilities_quantiles_and_draws_are_on_the_datas_scale(df):
    model, at = pipeline(parametric("1", family="gaussian")).fit(df), pd.DataFrame({"x": [0.5]})
    rho, z = model.predict(at)[0], stats.norm.ppf([cost(at).cdf(9)[0], count(at).cdf(2)[0]])
    expected = stats.multivariate_normal.cdf(z, cov=[[1, rho], [rho, 1]])
    assert_allclose(cr.joint_probability(model, at, below={"y1": 9, "y2": 2}), expected, atol=1e-4)
    far = cr.conditional_quantile(model, at, 0.9999, given={"y2": 5})
    lower, upper = (
        cr.conditional_probability(model, at, given={"y2": 5}, below={"y1": far * f})
        for f in (0.999, 1.001)
    )
    assert lower < 0.9999 < upper
    draws = cr.simulate(model, at.loc[[0] * 5000], random_state=0)
    assert_allclose(draws.mean(), [2 * np.exp(0.5), 1.5], rtol=0.04)
    with pytest.warns(cr.CopulaWarning, match="hold the CustomMargins fixed"):
        found = cr.joint_probability(model, at, below={"y1": 9, "y2": 2}, level=0.95)
    assert 0 < found["se"].item() < 0.01


@pytest.mark.filterwarnings("ignore:The margins were estimated")
def test_searches_vines_and_the_bootstrap(df):
    searched = search(pipeline(local()), {"conditionalcopularegressor__bandwidth": [0.5, 1.0]}).fit(
        df
    )
    assert abs(cr.average(searched)["estimate"].item() - TAU) < 0.06
    null = pipeline(parametric("1")).fit(df)
    assert cr.glrt_test(null, pipeline().fit(df), method="bootstrap", n_resamples=9).n_failed == 0
    step = CustomMargins({"y1": cost, "y3": stats.norm(), "x": stats.uniform()})
    vine = make_pipeline(step, cr.ConditionalVine("u1 + u2 + u3 ~ 1", family="independence")).fit(
        df
    )
    assert_allclose(
        cr.joint_probability(vine, {"x": [0.0]}, below={"y1": 1, "y3": 0}),
        stats.gamma.cdf(1, 2) / 2,
        rtol=1e-3,
    )


def test_an_analysis_describes_and_reproduces_them(rng):
    df, step = glm(rng, 300)
    result = cr.analyze("y2 + y1 ~ s(x) + cluster(id)", df.assign(id=df.index // 2), margins=step)
    assert (
        "your own gamma distribution" in result.notes[1]
        and "between y2 and y1" in result.conclusion
    )
    exec(
        result.code,
        scope := {"data": df.assign(id=df.index // 2), "distributions": step.distributions},
    )
    assert scope["test"].pvalue == result.pvalue and not hasattr(step, "n_obs_")
    assert len(plot_margins(result)) == 2 and "poisson" in str(result.model[0].summary())


def test_uniform_responses_need_no_margins():
    df = cr.datasets.make_acar_craiu_yao("M1", 300, random_state=0)
    result = pickle.loads(
        pickle.dumps(cr.analyze("u1 + u2 ~ x", df, margins="uniform", family="frank"))
    )
    assert_allclose(result.model[-1].coef_, parametric().fit(df).coef_)
    exec(result.code, scope := {"data": df})
    assert scope["test"].pvalue == result.pvalue and result.to_html()
    assert cr.joint_probability(result, {"x": [3]}, below={"u1": 0.3}) == pytest.approx(0.3)


def test_a_named_function_is_stored_and_a_lambda_says_why_it_is_not(df):
    model, options = pipeline().fit(df), {"above": {"y1": 2, "y2": 1}}
    stored = pickle.loads(pickle.dumps(model))
    assert_allclose(
        cr.joint_probability(stored, df, **options), cr.joint_probability(model, df, **options)
    )
    step = CustomMargins({"y1": lambda d: cost(d), "y2": count}).fit(df)
    with pytest.raises((pickle.PicklingError, AttributeError), match="define it with def"):
        pickle.dumps(step)
    carried = pickle.loads(cloudpickle.dumps(step))
    assert carried.transform(df).equals(clone(step).fit_transform(df))


def test_a_row_with_no_distribution_is_missing(df):
    df.loc[0, "x"] = np.nan
    with pytest.raises(ValueError, match="'scale of y1' has 1 missing"):
        pipeline().fit(df)
    assert pipeline(parametric("1", missing="drop"), missing="drop").fit(df)[-1].n_obs_ == 399


@pytest.mark.parametrize(
    ("law", "words"),
    [
        (stats.uniform(0, 2), "outside the support"),
        (stats.poisson(2), "outside the support"),
        (lambda d: stats.norm(np.zeros(10)), "length of the frame"),
        (lambda d: stats.norm(d["x"][::-1]), "another order"),
        (stats.norm(np.zeros(400)), "function of the frame"),
        (lambda d: stats.norm(0, d["x"] - 0.5), "invalid arguments"),
        (lambda d: d["x"], "frozen SciPy distribution"),
        (stats.gamma, "frozen SciPy distribution"),
        (lambda d: stats.norm(d["absent"]), "failed on X.*KeyError"),
    ],
)
def test_refusals(df, law, words):
    with pytest.raises(ValueError, match=words):
        CustomMargins({"y1": law, "y2": count}).fit(df)


def test_the_censored_claims():
    laws = {
        "Surv(loss, censored == 0)": stats.lomax(1.134847, scale=14443.0),
        "alae": stats.lomax(2.223012, scale=15133.3),
    }
    model = make_pipeline(CustomMargins(laws), parametric("1", family="gumbel")).fit(
        df := real_data("loss_alae")
    )
    assert model.predict(df[:1])[0] == pytest.approx(1.446622, rel=1e-5)


def test_two_ports_sea_levels():
    """The guide of the R package evd puts 1 / theta between 0.528 and 0.887."""
    df, laws = real_data("sea_level"), {}
    for port in ("dover", "harwich"):
        seen = df.dropna(subset=port)
        slope = np.polyfit(seen["year"], seen[port], 1)[0]
        shape, level, scale = stats.genextreme.fit(seen[port] - slope * (seen["year"] - 1950))
        laws[port] = lambda d, c=shape, a=level, b=slope, s=scale: stats.genextreme(
            c, a + b * (d["year"] - 1950), s
        )
    model = make_pipeline(
        CustomMargins(laws, missing="drop"), parametric("1", family="gumbel", missing="drop")
    ).fit(df)
    assert model[-1].n_obs_ == 45 and 0.528 < 1 / model.predict(df[:1])[0] < 0.887
