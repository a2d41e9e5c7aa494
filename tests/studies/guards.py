"""How often a fit warns of responses that are not uniform, and the margins of awkward ones."""

import warnings

from scipy import stats
from scipy.special import betaincinv, ndtri

from copulareg import ConditionalMargins, ParametricCalibration
from tests.studies import kinds
from tests.studies.designs import FRANK, simulate, with_margins
from tests.studies.runner import table, with_warning_flag


def _shared_trend(df):
    raw = df.assign(**{f"y{k}": 0.5 * df["x"] + ndtri(df[f"u{k}"]) for k in (1, 2)})
    return ConditionalMargins("y1 + y2 ~ 1").fit_transform(raw)


RESPONSES = {
    "clean: true uniforms": lambda df: df,
    "clean: rounded to two decimals": lambda df: df.round({"u1": 2, "u2": 2}),
    "clean: estimated smooth margins": lambda df: with_margins(df, "smooth"),
    "Beta(2, 2)": lambda df: df.assign(**betaincinv(2, 2, df[["u1", "u2"]])),
    "a missed trend that explains 16% of the variance": _shared_trend,
}


def sample(rng, name, n):
    df = RESPONSES[name](simulate(rng, n, FRANK["M1"])).assign(g=rng.choice(list("abcd"), n))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        ParametricCalibration("u1 + u2 ~ x + g").fit(df)
    return [any("takes that for dependence" in str(warning.message) for warning in caught)]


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
