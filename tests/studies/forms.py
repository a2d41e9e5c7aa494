"""A nonlinear null, and a surface beside an additive fit."""

import numpy as np

from copulareg import ParametricCalibration, glrt_test
from tests.runner import table
from tests.simulators.additive import SURFACES, simulate_surface
from tests.simulators.curves import FRANK, START, WAVE, allowance, simulate, with_margins
from tests.support import additive, local


def wave(rng, margins):
    """Return whether the true null is rejected, and the coverage of a, b, c and the curve."""
    df, allow = with_margins(simulate(rng, 500, FRANK["M2"]), margins), allowance(margins)
    null = ParametricCalibration(WAVE, start=START).fit(df)
    # The robust test reads only the alternative's covariate, so this one costs nothing to fit.
    flat = local(degree=0, bandwidth=100.0).fit(df)
    test = glrt_test(null, flat, method="robust", margins=allow, random_state=rng)
    lines = null.summary(margins=allow).tables["Coefficients"]
    near = (lines["Estimate"] - [12, 8, 0.4]).abs() <= 1.96 * lines["Robust error"]
    ends, truth = null.predict_interval(df, margins=allow), FRANK["M2"](df["x"])
    return test.pvalue <= 0.05, *near, np.mean((ends["lower"] <= truth) & (truth <= ends["upper"]))


def surface(rng, name):
    """Return both fits' errors in tau, the surface's coverage, and if the interaction is found."""
    df = simulate_surface(rng, name)
    formulas = "u1 + u2 ~ te(a, b)", "u1 + u2 ~ s(a) + s(b)"
    whole, parts = fits = [additive().set_params(formula=text).fit(df) for text in formulas]
    truth, ends = SURFACES[name](df), whole.predict_interval(df, kind="tau", margins="known")
    errors = [np.sqrt(np.mean((fit.predict(df, kind="tau") - truth) ** 2)) for fit in fits]
    test = glrt_test(parts, whole, method="robust", n_resamples=399, random_state=rng)
    return (
        *errors,
        np.mean((ends["lower"] <= truth) & (truth <= ends["upper"])),
        test.pvalue <= 0.05,
    )


def study(runner):
    def means(sample, name, share):
        found = runner.run(f"forms {sample.__name__} {name}", sample, name, share=share)
        return [name, *(f"{mean:.3f}" for mean in found.mean(axis=0))]

    rows = [means(wave, margins, 0.5) for margins in ("known", "estimated")]
    yield table(["margins", "true null rejected", "a", "b", "c", "curve"], rows)
    header = ["truth", "RMSE of `te`", "of `s(a) + s(b)`", "coverage", "interaction found"]
    yield table(header, [means(surface, name, 0.25) for name in SURFACES])
