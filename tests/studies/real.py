"""`analyze` on real data sets, as they are and with a known tau behind their margins."""

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from tests.runner import table, with_warning_flag
from tests.simulators.real import FORMULA, catalogue, plasmode, real
from tests.studies.worlds import MEASURES, measures

# Seed 0 served for development.
SEEDS = 11, 12
CASES = {
    "as they are": (real, {}),
    "τ constant": (plasmode, {}),
    "τ rises by 0.25": (plasmode, {"change": 0.25}),
    "τ constant, in undeclared clusters of five": (plasmode, {"repeats": 5}),
}


def sample(k, seed, draw, options):
    if (df := draw(k, seed, **options)) is None:
        return None
    return with_warning_flag(measures, k, FORMULA, df.assign(tau=df.get("tau", np.nan)))[0]


def line(name, results):
    taken = results[results["pvalue"].notna()]
    rejected, disowned = taken["pvalue"] <= 0.05, taken["disowned"] == 1
    shares = [disowned.mean(), rejected.mean(), (rejected & ~disowned).mean()]
    covered = "" if CASES[name][0] is real else f"{taken['covered'].mean():.3f}"
    failures = (int(results[column].sum()) for column in ("refused", "crashed"))
    width = f"{taken['width'].median():.3f}"
    return [name, len(results), *(f"{share:.3f}" for share in shares), covered, width, *failures]


def study(runner):
    lines = []
    for name, case in CASES.items():
        tasks = [(k, seed, *case) for seed in SEEDS for k in range(len(catalogue()))]
        rows = Parallel(runner.jobs)(delayed(sample)(*task) for task in tasks[: runner.samples])
        lines.append(line(name, pd.DataFrame([row for row in rows if row], columns=MEASURES)))
    header = ["data", "questions", "disowned", "p ≤ 0.05", "p ≤ 0.05 and not disowned"]
    yield table([*header, "intervals cover", "median width", "refused", "crashed"], lines)
