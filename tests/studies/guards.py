"""How often a fit warns that its responses are not uniform, or not free of the covariates."""

import warnings

from scipy.special import betaincinv, ndtri

from copulareg import ConditionalMargins, ParametricCalibration
from tests.studies.designs import FRANK, simulate, with_margins
from tests.studies.runner import table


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


def study(runner):
    def rate(name, n):
        found = runner.run(f"guards {name} {n}", sample, name, n, share=1 if n < 10**5 else 0.1)
        return f"{found.mean():.3f}"

    sizes = (100, 1000, 100_000)
    rows = [[name, *(rate(name, n) for n in sizes)] for name in RESPONSES]
    yield table(["responses", *(f"n = {n:,}" for n in sizes)], rows)
