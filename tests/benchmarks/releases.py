"""Some jobs' times over those of release 0.3.0, which is taken from the repository's history."""

import os
import subprocess
import sys
import tempfile
from functools import partial

import numpy as np
import pandas as pd
from sklearn.model_selection import GridSearchCV, KFold

import copulareg as cr
from tests.benchmarks.jobs import whole_job
from tests.benchmarks.timing import processor_seconds
from tests.runner import table
from tests.simulators.curves import PAPER_GRID, m2, with_raw_responses
from tests.simulators.layouts import make_wide
from tests.support import ROOT, real_data

RELEASE = "c756bf8"
TURNS = 2


def paper_search():
    return GridSearchCV(
        cr.ConditionalCopulaRegressor("u1 + u2 ~ s(x)"),
        {"bandwidth": PAPER_GRID},
        scoring=cr.log_likelihood_scorer,
        cv=KFold(10, shuffle=True, random_state=0),
    )


def analysis(formula, df):
    return partial(cr.analyze, formula, df, progress=False)


def family_selection():
    model = cr.ConditionalCopulaRegressor("u1 + u2 ~ s(x)", bandwidth=PAPER_GRID)
    return partial(cr.select_family, model, m2(500), progress=False)


def ten_smooths():
    df = make_wide(np.random.default_rng(0), 2000, 10)
    return analysis("a + b ~ " + " + ".join(f"s(x{k})" for k in range(10)), df)


def many_levels():
    df = make_wide(rng := np.random.default_rng(0), 2000, 5)
    return analysis("a + b ~ g", df.assign(g=pd.Categorical(rng.permutation(2000) % 300)))


def conditional_median():
    df = with_raw_responses(m2(600))
    result, given = analysis("y1 + y2 ~ s(x)", df)(), {"y1": df["y1"].median()}
    median = partial(cr.conditional_quantile, X=df[:1], q=0.5, given=given)
    return partial(cr.estimate, result, median, random_state=0, progress=False)


def liver():
    df = real_data("liver_cells")
    return partial(cr.screen_pairs, "~ s(pseudotime)", df, df.columns[2:], progress=False)


# Each job's name, its number of runs, and a function that prepares it.
JOBS = [
    ("the paper's whole job, n = 500", 10, lambda: partial(whole_job, m2(500))),
    ("the same, n = 1,000,000", 1, lambda: partial(whole_job, m2(10**6))),
    ("GridSearchCV, 12 × 10 fits, n = 5,000", 1, lambda: partial(paper_search().fit, m2(5000))),
    ("`select_family` of a local fit, n = 500", 2, family_selection),
    ("`analyze`, n = 1,000", 4, lambda: analysis("y1 + y2 ~ s(x)", with_raw_responses(m2(1000)))),
    (
        "`analyze`, n = 1,000,000",
        1,
        lambda: analysis("y1 + y2 ~ s(x)", with_raw_responses(m2(10**6))),
    ),
    ("`analyze`, ten smooths, n = 2,000", 1, ten_smooths),
    ("`analyze`, 300 levels, n = 2,000", 1, many_levels),
    ("`estimate` of a conditional median, n = 600", 1, conditional_median),
]
if "COPULAREG_DATA" in os.environ:
    TWINS = "weight_first + weight_second ~ s(gestation_class)"
    JOBS.append(("`analyze`, 32,120 twins", 1, lambda: analysis(TWINS, real_data("twins"))))
    JOBS.append(("`screen_pairs`, 211 genes", 1, liver))


def seconds_in(folder, position):
    """Run a job in a new process, which imports the package from a folder."""
    variables = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{ROOT}"}
    command = [sys.executable, "-P", "-m", __name__, str(position)]
    return float(subprocess.check_output(command, env=variables))


def releases():
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASE, "copulareg"], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        rows = []
        for position, (name, *_) in enumerate(JOBS):
            turns = [[seconds_in(each, position) for each in (ROOT, folder)] for _ in range(TURNS)]
            now, then = np.min(turns, axis=0)
            rows.append([name, f"{now:.3g}", f"{then:.3g}", f"{now / then:.2f}"])
    yield table(["job", "seconds", "in 0.3.0", "ratio"], rows)


if __name__ == "__main__":
    _, repeats, prepare = JOBS[int(sys.argv[1])]
    print(processor_seconds(prepare(), repeats))
