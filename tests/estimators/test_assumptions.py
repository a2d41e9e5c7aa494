"""Responses that are not uniform, or not free of the covariates, would pass for dependence."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from copulareg import CopulaWarning
from copulareg.datasets import make_acar_craiu_yao
from tests.simulators import curves
from tests.support import each_estimator, parametric, with_margins


@each_estimator
@pytest.mark.parametrize(
    "change", [np.square, lambda u: 0.25 + u / 2, lambda u: ndtr(2 * ndtri(u))]
)
def test_a_response_that_is_not_uniform(make, change, df):
    with pytest.warns(CopulaWarning, match="'u2' is far from uniform.*ConditionalMargins"):
        make().fit(df.assign(u2=change(df["u2"])))


@pytest.mark.parametrize(
    ("term", "change"),
    [
        ("z", lambda df, y: y + 2 * df["z"]),
        ("z", lambda df, y: y + 2 * np.abs(df["z"])),
        ("z", lambda df, y: y * np.exp(df["z"])),
        ("g", lambda df, y: y + 2 * (df["g"] == "b")),
    ],
)
def test_a_trend_that_the_margins_miss(term, change, df):
    raw = df.assign(y1=ndtri(df["u1"]), y2=change(df, ndtri(df["u2"])))
    with pytest.warns(CopulaWarning, match=f"'u2' moves with '{term}'"):
        with_margins(parametric(f"x + {term}")).fit(raw)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in curves.RESPONSES if name.startswith("clean")])
def test_clean_samples_are_quiet(name, rng, recwarn):
    for n in [100] * 40 + [1000] * 10 + [100_000]:
        df = curves.RESPONSES[name](curves.simulate(rng, n, curves.FRANK["M1"]))
        parametric("x + g").fit(df.assign(g=rng.choice(list("abcd"), n)))
    assert not [w for w in recwarn if "takes that for dependence" in str(w.message)]


def test_large_weights_and_copied_rows_do_not_make_chance_look_clear(recwarn):
    df = make_acar_craiu_yao("M1", 60, random_state=0)
    parametric().fit(df, sample_weight=1e6)
    parametric().fit(df.loc[df.index.repeat(50)])
    assert not recwarn.list
