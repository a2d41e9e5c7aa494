"""The additive estimator: its error, its test of an idle term, and its intervals."""

import numpy as np

from copulareg import AdditiveCopulaRegressor, glrt_test
from copulareg.families import Clayton, Frank, Gaussian, StudentT
from tests.runner import table
from tests.simulators.additive import FORMULA, simulate, true_tau

FAMILIES = {
    "Gaussian": (Gaussian(link="tau"), Gaussian(link="tau")),
    "Gaussian fitted to Student t": (StudentT(df=4, link="tau"), Gaussian(link="tau")),
    "Frank fitted to Clayton": (Clayton(link="tau"), Frank(link="tau")),
}


def sample(rng, name):
    truth, family = FAMILIES[name]
    df = simulate(rng, 1000, truth)
    full = AdditiveCopulaRegressor(FORMULA, family=family).fit(df)
    smaller = AdditiveCopulaRegressor(FORMULA.replace(" + s(c)", ""), family=family).fit(df)
    test = glrt_test(smaller, full, method="robust", random_state=rng)
    in_summary = full.summary().tables["Smooth terms"].loc["s(c)", "p-value"]
    tau, covered = true_tau(df), []
    for margins in ("known", "estimated"):
        ends = full.predict_interval(df, kind="tau", margins=margins)
        covered.append(np.mean((ends["lower"] <= tau) & (tau <= ends["upper"])))
    error = np.sqrt(np.mean((ends["estimate"] - tau) ** 2))
    return test.pvalue <= 0.05, in_summary <= 0.05, error, *covered


def study(runner):
    rows = []
    for name, (truth, family) in FAMILIES.items():
        means = runner.run(f"additive {name}", sample, name).mean(axis=0)
        # Under a wrong family the fit aims at another tau, so only the test has a target.
        shown = [f"{mean:.3f}" for mean in (means if truth == family else means[:2])]
        rows.append([name, *shown, *[""] * (5 - len(shown))])
    header = ["family", "`glrt_test` rejects s(c)", "`summary` rejects s(c)", "RMSE of τ"]
    yield table([*header, 'coverage, `margins="known"`', "coverage, default"], rows)
