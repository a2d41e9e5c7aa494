"""Changes to the data that must not change the answer."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from copulareg import glrt_test
from copulareg.datasets import make_acar_craiu_yao
from tests.support import each_estimator, parametric, with_margins

pytestmark = [each_estimator, pytest.mark.filterwarnings("ignore:.*widened")]
seeds = st.integers(0, 10_000)
few = settings(max_examples=8)


def answers(model, df, weights=None, at=None):
    fit = model.fit(df, sample_weight=weights)
    ends = fit.predict_interval(df if at is None else at, kind="tau").to_numpy()
    null = parametric("1", model.formula.split(" ~")[0]).fit(df, sample_weight=weights)
    score = glrt_test(null, fit, method="robust", n_resamples=1).statistic
    return np.r_[ends.ravel(), fit.log_likelihood_, fit.edf_, fit.n_obs_, score]


@few
@given(seed=seeds)
def test_row_order(make, seed):
    df = make_acar_craiu_yao("M2", 150, random_state=seed).round({"x": 1})
    shuffled = df.sample(frac=1, random_state=seed)
    assert_allclose(answers(make(), shuffled, at=df), answers(make(), df), atol=1e-5)


@few
@given(seed=seeds, power=st.integers(-9, 9), offset=st.floats(-1e4, 1e4))
def test_units_of_x(make, seed, power, offset):
    df = make_acar_craiu_yao("M2", 150, random_state=seed)
    rescaled = df.assign(x=(df["x"] + offset) * 10.0**power)
    assert_allclose(answers(make(), rescaled), answers(make(), df), atol=1e-5)


@few
@given(seed=seeds)
def test_swapped_responses(make, seed):
    df = make_acar_craiu_yao("M2", 150, random_state=seed)
    assert_allclose(answers(make(left="u2 + u1"), df), answers(make(), df), atol=1e-5)


@few
@given(seed=seeds)
def test_weights_are_repeated_rows(make, seed):
    df = make_acar_craiu_yao("M2", 150, random_state=seed)
    weights = np.random.default_rng(seed).integers(0, 4, len(df))
    repeated = df.loc[df.index.repeat(weights)]
    assert_allclose(answers(make(), df, weights), answers(make(), repeated, at=df), atol=2e-3)


@pytest.mark.parametrize("method", ["empirical", "kernel"])
@pytest.mark.parametrize("terms", ["1", "g", "s(x)"])
@pytest.mark.filterwarnings("ignore:.*miss a trend")
def test_tied_responses_do_not_depend_on_row_order(make, method, terms, raw):
    tied, model = raw.round(), with_margins(make(), f"y1 + y2 ~ {terms}", method=method)
    tied["x"] = raw["x"].round(1)
    assert_allclose(model.fit(tied[::-1]).predict(tied), model.fit(tied).predict(tied), atol=1e-6)
