"""The benchmarks. Each yields blocks of Markdown."""

from functools import partial
from itertools import cycle

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

import copulareg as cr
from copulareg.datasets import make_acar_craiu_yao, make_conditional_copula
from copulareg.families import Frank, Gaussian, StudentT, get_family
from tests.benchmarks import peers
from tests.benchmarks.timing import frank_log_density, in_new_process, seconds, whole_job
from tests.studies import additive as design
from tests.studies import kinds
from tests.studies.designs import FRANK, PAPER_GRID, with_raw_responses
from tests.studies.runner import table

ADDITIVE = cr.AdditiveCopulaRegressor(design.FORMULA, family=Gaussian(link="tau"))
RACE = ["job", "copulareg", "peer", "peer's time", "ratio"]


def m2(n):
    return make_acar_craiu_yao("M2", n, random_state=0)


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


def analysis(n):
    df = with_raw_responses(m2(n))
    return seconds(lambda: cr.analyze("y1 + y2 ~ s(x)", df, progress=False), 3 if n < 10**5 else 1)


def targets():
    """Time each job in units of one pass over a million rows, beside the time that we aim for."""
    small, large, huge = m2(500), m2(5000), m2(10**6)
    columns = huge["u1"].to_numpy(), huge["u2"].to_numpy(), FRANK["M2"](huge["x"].to_numpy())
    unit = seconds(lambda: frank_log_density(*columns), 9)
    smooth = cr.ConditionalCopulaRegressor("u1 + u2 ~ s(x)", bandwidth=PAPER_GRID)
    pair = cr.ParametricCalibration("u1 + u2 ~ x").fit(small), clone(smooth).fit(small)
    options = {"method": "bootstrap", "n_resamples": 19, "progress": False}
    jobs = [
        ("whole job, n = 500", partial(whole_job, small), 20, 0.5),
        ("GridSearchCV, 12 × 10 fits, n = 5,000", partial(paper_search().fit, large), 3, 14),
        ("bootstrap, 19 resamples, n = 500", partial(cr.glrt_test, *pair, **options), 3, 12),
        (
            "`select_family`, n = 500",
            partial(cr.select_family, smooth, small, progress=False),
            3,
            8,
        ),
        ("whole job, n = 1,000,000", partial(whole_job, huge), 3, 15),
    ]
    rows = [[name, seconds(job, repeats) / unit, aim] for name, job, repeats, aim in jobs]
    rows.append(["`analyze`, n = 1,000", analysis(1000) / unit, 35])
    time, memory = in_new_process(analysis, 10**6)
    rows.append([f"`analyze`, n = 1,000,000, in {memory:.2f} GiB", time / unit, 1000])
    for df in (small, large, m2(10**5)):
        flat, usual = (
            seconds(partial(clone(smooth).set_params(kernel=kernel).fit, df), 3)
            for kernel in ("uniform", "epanechnikov")
        )
        rows.append([f"uniform kernel over Epanechnikov's, n = {len(df):,}", flat / usual, 4])
    yield f"A unit is {unit:.3f} s."
    yield table(["job", "units", "aim"], [[name, f"{found:.3g}", aim] for name, found, aim in rows])


def job_and_pass(n):
    df = m2(n)
    columns = df["u1"].to_numpy(), df["u2"].to_numpy(), FRANK["M2"](df["x"].to_numpy())
    return seconds(lambda: whole_job(df)), seconds(lambda: frank_log_density(*columns))


def scaling():
    rows = []
    for n in (10**4, 10**5, 10**6, 10**7):
        (job, one_pass), memory = in_new_process(job_and_pass, n)
        rows.append([f"{n:,}", f"{job:.3g} s", f"{job / one_pass:,.0f}", f"{memory:.2f} GiB"])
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


def additive_seconds(n):
    df = design.simulate(np.random.default_rng(0), n)
    return seconds(lambda: ADDITIVE.fit(df), 2)


def additive():
    ours, theirs = [], []
    for seed in range(20):
        df = design.simulate(np.random.default_rng(seed), 1000)
        time, truth = seconds(partial(ADDITIVE.fit, df), 3), design.true_tau(df)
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
    sizes = {n: in_new_process(additive_seconds, n) for n in (10**5, 10**6)}
    rows = [[f"{n:,}", f"{time:.3g} s", f"{memory:.2f} GiB"] for n, (time, memory) in sizes.items()]
    yield table(["rows", "three smooths", "peak memory of the process"], rows)


def other_steps():
    rows = []
    for n in (1000, 10**5, 10**6):
        df = with_raw_responses(m2(n))
        null = cr.ParametricCalibration("u1 + u2 ~ x").fit(df)
        alt = cr.ConditionalCopulaRegressor("u1 + u2 ~ s(x)")
        steps = [
            partial(cr.ConditionalMargins("y1 + y2 ~ s(x)").fit_transform, df),
            partial(alt.fit, df),
            partial(alt.predict, df),
            partial(cr.glrt_test, null, alt, method="robust"),
        ]
        rows.append([f"{n:,}", *(f"{seconds(step, 2):.2g} s" for step in steps)])
    yield table(["rows", "smooth margins", "local fit", "`predict`", "robust test"], rows)


def from_raw_columns(df, method):
    u = cr.ConditionalMargins("y1 + y2 ~ s(x)", method=method).fit_transform(df)
    models = (
        cr.ParametricCalibration("u1 + u2 ~ 1"),
        cr.ConditionalCopulaRegressor("u1 + u2 ~ s(x)"),
    )
    return cr.glrt_test(*(model.fit(u) for model in models), method="robust")


def counts():
    rows, jobs = [], (("continuous", "empirical"), ("counts", "transformation"))
    for n in (1000, 10**5, 10**6):
        frames = [
            (kinds.simulate(kind, np.random.default_rng(0), n), method) for kind, method in jobs
        ]
        plain, tied = (seconds(partial(from_raw_columns, *job), 3) for job in frames)
        rows.append([f"{n:,}", f"{plain:.2g} s", f"{tied:.2g} s", f"{tied / plain:.1f}"])
    yield table(["rows", "continuous", "counts", "ratio"], rows)


def fit_and_test(df, terms):
    null = cr.ParametricCalibration(f"u1 + u2 ~ 1{terms}").fit(df)
    smooth = cr.ConditionalCopulaRegressor(f"u1 + u2 ~ s(x){terms}").fit(df)
    return cr.glrt_test(null, smooth, method="robust")


def designs():
    declared = " + cluster(id)", " + serial(t)", " + strata(s) + cluster(id) + weights(w)"
    rows, rng = [], np.random.default_rng(0)
    for n in (1000, 30_000, 10**6):
        df, ids = (
            cr.datasets.make_acar_craiu_yao("M2", n, random_state=0),
            rng.integers(n // 10, size=n),
        )
        df = df.assign(id=ids, s=ids % 10, t=rng.permutation(n), w=rng.uniform(1, 3, n))
        plain, *others = (seconds(partial(fit_and_test, df, terms), 3) for terms in ("", *declared))
        rows.append([f"{n:,}", f"{plain:.2g} s", *(f"{other / plain:.1f}" for other in others)])
    yield table(["rows", "no design", "clusters", "series", "survey"], rows)


def many_responses(n, d):
    """Return a chain of responses, in which every other link grows stronger with x."""
    rng = np.random.default_rng(0)
    x, u = rng.random(n), rng.random((n, d))
    for k, name in zip(range(1, d), cycle(["gaussian", "clayton", "frank", "gumbel"])):
        family = get_family(name)
        theta = family.theta_from_tau(0.45 + 0.4 * (x - 0.5) * (k % 2))
        u[:, k] = family.conditional_quantile(u[:, k], u[:, k - 1], theta)
    return pd.DataFrame(u, columns=[f"u{k + 1}" for k in range(d)]).assign(x=x)


def vines():
    def ours(df):
        vine = cr.ConditionalVine(f"{' + '.join(df.columns[:-1])} ~ s(x)", progress=False)
        return seconds(partial(vine.fit, df), 1)

    small = many_responses(500, 4)
    rows = [
        race("4 responses, n = 500", ours(small), "gamCopula", peers.gamcopula_vine(small, 4)),
        ["10 responses, n = 2,000", f"{ours(many_responses(2000, 10)):.3g} s", "", "", ""],
    ]
    yield table(RACE, rows)


CASES = {
    case.__name__: case
    for case in (
        targets,
        local_peers,
        scaling,
        families,
        additive,
        other_steps,
        counts,
        designs,
        vines,
    )
}
