"""`analyze` on awkward data, and `screen_pairs`, in units of one pass over a million rows."""

import os
from contextlib import suppress
from functools import partial
from itertools import combinations

import joblib
import numpy as np
import pandas as pd

import copulareg as cr
from tests.benchmarks.jobs import one_pass
from tests.benchmarks.timing import in_new_process, mean_seconds, processor_seconds, seconds
from tests.runner import table
from tests.simulators.curves import m2, with_raw_responses
from tests.simulators.incomplete import FORMULAS, make_incomplete
from tests.simulators.real import FORMULA, catalogue, real
from tests.simulators.screens import continuous
from tests.simulators.worlds import make_world
from tests.support import real_data

HAS_DATA = "COPULAREG_DATA" in os.environ
HEADER = ["job", "seconds", "units"]


def analysis(formula, df, **options):
    def run():
        with suppress(ValueError):  # A refusal takes its time too.
            cr.analyze(formula, df, progress=False, **options)

    return run


def real_analyses():
    rain = real_data("rain").assign(date=lambda d: pd.to_datetime(d["date"]))
    rain["day"] = rain["date"].dt.day_of_year
    return {
        "daily rain at two stations, 6,420 rows in a series": analysis(
            "boulder + denver ~ s(day) + serial(date)", rain, missing="drop"
        ),
        "twins' birth weights, 32,120 rows": analysis(
            "weight_first + weight_second ~ s(gestation_class)", real_data("twins")
        ),
        "two blood pressures, 14,701 rows": analysis(
            "BPSysAve + BPDiaAve ~ s(Age) + Gender", real_data("nhanes_blood_pressure")
        ),
    }


def cells(turns):
    """Return the medians of some turns' seconds, and of those in units."""
    times, units = np.array(turns).T
    return [f"{np.median(times):.3g}", f"{np.median(times / units):,.0f}"]


def line(name, job, unit):
    """The job and the unit take turns, as a machine's speed drifts."""
    return [name, *cells([(seconds(job, 1), mean_seconds(unit, 10)) for _ in range(3)])]


def large_line(name, function, size, unit):
    time, memory = in_new_process(function, size)
    return [f"{name}, in {memory:.2f} GiB", *cells([(time, mean_seconds(unit, 50))])]


def on_m2(n):
    return seconds(analysis("y1 + y2 ~ s(x)", with_raw_responses(m2(n))), 1)


def analyses():
    unit, jobs = one_pass(m2(10**6)), real_analyses() if HAS_DATA else {}
    jobs["an ordinal and a binary response in 25 groups"] = analysis(*make_world(425)[:2])
    jobs["M2, n = 1,000"] = analysis("y1 + y2 ~ s(x)", with_raw_responses(m2(1000)))
    rows = [line(name, job, unit) for name, job in jobs.items()]
    yield table(HEADER, [*rows, large_line("M2, n = 1,000,000", on_m2, 10**6, unit)])
    worlds = (analysis(*make_world(seed)[:2]) for seed in range(200))
    times, units = np.array([(seconds(job, 1), seconds(unit, 1)) for job in worlds]).T
    median, most = np.quantile(in_units := times / np.median(units), [0.5, 0.99])
    yield (
        f"Of 200 random worlds, half take under {median:.0f} units, {np.mean(in_units < 100):.1%} "
        f"under 100, and 99% under {most:.0f}. A unit was {np.median(units):.3f} s."
    )


def slowest():
    tables = (real(k, 11) for k in range(len(catalogue())))
    times = [processor_seconds(analysis(FORMULA, df), 1) for df in tables if df is not None]
    ratios = times / (median := np.median(times))
    yield (
        f"On {len(times)} real data sets the median analysis takes {median:.2f} s. The slowest "
        f"takes {ratios.max():.1f} times that, and {np.sum(ratios > 10)} take over ten times."
    )


def joint_fits():
    unit, jobs = one_pass(m2(10**6)), {}
    for kind, left in FORMULAS.items():
        df = make_incomplete(kind, np.random.default_rng(0), 1000)
        jobs[f"{kind}, n = 1,000"] = analysis(f"{left} ~ arm + s(x)", df, missing="keep")
    # Without their entries, the same kind of times need only two stages.
    df = make_incomplete("delayed entry", np.random.default_rng(0), 1000)
    jobs["two stages, n = 1,000"] = analysis("Surv(t1, e1) + Surv(t2, e2) ~ arm + s(x)", df)
    rows = [line(name, job, unit) for name, job in jobs.items()]
    if HAS_DATA:
        couples = real_data("canadian_couples").eval("gap = entry_m - entry_f")
        job = analysis(
            "Surv(entry_m, exit_m, dead_m) + Surv(entry_f, exit_f, dead_f) ~ s(gap)", couples
        )
        rows.append(["14,889 couples", *cells([(seconds(job, 1), mean_seconds(unit, 10))])])
    yield table(HEADER, rows)


def all_pairs():
    df, right = real_data("dass_depression"), "s(age) + gender + education"
    lefts = [df.columns[:7], *combinations(df.columns[:7], 2)]
    jobs = [analysis(f"{' + '.join(left)} ~ {right}", df, missing="drop") for left in lefts]
    together, *each = (processor_seconds(job, 1) for job in jobs)
    yield f"Seven items take {together:.1f} s in one call, and {sum(each):.1f} s pair by pair."


def screen(n, d, **options):
    return partial(
        cr.screen_pairs, *continuous(np.random.default_rng(0), n, d), progress=False, **options
    )


def on_columns(d):
    return seconds(screen(1000, d), 1)


def screens():
    import dask
    from distributed import Client

    unit, rows = one_pass(m2(10**6)), []
    if HAS_DATA:
        df = real_data("liver_cells")
        genes = partial(cr.screen_pairs, "~ s(pseudotime)", df, df.columns[2:], progress=False)
        rows.append(line("211 genes in 408 liver cells", genes, unit))
    rows += [line(f"100 columns of {n:,} rows", screen(n, 100), unit) for n in (1000, 10_000)]
    rows.append(large_line("2,000 columns of 1,000 rows", on_columns, 2000, unit))
    # By default Dask's workers return freed memory at once, which slows NumPy's temporaries.
    dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None})
    for count in (1, 2):
        options = {"threads_per_worker": 1, "dashboard_address": None, "host": "127.0.0.1"}
        with Client(n_workers=count, **options), joblib.parallel_config("dask"):
            seconds(screen(1000, 32, n_jobs=-1), 1)  # The workers import the library.
            name = f"300 columns of 1,000 rows, Dask workers: {count}"
            rows.append(line(name, screen(1000, 300, n_jobs=-1), unit))
    yield table(HEADER, rows)
