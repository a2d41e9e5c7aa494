"""The p-values of `screen_pairs` far into their tail, its false discoveries, and its power."""

import os

import numpy as np

import copulareg as cr
from tests.runner import table
from tests.simulators import screens
from tests.support import real_data

LEVELS = np.array([0.05, 0.001, 0.00001])
ROWS, COLUMNS = 500, 250


def shuffled_liver(rng, n, d):
    df = real_data("liver_cells")
    genes = [name for name in df.select_dtypes("number") if name != "pseudotime"]
    return "~ s(pseudotime)", df.assign(pseudotime=rng.permutation(df["pseudotime"])), genes


def under_the_null(rng, generate):
    found = cr.screen_pairs(*generate(rng, ROWS, COLUMNS), random_state=rng, progress=False)
    counts = [(found["pvalue"] <= level).sum() for level in LEVELS]
    return found["pvalue"].count(), *counts, found["qvalue"].min() <= 0.05


def is_changing(found):
    first, second = (found[side].str[1:].astype(int) for side in ("first", "second"))
    return first // 2 == second // 2


def with_changes(rng):
    """Of the pairs of 50 columns, 2% change."""
    found = cr.screen_pairs(*screens.some_changing(rng, ROWS, 50), random_state=rng, progress=False)
    is_true = is_changing(found)[found["qvalue"] <= 0.05]
    return (~is_true).sum() / max(len(is_true), 1), is_true.sum() / 25


def one_pair(rng):
    formula, df, names = screens.some_changing(rng, 200, 2)
    screened = cr.screen_pairs(formula, df, names, random_state=rng)["pvalue"][0]
    return screened <= 0.05, cr.analyze(f"y0 + y1 {formula}", df, progress=False).pvalue <= 0.05


def study(runner):
    real = {"liver cells, time shuffled": shuffled_liver} if "COPULAREG_DATA" in os.environ else {}
    rows = []
    for name, generate in (real | screens.NULLS).items():
        results = runner.run(f"null screens of {name}", under_the_null, generate, share=0.02)
        pairs, *counts, alarms = results.sum(axis=0)
        ratios = (f"{count / pairs / p:.2f}" for count, p in zip(counts, LEVELS, strict=True))
        rows.append([name, f"{pairs:,}", *ratios, f"{alarms} of {len(results)}"])
    yield table(["data", "pairs", "0.05", "0.001", "0.00001", "screens with a discovery"], rows)
    false, found = runner.run("screens with changes", with_changes, share=0.05).mean(axis=0)
    yield f"With 2% changing, the false discovery rate is {false:.3f}, and {found:.0%} are found."
    screened, analysed = runner.run("one pair", one_pair, share=0.25).mean(axis=0)
    yield f"One pair's power is {screened:.2f} in a screen, and {analysed:.2f} in analyze."
