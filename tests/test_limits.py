"""An oversized request is refused before the work, in a message of ordinary length."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from copulareg import CopulaWarning, bandwidth_grid, glrt_test
from copulareg._curves import local as local_fits
from copulareg.datasets import make_acar_craiu_yao
from copulareg.families import Frank
from copulareg.plotting import plot_slices
from tests.support import additive, local, parametric

NUMBERS, FACTORS = ([f"{stem}{k}" for k in range(30)] for stem in "cf")


@pytest.fixture
def wide(df, rng):
    columns = {name: rng.random(300) for name in NUMBERS}
    return df.join(pd.DataFrame(columns | {name: rng.random(300) < 0.5 for name in FACTORS}))


def fit(terms):
    return lambda df: parametric(terms).fit(df)


def resample(method):
    models = parametric("1"), parametric()
    return lambda df: glrt_test(*(m.fit(df) for m in models), method=method, n_resamples=10**10)


REQUESTS = {
    "power": (fit(f"({' + '.join(NUMBERS)})**8"), "5,000 terms"),
    "product": (fit("*".join(NUMBERS[:22])), "5,000 terms"),
    "smaller product": (fit("*".join(NUMBERS[:12])), "500 columns"),
    "factors": (fit(":".join(FACTORS)), "500 columns"),
    "bases": (fit("poly(x, 30):poly(z, 30)"), "500 columns"),
    "poly": (fit("poly(x, 100000)"), "500 columns.*degree"),
    "raw poly": (fit("poly(x, degree=10**9, raw=True)"), "500 columns"),
    "bs": (fit("bs(x, df=100000)"), "500 columns"),
    "bs degree": (fit("bs(x, degree=100000)"), "500 columns"),
    "cr": (fit("cr(x, 100000)"), "500 columns"),
    "cc": (fit("I(2 * center(cc(x, df=100000)))"), "500 columns"),
    "knots": (lambda df: additive("x, k=1000000000").fit(df), "500 columns"),
    "text": (fit("x + " * 10**5 + "x"), "20,000"),
    "robust": (resample("robust"), "1,000,000"),
    "bootstrap": (resample("bootstrap"), "1,000,000"),
    "grid": (lambda df: bandwidth_grid(df["x"], 10**10), "1,000"),
    "bandwidths": (lambda df: local(bandwidth=range(1, 10**10)).fit(df), "1,000"),
    "exact": (
        lambda df: local(solver="exact").fit(df.iloc[np.arange(100_001) % 300, :3]),
        "100,000",
    ),
    "rows": (lambda _: make_acar_craiu_yao("M0", 10**10), "40,000,000"),
    "draws": (lambda _: Frank().sample(1.0, size=10**10), "40,000,000"),
    "slices": (lambda df: plot_slices(parametric().fit(df), 10**10), "200"),
}


@pytest.mark.parametrize(("call", "limit"), REQUESTS.values(), ids=REQUESTS)
def test_a_limit_is_named_before_memory_is_taken(call, limit, wide):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=f"limit of {limit}"):
            call(wide)
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_a_long_sum_is_within_the_limits(df, rng):
    columns = pd.DataFrame(rng.random((300, 120))).add_prefix("c")
    terms = " + ".join([*columns] * 10)
    assert len(parametric(terms).fit(df.join(columns)).coef_) == 121


def test_a_slow_exact_fit_says_so(df, monkeypatch):
    monkeypatch.setattr(local_fits, "_SLOW_IF_EXACT", 299)
    with pytest.warns(CopulaWarning, match="quadratic.*300"):
        local(solver="exact", bandwidth=1).fit(df)


@pytest.mark.parametrize(
    "pattern", ["{} + (", "{} + s(x)", "{} + u1", "log(0 * ({}))", "wiggle({})", "`{}`", "I('{}')"]
)
def test_an_error_does_not_echo_a_long_formula(pattern, df):
    with pytest.raises(ValueError) as caught:
        parametric(pattern.format(" + ".join(["sqrt(x) + sqrt(x)"] * 100))).fit(df)
    assert len(str(caught.value)) < 600
