"""Rows that repeat are fitted once, with the answer that they give apart."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from copulareg import _repeats, analyze
from copulareg._repeats import DistinctRows, row_numbers
from tests.simulators.worlds import make_world


@pytest.mark.parametrize("length", [300, 60_000])
def test_the_sets_are_numpys_unique_rows(length):
    rng = np.random.default_rng(0)
    table, weights = rng.choice([0, 1e-300, 1e-200, np.inf], (length, 3)), rng.random(length)
    distinct = DistinctRows.of([*table.T])
    rows, first, member = np.unique(table, axis=0, return_index=True, return_inverse=True)
    assert_array_equal(distinct.first, np.sort(first))
    assert_array_equal(table[distinct.first][distinct.member], table)
    assert_allclose(distinct.total(weights), np.bincount(member.ravel(), weights)[first.argsort()])
    assert row_numbers(table).max() + 1 == len(rows)


@pytest.mark.filterwarnings("ignore::copulareg.CopulaWarning")
@pytest.mark.parametrize("design", ["none", "clusters", "weights"])
def test_an_analysis_is_the_same_with_every_row_apart(design, monkeypatch):
    traits = {"covariate": "six doses", "first": "counts", "second": "ordinal", "groups": 2}
    formula, df, _ = make_world(1, rows=800, design=design, **traits)
    assert df.duplicated(["x", "g", "y1", "y2"]).mean() > 0.4
    merged = analyze(formula, df, family="frank", progress=False)
    monkeypatch.setattr(_repeats, "_WORTH_MERGING", 0)
    apart = analyze(formula, df, family="frank", progress=False)
    limits = (result.model[-1].predict_interval(df, kind="tau") for result in (merged, apart))
    assert_allclose(*limits, atol=1e-4)
    assert_allclose(merged.terms, apart.terms, atol=0.002)
