"""The margins' terms W, against their closed form for the Gaussian copula."""

import numpy as np
import pytest
from scipy.special import ndtri

from copulareg._estimators.wrappers import fit_of
from copulareg.datasets import make_conditional_copula
from tests.support import parametric


def gaussian_scores(rho, n, width=0.0):
    """Return the normal scores, and the library's scores in atanh(rho) without and with W."""
    df = make_conditional_copula(np.arctanh(rho), n, family="gaussian", random_state=0)
    u = df[["u1", "u2"]].to_numpy()
    y = np.hstack([u + width * (1 - u), u - width * u]) if width else u
    fit = fit_of(parametric("1", left="", family="gaussian").fit(df[["x"]], y))
    eta = np.full(n, np.arctanh(rho))
    plain, corrected = (fit.data.scores(fit.family, eta, m).score for m in ("known", "estimated"))
    return ndtri(u), plain, corrected


@pytest.mark.parametrize("rho", [-0.6, 0.3, 0.8])
@pytest.mark.parametrize("width", [0.0, 1e-6], ids=["points", "thin intervals"])
def test_w_is_its_closed_form(rho, width):
    # The score's derivative in z1 has the mean -rho z1 given z1, so W = rho (z^2 - 1) / 2.
    z, plain, corrected = gaussian_scores(rho, 40_000, width)
    score = rho + ((1 + rho**2) * z.prod(axis=1) - rho * (z**2).sum(axis=1)) / (1 - rho**2)
    w = rho * (z**2 - 1).sum(axis=1) / 2
    assert np.median(np.abs(plain - score)) < 1e-3
    # W's coefficients come from a regression, whose error at this size is a few hundredths.
    assert np.std(corrected - plain - w) < 0.06 * np.std(score)


def test_the_error_with_ranks_is_fishers():
    """With unknown margins, atanh of a normal correlation has the variance 1 / n at any rho."""
    df = make_conditional_copula(1.1, 20_000, family="gaussian", random_state=1)
    table = parametric("1", family="gaussian").fit(df).summary().tables["Coefficients"]
    assert table["Robust error"].item() == pytest.approx(20_000**-0.5, rel=0.03)
