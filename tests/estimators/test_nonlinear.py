import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from copulareg import CopulaWarning, compare_models, glrt_test
from copulareg.datasets import make_acar_craiu_yao
from copulareg.families import Frank
from tests.simulators.curves import START, WAVE
from tests.support import additive, local, parametric

SINE = WAVE.split("~")[1]


def form(right, family="frank", **start):
    return parametric(right, family=family, start=start)


def test_the_papers_wave_is_recovered_and_is_the_maximum():
    df = make_acar_craiu_yao("M2", 5000, random_state=0)
    fit, x = form(SINE, **START).fit(df), df["x"].to_numpy()
    assert (np.abs(fit.coef_ - [12, 8, 0.4]) < 3 * np.sqrt(np.diag(fit.covariance_))).all()

    def loss(p):
        return -Frank().logpdf(df[["u1", "u2"]], p[0] + p[1] * np.sin(p[2] * x**2)).sum()

    best = minimize(loss, [12, 8, 0.4], method="Nelder-Mead", options={"xatol": 1e-6})
    assert_allclose(fit.coef_[["a", "b", "c"]], best.x, rtol=1e-5)
    assert fit.log_likelihood_ == pytest.approx(-best.fun)


@pytest.mark.parametrize(
    ("right", "linear", "family"),
    [
        ("a + b * x", "x", "frank"),
        ("a + b * x", "x", "student"),
        ("a + cluster(id) + b * `the year`", "`the year` + cluster(id)", "gumbel"),
        ("a + b * (g == 'b')", "I(g == 'b')", "frank"),
        ("a + b * scale(x) + weights(x)", "scale(x) + weights(x)", "frank"),
    ],
)
def test_a_linear_form_is_the_linear_fit(right, linear, family, df):
    df = df.assign(id=df.index // 4, **{"the year": df["x"] + 2000})
    fits = form(right, family, a=1, b=0).fit(df), parametric(linear, family=family).fit(df)
    assert_allclose(*(fit.summary().tables["Coefficients"].iloc[:, :3] for fit in fits), rtol=1e-4)
    assert_allclose(*(fit.predict_interval(df[:5]) for fit in fits), rtol=1e-4)
    assert_allclose(*compare_models(*fits).iloc[:, 2:].to_numpy(), atol=0.005)


def test_every_method_takes_a_form_as_its_null():
    df = make_acar_craiu_yao("M2", 300, random_state=0)
    right, wrong = form(SINE, **START).fit(df), form("a * exp(b * x)", a=10, b=0).fit(df)
    for smooth in (local().fit(df), additive().fit(df)):
        pvalues = [
            glrt_test(f, smooth, method="robust", random_state=0).pvalue for f in (wrong, right)
        ]
        assert pvalues[0] < 0.01 < pvalues[1]
    assert glrt_test(wrong, smooth, method="bootstrap", n_resamples=4, random_state=0).pvalue == 0.2
    larger = form(f"{SINE} + d * x", d=0, **START).fit(df)
    test = glrt_test(right, larger)
    assert (test.df, test.statistic) == (1, larger.log_likelihood_ - right.log_likelihood_)
    with pytest.raises(ValueError, match="not nested"):
        glrt_test(parametric("x").fit(df), right)


def test_a_parameter_that_drops_out_under_the_null(df):
    constant = parametric("1").fit(df)
    assert glrt_test(constant, form("a * exp(b * x)", a=10, b=0).fit(df)).df == 1
    wave = form(SINE, **START).fit(df)
    with pytest.warns(CopulaWarning, match="Under the null a parameter"):
        glrt_test(constant, wave)
    # The robust test must not use a frequency that was fitted to the same noise.
    found = (
        glrt_test(constant, alt, method="robust", random_state=0) for alt in (wave, local().fit(df))
    )
    assert_allclose(*(test.statistic for test in found))


def test_parameters_that_are_not_identified(df):
    with pytest.warns(CopulaWarning, match="'b', 'c' are not identified"):
        fit = form("a + b * c * x", a=10, b=-1, c=1).fit(df)
    line = parametric().fit(df)
    assert_allclose(fit.predict_interval(df), line.predict_interval(df), rtol=1e-4)
    assert_allclose(np.diag(fit.covariance_), [line.covariance_.iloc[0, 0], np.nan, np.nan], 1e-4)


def test_a_fit_that_does_not_converge(df, monkeypatch):
    monkeypatch.setattr("copulareg._curves.nonlinear_solver._MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="another start"):
        form(SINE, **START).fit(df)


@pytest.mark.parametrize(
    ("right", "start", "message"),
    [
        ("a + z * x", {"a": 1, "z": 1}, "'z' is both a parameter in start and a column"),
        ("a + x", {"a": 1, "b": 1}, "start has 'b', which 'a \\+ x' does not use"),
        ("a + b * x", {"a": 1}, "'b' is neither a column of X nor a parameter"),
        ("a * x", {"a": 1e4}, "outside the range of the frank family"),
        ("log(a - x)", {"a": 3}, "At start, the form is infinite or undefined"),
        ("a * x", {"a": np.nan}, "finite number"),
        ("a * x", [1], "finite number"),
        ("a * x^2", {"a": 1}, r"x\*\*2"),
        ("a * s(x)", {"a": 1}, "Cannot read"),
        ("a * (x", {"a": 1}, "Cannot read"),
        ("a * g", {"a": 1}, "Cannot compute"),
        ("a * u1", {"a": 1}, "both sides"),
        ("a * (x - x.mean())", {"a": 1}, "depends on the other rows"),
    ],
)
def test_refusals(right, start, message, df):
    with pytest.raises(ValueError, match=message):
        parametric(right, start=start).fit(df)
