"""`analyze` on raw responses, with its own choice of family, and `conditional_tau`."""

import numpy as np

from copulareg import analyze, conditional_tau
from copulareg.families import Frank
from tests.runner import table
from tests.simulators import panels
from tests.simulators.curves import FRANK, simulate, with_raw_responses

N, FORMS = 500, {"M0": "constant", "M1": "linear", "M2": "nonlinear"}


def steady(family):
    return lambda rng: with_raw_responses(simulate(rng, N, 0.5, family, "tau"))


# Each true constant's formula, and its generator. Eighty clusters have 480 rows on average.
CONSTANTS = {
    "Clayton": ("y1 + y2 ~ s(x)", steady("clayton")),
    "80 clusters": ("y1 + y2 ~ s(x) + cluster(id)", lambda rng: panels.clusters(rng, 80, True)),
    "AR(1), φ = 0.7": ("y1 + y2 ~ s(x) + serial(t)", lambda rng: panels.series(rng, 0.7, n=N)),
}


def curve(rng, model):
    """Return if the form is right and the band covers, the band's width and the error in tau."""
    df = with_raw_responses(simulate(rng, N, FRANK[model]))
    result = analyze("y1 + y2 ~ s(x)", df, random_state=rng, progress=False)
    x = np.linspace(df["x"].min(), df["x"].max(), 60)
    tau, low, high = result.predict(x, simultaneous=True).to_numpy().T
    truth = Frank().tau(FRANK[model](x))
    covers, error = np.all((low <= truth) & (truth <= high)), np.sqrt(np.mean((tau - truth) ** 2))
    return result.form == FORMS[model], covers, np.mean(high - low), error


def kernel(rng, name):
    """Return whether the interval covers, at each decile."""
    if name in FRANK:
        df = with_raw_responses(simulate(rng, N, FRANK[name]))
        found = conditional_tau("y1 + y2 ~ x", df)
        truth = Frank().tau(FRANK[name](found["x"]))
    else:
        formula, generate = CONSTANTS[name]
        found = conditional_tau(formula, generate(rng))
        truth = 2 / np.pi * np.arcsin(0.6) if "(" in formula.split("s(x)")[1] else 0.5
    covered = (found["lower"] <= truth) & (truth <= found["upper"])
    return np.resize(covered, 9)


def study(runner):
    def means(sample, name):
        return runner.run(f"whole {sample.__name__} {name}", sample, name, share=0.5).mean(axis=0)

    def shown(*values):
        return [f"{value:.3f}" for value in values]

    names = [*FORMS, "Clayton", "80 clusters", "AR(1), φ = 0.7"]
    rows = [[name, *shown((found := means(kernel, name)).mean(), found.min())] for name in names]
    yield table(["truth", "mean coverage", "at the worst decile"], rows)
    header = ["truth", "right form", "band covers", "band's mean width", "RMSE of τ"]
    yield table(header, [[name, *shown(*means(curve, name))] for name in FORMS])
