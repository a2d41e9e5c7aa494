"""The coverage of the local estimator's intervals and bands."""

from itertools import product

import numpy as np

from copulareg import ConditionalCopulaRegressor
from tests.runner import table
from tests.simulators.curves import FRANK, allowance, simulate, with_margins


def sample(rng, model, n, margins):
    df = with_margins(simulate(rng, n, FRANK[model]), margins)
    fitted = ConditionalCopulaRegressor("u1 + u2 ~ s(x)").fit(df)
    x = np.linspace(df["x"].min(), df["x"].max(), 60)

    def covers(simultaneous):
        ends = fitted.predict_interval(x, simultaneous=simultaneous, margins=allowance(margins))
        return (ends["lower"] <= FRANK[model](x)) & (FRANK[model](x) <= ends["upper"])

    return covers(False).mean(), covers(True).all()


def study(runner):
    rows = []
    for cell in product(("M1", "M2"), (250, 1000), ("known", "estimated")):
        found = runner.run(f"coverage {cell}", sample, *cell, share=0.5)
        rows.append([*cell, *(f"{share:.3f}" for share in found.mean(axis=0))])
    yield table(["truth", "n", "margins", "intervals, mean over x", "bands, whole curve"], rows)
