"""The local estimate against LocalCop, and against a plain optimiser."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning

from copulareg._curves.local_solver import newton
from copulareg.families import Frank, StudentT
from tests.support import local, reference

KERNELS = {
    "epanechnikov": lambda t: np.maximum(1 - t**2, 0),
    "uniform": lambda t: 1.0 * (np.abs(t) <= 1),
    "biweight": lambda t: np.maximum(1 - t**2, 0) ** 2,
    "triweight": lambda t: np.maximum(1 - t**2, 0) ** 3,
    "gaussian": lambda t: np.exp(-(t**2) / 2),
}


def plain_estimate(df, point, bandwidth, degree, kernel):
    t, u = (df["x"].to_numpy() - point) / bandwidth, df[["u1", "u2"]].to_numpy()
    weights = KERNELS[kernel](t)

    def loss(beta):
        return -weights @ Frank().logpdf(u, np.polyval(beta[::-1], t))

    start = np.r_[10.0, np.zeros(degree)]
    return minimize(loss, start, jac="3-point", options={"gtol": 1e-9}).x[0]


@pytest.mark.parametrize("solver", ["exact", "auto"])
@pytest.mark.parametrize("name", ["frank", "clayton", "gumbel", "gaussian", "student"])
def test_matches_localcop(name, solver):
    samples, etas, sums = (
        reference(file).query(f"family == '{name}'")
        for file in ("samples", "localcop_eta", "localcop_loo")
    )
    family = StudentT(df=4) if name == "student" else name
    assert len(sums) and len(etas)
    for row in sums.itertuples():
        fit = local(family=family, degree=row.degree, bandwidth=row.bandwidth, solver=solver)
        assert fit.fit(samples).loo_log_likelihood_ == pytest.approx(
            row.loo_log_likelihood, abs=0.01
        )
    for (degree, bandwidth), rows in etas.groupby(["degree", "bandwidth"]):
        fit = local(family=family, degree=degree, bandwidth=bandwidth, solver=solver).fit(samples)
        assert_allclose(fit.predict(rows[["x"]], kind="eta"), rows["eta"], atol=1e-4)


@pytest.mark.parametrize("degree", range(4))
@pytest.mark.parametrize("kernel", KERNELS)
def test_matches_a_plain_optimiser(kernel, degree, df):
    df, points = df.head(150), [2.3, 3.5, 4.8]
    fit = local(kernel=kernel, degree=degree, bandwidth=1.2, solver="exact").fit(df)
    expected = [plain_estimate(df, point, 1.2, degree, kernel) for point in points]
    assert_allclose(fit.predict(points), expected, atol=1e-4)


def test_leave_one_out_is_a_real_refit(df):
    df = df.head(60)
    left_out = [plain_estimate(df.drop(k), df["x"][k], 2.5, 2, "biweight") for k in df.index]
    expected = Frank().logpdf(df[["u1", "u2"]], left_out).sum()
    fit = local(kernel="biweight", degree=2, bandwidth=2.5, solver="exact").fit(df)
    assert fit.loo_log_likelihood_ == pytest.approx(expected, abs=1e-4)


def test_non_convergence_warns(df, monkeypatch):
    monkeypatch.setattr(newton, "_MAX_ITERATIONS", 1)
    with pytest.warns(ConvergenceWarning, match="did not converge"):
        local(bandwidth=1.0, solver="exact").fit(df)
