"""The benchmarks. Each yields blocks of Markdown."""

from functools import partial

import numpy as np
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

import copulareg as cr
from copulareg.datasets import make_conditional_copula
from copulareg.families import Frank, StudentT
from tests.benchmarks import peers
from tests.benchmarks.growth import growth
from tests.benchmarks.jobs import ADDITIVE, frank_log_density, whole_job
from tests.benchmarks.timing import in_new_process, ratio, seconds
from tests.runner import table
from tests.simulators import additive as sums
from tests.simulators.curves import FRANK, PAPER_GRID, m2, with_raw_responses
from tests.simulators.vines import chain

RACE = ["job", "copulareg", "peer", "peer's time", "ratio"]


def race(job, ours, peer, theirs):
    result = (
        ["not installed", ""] if theirs is None else [f"{theirs:.3g} s", f"{theirs / ours:,.0f}"]
    )
    return [job, f"{ours:.3g} s", peer, *result]


def paper_search():
    return GridSearchCV(
        cr.ConditionalCopulaRegressor("u1 + u2 ~ s(x)"),
        {"bandwidth": PAPER_GRID},
        scoring=cr.log_likelihood_scorer,
        cv=KFold(10, shuffle=True, random_state=0),
    )


def local_peers():
    small, large = m2(500), m2(5000)
    search = paper_search()
    job, searched = seconds(lambda: whole_job(small), 20), seconds(lambda: search.fit(large), 3)
    plain = seconds(lambda: peers.scipy_leave_one_out(small), 1)
    full, default = peers.localcop_seconds(small, 500), peers.localcop_seconds(large, 100)
    rows = [
        race("whole job, n = 500", job, "LocalCop, full leave-one-out", full),
        race("whole job, n = 500", job, "SciPy, one optimiser call a point", plain),
        race(
            "GridSearchCV, 12 × 10 fits, n = 5,000",
            searched,
            "LocalCop, default selection",
            default,
        ),
    ]
    yield table(RACE, rows)


def one_pass(df):
    columns = df["u1"].to_numpy(), df["u2"].to_numpy(), FRANK["M2"](df["x"].to_numpy())
    return partial(frank_log_density, *columns)


def analysis(n):
    df = with_raw_responses(m2(n))
    return partial(cr.analyze, "y1 + y2 ~ s(x)", df, progress=False)


def analysis_seconds(n):
    return seconds(analysis(n), 1)


def targets():
    """Time each job in units of one pass over a million rows, beside the time that we aim for."""
    small, large, huge = m2(500), m2(5000), m2(10**6)
    unit = one_pass(huge)
    smooth = cr.ConditionalCopulaRegressor("u1 + u2 ~ s(x)", bandwidth=PAPER_GRID)
    pair = cr.ParametricCalibration("u1 + u2 ~ x").fit(small), clone(smooth).fit(small)
    options = {"method": "bootstrap", "n_resamples": 19, "progress": False}
    selection = partial(cr.select_family, smooth, small, progress=False)
    jobs = [
        ("whole job, n = 500", partial(whole_job, small), 41, 0.5),
        ("GridSearchCV, 12 × 10 fits, n = 5,000", partial(paper_search().fit, large), 7, 14),
        ("bootstrap, 19 resamples, n = 500", partial(cr.glrt_test, *pair, **options), 7, 12),
        ("`select_family`, n = 500", selection, 7, 8),
        ("whole job, n = 1,000,000", partial(whole_job, huge), 7, 15),
        ("`analyze`, n = 1,000", analysis(1000), 7, 35),
    ]
    rows = [[name, ratio(job, unit, repeats), aim] for name, job, repeats, aim in jobs]
    time, memory = in_new_process(analysis_seconds, 10**6)
    rows.append([f"`analyze`, n = 1,000,000, in {memory:.2f} GiB", time / seconds(unit), 1000])
    for df in (small, large, m2(10**5), huge):
        fits = (
            partial(clone(smooth).set_params(kernel=kernel).fit, df)
            for kernel in ("uniform", "epanechnikov")
        )
        rows.append([f"uniform kernel over Epanechnikov's, n = {len(df):,}", ratio(*fits, 5), 4])
    yield f"A unit is {seconds(unit):.3f} s."
    yield table(["job", "units", "aim"], [[name, f"{found:.3g}", aim] for name, found, aim in rows])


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
    ours, theirs = [], []
    for seed in range(20):
        df = sums.simulate(np.random.default_rng(seed), 1000)
        time, truth = seconds(partial(ADDITIVE.fit, df), 3), sums.true_tau(df)
        ours.append([time, np.sqrt(np.mean((ADDITIVE.predict(df, kind="tau") - truth) ** 2))])
        if (found := peers.gamcopula_fit(df, "s(a) + s(b) + s(c) + g", 1, True)) is not None:
            theirs.append([found[0], np.sqrt(np.mean((found[1:] - truth) ** 2))])
    time, error = np.mean(ours, axis=0)
    their_time, their_error = np.mean(theirs, axis=0) if theirs else (None, np.nan)
    df = m2(5000)
    single = seconds(lambda: cr.AdditiveCopulaRegressor("u1 + u2 ~ s(x)").fit(df))
    found = peers.gamcopula_fit(df, "s(x)", 5, True)
    rows = [
        race("Gaussian, three smooths, n = 1,000", time, "gamCopula", their_time),
        race(
            "Frank, one smooth, n = 5,000", single, "gamCopula", None if found is None else found[0]
        ),
    ]
    yield table(RACE, rows)
    yield f"Root mean square error in τ over 20 samples: {error:.4f}; gamCopula {their_error:.4f}."


def vines():
    def ours(df):
        vine = cr.ConditionalVine(f"{' + '.join(df.columns[:-1])} ~ s(x)", progress=False)
        return seconds(partial(vine.fit, df), 1)

    small = chain(500, 4)
    rows = [
        race("4 responses, n = 500", ours(small), "gamCopula", peers.gamcopula_vine(small, 4)),
        ["10 responses, n = 2,000", f"{ours(chain(2000, 10)):.3g} s", "", "", ""],
    ]
    yield table(RACE, rows)


CASES = {
    case.__name__: case
    for case in (targets, local_peers, additive, vines, families, scaling, growth)
}
