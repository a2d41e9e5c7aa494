"""`analyze` on a constant tau, beside one thing that could pass for a change."""

from copulareg import analyze
from tests.runner import table
from tests.simulators import hazards

MISSED_MARGINS = {
    "the means step by 3 standard deviations": hazards.step,
    "eight seasons of growing size": hazards.growing_seasons,
    "two groups diverge": hazards.diverging_groups,
    "a yearly cycle, with `s(date)`": hazards.yearly_cycle,
    "the means are 3x for a lognormal x, with noise of 0.1": hazards.strong_trend,
}
THIN_DATA = {
    "40 events in 2,000 rows": hazards.rare_event,
    "100 levels of 10 rows": hazards.many_levels,
    "a level of three rows": hazards.small_level,
    "one weight 300 times the rest": hazards.dominant_weight,
    "95% censoring": hazards.heavy_censoring,
    "two treated clusters of 80": hazards.two_clusters,
}
WRONG_FAMILY = {
    "a fifth of the pairs unrelated, the rest at τ = 0.8": hazards.mixture,
    "Clayton's copula behind moving cuts": hazards.moving_cuts,
}


def sample(rng, generate):
    formula, df = generate(rng)
    result = analyze(formula, df, random_state=rng, progress=False)
    _, lower, upper = result.predict(df).to_numpy().T
    return result.pvalue <= 0.05, ((lower <= df["tau"]) & (df["tau"] <= upper)).mean()


def study(runner):
    for hazards_of_a_kind, share in (
        (MISSED_MARGINS, 0.25),
        (WRONG_FAMILY, 0.1),
        (THIN_DATA, 0.05),
    ):
        rows = []
        for name, generate in hazards_of_a_kind.items():
            results = runner.run(f"hazards {generate.__name__}", sample, generate, share=share)
            rows.append([name, len(results), *(f"{mean:.3f}" for mean in results.mean(axis=0))])
        yield table(["hazard", "samples", "rejected", "intervals cover"], rows)
