"""The search for a family's shape, which evaluates its profile on a grid."""

import numpy as np
import pytest

from copulareg._fits.fitting import _peak

SHAPES = {
    "a parabola": lambda d: -(d**2),
    "a skewed peak": lambda d: d / 20 - np.exp(d / 20),
    "a peak with convex flanks": lambda d: np.exp(-((d / 15) ** 2)),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("start", [0, 31, 60])
@pytest.mark.parametrize("peak", [-8, 0.4, 22.7, 59.5, 64])
def test_a_peak_or_the_nearest_bound_is_found_from_any_start(shape, start, peak):
    found = _peak(lambda k: SHAPES[shape](k - peak), start, 60)
    assert np.clip(found, 0, 60) == pytest.approx(np.clip(peak, 0, 60), abs=0.01)
