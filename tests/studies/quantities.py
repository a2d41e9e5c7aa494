"""Coverage of the intervals for contrasts, averages, probabilities and quantiles."""

from functools import cache

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import copulareg as cr
from tests.runner import table
from tests.simulators import quantities as truth

X, G, ENDS = 0.7, "a", [0.2, 0.8]
AT = pd.DataFrame({"x": [X], "g": [G]})
ESTIMATORS = {
    "parametric": cr.ParametricCalibration("u1 + u2 ~ x", family="gaussian"),
    "nonlinear": cr.ParametricCalibration(
        "u1 + u2 ~ log(a + b * x)", family="gaussian", start={"a": 1.5, "b": 0.5}
    ),
    "additive": cr.AdditiveCopulaRegressor("u1 + u2 ~ s(x)", family="gaussian"),
    "local": cr.ConditionalCopulaRegressor("u1 + u2 ~ s(x)", family="gaussian"),
}


@cache
def true_values(kind):
    return truth.both_above(X, G), truth.odds_ratio(X, G), *truth.median_given(kind, X, G)


def covers(frame, value):
    return frame["lower"].iloc[0] <= value <= frame["upper"].iloc[0]


def whole(rng, kind):
    df = truth.simulate(kind, rng)
    result = cr.analyze(truth.FORMULAS[kind].format("s(x) + g"), df, progress=False)
    chance, odds_ratio, given, median = true_values(kind)
    if kind == "binary":
        last = covers(result.predict(AT, kind="odds_ratio"), odds_ratio)
    else:
        last = covers(
            cr.conditional_quantile(result, AT, 0.5, given={"y1": given}, level=0.95), median
        )
    return [
        cr.contrast(result, {"g": ["a", "b"]})["pvalue"].iloc[0] <= 0.05,
        covers(cr.contrast(result, {"x": ENDS}), np.ptp(truth.tau(np.array(ENDS)))),
        covers(cr.average(result, at={"g": "b"}), truth.tau(df["x"]).mean()),
        covers(cr.joint_probability(result, AT, above=truth.limits(kind), level=0.95), chance),
        last,
    ]


def by_estimator(rng, name):
    def fitted(df):
        margins = cr.ConditionalMargins("y1 + y2 ~ s(x) + g", method="transformation")
        return make_pipeline(margins, ESTIMATORS[name]).fit(df)

    flat = fitted(truth.simulate("continuous", rng, slope=0))
    is_rejected = cr.contrast(flat, {"x": ENDS})["pvalue"].iloc[0] <= 0.05
    model = fitted(df := truth.simulate("continuous", rng))
    chance = cr.joint_probability(model, AT, above=truth.limits("continuous"), level=0.95)
    return [
        is_rejected,
        covers(cr.contrast(model, {"x": ENDS}), np.ptp(truth.tau(np.array(ENDS)))),
        covers(cr.average(model), truth.tau(df["x"]).mean()),
        covers(chance, true_values("continuous")[0]),
    ]


def rows(runner, sample, names, share):
    for name in names:
        results = runner.run(f"quantities {name}", sample, name, share=share)
        yield [name, len(results), *(f"{mean:.3f}" for mean in results.mean(axis=0))]


def study(runner):
    header = ["samples", "a true zero rejected", "contrast", "average", "joint probability"]
    kinds = [kind for kind in truth.FORMULAS if kind != "binary and continuous"]
    lines = [
        *rows(runner, whole, kinds, 0.5),
        *rows(runner, whole, ["binary and continuous"], 0.15),
    ]
    yield table(["data", *header, "median or odds ratio"], lines)
    yield table(["estimator", *header], rows(runner, by_estimator, ESTIMATORS, 0.25))
