"""The robust test and the intervals behind margins that are shared, separate or the user's own."""

import copulareg as cr
from tests.runner import table
from tests.simulators.margins import CASES, TAU


def sample(rng, generate):
    df, step = generate(rng)
    u, options = step.fit_transform(df), {"family": "gaussian", "missing": "drop"}
    constant = cr.ParametricCalibration("u1 + u2 ~ 1", **options).fit(u)
    smooth = cr.AdditiveCopulaRegressor("u1 + u2 ~ s(x)", **options).fit(u)
    test = cr.glrt_test(constant, smooth, method="robust", random_state=rng)
    tables = (model.predict_interval(df, kind="tau") for model in (constant, smooth))
    covered = (((t["lower"] <= TAU) & (t["upper"] >= TAU)).mean() for t in tables)
    return test.pvalue <= 0.05, *covered


def study(runner):
    rows = []
    for name, generate in CASES.items():
        results = runner.run(f"margins {generate.__name__}", sample, generate, share=0.5)
        rows.append([name, len(results), *(f"{mean:.3f}" for mean in results.mean(axis=0))])
    yield table(
        ["margins", "samples", "rejected", "a constant's interval covers", "a smooth's"], rows
    )
