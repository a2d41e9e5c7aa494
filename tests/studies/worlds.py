"""`analyze` on random worlds: level, coverage, width and power, overall and by trait."""

import numpy as np
import pandas as pd

from copulareg import analyze
from tests.runner import table
from tests.simulators.margins import CASES, TAU
from tests.simulators.worlds import ROUGH_LOCATIONS, make_world

MEASURES = ["seed", "pvalue", "covered", "width", "disowned", "refused", "crashed"]
TRAITS = ["rows", "covariate", "location", "errors", "copula", "tau", "design", "groups", "outcome"]
# A run is kept in cells of at most this share of the samples, so that it can resume.
CELL = 0.125


def sample(rng, change, wide, rough):
    """A world's seed is far above those small ones that serve for development."""
    seed = int(rng.integers(10**6, 10**12))
    return measures(seed, *make_world(seed, change, wide, rough)[:2])


def interval_censored(rng):
    """A world whose first response is known only between the nearest of a row's own four visits."""
    while (world := make_world(seed := int(rng.integers(10**6, 10**12)))).traits[
        "first"
    ] != "continuous":
        pass
    formula, df, _ = world
    days = np.sort(np.quantile(df["y1"], rng.random((len(df), 4))), axis=1)
    ends, passed = (
        np.pad(days, ((0, 0), (1, 1)), constant_values=np.nan),
        (days < df[["y1"]].to_numpy()).sum(axis=1),
    )
    df = df.assign(left=ends[df.index, passed], right=ends[df.index, passed + 1])
    return measures(seed, formula.replace("y1", "Surv(left, right, type='interval2')"), df)


def with_given_margins(rng):
    """One of the cases of the study of margins, passed to `analyze` as `margins`."""
    df, step = list(CASES.values())[rng.integers(len(CASES) - 1)](rng)
    return measures(0, "y1 + y2 ~ s(x)", df.assign(tau=TAU), margins=step, missing="drop")


def measures(seed, formula, df, **options):
    try:
        result = analyze(formula, df, progress=False, **options)
        _, lower, upper = result.predict(df).to_numpy().T
    except Exception as error:
        is_refusal = type(error) is ValueError
        return [seed, *[np.nan] * 4, is_refusal, not is_refusal]
    covered = ((lower <= df["tau"]) & (df["tau"] <= upper)).mean()
    return [seed, result.pvalue, covered, np.median(upper - lower), not result.reliable, 0, 0]


def run(runner, change, share, wide=False, rough=False):
    options, count = (change, wide, rough), int(np.ceil(share / CELL))
    cells = [
        runner.run(f"world {options} {k}", sample, *options, share=share / count)
        for k in range(count)
    ]
    results = pd.DataFrame(np.vstack(cells), columns=MEASURES)
    traits = [make_world(int(seed), 0, wide, rough).traits for seed in results["seed"]]
    return results.join(pd.DataFrame(traits))


def rate(results, alpha=0.05):
    return f"{(results['pvalue'].dropna() <= alpha).mean():.3f}"


def overall(name, results):
    shares = results["covered"].mean(), results["width"].median(), results["disowned"].mean()
    failures = (int(results[column].sum()) for column in ("refused", "crashed"))
    rates = rate(results), rate(results, 0.001)
    return [name, len(results), *rates, *(f"{share:.3f}" for share in shares), *failures]


def by_trait(results):
    """Each entry is the share that is rejected, and then the coverage."""
    results = results.assign(outcome=[{*pair} for pair in results[["first", "second"]].to_numpy()])
    for trait in TRAITS:
        groups = results.explode(trait).groupby(trait)
        entries = (f"{value}: {rate(g)}, {g['covered'].mean():.2f}" for value, g in groups)
        yield trait, "; ".join(entries)


def study(runner):
    constant, rough = run(runner, 0.0, 0.75), run(runner, 0.0, 0.25, rough=True)
    lines = [
        overall("τ constant", constant),
        overall("τ rises by 0.25", run(runner, 0.25, 0.25)),
        overall("rough means, τ constant", rough),
        *(
            overall(f"of those, {name}", rough[rough["location"] == name])
            for name in ROUGH_LOCATIONS
        ),
        overall("rough means, τ rises by 0.25", run(runner, 0.25, 0.05, rough=True)),
        overall("several violations at once", run(runner, 0.0, 0.125, wide=True)),
    ]
    for name, other in (
        ("interval-censored", interval_censored),
        ("with given margins", with_given_margins),
    ):
        results = runner.run(f"world {name}", other, share=0.05)
        lines.append(overall(name, pd.DataFrame(results, columns=MEASURES)))
    header = ["worlds", "number", "p ≤ 0.05", "p ≤ 0.001", "intervals cover", "median width"]
    yield table([*header, "disowned", "refused", "crashed"], lines)
    yield table(["trait", "value: rejected, covered"], by_trait(constant))
