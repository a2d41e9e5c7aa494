import numpy as np
import pandas as pd
import pytest
from scipy.stats import kendalltau

from copulareg.datasets import make_acar_craiu_yao, make_conditional_copula
from tests.support import parametric


@pytest.mark.parametrize(
    ("model", "terms", "truth"),
    [("M0", "1", [8]), ("M1", "x", [25, -4.2]), ("M2", "sin(0.4 * x**2)", [12, 8])],
)
def test_the_papers_models(model, terms, truth):
    df = make_acar_craiu_yao(model, 5000, random_state=0)
    fit = parametric(terms).fit(df)
    assert df["x"].between(2, 5).all()
    assert (np.abs(fit.coef_ - truth) < 4 * np.sqrt(np.diag(fit.covariance_))).all()
    pd.testing.assert_frame_equal(df, make_acar_craiu_yao(model, 5000, random_state=0))


@pytest.mark.parametrize(("kind", "value"), [("tau", 0.5), ("theta", 2), ("eta", np.log(2))])
def test_each_scale(kind, value):
    df = make_conditional_copula(value, 3000, family="clayton", kind=kind, random_state=0)
    assert kendalltau(df["u1"], df["u2"]).statistic == pytest.approx(0.5, abs=0.04)


def test_refusals():
    with pytest.raises(ValueError, match="'M0', 'M1', 'M2'"):
        make_acar_craiu_yao("M3")
    with pytest.raises(ValueError, match="kind='theta'"):
        make_conditional_copula(20, family="clayton")
    with pytest.raises(ValueError, match="each of the 500 rows"):
        make_conditional_copula(lambda x: x[:3])
