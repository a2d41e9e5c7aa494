"""Learners as margins, and searches over margins."""

import pandas as pd
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.tree import DecisionTreeRegressor

import copulareg as cr
from tests.runner import table
from tests.simulators.learners import TAU, make_interactions

SMOOTHS = "a + b ~ " + " + ".join(f"s(x{k})" for k in range(5))
MARGINS = {
    "boosted trees": {"learner": HistGradientBoostingRegressor()},
    "one full tree, which overfits": {"learner": DecisionTreeRegressor()},
    "boosted stumps, which underfit": {
        "learner": HistGradientBoostingRegressor(max_depth=1, max_iter=30)
    },
    "a smooth of each covariate": {},
    "the same, with method='auto'": {"method": "auto"},
}


def sample(rng, options, change):
    u = cr.ConditionalMargins(SMOOTHS, **options).fit_transform(
        make_interactions(rng, change=change)
    )
    constant = cr.ParametricCalibration("u1 + u2 ~ 1", family="gaussian").fit(u)
    smooth = cr.AdditiveCopulaRegressor("u1 + u2 ~ s(x0)", family="gaussian").fit(u)
    tau, _, lower, upper = cr.average(smooth).iloc[0][["estimate", "se", "lower", "upper"]]
    return (
        cr.glrt_test(constant, smooth).pvalue <= 0.05,
        tau - TAU,
        lower <= TAU <= upper,
        upper - lower,
    )


def picks_the_confounder(rng, n, effect, is_binary):
    df = pd.DataFrame(rng.normal(size=(n, 2)), columns=["x", "z"])
    pair = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], n) + effect * df[["z"]].to_numpy()
    df[["a", "b"]] = pair > 0 if is_binary else pair
    margins = cr.ConditionalMargins(
        "a + b ~ x", method="transformation" if is_binary else "empirical"
    )
    search = GridSearchCV(
        cr.JointRegressor(margins, cr.ParametricCalibration("~ x")),
        {"margins__formula": ["a + b ~ x", "a + b ~ x + z"]},
        cv=KFold(5, shuffle=True, random_state=0),
        refit=False,
    )
    return [search.fit(df).best_index_]


def study(runner):
    lines = []
    for name, options in MARGINS.items():
        share = 0.1 if name == "boosted trees" else 0.025
        null = runner.run(f"learner {name}", sample, options, 0.0, share=share)
        power = runner.run(f"learner {name} power", sample, options, 0.2, share=0.015)[:, 0].mean()
        lines.append([name, len(null), *(f"{v:.3f}" for v in (*null.mean(axis=0), power))])
    yield table(["margins", "samples", "level", "bias of τ", "covered", "width", "power"], lines)
    lines = []
    for case in ((300, 0.5, False), (1000, 0.25, False), (500, 0.5, True)):
        picks = runner.run(f"search {case}", picks_the_confounder, *case, share=0.05)
        lines.append(
            ["binary" if case[2] else "continuous", *case[:2], len(picks), f"{picks.mean():.2f}"]
        )
    yield table(["responses", "rows", "confounder's effect", "samples", "right margins"], lines)
