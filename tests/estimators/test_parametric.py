import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.stats import norm

from copulareg import CopulaWarning, compare_models, simulate
from copulareg.datasets import make_acar_craiu_yao, make_conditional_copula
from copulareg.families import Clayton, Frank, StudentT
from tests.support import each_estimator, parametric


def hessian(function, point, step=1e-3):
    axes = step * np.eye(len(point))
    corners = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
    return np.array(
        [
            [sum(i * j * function(point + i * a + j * b) for i, j in corners) for a in axes]
            for b in axes
        ]
    ) / (4 * step**2)


def test_matches_a_plain_optimiser(df):
    def loss(beta):
        return -Frank().logpdf(df[["u1", "u2"]], beta[0] + beta[1] * df["x"]).sum()

    found, fit = minimize(loss, [10, 0], jac="3-point", tol=1e-10), parametric().fit(df)
    assert fit.coef_.index.tolist() == ["Intercept", "x"]
    assert_allclose(fit.coef_, found.x, atol=1e-4)
    assert_allclose(fit.covariance_, np.linalg.inv(hessian(loss, found.x)), rtol=1e-3)
    assert (fit.log_likelihood_, fit.edf_, fit.n_obs_) == pytest.approx((-found.fun, 2, 300))
    assert fit.score(df) == pytest.approx(-found.fun / 300)


def test_many_rows_reach_the_same_maximum():
    df = make_acar_craiu_yao("M1", 100_000, random_state=0)
    fit = parametric().fit(df)
    slope = Frank().logpdf(df[["u1", "u2"]], fit.predict(df) + 1e-4) - fit.score_samples(df)
    assert fit.log_likelihood_ == pytest.approx(fit.score_samples(df).sum(), abs=1e-3)
    assert abs(slope.sum()) / np.sqrt(slope @ slope) < 0.01


def test_student_df_is_the_joint_maximum_and_is_counted():
    df = make_conditional_copula(lambda x: x, 1500, family=StudentT(df=4), random_state=0)

    def loss(p):
        return -StudentT(1 / p[2]).logpdf(df[["u1", "u2"]], np.tanh(p[0] + p[1] * df["x"])).sum()

    found = minimize(loss, [0, 1, 0.2], method="Nelder-Mead", tol=1e-7)
    fit = parametric(family="student").fit(df)
    assert_allclose([*fit.coef_, 1 / fit.family_.df], found.x, atol=1e-3)
    assert_allclose(fit.covariance_, np.linalg.inv(hessian(loss, found.x))[:2, :2], rtol=0.01)
    assert (fit.edf_, parametric(family=StudentT(df=4)).fit(df).edf_) == (3, 2)


@pytest.mark.parametrize(("margins", "factor"), [("known", 1 / (1 + 0.8**2)), ("estimated", 1)])
def test_interval_width_for_a_gaussian_correlation(margins, factor):
    # Fisher's z has variance 1 / n when the margins are estimated, as for Pearson's r.
    df = make_conditional_copula(0.8, 20_000, family="gaussian", kind="theta", random_state=0)
    fit = parametric("1", family="gaussian").fit(df)
    ends = fit.predict_interval(df.head(1), kind="eta", margins=margins).iloc[0]
    expected = norm.ppf(0.975) * np.sqrt(factor / len(df))
    assert ends["upper"] - ends["estimate"] == pytest.approx(expected, rel=0.04)


def test_leave_one_out_matches_real_refits(df):
    df = df.head(50)
    expected = sum(parametric().fit(df.drop(k)).score_samples(df.loc[[k]])[0] for k in df.index)
    found = compare_models(parametric().fit(df))["loo_log_likelihood"][0]
    assert found == pytest.approx(expected, abs=0.01)


@each_estimator
@pytest.mark.parametrize("family", ["clayton", "gumbel", "joe"])
def test_the_wrong_sign_gives_a_finite_fit_and_one_warning(make, family, df):
    with pytest.warns(CopulaWarning, match=f"boundary.*'frank'.*'{family}90'") as caught:
        fit = make(family=family).fit(df.assign(u1=1 - df["u1"]))
    assert len(caught) == 1
    assert_allclose(fit.predict(df, kind="tau"), 0, atol=0.01)
    assert np.isfinite(fit.predict_interval(df, kind="tau").to_numpy()).all()


@each_estimator
@pytest.mark.parametrize("family", ["frank", "gaussian", "gumbel"])
def test_all_but_perfect_dependence_gives_a_finite_fit_and_one_warning(make, family, df):
    with pytest.warns(CopulaWarning, match="all but perfect") as caught:
        fit = make(family=family).fit(df.assign(u2=df["u1"] * (1 - 1e-7)))
    assert len(caught) == 1
    assert np.isfinite(fit.log_likelihood_)


@each_estimator
def test_the_tau_link_crosses_independence_in_a_one_sided_family(make):
    family = Clayton(link="tau")
    df = make_conditional_copula(lambda x: 2 * x - 1, 3000, family=family, random_state=0)
    found = make(family=family).fit(df).predict([0.1, 0.9], kind="tau")
    assert_allclose(found, np.tanh([-0.8, 0.8]), atol=0.05)


@pytest.mark.parametrize("row", range(8))
def test_a_level_with_one_row_gets_no_false_certainty(row, df):
    fit = parametric("x + g").fit(df.assign(g=np.where(df.index == row, "rare", "a")))
    with pytest.warns(CopulaWarning, match=r"'g\[T.rare\]' rests on one or two rows"):
        line = fit.summary(margins="known").tables["Coefficients"].iloc[-1]
    assert line["Robust error"] > 0.8 * line["Std. error"]


def test_the_columns_of_y_keep_their_names(df):
    y = df[["u1", "u2"]].assign(u1=1 - df["u1"]).set_axis(["a", "b"], axis=1)
    fit = parametric(left="", family="clayton90").fit(df, y)
    assert fit.score(df, y[["b", "a"]]) == fit.score(df, y)
    assert simulate(fit, df).columns.tolist() == ["a", "b"]
