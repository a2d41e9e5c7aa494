"""`method="auto"` against known margins, and the check of neighbours."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import ndtr

import copulareg as cr
from tests.simulators import hazards, panels
from tests.support import parametric, with_margins

NEIGHBOURS = "neighbours in the covariates share nothing"


def auto(formula):
    return cr.ConditionalMargins(formula, method="auto")


def error_in_u(margins, df, truth):
    u = margins.transform(df)["u1"]
    u = u.array.mid if u.dtype.name.startswith("interval") else u
    return np.sqrt(np.mean((np.asarray(u) - truth) ** 2))


def test_nothing_is_added_where_nothing_is_missed(rng):
    df = hazards.pairs(rng, 800)
    margins = auto("y1 + y2 ~ s(x) + g").fit(hazards.with_mean(df, np.sin(3 * df["x"])))
    assert margins.formula_ == "y1 + y2 ~ s(x) + g"


# Each gives the responses' mean and spread. Margins that miss one err in u by 0.08 or more.
MISSES = {
    "step": lambda d: (3 * (d["x"] > 0.37), 1),
    "one group steps": lambda d: (6 * ((d["x"] > 0.5) & (d["g"] == "a")), 1),
    "corner": lambda d: (5 * ((d["x"] > 0.6) & (d["z"] < 0.4)), 1),
    "narrow bump": lambda d: (4 * np.exp(-(((d["x"] - 0.6) / 0.015) ** 2)), 1),
    "seasons": lambda d: (1.5 * np.sin(30 * np.pi * d["x"]), 1),
    "groups diverge": lambda d: (5 * d["x"] * (d["g"] == "a"), 1),
    "interaction": lambda d: (12 * (d["x"] - 0.5) * (d["z"] - 0.5), 1),
    "spread steps": lambda d: (0, np.where(d["x"] > 0.4, 3, 0.3)),
    "errors added to a strong trend": lambda d: (np.exp(5 * d["x"]), 0.2),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MISSES)
def test_the_true_uniforms_are_recovered(name, rng):
    df = hazards.pairs(rng, 1500).assign(z=rng.random(1500))
    raw = hazards.with_mean(df, *MISSES[name](df))
    assert error_in_u(auto("y1 + y2 ~ s(x) + s(z) + g").fit(raw), raw, ndtr(df["y1"])) < 0.06


def test_a_date_suggests_the_year_and_the_report_says_so(rng):
    result = cr.analyze(*(world := hazards.yearly_cycle(rng)), family="gaussian")
    assert "a yearly cycle in date" in str(result).replace("\n  ", " ")
    exec(result.code, scope := {"data": world[1]})
    assert scope["test"].pvalue == result.pvalue
    assert "period=365.25" in scope["margins"].formula_


def test_a_skew_that_turns_is_followed_stored_and_inverted(rng):
    df = hazards.pairs(rng, 3000)
    truth, skew = ndtr(df["y1"]), np.where(df["g"] == "a", 1.8, -1.8)
    df["y1"] = stats.pearson3.ppf(truth, skew)
    margins = pickle.loads(pickle.dumps(auto("y1 + y2 ~ g").fit(df)))
    rigid = cr.ConditionalMargins("y1 + y2 ~ g", method="transformation").fit(df)
    assert error_in_u(margins, df, truth) < error_in_u(rigid, df, truth) / 2
    back = margins.inverse_transform(margins.transform(df).drop(columns=["y1", "y2"]))
    assert np.median(np.abs(back["y1"] - df["y1"])) < 0.01


def test_the_order_of_the_rows_does_not_matter(rng):
    formula, df = hazards.step(rng, 600)
    first, second = (auto(formula).fit(rows) for rows in (df, df.sort_values("y1")))
    assert first.formula_ == second.formula_ != formula
    assert_allclose(*(error_in_u(margins, df, 0.5) for margins in (first, second)), rtol=1e-6)


def test_copies_of_measured_rows_are_no_evidence_for_a_term(rng):
    df, formula = hazards.pairs(rng, 200), "y1 + y2 ~ s(x) + g"
    assert auto(formula).fit(df, sample_weight=np.full(200, 3)).formula_ == formula
    assert auto(formula).fit(df.loc[df.index.repeat(3)]).formula_ == formula


def test_an_undeclared_series_is_named_and_not_fitted(rng):
    with pytest.warns(cr.CopulaWarning, match=r"serial\(t\)"):
        margins = auto("y1 + y2 ~ s(x)").fit(panels.series(rng, 0.9, n=400))
    assert margins.formula_ == "y1 + y2 ~ s(x)"


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["empirical", "transformation", "auto"])
def test_neighbours_show_what_any_margins_miss(method, rng):
    formula, df = hazards.growing_seasons(rng, 800)
    model = with_margins(parametric("x"), formula).set_params(conditionalmargins__method=method)
    assert cr.diagnose(model.fit(df)).table.loc[NEIGHBOURS, "passed"] == (method == "auto")


def test_a_declared_series_does_not_pass_for_a_missed_trend(rng):
    model = with_margins(parametric("x + serial(t)"), "y1 + y2 ~ s(x) + serial(t)")
    assert cr.diagnose(model.fit(panels.series(rng, 0.8, n=2000))).table.loc[NEIGHBOURS, "passed"]


@pytest.mark.filterwarnings("ignore")
def test_the_conclusion_says_when_the_margins_still_miss_something(rng):
    df = hazards.pairs(rng, 1500).assign(z=rng.random(1500))
    squares = (np.floor(12 * df["x"]) + np.floor(12 * df["z"])) % 2
    result = cr.analyze("y1 + y2 ~ x + z", hazards.with_mean(df, 4 * squares), family="gaussian")
    assert "cannot be trusted" in result.conclusion
