"""The level and the power of the robust test, beside the paper's."""

from typing import Any, NamedTuple

import numpy as np

from copulareg import ConditionalCopulaRegressor, ParametricCalibration, glrt_test
from copulareg.families import StudentT
from tests.runner import table, with_warning_flag
from tests.simulators.curves import FRANK, PAPER_GRID, allowance, simulate, with_margins


class Setting(NamedTuple):
    curve: Any = FRANK["M0"]
    null: str = "1"
    degree: int = 0
    margins: str = "known"
    truth: Any = "frank"
    family: str = "frank"
    kind: str = "eta"
    covariate: str = "uniform"
    bandwidth: Any = PAPER_GRID


def steady(truth, family, margins="known"):
    return Setting(0.6, margins=margins, truth=truth, family=family, kind="tau")


LINEAR = Setting(FRANK["M1"], "x", 1)
NULLS = {
    "linear null (M1)": LINEAR,
    "quadratic null": Setting(lambda x: 14 - 4 * (x - 3.5) ** 2, "poly(x, 2)", 2),
    "sinusoidal null (M2)": Setting(FRANK["M2"], "sin(0.4 * x**2)", 1),
    "skewed x, linear null": Setting(
        lambda x: 2 + 2 * x, "x", 1, covariate="skewed", bandwidth="loo"
    ),
    "8 values of x, linear null": LINEAR._replace(covariate="integer", bandwidth="loo"),
}
LEVEL = {
    "constant null (M0)": Setting(),
    "M0, h fixed at 0.89": Setting(bandwidth=0.89),
    "M1, h fixed at 0.89": LINEAR._replace(bandwidth=0.89),
    "M0 against a local linear fit": Setting(degree=1),
    "Gaussian fitted to Student t": steady(StudentT(df=4), "gaussian"),
    "Gaussian fitted to Clayton": steady("clayton", "gaussian"),
    "Frank fitted to Student t": steady(StudentT(df=4), "frank"),
    "Gaussian, smooth margins": steady("gaussian", "gaussian", "smooth"),
    "Frank, smooth margins": steady("frank", "frank", "smooth"),
    "Gaussian, kernel margins": steady("gaussian", "gaussian", "kernel"),
    "Frank fitted to Clayton, smooth margins": steady("clayton", "frank", "smooth"),
    **NULLS,
    **{f"{name}, smooth margins": s._replace(margins="smooth") for name, s in NULLS.items()},
}
POWER = {
    "θ = 8 + 1.8 (x − 3.5)": Setting(lambda x: 8 + 1.8 * (x - 3.5)),
    "θ = 10 + 3 sin(0.4 x²)": Setting(lambda x: 10 + 3 * np.sin(0.4 * x**2)),
}


def sample(rng, name, n):
    s = (LEVEL | POWER)[name]
    df = with_margins(simulate(rng, n, s.curve, s.truth, s.kind, s.covariate), s.margins)
    simple = ParametricCalibration(f"u1 + u2 ~ {s.null}", family=s.family).fit(df)
    # Only the paper's test needs the bandwidth search, so at n = 1,000 a quarter of the samples
    # run it. The robust test never reads the bandwidth.
    is_full = n < 1000 or rng.random() < 0.25
    smooth = ConditionalCopulaRegressor(
        "u1 + u2 ~ s(x)",
        family=s.family,
        degree=s.degree if is_full else 0,
        bandwidth=s.bandwidth if is_full else 100.0,
    ).fit(df)
    paper, warned = with_warning_flag(glrt_test, simple, smooth) if is_full else (None, np.nan)
    options = {"method": "robust", "n_resamples": 399, "random_state": rng}
    robust = {
        margins: glrt_test(simple, smooth, margins=margins, **options).pvalue <= 0.05
        for margins in dict.fromkeys([allowance(s.margins), "estimated"])
    }
    rejected = paper.pvalue <= 0.05 if paper else np.nan
    return robust[allowance(s.margins)], robust["estimated"], rejected, warned


def study(runner):
    def rates(name, n):
        *rejected, warned = np.nanmean(runner.run(f"level {name} {n}", sample, name, n), axis=0)
        return [*(f"{rate:.3f}" for rate in rejected), warned]

    rows = [[name, *rates(name, 250)[:3]] for name in POWER]
    yield table(["truth", 'robust, `margins="known"`', "robust, default", "paper's"], rows)
    rows, defaults = [], []
    for name in LEVEL:
        small, large = rates(name, 250), rates(name, 1000)
        rows.append(
            [name, small[0], large[0], small[2], large[2], f"{small[3]:.0%}, {large[3]:.0%}"]
        )
        defaults += [small[1], large[1]]
    header = ["setting", "robust, 250", "robust, 1,000", "paper's, 250", "paper's, 1,000", "warned"]
    yield table(header, rows)
    yield f"With the default margins in every row: {min(defaults)} to {max(defaults)}."
