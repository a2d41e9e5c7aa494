"""Table 1 of Acar, Craiu and Yao, and the same design with Clayton's family."""

import numpy as np

from copulareg import ConditionalCopulaRegressor, ParametricCalibration, glrt_test
from tests.runner import table, with_warning_flag
from tests.simulators.curves import CLAYTON, FRANK, PAPER_GRID, simulate

LEVELS = (0.10, 0.05, 0.01)
NULLS = {"constant": ("u1 + u2 ~ 1", 0), "linear": ("u1 + u2 ~ x", 1)}
# Rejection rates from 200 samples a cell, as published (arXiv:1204.6644).
PUBLISHED = {
    ("constant", "M0", 200): (0.105, 0.040, 0.020),
    ("constant", "M0", 500): (0.110, 0.045, 0.005),
    ("constant", "M1", 200): (0.995, 0.990, 0.955),
    ("constant", "M1", 500): (1, 1, 1),
    ("constant", "M2", 200): (1, 1, 1),
    ("constant", "M2", 500): (1, 1, 1),
    ("linear", "M1", 200): (0.100, 0.055, 0.005),
    ("linear", "M1", 500): (0.085, 0.055, 0.010),
    ("linear", "M2", 200): (1, 1, 1),
    ("linear", "M2", 500): (1, 1, 1),
}


def sample(rng, family, null, model, n):
    df = simulate(rng, n, (FRANK if family == "frank" else CLAYTON)[model], family)
    formula, degree = NULLS[null]
    simple = ParametricCalibration(formula, family=family).fit(df)
    smooth = ConditionalCopulaRegressor(
        "u1 + u2 ~ s(x)", family=family, degree=degree, bandwidth=PAPER_GRID
    ).fit(df)
    result, warned = with_warning_flag(glrt_test, simple, smooth)
    return result.pvalue, warned


def study(runner):
    for family in ("frank", "clayton"):
        rows, largest, warned = [], 0.0, []
        for cell, published in PUBLISHED.items():
            found = runner.run(f"paper {family} {cell}", sample, family, *cell)
            rates = np.mean(found[:, :1] <= LEVELS, axis=0)
            errors = np.sqrt(rates * (1 - rates) / len(found))
            rows.append(
                [*cell, *(f"{r:.3f} ± {e:.3f}" for r, e in zip(rates, errors, strict=True))]
            )
            warned.append(found[:, 1].mean())
            if family == "frank":
                rows[-1].append(", ".join(f"{rate:.3f}" for rate in published))
                pooled = (rates * len(found) + np.multiply(published, 200)) / (len(found) + 200)
                spread = np.sqrt(pooled * (1 - pooled) * (1 / 200 + 1 / len(found)))
                largest = max(largest, np.max(np.abs(rates - published) / (spread + 1e-12)))
        header = ["null", "truth", "n", "10%", "5%", "1%"] + ["published"] * (family == "frank")
        yield f"{family.title()}\n\n{table(header, rows)}"
        yield f"The test warned in {np.mean(warned):.2%} of the samples."
        if family == "frank":
            yield f"The largest gap from the published rate is {largest:.1f} standard errors."
