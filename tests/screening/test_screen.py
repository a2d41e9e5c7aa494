"""`screen_pairs` and its figure."""

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import copulareg as cr
from copulareg._inference.sums_of_squares import SumsOfSquares
from copulareg._screening.tail import NullDistribution
from copulareg.plotting import plot_screen
from tests.simulators import screens
from tests.support import real_data


def screen(formula, df, names=None, **options):
    return cr.screen_pairs(formula, df, names, progress=False, **options)


@pytest.fixture(scope="module")
def changing():
    formula, df, names = screens.some_changing(np.random.default_rng(0), 1500, 10)
    return formula, df, names, screen(formula, df, names)


def test_it_finds_the_pairs_that_change_and_has_no_floor(changing):
    *_, found = changing
    assert list(found) == ["first", "second", "tau", "lowest", "highest", "pvalue", "qvalue"]
    assert sorted(found["first"][:5] + found["second"][:5]) == [
        f"y{k}y{k + 1}" for k in range(0, 10, 2)
    ]
    assert 0 < found["pvalue"][0] < 1e-9 and found["pvalue"].is_monotonic_increasing
    assert_allclose(found["qvalue"], stats.false_discovery_control(found["pvalue"]))
    assert_allclose((found["highest"] - found["lowest"])[:5], 0.4, atol=0.15)


def test_it_agrees_with_analyze(changing):
    formula, df, _, found = changing
    for row in found.iloc[[7, 15, 25]].itertuples():
        result = cr.analyze(f"{row.first} + {row.second} {formula}", df, family="gaussian")
        assert row.pvalue == pytest.approx(result.pvalue, rel=0.5)
        assert row.tau == pytest.approx(result.table.loc["overall", "estimate"], abs=0.01)


def test_far_p_values_against_direct_simulation(rng):
    sums = SumsOfSquares.of(1 / np.arange(1, 7) ** 4, np.eye(6), 0.0)
    simulated = sums.statistic(rng.standard_normal((2_000_000, 6)))
    levels = np.array([0.05, 1e-3, 1e-4])
    found = NullDistribution.of(sums, rng).pvalues(
        np.quantile(simulated, 1 - levels), np.full(3, 1e-9), np.zeros(3)
    )
    assert_allclose(found, levels, rtol=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", screens.NULLS)
@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
def test_the_level(name, rng):
    assert 0.025 < np.mean(screen(*screens.NULLS[name](rng, 400, 40))["pvalue"] <= 0.05) < 0.08


def test_the_tau_of_tied_columns_is_that_behind_them(rng):
    z, x = rng.multivariate_normal([0, 0], [[1, 0.5], [0.5, 1]], 5000), rng.random(5000)
    df = pd.DataFrame(
        {"a": z[:, 0] + x > 1, "b": stats.poisson.ppf(stats.norm.cdf(z[:, 1]), 1 + x), "x": x}
    )
    assert screen("~ s(x)", df, ["a", "b"])["tau"][0] == pytest.approx(1 / 3, abs=0.04)


def test_containers_and_listed_pairs_change_nothing(changing):
    formula, df, names, found = changing
    sparse = df.astype(dict.fromkeys(names, pd.SparseDtype(float, 0)))
    for table in (pl.DataFrame(df.to_dict("list")), sparse):
        assert_frame_equal(screen(formula, table, names), found)
    assert_allclose(screen(formula, df, pairs=found[:8])["pvalue"], found["pvalue"][:8], rtol=1e-8)


@pytest.mark.slow
def test_any_workers_give_the_same_result(changing):
    distributed = pytest.importorskip("distributed")
    formula, df, names, found = changing
    assert_frame_equal(screen(formula, df, names, n_jobs=2), found)
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "processes": False,
        "dashboard_address": None,
    }
    with distributed.Client(**options), joblib.parallel_config("dask"):
        assert_frame_equal(screen(formula, df, names, n_jobs=2), found)


def test_each_pair_uses_its_own_complete_rows(changing):
    formula, df, names, found = changing
    gaps = df.assign(y0=df["y0"].mask(df.index % 3 == 0), flat=1.0)
    with pytest.raises(ValueError, match="missing='drop'"):
        screen(formula, gaps, names)
    with pytest.warns(cr.CopulaWarning, match="could not be fitted.*'flat'"):
        dropped = screen(formula, gaps, [*names, "flat"], missing="drop")
    assert dropped["pvalue"].isna().equals(dropped["second"] == "flat")
    assert list(dropped.attrs["unfitted"]) == ["flat"]
    before, after = (table.set_index(["first", "second"]) for table in (found, dropped))
    assert after.loc[("y2", "y5"), "pvalue"] == pytest.approx(before.loc[("y2", "y5"), "pvalue"])
    alone = screen(formula, gaps.dropna(), ["y0", "y1"])
    assert after.loc[("y0", "y1"), "tau"] == pytest.approx(alone["tau"][0], abs=0.01)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y0 + y1 ~ s(x)", {"names": ["y0", "y1"]}, "right side alone"),
        ("~ s(x)", {"names": [f"c{k}" for k in range(5000)]}, "past the limit"),
        ("~ s(x)", {"names": ["y0", "x"]}, "cannot be a response"),
        ("~ s(x)", {"names": ["y0", "y0"]}, "twice"),
        ("~ s(x)", {"pairs": [("y0", "y1"), ("y1", "y0")]}, "a pair twice"),
        ("~ s(x)", {}, "must list the columns"),
    ],
)
def test_refusals(changing, formula, options, words):
    with pytest.raises(ValueError, match=words):
        screen(formula, changing[1], **options)


def test_the_figure_draws_each_leading_curve(changing):
    *_, found = changing
    for panel, row in zip(plot_screen(found, 3), found.itertuples(), strict=False):
        drawn = panel.lines[-1].get_ydata()
        assert row.first in panel.get_title()
        assert_allclose([drawn.min(), drawn.max()], [row.lowest, row.highest], atol=0.02)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
def test_the_pairs_that_schot_found_in_liver_cells():
    theirs = real_data("liver_schot_results").query("fdr <= 0.05")
    found = screen("~ s(pseudotime)", real_data("liver_cells"), pairs=theirs)
    assert len(found) == 37 and (found["pvalue"] < 0.05).all()


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
def test_rare_events_that_never_meet(rng):
    found = screen(*("~ s(x)", *screens.table(rng.poisson(0.03, (600, 20)), x=rng.random(600))))
    assert found["pvalue"].notna().all() and np.mean(found["pvalue"] <= 0.05) < 0.08


@pytest.mark.slow
def test_far_p_values_against_random_signs(rng):
    """The pieces are products of normals, as scores are, so that a few of them are large."""
    sums, errors = SumsOfSquares.of(1 / np.arange(1, 7) ** 4, np.eye(6), 0.0), []
    tail, waves = (
        NullDistribution.of(sums, rng),
        np.cos(np.pi * np.outer(np.linspace(0, 1, 300), range(1, 7))),
    )
    for _ in range(4):
        pieces = np.linalg.qr(waves * rng.standard_normal((2, 300, 1)).prod(axis=0))[0]
        signs = (2.0 * rng.integers(2, size=(50_000, 300), dtype=bool) - 1 for _ in range(8))
        flipped = np.concatenate([sums.statistic(part @ pieces) for part in signs])
        h = (pieces**2).sum(axis=1)
        errors.append(tail.pvalues(np.quantile(flipped, [0.9999]), h @ h, np.sum(h**3)) / 1e-4)
    assert np.mean(errors) == pytest.approx(1, abs=0.25)
