"""Long form and two-way clusters; and the search over breaks, covariates and pairs."""

import numpy as np

from copulareg import analyze
from tests.runner import table
from tests.simulators import layouts

DESIGNS = {
    "200 litters of 1 to 7": (layouts.make_litters, "weight ~ s(dose) + pair(litter)", "sex"),
    "40 firms by 40 years": (layouts.make_panel, "a + b ~ s(x) + cluster(firm, year)", None),
}


def designed(rng, name, change):
    make, formula, adjust = DESIGNS[name]
    df = make(rng, change=change)
    result = analyze(formula, df, adjust=adjust, progress=False)
    _, lower, upper = result.predict(df).to_numpy().T
    covered = np.mean((lower <= df["tau"]) & (df["tau"] <= upper))
    return result.pvalue <= 0.05, covered, np.median(upper - lower)


def one_break(rng, has_break, memory):
    at = rng.integers(250, 750)
    df = layouts.make_breaks(rng, [at] * has_break, memory=memory)
    result = analyze("a + b ~ step(t) + serial(t)", df, progress=False)
    _, lower, upper = result.breaks.iloc[0]
    (_, low, high), tau = result.predict(df.iloc[[0, -1]]).to_numpy().T, df["tau"].iloc[[0, -1]]
    return (
        result.pvalue <= 0.05,
        lower <= at <= upper,
        upper - lower,
        np.mean((low <= tau) & (tau <= high)),
    )


def counted_breaks(rng, breaks):
    df = layouts.make_breaks(rng, breaks)
    return [
        len(analyze("a + b ~ step(t, k='auto') + serial(t)", df, progress=False).breaks)
        == len(breaks)
    ]


def wide(rng):
    is_clear = (
        analyze("a + b ~ .", layouts.make_wide(rng), progress=False).terms["adjusted_pvalue"]
        <= 0.05
    )
    return is_clear["s(x0)"], is_clear.drop("s(x0)").any()


def mixed(rng, change):
    result = analyze(
        "a + b + c + d + e ~ s(x)", layouts.make_mixed(rng, change=change), progress=False
    )
    is_clear = result.pairs.set_index(["first", "second"])["adjusted_pvalue"] <= 0.05
    return result.pvalue <= 0.05, is_clear["a", "c"], is_clear.drop([("a", "c")]).any()


def study(runner):
    def line(name, rows):
        return [name, len(rows), *(f"{value:.3f}" for value in rows.mean(axis=0))]

    lines = []
    for name in DESIGNS:
        power = runner.run(f"{name} power", designed, name, 0.25, share=0.025)[:, 0].mean()
        lines.append(
            [*line(name, runner.run(name, designed, name, 0.0, share=0.15)), f"{power:.2f}"]
        )
    yield table(["data", "samples", "level", "covered", "width", "power"], lines)
    lines = []
    for memory in (0.0, 0.5):
        null = runner.run(f"no break {memory}", one_break, False, memory, share=0.1)
        rows = runner.run(f"one break {memory}", one_break, True, memory, share=0.075)
        figures = (
            null[:, 0].mean(),
            *rows[:, :2].mean(axis=0),
            (null[:, 3].mean() + rows[:, 3].mean()) / 2,
        )
        lines.append(
            [
                memory,
                f"{len(null)}; {len(rows)}",
                *(f"{v:.3f}" for v in figures),
                np.median(rows[:, 2]),
            ]
        )
    yield table(
        [
            "autocorrelation",
            "samples",
            "level",
            "power",
            "break covered",
            "τ covered",
            "median width",
        ],
        lines,
    )
    cases = {"none": (), "one": (500,), "three": (250, 500, 750)}
    lines = [
        line(n, runner.run(f"count {n}", counted_breaks, b, share=0.03)) for n, b in cases.items()
    ]
    yield table(["breaks", "samples", "counted right"], lines)
    lines = [
        line(change, runner.run(f"mixed {change}", mixed, change, share=share))
        for change, share in ((0.0, 0.125), (0.35, 0.015))
    ]
    yield table(
        ["change in one pair's τ", "samples", "p ≤ 0.05", "that pair", "another pair"], lines
    )
    lines = [line(30, runner.run("wide", wide, share=0.015))]
    yield table(["covariates", "samples", "the driver", "another covariate"], lines)
