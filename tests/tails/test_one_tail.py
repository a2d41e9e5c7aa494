"""`analyze(tail=)`: whether joint extremes change."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import copulareg as cr
from copulareg.families import Clayton, Gumbel
from tests.simulators import tails

pytestmark = pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
GROUPS = {"g": ["clayton", "gumbel"]}


@pytest.fixture(scope="module")
def df():
    """Two groups with a tau of 0.5, and their dependence in opposite tails."""
    rng = np.random.default_rng(0)
    u = np.vstack([family.sample(2.0, rng, size=1500) for family in (Clayton(), Gumbel())])
    x = rng.random(3000)
    return tails.frame(stats.gamma.ppf(u, 1 + 3 * x[:, None]), x=x, g=np.repeat(GROUPS["g"], 1500))


@pytest.fixture(scope="module")
def lower(df):
    return cr.analyze("a + b ~ g", df, adjust="s(x)", tail=0.1)


def concentrations(q):
    both = np.array([family.cdf([[q, q]], 2.0)[0] for family in (Clayton(), Gumbel())])
    return both / q if q < 0.5 else (1 - 2 * q + both) / (1 - q)


@pytest.mark.parametrize("q", [0.1, 0.9])
def test_each_tail_has_its_own_answer_where_tau_has_none(df, q):
    result = cr.analyze("a + b ~ g", df, adjust="s(x)", tail=q)
    found = result.predict(GROUPS, level=0.999)
    assert ((found["lower"] < concentrations(q)) & (concentrations(q) < found["upper"])).all()
    assert result.pvalue < 0.001
    difference = cr.contrast(result, GROUPS).iloc[0]
    assert abs(difference["estimate"] - np.diff(concentrations(q))[0]) < 3 * difference["se"] < 0.2
    assert_allclose(cr.average(result, at=GROUPS)["estimate"], found["estimate"])


def test_the_measure_is_the_share_of_joint_extremes(df):
    result = cr.analyze("a + b ~ g", df, tail=0.1)
    is_joint = (df.groupby("g")[["a", "b"]].rank(pct=True) <= 0.1).all(axis=1)
    assert_allclose(
        result.predict(GROUPS)["estimate"], is_joint.groupby(df["g"]).mean() / 0.1, atol=0.02
    )


def test_the_report_the_figure_and_the_code_speak_of_the_tail(lower, df):
    assert "lower 10% tail concentration" in lower.conclusion and "tau" not in str(lower).lower()
    assert lower.plot().get_ylabel() == "tail concentration"
    exec(lower.code, scope := {"data": df})
    assert scope["test"].pvalue == lower.pvalue
    stored = pickle.loads(pickle.dumps(lower))
    assert str(stored) == str(lower) and stored.predict(df).equals(lower.predict(df))
    assert stored.model[0].transform(df).equals(lower.model[0].transform(df))


@pytest.mark.parametrize(
    "call",
    [
        lambda m, at: m.predict(at, kind="tau"),
        lambda m, at: cr.average(m, kind="lower_tail"),
        lambda m, at: cr.joint_probability(m, at, above={"a": 1}),
        lambda m, at: cr.conditional_quantile(m, at, 0.5, given={"a": 1}),
        lambda m, at: cr.simulate(m, at),
    ],
)
def test_it_refuses_what_only_a_family_could_give(lower, df, call):
    with pytest.raises(ValueError, match="without tail"):
        call(lower, df[:2])


@pytest.mark.parametrize(
    ("change", "left", "q", "words"),
    [
        (lambda d: d[::50], "a + b", 0.1, "Too few extremes"),
        (lambda d: d.assign(b=-d["b"]), "a + b", 0.1, "Too few joint extremes"),
        (lambda d: d.assign(a=(d["a"] - 2).clip(0)), "a + b", 0.1, "inside an atom"),
        (lambda d: d.assign(a=d["a"] > 2), "a + b", 0.9, "inside an atom"),
        (lambda d: d.assign(seen=d["x"] < 0.7), "Surv(a, seen) + b", 0.9, "Censoring hides"),
        (lambda d: d, "a + b", 0.5, "not 0.5"),
        (lambda d: d, "a + b", "lower", "must be a quantile"),
    ],
)
def test_refusals(df, change, left, q, words):
    with pytest.raises(ValueError, match=words):
        cr.analyze(f"{left} ~ g", change(df), tail=q)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"formula": "zeros + b ~ g"},
        {"formula": "rounded + b ~ g + cluster(id)"},
        {"formula": "Surv(limited, seen, type='left') + b ~ g + weights(w)"},
        {"formula": "a + b ~ g", "margins": cr.ConditionalMargins("a + b ~ s(x)", shared=True)},
        {
            "formula": "a + b ~ g",
            "margins": cr.CustomMargins({n: lambda d: stats.gamma(1 + 3 * d["x"]) for n in "ab"}),
        },
    ],
    ids=["zeros", "ties and clusters", "a detection limit", "shared margins", "custom margins"],
)
def test_other_outcomes_designs_and_margins(df, options):
    df = df.assign(zeros=(df["a"] - 1).clip(0), rounded=df["a"].round(1), id=df.index // 3)
    df = df.assign(limited=df["a"].clip(0.5), seen=df["a"] > 0.5, w=1 + df["x"])
    options = options if "margins" in options else options | {"adjust": "s(x)"}
    found = cr.analyze(data=df, tail=0.9, **options).predict(GROUPS, level=0.999)
    assert ((found["lower"] < concentrations(0.9)) & (concentrations(0.9) < found["upper"])).all()


def test_the_quantile_is_fitted_directly_behind_margins_that_miss_it(rng):
    df = tails.changing_skew(rng, tails.pairs(rng, "student", 20_000))[1]
    cells = cr.ConditionalMargins("a + b ~ s(x)", tail=0.1).fit_transform(df)["u1"].array
    shares = pd.Series(cells.left == 0).groupby(pd.qcut(df["x"], 5), observed=True).mean()
    assert_allclose(shares, 0.1, atol=0.015)


def test_a_tail_coefficient_that_the_family_fixes_is_withheld(df):
    result = cr.analyze("a + b ~ g", df[::5], family="frank")
    with pytest.warns(cr.CopulaWarning, match="fixes the lower tail"):
        assert result.predict(GROUPS, kind="lower_tail").isna().all(axis=None)
    assert cr.average(result, kind="lower_tail").isna().all(axis=None)
