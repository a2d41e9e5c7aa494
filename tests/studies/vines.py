"""The tests on a vine's edges, with estimated margins, and their power beside pacotest's."""

import numpy as np
import pandas as pd

from copulareg import ConditionalMargins, ConditionalVine, simplifying_test
from tests.benchmarks.peers import pacotest_pvalues
from tests.runner import table
from tests.simulators.vines import DEPARTURES, FAMILIES, ORDER, d_vine, unsimplified, with_raw


def level(rng, family):
    """Return the rejections of a constant on each edge, and then of the simplified vine."""
    u = ConditionalMargins("y1 + y2 + y3 + y4 ~ s(x)").fit_transform(with_raw(d_vine(rng, 500)))
    options = {"family": FAMILIES if family == "true" else family, "progress": False}
    vine = ConditionalVine("u1 + u2 + u3 + u4 ~ s(x)", structure=ORDER, **options).fit(u)
    tests = simplifying_test(vine, n_resamples=999, random_state=rng)
    return np.r_[vine.edges_["pvalue"], tests["pvalue"]] <= 0.05


def power(rng, name, count=20):
    """Return both tests' rejection rates on the same samples. R starts once for all of them."""
    samples = [unsimplified(rng, name) for _ in range(count)]
    families = {("u1", "u2"): "clayton", ("u2", "u3"): "clayton", ("u1", "u3"): "frank"}
    vine = ConditionalVine("u1 + u2 + u3 ~ 1", family=families, structure=ORDER[:3])
    ours = np.array([simplifying_test(vine.fit(df))["pvalue"].item() for df in samples])
    theirs = pacotest_pvalues(pd.concat([df.assign(sample=k) for k, df in enumerate(samples)]))
    return np.mean(ours <= 0.05), np.nan if theirs is None else np.mean(theirs <= 0.05)


def study(runner):
    def means(sample, name, share):
        found = runner.run(f"vines {sample.__name__} {name}", sample, name, share=share)
        return [f"{mean:.3f}" for mean in found.mean(axis=0)]

    labels = ["1, 2", "2, 3", "3, 4", "1, 3 given 2", "2, 4 given 3", "1, 4 given 2, 3"]
    rows = []
    for family in ("true", "auto"):
        found = means(level, family, 0.5)
        rows += [
            ["constant in x", family, *found[:6]],
            ["simplified", family, "", "", "", *found[6:]],
        ]
    yield table(["true null", "families", *labels], sorted(rows, key=lambda row: row[0]))
    rows = [[name, *means(power, name, 0.005)] for name in DEPARTURES]
    yield table(["departure", "`simplifying_test`", "pacotest"], rows)
