"""The benchmarks. Each yields blocks of Markdown."""

from functools import partial

import numpy as np
from sklearn.base import clone

import copulareg as cr
from copulareg.datasets import make_conditional_copula
from copulareg.families import Frank, StudentT
from tests.benchmarks import peers
from tests.benchmarks.analyses import all_pairs, analyses, joint_fits, screens, slowest
from tests.benchmarks.growth import growth
from tests.benchmarks.jobs import ADDITIVE, one_pass, whole_job
from tests.benchmarks.releases import paper_search, releases
from tests.benchmarks.timing import in_new_process, mean_seconds, ratio, seconds
from tests.runner import table
from tests.simulators import additive as sums
from tests.simulators.curves import FRANK, PAPER_GRID, m2
from tests.simulators.vines import chain

RACE = ["job", "copulareg", "peer", "peer's time", "ratio (range)"]
TURNS = 3


def race(job, ours, peer, theirs):
    """Run two jobs in turns. Each returns its seconds, and `theirs` None if it is not installed."""
    turns = np.array([[ours(), theirs()] for _ in range(TURNS)], float)
    (own, other), ratios = np.median(turns, axis=0), turns[:, 1] / turns[:, 0]
    if np.isnan(other):
        return [job, f"{own:.3g} s", peer, "not installed", ""]
    spread = f"{np.median(ratios):,.0f} ({ratios.min():,.0f} to {ratios.max():,.0f})"
    return [job, f"{own:.3g} s", peer, f"{other:.3g} s", spread]


def local_peers():
    small, large = m2(500), m2(5000)
    job = partial(mean_seconds, partial(whole_job, small), 20)
    search = partial(seconds, partial(paper_search().fit, large), 1)
    full, default = (
        partial(peers.localcop_seconds, *pair) for pair in ((small, 500), (large, 100))
    )
    rows = [
        race("whole job, n = 500", job, "LocalCop, full leave-one-out", full),
        race(
            "GridSearchCV, 12 × 10 fits, n = 5,000", search, "LocalCop, default selection", default
        ),
    ]
    yield table(RACE, rows)


def estimators():
    """Time each job in units of one pass over a million rows."""
    small, large, huge = m2(500), m2(5000), m2(10**6)
    unit = one_pass(huge)
    smooth = cr.ConditionalCopulaRegressor("u1 + u2 ~ s(x)", bandwidth=PAPER_GRID)
    pair = cr.ParametricCalibration("u1 + u2 ~ x").fit(small), clone(smooth).fit(small)
    options = {"method": "bootstrap", "n_resamples": 19, "progress": False}
    jobs = {
        "whole job, n = 500": partial(whole_job, small),
        "GridSearchCV, 12 × 10 fits, n = 5,000": partial(paper_search().fit, large),
        "bootstrap, 19 resamples, n = 500": partial(cr.glrt_test, *pair, **options),
        "`select_family`, n = 500": partial(cr.select_family, smooth, small, progress=False),
        "whole job, n = 1,000,000": partial(whole_job, huge),
    }
    yield f"A unit is {seconds(unit):.3f} s."
    yield table(
        ["job", "units"], [[name, f"{ratio(job, unit, 7):.3g}"] for name, job in jobs.items()]
    )
    rows = []
    for df in (small, large, m2(10**5), huge):
        fits = (
            partial(clone(smooth).set_params(kernel=kernel).fit, df)
            for kernel in ("uniform", "epanechnikov")
        )
        rows.append([f"{len(df):,}", f"{ratio(*fits, 5):.1f}"])
    yield table(["rows", "uniform kernel's time over Epanechnikov's"], rows)


def job_and_pass(n):
    df = m2(n)
    return seconds(partial(whole_job, df)), seconds(one_pass(df))


def scaling():
    rows = []
    for n in (10**4, 10**5, 10**6, 10**7):
        (job, unit), memory = in_new_process(job_and_pass, n)
        rows.append([f"{n:,}", f"{job:.3g} s", f"{job / unit:,.0f}", f"{memory:.2f} GiB"])
    yield table(["rows", "whole job", "passes", "peak memory of the process"], rows)


def families():
    def tau(x):
        return Frank().tau(FRANK["M2"](x))

    rows, named = [], ["frank", "gaussian", StudentT(df=4), "clayton", "gumbel", "joe"]
    for n in (500, 10**4, 10**6):
        x, times = m2(n)["x"], []
        for family in named:
            df = make_conditional_copula(tau, family=family, kind="tau", x=x, random_state=0)
            times.append(seconds(partial(whole_job, df, family), 3))
        rows.append([f"{n:,}", *(f"{time / times[0]:.1f}" for time in times[1:])])
    yield table(["rows", "Gaussian", "Student t, 4 df", "Clayton", "Gumbel", "Joe"], rows)


def additive():
    def theirs(df, *arguments):
        found = peers.gamcopula_fit(df, *arguments, True)
        return None if found is None else found[0]

    terms, errors = "s(a) + s(b) + s(c) + g", []
    for seed in range(20):
        df = sums.simulate(np.random.default_rng(seed), 1000)
        found = peers.gamcopula_fit(df, terms, 1, True)
        each = ADDITIVE.fit(df).predict(df, kind="tau"), np.nan if found is None else found[1:]
        errors.append(
            [np.sqrt(np.mean((tau - np.asarray(sums.true_tau(df))) ** 2)) for tau in each]
        )
    large, single = m2(5000), cr.AdditiveCopulaRegressor("u1 + u2 ~ s(x)")
    three, one = (
        partial(mean_seconds, partial(model.fit, rows), 10)
        for model, rows in ((ADDITIVE, df), (single, large))
    )
    rows = [
        race(
            "Gaussian, three smooths, n = 1,000", three, "gamCopula", partial(theirs, df, terms, 1)
        ),
        race("Frank, one smooth, n = 5,000", one, "gamCopula", partial(theirs, large, "s(x)", 5)),
    ]
    yield table(RACE, rows)
    yield "Root mean square error in τ: {:.4f}; gamCopula {:.4f}.".format(*np.mean(errors, axis=0))


def vines():
    def ours(df):
        vine = cr.ConditionalVine(f"{' + '.join(df.columns[:-1])} ~ s(x)", progress=False)
        return seconds(partial(vine.fit, df), 1)

    small = chain(500, 4)
    rows = [
        race(
            "4 responses, n = 500",
            partial(ours, small),
            "gamCopula",
            partial(peers.gamcopula_vine, small, 4),
        ),
        ["10 responses, n = 2,000", f"{ours(chain(2000, 10)):.3g} s", "", "", ""],
    ]
    yield table(RACE, rows)


CASES = {
    case.__name__: case
    for case in (
        releases,
        analyses,
        slowest,
        joint_fits,
        all_pairs,
        screens,
        estimators,
        local_peers,
        additive,
        vines,
        families,
        scaling,
        growth,
    )
}
