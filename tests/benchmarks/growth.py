"""How time and memory grow with the rows, for each estimator, outcome type and design."""

from functools import partial

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline

import copulareg as cr
from tests.benchmarks.jobs import ADDITIVE
from tests.benchmarks.timing import allocated, mean_seconds
from tests.runner import table
from tests.simulators import additive, kinds, layouts
from tests.simulators.curves import START, WAVE, m2, with_raw_responses
from tests.simulators.incomplete import FORMULAS, make_incomplete
from tests.simulators.learners import make_interactions
from tests.simulators.vines import chain

SIZES = 10**4, 10**5, 10**6
# A machine's speed drifts. A short run can catch a fast spell and a long one cannot, so the sizes
# take turns, and the smaller ones are averaged over several runs.
REPEATS = 10, 10, 1
DESIGNS = {
    "none": "1",
    "clusters": "cluster(id)",
    "series": "serial(t)",
    "survey": "strata(s) + cluster(id) + weights(w)",
}


def seeded(generate, *arguments):
    return lambda n: generate(np.random.default_rng(0), *arguments, n)


def raw(n):
    return with_raw_responses(m2(n))


def analysis(formula, **options):
    return partial(cr.analyze, formula, progress=False, **options)


def local(**options):
    return cr.ConditionalCopulaRegressor("u1 + u2 ~ s(x)", **options)


def with_band(model):
    return lambda df: model.fit(df).predict_interval(df[:100], simultaneous=True)


def fit_and_test(terms, df):
    null = cr.ParametricCalibration(f"u1 + u2 ~ 1 + {terms}").fit(df)
    smooth = cr.ConditionalCopulaRegressor(f"u1 + u2 ~ s(x) + {terms}").fit(df)
    return cr.glrt_test(null, smooth, method="robust")


def from_raw_columns(kind, df):
    method = "empirical" if kind == "continuous" else "transformation"
    margins = cr.ConditionalMargins(f"{kinds.LEFT_SIDES[kind]} ~ s(x)", method=method)
    return fit_and_test("1", margins.fit_transform(df))


def quantities(df):
    model = make_pipeline(
        cr.ConditionalMargins("y1 + y2 ~ x"), cr.ParametricCalibration("u1 + u2 ~ x")
    ).fit(df)
    cr.contrast(model, {"x": [3, 4]}, progress=False)
    cr.conditional_quantile(model, df[:1], 0.999, given={"y1": df["y1"][0]}, level=0.95)


def with_third(n):
    return raw(n).assign(y3=np.random.default_rng(0).normal(size=n))


def outcomes(kind, n):
    return kinds.simulate(kind, np.random.default_rng(0), n)


def with_design(n):
    rng = np.random.default_rng(0)
    ids = rng.integers(n // 10, size=n)
    return m2(n).assign(id=ids, s=ids % 10, t=rng.permutation(n), w=rng.uniform(1, 3, n))


# Each job's data as a function of the number of rows, and the job as a function of the data.
JOBS = {
    "estimator": {
        "parametric": (m2, with_band(cr.ParametricCalibration("u1 + u2 ~ x"))),
        "nonlinear": (m2, with_band(cr.ParametricCalibration(WAVE, start=START))),
        "local": (m2, with_band(local())),
        "local, uniform kernel": (m2, with_band(local(kernel="uniform"))),
        "additive, three smooths": (seeded(additive.simulate), with_band(ADDITIVE)),
        "surface": (
            seeded(additive.simulate_surface, "bump"),
            with_band(cr.AdditiveCopulaRegressor("u1 + u2 ~ te(a, b)")),
        ),
        "vine of 3": (
            partial(chain, d=3),
            cr.ConditionalVine("u1 + u2 + u3 ~ s(x)", progress=False).fit,
        ),
        **{
            f"{method} margins": (
                raw,
                cr.ConditionalMargins("y1 + y2 ~ s(x)", method=method).fit_transform,
            )
            for method in ("empirical", "normal", "kernel", "transformation")
        },
        "`conditional_tau`": (raw, partial(cr.conditional_tau, "y1 + y2 ~ x")),
        "`analyze`": (raw, analysis("y1 + y2 ~ s(x)")),
    },
    "question": {
        "one tail": (raw, analysis("y1 + y2 ~ s(x)", tail=0.1)),
        "a contrast and a far quantile": (raw, quantities),
        "a screen of three pairs": (
            with_third,
            partial(cr.screen_pairs, "~ s(x)", responses=["y1", "y2", "y3"], progress=False),
        ),
    },
    "outcome": {
        kind: (partial(outcomes, kind), partial(from_raw_columns, kind)) for kind in kinds.KINDS
    },
    "design": {
        name: (with_design, partial(fit_and_test, terms)) for name, terms in DESIGNS.items()
    },
}


# These take longer for each row, so they run at a tenth of the sizes.
ANALYSES = {
    **{
        kind: (
            partial(make_incomplete, kind, np.random.default_rng(0)),
            analysis(f"{left} ~ arm + s(x)", missing="keep"),
        )
        for kind, left in FORMULAS.items()
    },
    "a learner": (
        seeded(make_interactions),
        cr.ConditionalMargins("a + b ~ .", learner=HistGradientBoostingRegressor()).fit_transform,
    ),
    "litters": (
        lambda n: seeded(layouts.make_litters)(n // 4),
        analysis("weight ~ s(dose) + pair(litter)"),
    ),
    "two-way clusters": (
        lambda n: seeded(layouts.make_panel)(round(n**0.5)),
        analysis("a + b ~ s(x) + cluster(firm, year)"),
    ),
    "a break": (
        lambda n: seeded(layouts.make_breaks, [n // 2], 0.3)(n),
        analysis("a + b ~ step(t) + serial(t)"),
    ),
    "three responses": (seeded(layouts.make_mixed), analysis("a + c + d ~ s(x)")),
}


def measure(data, job, sizes):
    """Return the times, the last peak memory, and the worst growth of each over a tenfold step."""
    runs = [partial(job, data(n)) for n in sizes]
    memory = np.array([allocated(run) for run in runs])
    rounds = np.array([list(map(mean_seconds, runs, REPEATS)) for _ in range(3)])
    growth = np.median(rounds[:, 1:] / rounds[:, :-1], axis=0), memory[1:] / memory[:-1]
    times = (f"{time:.2g} s" for time in np.median(rounds, axis=0))
    return [*times, f"{memory[-1]:.2f} GiB", *(f"{steps.max():.1f}" for steps in growth)]


def growth_table(title, jobs, sizes):
    header = [title, *(f"{n:,}" for n in sizes), "memory", "growth of time", "of memory"]
    return table(header, [[name, *measure(*job, sizes)] for name, job in jobs.items()])


def growth():
    yield from (growth_table(title, jobs, SIZES) for title, jobs in JOBS.items())
    yield growth_table("study", ANALYSES, [n // 10 for n in SIZES])
