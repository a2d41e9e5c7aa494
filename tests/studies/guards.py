"""How often the warnings fire: of responses that are not uniform, are awkward, or were smoothed."""

from scipy import stats

from copulareg import ConditionalMargins, ParametricCalibration, glrt_test
from tests.runner import table, warns, with_warning_flag
from tests.simulators import kinds
from tests.simulators.curves import FRANK, RESPONSES, simulate


def sample(rng, name, n):
    df = RESPONSES[name](simulate(rng, n, FRANK["M1"])).assign(g=rng.choice(list("abcd"), n))
    return [warns("takes that for dependence", ParametricCalibration("u1 + u2 ~ x + g").fit, df)]


CLEAN = {
    "normal": stats.norm.ppf,
    "normal, rounded to a quarter": lambda u: (4 * stats.norm.ppf(u)).round() / 4,
    "exponential": stats.expon.ppf,
    "Student t, 4 df": lambda u: stats.t.ppf(u, 4),
}


def awkward(rng, kind):
    df = kinds.simulate("continuous" if kind in CLEAN else kind, rng)
    if kind in CLEAN:
        trend = 2 * df[["x"]].to_numpy()
        df[["y1", "y2"]] = (
            CLEAN[kind](stats.norm.cdf(df[["y1", "y2"]] - trend)) + (2 * trend).round() / 2
        )
    return [with_warning_flag(ConditionalMargins("y1 + y2 ~ s(x)").fit, df)[1]]


# The distribution of each response, and the right side of its margins.
SMOOTHED = {
    "plain ranks": (stats.norm.ppf, "1"),
    **{f"smooth margins: {name}": (CLEAN[name], "s(x)") for name in CLEAN if "round" not in name},
}


def smoothed(rng, name):
    """Return whether the chi-squared test sees smooth margins behind bare estimators."""
    quantile, terms = SMOOTHED[name]
    df = simulate(rng, 500, FRANK["M0"])
    df = df.assign(y1=quantile(df["u1"]), y2=quantile(df["u2"]))
    u = ConditionalMargins(f"y1 + y2 ~ {terms}").fit_transform(df)
    models = [ParametricCalibration(f"u1 + u2 ~ {right}").fit(u) for right in ("1", "x")]
    return [warns("estimated with smooth terms", glrt_test, *models)]


def study(runner):
    def rate(name, n):
        found = runner.run(f"guards {name} {n}", sample, name, n, share=1 if n < 10**5 else 0.1)
        return f"{found.mean():.3f}"

    sizes = (100, 1000, 100_000)
    rows = [[name, *(rate(name, n) for n in sizes)] for name in RESPONSES]
    yield table(["responses", *(f"n = {n:,}" for n in sizes)], rows)
    names = ["rain", "counts", "binary", "losses", "fill_value", *CLEAN]
    rates = [
        f"{runner.run(f'guards {name}', awkward, name, share=0.5).mean():.3f}" for name in names
    ]
    yield table(["outcome", "the default margins warn"], zip(names, rates, strict=True))
    rates = [runner.run(f"guards {name}", smoothed, name, share=0.25).mean() for name in SMOOTHED]
    rows = [[name, f"{rate:.3f}"] for name, rate in zip(SMOOTHED, rates, strict=True)]
    yield table(["responses", "the test warns of smooth margins"], rows)
