import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from scipy.stats import binom, kstest

from copulareg import AdditiveCopulaRegressor, glrt_test
from copulareg.datasets import make_acar_craiu_yao, make_conditional_copula
from tests.simulators import curves
from tests.support import additive, local, parametric


def robust(null, alt, df, weights=None, **options):
    models = (model.fit(df, sample_weight=weights) for model in (null, alt))
    return glrt_test(*models, method="robust", **{"random_state": 0, **options})


@pytest.mark.parametrize(
    ("curve", "truth", "family", "terms", "margins"),
    [
        (1.1, "clayton", "gaussian", "1", "known"),
        (1.1, "gaussian", "gaussian", "1", "smooth"),
        (curves.FRANK["M2"], "frank", "frank", "sin(0.4 * x**2)", "known"),
    ],
)
@pytest.mark.slow
def test_p_values_are_uniform_under_the_null(curve, truth, family, terms, margins, rng):
    pvalues = []
    for _ in range(120):
        df = curves.with_margins(curves.simulate(rng, 200, curve, truth), margins)
        models = parametric(terms, family=family), local(family=family, degree=0, bandwidth=9)
        pvalues.append(robust(*models, df, n_resamples=199, random_state=rng).pvalue)
    assert np.sum(np.array(pvalues) <= 0.05) <= binom.ppf(0.999, 120, 0.05)
    assert kstest(pvalues, "uniform").pvalue > 0.001


@pytest.mark.parametrize("alt", [local(), additive(), parametric("bs(x, df=5)")], ids=repr)
def test_finds_a_wave(alt):
    result = robust(parametric(), alt, make_acar_craiu_yao("M2", 400, random_state=0))
    assert result.pvalue == 1 / 1000
    assert result.null_distribution.shape == (999,)
    assert result.df is None and result.scaling is None


def test_errors_in_the_margins_are_not_taken_for_a_change():
    # Both spreads are off by up to 6%, which moves the plain score to first order.
    df = make_conditional_copula(1.1, 100_000, family="gaussian", random_state=0)
    stretch = 1 + 0.12 * (df[["x"]].to_numpy() - 0.5)
    df[["u1", "u2"]] = ndtr(stretch * ndtri(df[["u1", "u2"]]))
    models = parametric("1", family="gaussian"), parametric(family="gaussian")
    assert robust(*models, df, margins="known").pvalue == 1 / 1000
    assert robust(*models, df).pvalue > 0.01


def test_the_p_value_ignores_the_bandwidth_and_the_row_order(df):
    expected = robust(parametric(), local(bandwidth=0.6), df).pvalue
    assert robust(parametric(), local(bandwidth=3, degree=2), df[::-1]).pvalue == expected


@pytest.mark.parametrize("most", [3, 60])
def test_weights_give_the_p_value_of_repeated_rows(most, rng):
    df = make_acar_craiu_yao("M0", 200, random_state=0)
    weights, options = rng.integers(1, most + 1, 200), {"n_resamples": 9999}
    models = parametric("1"), local(bandwidth=2)
    weighted = robust(*models, df, weights, **options).null_distribution
    repeated = robust(*models, df.loc[df.index.repeat(weights)], **options).null_distribution
    shares = [0.5, 0.9, 0.95]
    assert np.quantile(weighted, shares) == pytest.approx(np.quantile(repeated, shares), abs=0.1)


def test_a_smaller_additive_null(df):
    full = AdditiveCopulaRegressor("u1 + u2 ~ s(x) + s(z)")
    assert robust(additive("z"), full, df).pvalue < 0.01
    assert robust(additive("x"), full, df).pvalue > 0.01


def test_a_saturated_null_is_refused(df):
    with pytest.raises(ValueError, match="nothing to test"):
        robust(parametric("C(x)"), local(), df.round({"x": 0}))
