"""Write the fixtures for a new storage format: `python -m tests.stored.make`.

Run it with the oldest dependencies, as in `.venv-oldest`, so that every version can read them.
Never rewrite a released format's fixtures. They stand for the models that users have stored.
"""

import gzip
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.base import clone
from sklearn.pipeline import Pipeline

import copulareg as cr
from copulareg import AdditiveCopulaRegressor, ConditionalMargins
from copulareg._storage import FORMAT
from copulareg.datasets import make_acar_craiu_yao
from copulareg.families import Clayton
from tests.support import additive, local, parametric, search, with_margins

# This stands for an output that a later release may change.
UNPINNED = -12345.0


def frame():
    df = make_acar_craiu_yao("M1", 100, random_state=0)
    days = pd.to_timedelta(np.round(df["x"] * 100), unit="D")
    df["u3"] = (np.arange(100) * 37 % 100 + 0.5) / 100
    df["later"] = np.arange(100) % 24 + 1 + np.arange(100) % 5
    df["steep"] = np.round(300 * df["x"] + 20 * df["u1"])
    return df.assign(g=["a", "b"] * 50, z=np.arange(100) % 24, day=pd.Timestamp("2020") + days)


def models(version=FORMAT):
    margins = {"output": ("a", "b"), "missing": "drop"}
    added = [ConditionalMargins("Surv(u1, z < 20) + z ~ s(x)", method="transformation", **margins)]
    added += [
        local("x", bandwidth=0.8).set_params(formula="u1 + u2 ~ s(x) + cluster(z) + weights(x)")
    ]
    added += [parametric("x + serial(x)"), parametric("a * exp(b * x)", start={"a": 9, "b": 0})]
    added += [AdditiveCopulaRegressor("u1 + u2 ~ te(x, z, k=3)")]
    in_format_3 = [
        ConditionalMargins("u1 + u2 ~ 1 + x", method="auto", **margins),
        ConditionalMargins(["u1 ~ s(x)", "z ~ g"], method=["normal", "transformation"], **margins),
        ConditionalMargins(["u1 ~ g + x", "u2 ~ g + z"], shared=True, **margins),
        ConditionalMargins(
            "Surv(z, later, type='interval2') + u2 ~ g", method="transformation", **margins
        ),
    ]
    in_format_4 = [ConditionalMargins("steep + u2 ~ x", method="auto", **margins)]
    in_format_4 += [parametric("step(day, k=2)"), parametric("x + cluster(z, later)")]
    families = {("u1", "u2"): "gumbel", ("u2", "u3"): "independence"}
    added += [
        cr.ConditionalVine("u1 + u2 + u3 ~ s(x)", family=families, structure=["u1", "u2", "u3"])
    ]
    return [
        parametric("bs(x, df=4) + C(g, Sum) + scale(z)"),
        parametric("poly(x, 2) + cr(z, df=3)", family="student"),
        local("ecdf(x)", family=Clayton(rotation=180, link="tau"), bandwidth=0.6),
        local("day", bandwidth=pd.Timedelta(days=120), kernel="uniform"),
        AdditiveCopulaRegressor("u1 + u2 ~ s(x, by=g) + s(z, period=24)"),
        ConditionalMargins("log(u1) + u2 ~ s(x) + g", method="kernel", **margins),
        ConditionalMargins("u1 + u2 ~ x", method="normal", **margins),
        *(added if version >= 2 else []),
        *(in_format_3 if version >= 3 else []),
        *(in_format_4 if version >= 4 else []),
    ]


def limits(model, df, **options):
    """Return the estimates, with a mark in place of their limits.

    Those are computed afresh by today's method, so they need only be there and in order.
    """
    table = model.predict_interval(df, **options)
    assert (table["lower"] < table["upper"]).all()
    return table.assign(lower=UNPINNED, upper=UNPINNED)


def outputs(model, df):
    if isinstance(model, ConditionalMargins):
        u = model.transform(df)
        if u["a"].dtype == "interval":
            return np.column_stack(
                [getattr(u[n].array, end) for n in "ab" for end in ("left", "right")]
            )
        return np.c_[
            u[["a", "b"]], model.inverse_transform(u)["steep" if "steep" in model.formula else "u1"]
        ]
    if isinstance(model, cr.ConditionalVine):
        return np.c_[model.predict(df), model.score_samples(df), model.sample(df, random_state=0)]
    return np.c_[limits(model, df), model.score_samples(df)]


def wrapped_models():
    """Return pairs of a null and an alternative: bare, in a search and in a pipeline."""
    pairs = []
    for alt in (parametric("poly(x, 2)"), local(), additive(), local(family="student", degree=0)):
        null, formula = parametric("1", family=alt.family), "y1 + y2 ~ s(x)"
        searched = search(alt, {"missing": ["raise"]})
        piped = [with_margins(model, formula) for model in (null, searched)]
        pairs += [(null, alt), (null, searched), tuple(piped)]
    return pairs


def answers(null, alt, df):
    """Return the predictions, intervals, tests and probabilities of a pair, as one array."""
    inner = alt[-1] if isinstance(alt, Pipeline) else alt
    inner, options = getattr(inner, "best_estimator_", inner), {"n_resamples": 3, "random_state": 0}
    methods = ["robust", "bootstrap"] + ["asymptotic"] * (
        type(inner) is not AdditiveCopulaRegressor
    )
    tests = [
        cr.glrt_test(null, alt, method=method, progress=False, **options) for method in methods
    ]
    draws = cr.simulate(alt, df, random_state=0)
    first, second = ({name: draws[name].median()} for name in draws)
    found = [
        alt.predict(df),
        limits(inner, df, simultaneous=True),
        *([test.statistic, test.pvalue] for test in tests),
        tests[1].null_distribution,
        cr.compare_models(null, alt).iloc[:, 2:],
        cr.joint_probability(alt, df, above=first, below=second),
        cr.conditional_quantile(alt, df, 0.9, given=first),
        draws,
    ]
    return np.concatenate([np.ravel(part) for part in found])


def with_raw(df):
    return df.assign(y1=df["x"] + ndtri(df["u1"]), y2=np.exp(df["u2"]) - df["x"])


def write(name, content):
    with gzip.open(Path(__file__).parent / f"format_{FORMAT}{name}.pickle.gz", "xb") as file:
        pickle.dump(content, file, protocol=5)


def newer_results(raw):
    """Return an analysis of three responses, one in long form, and a joint fit."""
    long = raw.melt(["x", "g"], ["y1", "y2"], ignore_index=False).rename_axis("id").reset_index()
    gaps = raw.assign(y2=raw["y2"].mask(raw["u1"] > 0.8))
    return [
        cr.analyze("y1 + y2 + u3 ~ x", raw),
        cr.analyze("value ~ x + pair(id)", long, adjust="variable"),
        cr.analyze("y1 + y2 ~ x", gaps, missing="keep"),
    ]


if __name__ == "__main__":
    df = frame()
    columns = {name: np.asarray(df[name].tolist() if name == "g" else df[name]) for name in df}
    write("", (columns, [(model.fit(df), outputs(model, df)) for model in models()]))
    raw = with_raw(df)
    pairs = [[clone(model).fit(raw) for model in pair] for pair in wrapped_models()]
    write("_wrapped", (columns, [(*pair, answers(*pair, raw)) for pair in pairs]))
    result = cr.analyze("y1 + y2 ~ s(x) + g", raw)
    write("_analysis", (columns, (result, repr(result), result.predict(raw).to_numpy())))
    results = [(r, repr(r), r.predict(raw).to_numpy()) for r in newer_results(raw)]
    write("_results", (columns, results))
