"""The test of one tail, and the interval for a quantile at the edge of the data."""

import functools

import numpy as np
import pandas as pd
from sklearn.pipeline import make_pipeline

import copulareg as cr
from tests.runner import table
from tests.simulators import tails


@functools.cache
def truth(name, q):
    """Raw GARCH returns share their volatility too, so one very long series gives their value."""
    copula, margins = tails.NULLS[name]
    if margins is not tails.garch:
        return tails.concentration(copula, q)
    rng = np.random.default_rng(0)
    u = margins(rng, tails.pairs(rng, copula, 10**6))[1][["a", "b"]].rank(pct=True)
    return (u <= q if q < 0.5 else u > q).all(axis=1).mean() / min(q, 1 - q)


def constant(rng, name, q):
    """These are the lines that `analyze` prints, without its checks and its other tests."""
    copula, margins = tails.NULLS[name]
    right, df = margins(rng, tails.pairs(rng, copula, tails.ROWS))
    step = cr.ConditionalMargins(f"a + b ~ {right}", method="auto", tail=q)
    u, options = step.fit_transform(df), {"family": "gaussian"}
    model = cr.AdditiveCopulaRegressor(f"u1 + u2 ~ {right}", **options).fit(u)
    null = cr.ParametricCalibration(f"u1 + u2 ~ {right.replace('s(x)', '1')}", **options).fit(u)
    pvalue = cr.glrt_test(null, model, method="robust", n_resamples=999, random_state=rng).pvalue
    theta = model.predict_interval(df[::20])[["lower", "upper"]].to_numpy().T
    # The Gaussian copula is the same in both tails.
    share = min(q, 1 - q)
    lower, upper = (
        np.exp(model.family_.logpdf([share, share, 0, 0], end)) * share for end in theta
    )
    return pvalue <= 0.05, ((lower <= truth(name, q)) & (truth(name, q) <= upper)).mean()


def shifting(rng, q):
    return [
        cr.analyze("a + b ~ s(x)", tails.shifting_tails(rng), tail=q, progress=False).pvalue <= 0.05
    ]


def far_quantile(rng, name, method):
    """The response is its law times exp(x)."""
    law, x = tails.LAWS[name], rng.random(tails.ROWS)
    df = tails.frame(law.ppf(tails.pairs(rng, "gaussian", tails.ROWS)) * np.exp(x)[:, None], x=x)
    margins = cr.ConditionalMargins("a + b ~ x", method=method)
    model = make_pipeline(margins, cr.ParametricCalibration("u1 + u2 ~ 1", family="gaussian")).fit(
        df
    )
    anything = {"b": pd.Interval(-np.inf, np.inf)}
    found = cr.conditional_quantile(model, {"x": [0.5]}, 0.999, given=anything, level=0.95).iloc[0]
    true = law.ppf(0.999) * np.exp(0.5)
    return (
        found["lower"] <= true <= found["upper"],
        found["upper"] / found["lower"],
        found["upper"] < true,
    )


def study(runner):
    rows = []
    for name in tails.NULLS:
        each = [runner.run(f"tail {name} {q}", constant, name, q, share=0.5) for q in (0.1, 0.9)]
        rows.append([name, *(f"{value:.3f}" for cell in each for value in cell.mean(axis=0))])
    yield table(["data", "rejected at 0.1", "covered", "rejected at 0.9", "covered"], rows)
    lower, upper = (runner.run(f"shifting {q}", shifting, q, share=0.15).mean() for q in (0.1, 0.9))
    yield f"With tau constant, the upper change is found in {upper:.0%}, the lower in {lower:.0%}."
    rows = []
    for name in tails.LAWS:
        each = [
            runner.run(f"far {name} {m}", far_quantile, name, m, share=0.5)
            for m in ("auto", "empirical")
        ]
        rows.append(
            [
                name,
                *(
                    text
                    for cell in each
                    for text in (f"{cell[:, 0].mean():.3f}", f"{np.median(cell[:, 1]):.2f}")
                ),
            ]
        )
    yield table(
        ["response", "covered, auto", "upper over lower", "empirical", "upper over lower"], rows
    )
