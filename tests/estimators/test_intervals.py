import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom

from copulareg import CopulaWarning
from copulareg.datasets import make_acar_craiu_yao
from tests.support import additive, each_estimator, local, parametric


@each_estimator
@pytest.mark.parametrize("kind", ["theta", "eta", "tau", "spearman", "lower_tail", "upper_tail"])
@pytest.mark.filterwarnings("ignore:The gumbel270 family fixes")
def test_intervals_nest_around_the_prediction(make, kind, df):
    fit = make(family="gumbel270").fit(df.assign(u2=1 - df["u2"]))
    settings = [{"level": 0.8}, {}, {"simultaneous": True}]
    tables = [fit.predict_interval(df[::-7], kind=kind, **options) for options in settings]
    assert tables[0].index.equals(df[::-7].index)
    assert_allclose(tables[0]["estimate"], fit.predict(df[::-7], kind=kind))
    lowers, uppers = ([table[end] for table in tables] for end in ("lower", "upper"))
    assert (np.diff([*lowers[::-1], tables[0]["estimate"], *uppers], axis=0) >= 0).all()


@pytest.mark.parametrize("model", [parametric("sin(0.4 * x**2)"), local(), additive()], ids=repr)
@pytest.mark.slow
def test_coverage(model):
    x, covered, held = np.linspace(2.05, 4.95, 30), [], []
    truth = 12 + 8 * np.sin(0.4 * x**2)
    for seed in range(60):
        fit = model.fit(make_acar_craiu_yao("M2", 300, random_state=seed))
        for found, is_band in ((covered, False), (held, True)):
            ends = fit.predict_interval(x, simultaneous=is_band, margins="known")
            found.append((ends["lower"] <= truth) & (truth <= ends["upper"]))
    assert 0.9 < np.mean(covered) < 0.99
    assert np.all(held, axis=1).sum() >= binom.ppf(0.001, 60, 0.93)


def test_a_smooth_that_has_shrunk_away_is_no_surer_than_a_line(df):
    smooth = additive("z").fit(df)
    assert smooth.edf_ < 1.01
    at = {"z": np.quantile(df["z"], [0.02, 0.5, 0.98])}
    widths = [
        np.ptp(fit.predict_interval(at).to_numpy(), axis=1)
        for fit in (parametric("z").fit(df), smooth)
    ]
    assert (widths[1] > 0.95 * widths[0]).all()
    assert np.ptp(smooth.partial_effect("s(z)").to_numpy()[0, 1:]) > 0.95 * widths[0][0]


def test_a_line_written_twice_does_not_widen_the_intervals(df):
    once, twice = additive().fit(df), additive().set_params(formula="u1 + u2 ~ x + s(x)").fit(df)
    widths = [np.diff(model.predict_interval(df)[["lower", "upper"]]) for model in (twice, once)]
    assert_allclose(*widths, rtol=0.05)


@pytest.mark.parametrize("seed", range(5))
def test_no_local_limit_touches_the_estimate(seed):
    df = make_acar_craiu_yao("M2", 200, random_state=seed)
    ends = local(bandwidth=2).fit(df).predict_interval(df, kind="tau")
    assert (np.diff(ends[["lower", "estimate", "upper"]]) > 0.01).all()


def test_a_band_for_a_constant_is_its_interval(df):
    fit = parametric("1").fit(df)
    assert_allclose(fit.predict_interval(df, simultaneous=True), fit.predict_interval(df))


def test_many_points_give_the_intervals_of_few():
    df = make_acar_craiu_yao("M2", 5000, random_state=0)
    fit = local().fit(df)
    assert_allclose(fit.predict_interval(df)[:20], fit.predict_interval(df[:20]), atol=0.02)


def test_survey_weights_are_not_taken_for_counts_silently(df, rng):
    fit = parametric().fit(df, sample_weight=rng.uniform(100, 900, len(df)))
    for call in (fit.summary, lambda: fit.predict_interval(df)):
        with pytest.warns(CopulaWarning, match="not whole numbers"):
            call()
    with pytest.warns(CopulaWarning, match="divide them by their mean"):
        local().fit(df, sample_weight=rng.uniform(100, 900, len(df)))
