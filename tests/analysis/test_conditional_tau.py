import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal
from scipy.stats import kendalltau

from copulareg import CopulaWarning, conditional_tau
from copulareg.families import Frank
from tests.simulators import kinds, panels
from tests.simulators.curves import FRANK, simulate, with_raw_responses
from tests.support import real_data


def by_definition(df, at, bandwidth):
    w = np.maximum(1 - ((df["x"].to_numpy() - at) / bandwidth) ** 2, 0)
    a, b = (np.sign(np.subtract.outer(*[df[name].to_numpy()] * 2)) for name in ("y1", "y2"))
    return w @ (a * b) @ w / np.sqrt((w @ a**2 @ w) * (w @ b**2 @ w))


@pytest.mark.parametrize("kind", ["continuous", "counts", "binary", "rain"])
def test_the_sum_over_all_pairs(kind, rng):
    df, at = kinds.simulate(kind, rng, 300), [0, 0.3, 0.9]
    found = conditional_tau("y1 + y2 ~ x", df, at=at, bandwidth=0.3)
    assert list(found) == ["x", "estimate", "lower", "upper"]
    assert_allclose(found["estimate"], [by_definition(df, x, 0.3) for x in at])


def test_uranium():
    df = real_data("uranium")
    at = df["Ti"].quantile([0.1, 0.25, 0.5, 0.75, 0.9])
    found = conditional_tau("Co + Sc ~ Ti", df, at=at, bandwidth=0.15)
    assert_allclose(found["estimate"], [0.43935, 0.47519, 0.49391, 0.47429, 0.33398], atol=6e-6)


def test_a_factor_gets_the_tau_within_each_level(raw):
    within = [kendalltau(rows["y1"], rows["y2"]).statistic for _, rows in raw.groupby("g")]
    found = conditional_tau("y1 + y2 ~ g", raw)
    assert list(found["g"]) == ["a", "b", "c"]
    assert_allclose(found["estimate"], within)


def test_a_count_is_a_repeated_row(raw):
    counts, options = np.arange(300) % 3, {"at": [3, 4], "bandwidth": 0.5}
    weighted = conditional_tau("y1 + y2 ~ x", raw, sample_weight=counts, **options)
    repeated = conditional_tau("y1 + y2 ~ x", raw.loc[raw.index.repeat(counts)], **options)
    assert_allclose(weighted, repeated)


def test_copies_within_a_cluster_tell_nothing_new(rng):
    df, options = panels.clusters(rng, 100, True), {"at": [0.5], "bandwidth": 0.3}
    once, often = (
        conditional_tau("y1 + y2 ~ x + cluster(id)", pd.concat([df] * k), **options) for k in (1, 5)
    )
    assert_allclose(often, once, atol=0.005)


def test_dates_and_logarithms(raw):
    raw = raw.assign(day=pd.Timestamp("2020") + pd.to_timedelta(raw["x"], "D"), e=np.exp(raw["x"]))
    plain = conditional_tau("y1 + y2 ~ x", raw, at=3, bandwidth=0.5)
    timed = conditional_tau(
        "y1 + y2 ~ day", raw, at=pd.Timestamp("2020-01-04"), bandwidth=pd.Timedelta(hours=12)
    )
    logged = conditional_tau("y1 + y2 ~ s(log(e))", raw, at=np.exp(3), bandwidth=0.5)
    for other in (timed, logged):
        assert_allclose(other.iloc[:, 1:], plain.iloc[:, 1:], atol=1e-6)


def test_coverage(rng):
    covered = []
    for _ in range(40):
        found = conditional_tau("y1 + y2 ~ x", with_raw_responses(simulate(rng, 400, FRANK["M2"])))
        truth = Frank().tau(FRANK["M2"](found["x"]))
        covered.append((found["lower"] < truth) & (truth < found["upper"]))
    assert 0.91 < np.mean(covered) < 0.99


def test_a_shared_trend_does_not_pass_for_dependence(rng):
    x = rng.random(4000)
    df = pd.DataFrame(rng.normal(size=(4000, 2)) + 20 * x[:, None], columns=["y1", "y2"])
    assert abs(conditional_tau("y1 + y2 ~ x", df.assign(x=x))["estimate"].mean()) < 0.05
    with pytest.warns(CopulaWarning, match="Apply ConditionalMargins first"):
        conditional_tau("y1 + y2 ~ x", df.add(2000 * x, axis=0).assign(x=x))


def test_a_small_sample_has_no_trend_to_warn_of(rng):
    for _ in range(20):
        df = pd.DataFrame(rng.normal(size=(60, 3)), columns=["y1", "y2", "x"])
        assert conditional_tau("y1 + y2 ~ x", df)["estimate"].notna().all()


def test_an_empty_window_is_not_silent(raw):
    with pytest.warns(CopulaWarning, match="NaN at 1 value"):
        found = conditional_tau("y1 + y2 ~ x", raw, at=[3, 30])
    assert found["estimate"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y1 + y2 ~ x + z", {}, "exactly one covariate"),
        ("y1 + y2 ~ 1", {}, "exactly one covariate"),
        ("Surv(y1, z > 0) + y2 ~ x", {}, "censored"),
        ("y1 + y2 ~ x", {"bandwidth": -1}, "bandwidth must be"),
        ("y1 + y2 ~ x", {"bandwidth": [1, 2]}, "one number"),
        ("y1 + y2 ~ I(x > 3)", {}, "a column of their own"),
        ("y1 + y2 ~ g", {"bandwidth": 1}, "categorical"),
        ("y1 + y2 ~ x", {"at": [np.nan]}, "missing"),
    ],
)
def test_refusals(formula, options, message, raw):
    with pytest.raises(ValueError, match=message):
        conditional_tau(formula, raw, **options)


def test_short_windows_of_a_series_allow_for_its_memory():
    """At phi = 0.7 the products of two series have the design effect 1.49 / 0.51, or about 3."""
    ratios = []
    for seed in range(10):
        df = panels.series(np.random.default_rng(seed), 0.7, n=500)
        serial, plain = (
            conditional_tau(f"y1 + y2 ~ x{design}", df, bandwidth=0.04)
            for design in (" + serial(t)", "")
        )
        ratios += [*(serial["upper"] - serial["lower"]) / (plain["upper"] - plain["lower"])]
    assert np.quantile(ratios, 0.25) > 1.1
    assert np.median(ratios) < 2


def test_one_row_that_holds_all_the_discordance_leaves_a_tau_near_one():
    a = np.arange(100.0)
    df = pd.DataFrame({"a": a, "b": np.where(a == 50, -1, a + 0.5), "g": "all"})
    table = conditional_tau("a + b ~ g", pd.concat([df, df.assign(g="again")]))
    assert (table["lower"] > 0.8).all()


def test_a_level_that_is_scattered_in_time_keeps_the_series_memory(rng):
    def sample():
        a, noise = signal.lfilter([1], [1, -0.9], rng.normal(size=(2, 2000)))
        columns = {"a": a, "b": a + noise, "g": rng.choice([*"pqrst"], 2000)}
        return pd.DataFrame(columns).assign(t=np.arange(2000))

    tables = pd.concat(conditional_tau("a + b ~ g + serial(t)", sample()) for _ in range(40))
    error = np.mean(tables["upper"] - tables["lower"]) / (2 * 1.96)
    assert error == pytest.approx(tables["estimate"].std(), rel=0.2)
