"""`analyze` where the margins and the copula are fitted together."""

import numpy as np

from copulareg import analyze
from tests.runner import table
from tests.simulators.incomplete import FORMULAS, make_incomplete

FAMILIES = "clayton180", "gaussian", "frank", "gumbel"


def sample(rng, kind, change, family):
    """The true family is drawn, unless a wrong one is given: that meets Clayton's, rotated."""
    true = rng.choice(FAMILIES) if family == "auto" else FAMILIES[0]
    df = make_incomplete(kind, rng, change=change, family=str(true))
    options = {"adjust": "x", "family": family, "missing": "keep", "progress": False}
    result = analyze(f"{FORMULAS[kind]} ~ arm", df, **options)
    tau, lower, upper = result.predict(df).to_numpy().T
    covered = np.mean((lower <= df["tau"]) & (df["tau"] <= upper))
    return result.pvalue <= 0.05, np.mean(tau - df["tau"]), covered, np.median(upper - lower)


def study(runner):
    lines = []
    for kind in FORMULAS:
        for name, change, family, share in (
            ("τ constant", 0.0, "auto", 0.15),
            ("τ differs by 0.15", 0.15, "auto", 0.025),
            ("τ constant, a wrong family named", 0.0, "gaussian", 0.025),
        ):
            rows = runner.run(
                f"incomplete {kind} {name}", sample, kind, change, family, share=share
            )
            lines.append([kind, name, len(rows), *(f"{value:.3f}" for value in rows.mean(axis=0))])
    yield table(["data", "truth", "samples", "p ≤ 0.05", "bias of τ", "covered", "width"], lines)
