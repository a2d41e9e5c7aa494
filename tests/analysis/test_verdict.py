"""Whether an analysis stands by its answer, and what it says if it does not."""

import pickle
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import copulareg as cr

TAU = 2 / np.pi * np.arcsin(0.5)


def pairs(n, seed=0, rho=0.5):
    rng = np.random.default_rng(seed)
    a, b = rng.multivariate_normal([0, 0], [[1, rho], [rho, 1]], n).T
    return pd.DataFrame({"a": a, "b": b, "x": rng.uniform(size=n)})


def in_clusters(n, size, seed, share=0.8):
    """Rows stand in clusters, whose members share x and most of their noise."""
    own, common = pairs(n, seed), pairs(n // size, seed + 1).loc[np.arange(n) // size]
    noise = np.sqrt(1 - share) * own[["a", "b"]] + np.sqrt(share) * common[["a", "b"]].to_numpy()
    return noise.assign(x=common["x"].to_numpy())


def analyzed(formula, df, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = cr.analyze(formula, df, **{"family": "gaussian", "progress": False} | options)
    return result, [str(warning.message) for warning in caught]


def with_means(df, first, second):
    return df.assign(a=df["a"] + first, b=df["b"] + second)


def test_clean_data_get_no_caution():
    result, warned = analyzed("a + b ~ s(x)", pairs(600))
    assert result.reliable and not warned
    assert result.cautions.columns.tolist() == ["kind", "columns", "message", "shift"]
    assert result.cautions.empty and result.cautions["shift"].dtype == float


@pytest.mark.parametrize("sign", [1, -1])
def test_the_shift_is_what_a_missed_wave_adds_to_tau(sign):
    df = pairs(3000)
    wave = np.sin(40 * df["x"])
    margins = cr.ConditionalMargins("a + b ~ x")
    result, warned = analyzed("a + b ~ x", with_means(df, wave, sign * wave), margins=margins)
    # A wave of variance 1/2 turns the correlation 0.5 into (0.5 +- 1/2) / (1 + 1/2).
    bias = 2 / np.pi * np.arcsin((0.5 + sign / 2) / 1.5) - TAU
    missed = result.cautions.set_index("kind").loc["missed margins"]
    assert missed["shift"] == pytest.approx(bias, abs=0.04)
    assert missed["columns"] == ("a", "b", "x") and missed["message"] in warned
    assert not result.reliable and "cannot be trusted" in result.conclusion


def test_a_miss_that_is_clear_but_harmless_is_stood_by():
    df = pairs(12_000)
    step = 0.15 * (df["x"] > 0.5)
    margins = cr.ConditionalMargins("a + b ~ 1")
    result, warned = analyzed("a + b ~ x", with_means(df, step, step), margins=margins)
    assert not cr.diagnose(result).table["passed"].all()
    assert result.reliable and not warned
    assert result.table.loc["overall", "estimate"] == pytest.approx(TAU, abs=0.015)
    assert "no sign that it moves this answer" in " ".join(str(result).split())


def test_rows_that_share_a_value_of_the_covariate_are_analysed_as_clusters():
    rng = np.random.default_rng(0)
    x = rng.integers(60, size=1200)
    level, rho, (a, e) = (
        rng.normal(size=60)[x],
        rng.uniform(-0.5, 0.9, 60)[x],
        rng.normal(size=(2, 1200)),
    )
    df = pd.DataFrame({"a": level + a, "b": level + rho * a + np.sqrt(1 - rho**2) * e, "x": x})
    found, declared = (analyzed(f"a + b ~ s(x){more}", df)[0] for more in ("", " + cluster(x)"))
    assert found.cautions["kind"].tolist() == ["taken as clusters"] and found.reliable
    assert found.pvalue == declared.pvalue
    pd.testing.assert_frame_equal(found.table, declared.table)


def test_a_panel_whose_rejection_rests_on_its_clusters_is_disowned():
    results = []
    for seed in range(0, 12, 2):
        df = in_clusters(800, 20, seed, share=0.9)
        df["x"] += np.random.default_rng(seed).normal(0, 0.03, len(df))
        results.append(analyzed("a + b ~ x", df, margins=cr.ConditionalMargins("a + b ~ x"))[0])
    rejected = [result for result in results if result.pvalue <= 0.05]
    assert len(rejected) >= 2 and sum(result.reliable for result in rejected) <= 1
    assert all("cluster(id)" in result.cautions["message"].iloc[0] for result in results)


@pytest.mark.parametrize("design", ["", " + serial(t)"])
@pytest.mark.parametrize("seed", range(3))
def test_two_random_walks_are_disowned(design, seed):
    df = pairs(1000, seed, rho=0).assign(t=range(1000))
    df[["a", "b"]] = df[["a", "b"]].cumsum()
    result, _ = analyzed(f"a + b ~ x{design}", df)
    assert not result.reliable and "differences" in result.cautions["message"].iloc[0]


def test_a_law_with_the_wrong_unit_is_disowned():
    laws = dict.fromkeys("ab", stats.norm(0, 100))
    result, warned = analyzed("a + b ~ x", pairs(500), margins=cr.CustomMargins(laws))
    assert not result.reliable and "leave a far from uniform" in result.conclusion
    assert not re.search("u[12]", " ".join(warned))


@pytest.mark.parametrize("tail", [None, 0.2])
def test_a_family_of_the_wrong_sign_is_disowned(tail):
    result, _ = analyzed("a + b ~ x", pairs(400), family="gumbel90", tail=tail)
    assert not result.reliable and result.cautions["kind"].iloc[0] == "wrong sign"
    assert "Gumbel copula (rotated by 90 degrees)" in result.cautions["message"].iloc[0]


def test_a_shared_margin_is_judged_by_its_members_and_not_by_their_order():
    df, shared = pairs(1500), cr.ConditionalMargins("a + b ~ x", shared=True)
    in_order = df.assign(a=df[["a", "b"]].max(axis=1), b=df[["a", "b"]].min(axis=1))
    assert "margins" not in analyzed("a + b ~ x", in_order, margins=shared)[0].conclusion
    unlike = analyzed("a + b ~ x", with_means(df, 0, 1.5), margins=shared)[0]
    assert not unlike.reliable and unlike.cautions["shift"].min() < -0.2


def test_a_wrong_family_is_named_by_probabilities_and_not_by_the_report():
    u = cr.families.Clayton().sample(3.0, random_state=0, size=1500)
    df = pd.DataFrame(stats.norm.ppf(u), columns=["a", "b"]).assign(x=pairs(1500)["x"])
    result, warned = analyzed("a + b ~ x", df)
    assert result.cautions.empty and not warned and "family fits" not in str(result)
    with pytest.warns(cr.CopulaWarning, match="Gaussian copula does not describe a and b"):
        cr.joint_probability(result, {"x": [0.5]}, below={"a": -2, "b": -2})


@pytest.mark.parametrize("clusters", [False, True])
def test_answers_on_the_datas_scale_warn_where_volatility_clusters(clusters, recwarn):
    df = pairs(1500).assign(t=range(1500))
    log_volatility = signal.lfilter([0.15], [1, -0.95], np.random.default_rng(1).normal(size=1500))
    df[["a", "b"]] *= np.exp(clusters * log_volatility)[:, None]
    result = cr.analyze("a + b ~ x + serial(t)", df, family="student")
    assert not recwarn
    assert cr.diagnose(result).table.filter(like="volatility", axis=0)["passed"].all() != clusters
    cr.simulate(result, {"x": [0.5]})
    assert any("volatility of a and b" in str(w.message) for w in recwarn) == clusters


def test_the_verdict_survives_storage():
    result, _ = analyzed("a + b ~ x", pairs(200), family="gumbel90")
    opened = pickle.loads(pickle.dumps(result))
    assert not opened.reliable and opened.notes == result.notes
    pd.testing.assert_frame_equal(opened.cautions, result.cautions)


def test_a_weak_dependence_with_one_tail_gets_its_family():
    u = cr.families.Gumbel().sample(1 / (1 - 0.08), random_state=1, size=8000)
    df = pd.DataFrame(u, columns=["a", "b"]).assign(x=pairs(8000)["x"])
    result, _ = analyzed("a + b ~ x", df, family="auto", margins="uniform")
    truth = 1 - 2 * 0.99 + 0.99 ** (2**0.92)
    found = cr.joint_probability(result, {"x": [0.5]}, above={"a": 0.99, "b": 0.99})[0]
    assert truth / 2 < found < 2 * truth


def test_student_with_light_tails_competes_at_its_own_shape():
    z = stats.multivariate_t(shape=[[1, 0.9], [0.9, 1]], df=15).rvs(4000, random_state=0)
    df = pd.DataFrame(z, columns=["a", "b"]).assign(x=pairs(4000)["x"])
    assert analyzed("a + b ~ x", df, family="auto")[0].model[-1].family_.df >= 7
