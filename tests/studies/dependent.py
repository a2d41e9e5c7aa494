"""Repeated measures, surveys and time series, with their designs declared or not."""

import os
from functools import cache

import numpy as np

from tests.runner import table, warns
from tests.simulators import panels
from tests.support import (
    additive,
    fitted,
    local,
    parametric,
    real_data,
    rejects,
    rejects_constant,
    uniforms,
)

GRID, SLOPE = np.linspace(0.05, 0.95, 19), 0.5


def constant(rng, name):
    terms, df = panels.simulate(name, rng)
    return [rejects_constant(terms, uniforms(terms, df), rng)]


def covers(model):
    """Return the share of the intervals that cover the truth, and whether the band does."""
    truth = panels.correlation(GRID, SLOPE)
    limits = (model.predict_interval(GRID, simultaneous=is_band) for is_band in (False, True))
    points, band = ((ends["lower"] <= truth) & (truth <= ends["upper"]) for ends in limits)
    return points.mean(), band.all()


def linear(rng, name):
    terms, df = panels.simulate(name, rng, SLOPE)
    u = uniforms(terms, df)
    line, smooth = (fitted(make, "x", terms, u) for make in (parametric, local))
    return rejects(line, smooth, rng), *covers(line), *covers(smooth)


def penalised(rng, name):
    terms, df = panels.simulate(name, rng, SLOPE)
    return covers(fitted(additive, "x", terms, uniforms(terms, df)))


def power(rng):
    """Test independent rows as they are, and under designs that they do not need."""
    df = panels.series(rng, 0, 0.35, 500)
    df = df.assign(few=rng.integers(40, size=500), many=rng.integers(150, size=500))
    designs = "", "serial(t)", "cluster(many)", "cluster(few)"
    return [rejects_constant(terms, uniforms(terms, df), rng) for terms in designs]


def made_up(rng, name, method):
    """Test real responses against a covariate that cannot matter."""
    df = _real(name)
    if name == "irish_wind":
        start, x = rng.integers(len(df) - 1000), panels.autoregression(rng, 0.9, 1200)[200:]
        terms, df = "serial(t)", df[start : start + 1000].assign(t=range(1000), x=x)
    else:
        terms = "cluster(id)" + " + strata(stratum) + weights(weight)" * ("weight" in df)
        df = df.assign(x=rng.random(df["id"].max() + 1)[df["id"]])
    return [rejects_constant(terms, uniforms(terms, df, method), rng)]


@cache
def _real(name):
    df = real_data(name)
    if name == "nhanes_design":
        df = df[df["dbp"] > 0].assign(id=df.groupby(["stratum", "psu"]).ngroup())
    pairs = ("val", "dub"), ("bilirubin", "albumin"), ("sbp", "dbp")
    first, second = next(pair for pair in pairs if pair[0] in df)
    return df.assign(y1=df[first], y2=df[second])


UNDECLARED = {
    "AR(1), φ = 0.7": lambda rng: panels.series(rng, 0.7),
    "150 clusters, x within": lambda rng: panels.clusters(rng, 150, True),
    "clean: a steep trend, sorted by x": lambda rng: panels.series(rng, 0, 2),
    "clean: the same, sorted by y1": lambda rng: panels.series(rng, 0, 2).sort_values("y1"),
}


def guard(rng, name):
    model = fitted(parametric, "1", "", uniforms("", UNDECLARED[name](rng)))
    return [warns("cluster(id)", model.summary)]


def study(runner):
    def means(sample, *cell):
        found = runner.run(f"dependent {sample.__name__} {cell}", sample, *cell, share=0.5)
        return [f"{mean:.3f}" for mean in found.mean(axis=0)]

    rows = [[name, *means(constant, name), *means(linear, name)] for name in panels.DESIGNS]
    yield table(["design", "constant", "linear", "line", "its band", "local", "its band"], rows)
    yield table(["undeclared rows", "warns"], [[name, *means(guard, name)] for name in UNDECLARED])
    yield table(["nothing declared", "serial", "150 clusters", "40 clusters"], [means(power)])
    if os.environ.get("COPULAREG_DATA"):
        names = "irish_wind", "pbc_visits", "nhanes_design"
        rows = [[name, *means(made_up, name, "empirical")] for name in names]
        yield table(["real responses", "rejected"], rows)
    names = "40 clusters, x within", "survey", "AR(1), φ = 0.7"
    yield table(
        ["design", "additive", "its band"], [[name, *means(penalised, name)] for name in names]
    )
