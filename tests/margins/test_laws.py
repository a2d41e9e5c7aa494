"""SciPy's laws as margins: with atoms, ends, infinite arguments, and in the new style."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.pipeline import make_pipeline

import copulareg as cr

TAU = 2 / np.pi * np.arcsin(0.6)


@pytest.fixture
def normal(rng):
    z = rng.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]], 1500)
    return pd.DataFrame({"y": z[:, 0], "z": z[:, 1], "x": rng.uniform(size=1500)})


def step(law):
    return cr.CustomMargins({"y": law, "z": stats.norm()})


def tau(law, df, family="gaussian"):
    model = make_pipeline(step(law), cr.ParametricCalibration("u1 + u2 ~ 1", family=family))
    return model.fit(df).predict(df[:1], kind="tau").item()


@pytest.mark.parametrize("mass", [0.02, 0.3])
def test_an_atom_of_a_continuous_law_becomes_an_interval(normal, mass):
    class WithZeros(stats.rv_continuous):
        def _cdf(self, y):
            return mass + (1 - mass) * stats.gamma.cdf(y, 2)

    above = np.maximum(stats.norm.cdf(normal["y"]) - mass, 0) / (1 - mass)
    df, law = normal.assign(y=stats.gamma.ppf(above, 2)), WithZeros(a=0)()
    zeros = step(law).fit_transform(df).loc[df["y"] == 0, "u1"].array
    np.testing.assert_allclose([zeros.left.max(), zeros.right.min()], [0, mass], atol=1e-9)
    assert tau(law, df) == pytest.approx(TAU, abs=0.03)


def test_a_value_on_the_end_of_the_support_moves_half_a_rank_inside(normal):
    df = normal.assign(y=stats.norm.cdf(normal["y"]))
    with pytest.warns(cr.CopulaWarning, match="end of its support"):
        u = step(stats.uniform(*stats.uniform.fit(df["y"]))).fit_transform(df)["u1"]
    assert (u[df["y"].idxmin()], 1 - u[df["y"].idxmax()]) == pytest.approx((0.5 / 1500, 0.5 / 1500))


def test_angles_from_another_turn_are_refused(normal):
    with pytest.raises(ValueError, match="Wrap angles"):
        step(stats.vonmises(1)).fit(normal.assign(y=normal["y"] % (2 * np.pi)))


def test_an_infinite_argument(normal):
    df = normal.assign(y=-normal["y"].abs())
    u = step(stats.truncnorm(-np.inf, 0)).fit_transform(df)["u1"]
    np.testing.assert_allclose(u, 2 * stats.norm.cdf(df["y"]))


@pytest.mark.skipif(not hasattr(stats, "Normal"), reason="This SciPy has no new-style laws")
def test_a_new_style_law_with_arguments_by_row(normal):
    margins = step(lambda d: stats.Normal(mu=d["x"].to_numpy(), sigma=2)).fit(normal)
    u = margins.transform(normal)
    np.testing.assert_allclose(u["u1"], stats.norm.cdf((normal["y"] - normal["x"]) / 2))
    np.testing.assert_allclose(margins.inverse_transform(u.drop(columns="y"))["y"], normal["y"])


def test_a_law_that_depends_on_the_other_rows_is_refused(normal):
    with pytest.raises(ValueError, match="other rows"):
        step(lambda d: stats.norm(d["x"] / d["x"].max())).fit(normal)


@pytest.mark.parametrize(
    ("labels", "law", "words"),
    [
        ([1, 2, 3], stats.binom(3, 0.5), "astype"),
        ([*"abc"], stats.norm(), "discrete distribution on 0 to 2"),
        ([*"abc"], stats.poisson(1), "discrete distribution on 0 to 2"),
    ],
)
def test_categories_need_a_law_of_their_positions(normal, labels, law, words):
    with pytest.raises(ValueError, match=words):
        step(law).fit(normal.assign(y=pd.qcut(normal["y"], 3, labels)))


def test_draws_land_on_an_inner_atom(normal):
    class Unchanged(stats.rv_continuous):
        def _cdf(self, y):
            return (stats.norm.cdf(y) + (y >= 0)) / 2

    margins = step(Unchanged()()).fit(normal.assign(y=normal["y"] * (normal["x"] > 0.5)))
    values = margins.inverse_transform({"u1": [0.1, 0.3, 0.7], "u2": [0.5] * 3})["y"]
    assert values.tolist() == [pytest.approx(stats.norm.ppf(0.2)), 0, 0]
