"""The level of the bootstrap, with the right family and smooth estimated margins."""

import numpy as np
from sklearn.pipeline import make_pipeline

from copulareg import (
    ConditionalCopulaRegressor,
    ConditionalMargins,
    ParametricCalibration,
    glrt_test,
)
from tests.runner import table
from tests.simulators.curves import FRANK, PAPER_GRID, simulate, with_raw_responses

# A test at 5% with 19 resamples has the same level as with more, and costs far less.
RESAMPLES = 19


def sample(rng, n):
    df = with_raw_responses(simulate(rng, n, FRANK["M0"])).drop(columns=["u1", "u2"])
    estimators = (
        ParametricCalibration("u1 + u2 ~ 1"),
        ConditionalCopulaRegressor("u1 + u2 ~ s(x)", degree=0, bandwidth=PAPER_GRID),
    )
    models = [make_pipeline(ConditionalMargins("y1 + y2 ~ s(x)"), e).fit(df) for e in estimators]
    options = {"n_resamples": RESAMPLES, "random_state": rng, "progress": False}
    result = glrt_test(*models, method="bootstrap", **options)
    return result.pvalue, result.n_failed


def study(runner):
    rows = []
    for n in (250, 1000):
        found = runner.run(f"bootstrap {n}", sample, n, share=0.25)
        rate, error = np.mean(found[:, 0] <= 0.05), np.sqrt(0.05 * 0.95 / len(found))
        rows.append([f"{n:,}", f"{rate:.3f} ± {error:.3f}", int(found[:, 1].sum())])
    yield table(["n", "rejections at 5%", "failed resamples"], rows)
