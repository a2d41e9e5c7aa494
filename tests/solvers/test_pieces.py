"""Fast paths for splines and neighbourhoods, against SciPy and pandas."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

from copulareg._formula.splines import cubic_values
from copulareg._inference.neighbourhoods import partitions
from copulareg._margins.solvers.knots import KnotBasis, knot_positions


@pytest.mark.parametrize("n_knots", [2, 10, 300])
def test_cubics_at_their_breaks_between_them_and_beyond(n_knots):
    rng = np.random.default_rng(0)
    spline = CubicSpline(np.cumsum(rng.uniform(1, 3, n_knots)), rng.normal(size=(n_knots, 3)))
    t = np.r_[spline.x, rng.uniform(0, spline.x[-1] + 1, 10_000)]
    assert_allclose(cubic_values(spline.x, spline.c, t), spline(t), atol=1e-12)


@pytest.mark.parametrize("n_cuts", [500, 30_000])
def test_the_basis_of_a_transformation_with_and_without_its_table(n_cuts):
    cuts = np.sort(np.random.default_rng(0).normal(size=n_cuts))
    knots = knot_positions(cuts, n_cuts)
    basis, at_knots = KnotBasis(cuts, knots), np.exp(cuts[knots])
    expected = CubicSpline(cuts[knots], at_knots, bc_type="natural")(cuts)
    assert_allclose(basis.heights(at_knots), expected, atol=1e-10)
    assert_allclose(basis.at(np.arange(n_cuts)[::-7]) @ at_knots, expected[::-7], atol=1e-10)


@pytest.mark.parametrize("n_values", [2, 7, 1000])
def test_cells_are_cut_at_the_mid_rank(n_values):
    rng = np.random.default_rng(0)
    x, group = 1.0 * rng.integers(n_values, size=300), np.arange(300) % 2
    is_upper = pd.Series(x).groupby(group).rank() > 151 / 2
    assert_array_equal(next(partitions([x], [group])), pd.factorize(2 * group + is_upper)[0])
