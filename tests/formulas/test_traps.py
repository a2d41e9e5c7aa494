"""Columns that are not what they seem get a warning, and ordinary ones get none."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulareg as cr
from copulareg._checks.reading import check_reading
from copulareg._data.observations import Observations
from copulareg._formula.parse import parse
from copulareg._tables.frames import Frame
from tests.simulators.hazards import pairs
from tests.simulators.worlds import make_world
from tests.support import parametric, real_data, with_margins

N = 600
EVERY_TENTH = np.arange(N) % 10 == 0


@pytest.fixture
def df(rng):
    return pairs(rng, N, 0.5)


def kinds(formula, df):
    data = Observations.read(parse(formula), Frame(df), None, None, "drop", raw=True)
    return {finding.kind for finding in check_reading(data)}


def coded(values, *codes):
    return np.where(EVERY_TENTH, np.resize(np.repeat(codes, 10), N), values)


def likert(y):
    return 1 + np.digitize(y, [-1, -0.3, 0.3, 1])


def labelled(y, *levels, ordered=True):
    return pd.Categorical.from_codes(np.argsort(np.argsort(y)) * len(levels) // N, levels, ordered)


TRAPS = {
    "7, 8 and 9 beside yes and no": (lambda y: coded(1 + (y > 0), 7, 8, 9), "missing code"),
    "8 and 9 beside five points": (lambda y: coded(likert(y), 8, 9), "missing code"),
    "negative codes": (lambda y: coded(np.round(40 + 8 * y), -7, -8, -9), "missing code"),
    "codes at both ends": (lambda y: coded(y, -999, 9999), "missing code"),
    "99.9 in 32 bits": (lambda y: coded(27 + 4 * y, 99.9).astype("f4"), "missing code"),
    "99 beside ages": (lambda y: coded(np.round(50 + 10 * y.clip(-3, 3)), 99), "missing code"),
    "the least float32": (lambda y: coded(y, np.finfo("f4").min), "missing code"),
    "a fill of 1e20": (lambda y: coded(y, 1e20), "missing code"),
    "991 to 998": (lambda y: coded(likert(y), 991, 994, 998), "missing code"),
    "-1 beside five points": (lambda y: coded(likert(y), -1), "missing code"),
    "9 as a category": (
        lambda y: pd.Categorical(coded(likert(y), 9), ordered=True),
        "missing code",
    ),
    "the last day of 9999": (
        lambda y: coded(18_000 + np.round(100 * y), 2_932_896).astype(int).astype("M8[D]"),
        "missing code",
    ),
    "a zero of 5e-79": (lambda y: np.maximum(y, 5.4e-79), "near zero"),
    "differences in 32 bits": (
        lambda y: (
            (np.arange(N) / 10 + likert(y) / 10).astype("f4") - (np.arange(N) / 10).astype("f4")
        ),
        "round-off",
    ),
    "a refusal first": (lambda y: labelled(y, "Refused", "Poor", "Good"), "non-answer"),
    "a scale by the alphabet": (
        lambda y: labelled(y, "high", "low", "medium"),
        "alphabetical order",
    ),
    "a file's yes before its no": (
        lambda y: pd.Categorical(np.where(y > 0, "1.yes", "5.no"), ordered=True),
        "alphabetical order",
    ),
    "unknown words": (lambda y: np.where(y > 0, "case", "control"), "alphabetical order"),
}
ORDINARY = {
    "counts": lambda y: stats.nbinom.ppf(stats.norm.cdf(y), 1, 0.3),
    "a long tail": lambda y: np.exp(3 * y),
    "p-values": lambda y: stats.norm.sf(8 + 4 * y),
    "tiny units": lambda y: 1e-40 * np.exp(y),
    "ten points": lambda y: np.round(5 + 2 * y).clip(0, 9),
    "a change of -1, 0 or 1": lambda y: np.digitize(y, [-0.5, 0.5]) - 1,
    "a tail that ends at -1": lambda y: np.round(3 + 1.5 * y).clip(min=-1),
    "whole numbers about -1": lambda y: np.round(1.5 * y - 1).clip(min=-3),
    "-1 to 4, evenly": lambda y: np.floor(6 * stats.norm.cdf(y)) - 1,
    "numbers as categories": lambda y: pd.Categorical(likert(y), ordered=True),
    "New Year's Days": lambda y: (30 + np.round(5 * y)).astype(int).astype("M8[Y]").astype("M8[s]"),
    "a ceiling of 99": lambda y: np.round(90 + 6 * y).clip(max=99),
    "no and yes": lambda y: np.where(y > 0, "Yes", "No"),
    "an order that was given": lambda y: labelled(y, "control", "case", ordered=False),
    "grades": lambda y: labelled(y, "A", "B", "C"),
}


@pytest.mark.parametrize("name", TRAPS)
def test_a_trap_in_a_response_is_named(df, name):
    make, kind = TRAPS[name]
    assert kinds("y1 + y2 ~ x", df.assign(y1=make(df["y1"].to_numpy()))) == {kind}


@pytest.mark.parametrize("name", ORDINARY)
def test_an_ordinary_response_passes(df, name):
    assert kinds("y1 + y2 ~ x", df.assign(y1=ORDINARY[name](df["y1"].to_numpy()))) == set()


@pytest.mark.filterwarnings("ignore:One row has")
def test_random_worlds_seldom_get_these_warnings():
    assert sum(bool(kinds(*make_world(seed)[:2])) for seed in range(150)) <= 2


def test_a_slip_in_a_covariate_is_named_unless_it_is_logged(df):
    df.loc[0, "x"] = 500
    assert kinds("y1 + y2 ~ x", df) == {"far outlier"} and not kinds("y1 + y2 ~ log(x)", df)
    days = pd.date_range("2020", periods=N).where(df.index > 0, pd.Timestamp("1900"))
    assert kinds("y1 + y2 ~ x", df.assign(x=days)) == {"far outlier"}
    days = days.where(~EVERY_TENTH, pd.Timestamp("1899-12-30"))
    assert kinds("y1 + y2 ~ x", df.assign(x=days.where(df.index > 0, days[1]))) == {"missing code"}


def test_sorted_pairs_are_told_from_measures_that_are_always_in_order(df):
    both = df[["y1", "y2"]]
    assert kinds("a + b ~ x", df.assign(a=both.max(axis=1), b=both.min(axis=1))) == {"sorted pairs"}
    slipped = np.sort(both.to_numpy())
    slipped[:2] = slipped[:2, ::-1].copy()
    assert kinds("a + b ~ x", df.assign(a=slipped[:, 0], b=slipped[:, 1])) == {"sorted pairs"}
    for shift in (1.5, 2, 2.5, 3):
        assert not kinds("y1 + y2 ~ x", df.assign(y2=df["y2"] + shift))
    steep = df.assign(y1=df["y1"] + 100 * df["x"], y2=df["y2"] + 200 * df["x"] - 0.5)
    assert (steep["y1"] > steep["y2"]).any() and not kinds("y1 + y2 ~ x", steep)
    assert not kinds("BPSysAve + BPDiaAve ~ Age", real_data("nhanes_blood_pressure"))


@pytest.mark.parametrize("labels", [("low", "high"), ("Small", "Large"), ("poor", "good")])
def test_two_familiar_labels_take_the_order_of_their_meaning(df, labels):
    text, flag = (
        cr.analyze("y1 + y2 ~ x", df.assign(y1=y1), family="gaussian")
        for y1 in (np.array(labels)[1 * (df["y1"] > 0)], df["y1"] > 0)
    )
    assert text.conclusion == flag.conclusion
    assert f"y1: ordered as {labels[0]} ({(df['y1'] <= 0).sum()}) < {labels[1]}" in str(text)


def followed(df, rng, first_ends_at, second_ends_at):
    """Two times, each censored at a shared end or at what the two functions give."""
    t1, t2, end = np.exp(df["y1"]), np.exp(df["y2"]), rng.exponential(3, N)
    c1, c2 = np.minimum(end, first_ends_at(t2)), np.minimum(end, second_ends_at(t1))
    return df.assign(t1=np.minimum(t1, c1), e1=t1 <= c1, t2=np.minimum(t2, c2), e2=t2 <= c2)


SURV = "Surv(t1, e1) + Surv(t2, e2) ~ x"


def never(t):
    return np.inf


@pytest.mark.parametrize(
    "recorded",
    [
        lambda d: d,
        lambda d: d.assign(t1=d["t1"] * 365.25),
        lambda d: d.round({"t1": 1, "t2": 1}),
        lambda d: d.assign(t1=np.round(d["t1"] * 12, 1), t2=np.ceil(d["t2"] * 365.25)),
    ],
    ids=["exactly", "in another unit", "rounded", "rounded in two units"],
)
def test_an_event_that_censors_the_other_is_found_and_a_shared_follow_up_is_not(df, rng, recorded):
    for ends in ((lambda t: t, never), (never, lambda t: t), (lambda t: 0.97 * t, never)):
        found = kinds(SURV, recorded(followed(df, rng, *ends)))
        assert found - {"after the last event"} == {"dependent censoring"}
    assert not kinds(SURV, recorded(followed(df, rng, never, never)))
    with pytest.raises(ValueError, match="competing risks"):
        kinds(SURV, recorded(followed(df, rng, lambda t: t, lambda t: t)))


@pytest.mark.parametrize("step", [0.02, 0.1, 0.5])
def test_a_death_that_ends_the_visits_is_found(df, rng, step):
    def at_visits(d):
        last = np.floor(d["t1"] / step) * step
        return d.assign(last=last, next=np.where(d["e1"], last + step, np.nan))

    def seen_until(d):
        """A relapse after the last visit before the end is never seen."""
        d = at_visits(d)
        return d.assign(next=d["next"].where(d["next"] <= d["t2"]))

    formula = "Surv(last, next, type='interval2') + Surv(t2, e2) ~ x"
    assert "dependent censoring" in kinds(
        formula, seen_until(followed(df, rng, lambda t: t, never))
    )
    assert not kinds(formula, at_visits(followed(df, rng, never, never)))


def test_one_shared_visit_is_not_dependent_censoring(df, rng):
    visit = rng.exponential(2, N)
    for k in "12":
        is_past = np.exp(df[f"y{k}"]) < visit
        df[f"l{k}"], df[f"r{k}"] = np.where(is_past, 0, visit), np.where(is_past, visit, np.nan)
    assert not kinds("Surv(l1, r1, type='interval2') + Surv(l2, r2, type='interval2') ~ x", df)


def test_a_category_of_cut_can_be_given(df):
    df["y1"] = pd.cut(df["y1"], [-9, -1, 0, 9])
    model = with_margins(parametric("1"), "y1 + y2 ~ 1", method="transformation").fit(df)
    for middle in (pd.Interval(-1, 0), "(-1, 0]"):
        found = cr.conditional_probability(model, df[:1], above={"y2": 0}, given={"y1": middle})
        assert_allclose(found, np.mean(df["y2"][df["y1"].cat.codes == 1] > 0), atol=0.06)


@pytest.mark.parametrize(
    ("name", "first"), [("colon", "recur"), ("bmt", "relapse"), ("ovarian", "prog")]
)
def test_real_semi_competing_risks(name, first):
    formula = f"Surv({first}_time, {first}) + Surv(death_time, death) ~ 1"
    df = real_data(name)
    is_late = (df[f"{first}_time"] > df["death_time"]) & (df["death"] == 1)
    assert kinds(formula, df) == {
        "dependent censoring",
        *["after the last event"] * int(is_late.any()),
    }


def test_two_real_eyes():
    left = " + ".join(f"Surv(time_{eye}, event_{eye})" for eye in ("treated", "untreated"))
    assert not kinds(f"{left} ~ age_onset", real_data("retinopathy"))


def test_margins_that_cannot_be_fitted_jointly_name_dependent_censoring(df, rng):
    margins = cr.ConditionalMargins(SURV, method="transformation", shared=True)
    with pytest.warns(cr.CopulaWarning):
        data = followed(df, rng, lambda t: t, never)
        result = cr.analyze(SURV, data, margins=margins, family="frank")
    assert "the event of t2 censors t1" in result.conclusion


def test_negative_times_and_strata_beside_surv(df, rng):
    df = followed(df, rng, never, never)
    assert kinds(SURV, df.assign(t1=df["t1"].mask(df.index < 3, -0.5))) == {"negative time"}
    assert kinds(f"{SURV} + strata(g)", df) == {"strata as baselines"}
    assert not kinds(f"{SURV} + g + strata(g)", df)


@pytest.mark.parametrize("call", ["x, t1, e1", "time=x, time2=t1, event=e1"])
def test_three_columns_are_a_delayed_entry(call):
    assert parse(f"Surv({call}) + y2 ~ z").responses[0].has_entry
    with pytest.raises(ValueError, match="delayed entry"):
        parse("Surv(t1, e1, 'counting') + y2 ~ z")


def test_limits_keep_their_unit(df):
    hours = pd.to_timedelta(np.round(24 * np.exp(df["y1"])), "h")
    df = df.assign(y1=hours, y2=pd.Timestamp("2020") + pd.to_timedelta(30 * df["y2"], "D"))
    model = with_margins(parametric("1"), "y1 + y2 ~ 1", method="transformation").fit(df)
    for name, limits in {
        "y1": (
            pd.Timedelta(hours=36),
            np.timedelta64(2160, "m"),
            pd.Timedelta("36h").to_pytimedelta(),
        ),
        "y2": (pd.Timestamp("2020-01-20"), np.datetime64("2020-01-20")),
    }.items():
        for limit in limits:
            found = cr.joint_probability(model, df[:1], above={name: limit})
            assert_allclose(found, np.mean(df[name] > limits[0]), atol=0.01)
    with pytest.raises(ValueError, match="holds dates, but held durations"):
        cr.joint_probability(model, df[:1], above={"y1": pd.Timestamp("2020")})


@pytest.mark.parametrize("left", ["y1", "log(y1)", "sqrt(y1)"])
def test_atoms_survive_single_precision_and_transforms(df, left):
    doses = (likert(df["y1"]) / 10).astype("f4").astype(float)
    model = with_margins(parametric("1"), f"{left} + y2 ~ 1", method="transformation")
    model.fit(df.assign(y1=doses))
    assert_allclose(cr.joint_probability(model, df[:1], below={"y1": 0.3}), np.mean(doses < 0.35))
    assert set(cr.simulate(model, df, random_state=0)["y1"]) == set(doses)


def test_a_threshold_that_rounding_misses_is_named(df):
    df["dose"] = (np.arange(N) % 5 / 10).astype("f4")
    with pytest.warns(cr.CopulaWarning, match="which is not 0.1"):
        cr.ConditionalMargins("y1 + y2 ~ I(dose > 0.1)").fit(df)


def test_a_bandwidth_in_time_survives_parquet_and_stays_a_duration(df):
    df["day"], width = pd.date_range("2020", periods=N), pd.Timedelta(days=90)
    table = cr.conditional_tau("y1 + y2 ~ day", df, bandwidth=width)
    table[:3].to_parquet(io.BytesIO())
    kept = table.attrs["bandwidth"]
    assert (kept, kept.days, 2 * kept, pickle.loads(pickle.dumps(kept))) == (
        width,
        90,
        2 * width,
        width,
    )
    assert table.equals(cr.conditional_tau("y1 + y2 ~ day", df, bandwidth=kept))


def test_the_account_of_the_columns(df):
    seen = df["y1"] < 1
    df = df.assign(
        y1=np.exp(df["y1"].clip(upper=1)), seen=seen, y2=df["y2"].clip(lower=0), id=df.index // 4
    )
    report = " ".join(str(cr.analyze("Surv(y1, seen) + y2 ~ g + cluster(id)", df)).split())
    for phrase in (
        f"{seen.sum()} events and {1 - seen.mean():.0%} right-censored",
        f"it is 0 in {(df['y2'] == 0).mean():.0%} of the rows",
        "g: the groups " + ", ".join(f"{g} ({len(rows)})" for g, rows in df.groupby("g")),
        "id: 150 clusters, each of 4 rows",
    ):
        assert phrase in report
