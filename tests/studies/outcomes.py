"""Tied, discrete, skewed and censored outcomes, with the transformation margins."""

import numpy as np

from copulareg import (
    ConditionalCopulaRegressor,
    ConditionalMargins,
    ParametricCalibration,
)
from copulareg.families import Frank
from tests.runner import table
from tests.simulators import kinds
from tests.support import rejects

GRID, SLOPE = np.linspace(0.02, 0.98, 25), 3


def prepared(rng, kind, n, slope, truth="frank", method="transformation"):
    formula = f"{kinds.LEFT_SIDES[kind]} ~ s(x)"
    return ConditionalMargins(formula, method=method).fit_transform(
        kinds.simulate(kind, rng, n, slope, truth)
    )


def flat(df):
    """Return an alternative that costs nothing to fit: the robust test reads only its covariate."""
    return ConditionalCopulaRegressor("u1 + u2 ~ s(x)", degree=0, bandwidth=100.0).fit(df)


def constant(rng, kind, n, truth, method="transformation", slope=0):
    df = prepared(rng, kind, n, slope, truth, method)
    return [rejects(ParametricCalibration("u1 + u2 ~ 1").fit(df), flat(df), rng)]


def linear(rng, kind):
    """Return the power, the level of the linear null, two errors in tau, and two coverages."""
    df = prepared(rng, kind, 1000, SLOPE)
    nulls = [ParametricCalibration(f"u1 + u2 ~ {terms}").fit(df) for terms in ("1", "x")]
    smooth = ConditionalCopulaRegressor("u1 + u2 ~ s(x)").fit(df)
    errors = smooth.predict([0.1, 0.9], kind="tau") - Frank().tau(kinds.theta([0.1, 0.9], SLOPE))
    truth, covered = kinds.theta(GRID, SLOPE), []
    for is_band in (False, True):
        ends = smooth.predict_interval(GRID, simultaneous=is_band)
        covered.append((ends["lower"] <= truth) & (truth <= ends["upper"]))
    return (
        *(rejects(null, smooth, rng) for null in nulls),
        *errors,
        covered[0].mean(),
        covered[1].all(),
    )


def study(runner):
    def means(sample, *cell):
        found = runner.run(f"outcomes {sample.__name__} {cell}", sample, *cell, share=0.5)
        return [f"{mean:.3f}" for mean in found.mean(axis=0)]

    def level(kind, n=1000, truth="frank"):
        return means(constant, kind, n, truth)[0]

    awkward = [kind for kind in kinds.KINDS if kind != "continuous"]
    rows = [
        [kind, level(kind), level(kind, 250), level(kind, truth="gaussian")] for kind in awkward
    ]
    yield table(["outcome", "n = 1,000", "n = 250", "Frank fitted to Gaussian"], rows)
    header = [
        "outcome",
        "power",
        "linear null",
        "error in τ at 0.1",
        "at 0.9",
        "intervals",
        "bands",
    ]
    yield table(header, [[kind, *means(linear, kind)] for kind in awkward])
    rows = [[kind, level(kind, truth="clayton")] for kind in ("rain", "counts", "losses")]
    yield table(["outcome", "Frank fitted to Clayton"], rows)
    methods = ("empirical", "transformation")
    rows = [[m, *means(constant, "continuous", 500, "frank", m, SLOPE)] for m in methods]
    yield table(["margins", "power on normal responses, n = 500"], rows)
