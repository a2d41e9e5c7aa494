"""The error of a family's shape, such as Student's degrees of freedom or BB1's share.

Tau does not depend on the shape, but tails and probabilities do. The estimate of the shape is all
but independent of eta's, so its error is added to theirs.
"""

from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg.families import Family
from copulareg.families._fitting import shape_and_range, with_shape

# The step of the second difference, as a share of the shape's range.
_STEP = 0.05


class ShapeError(NamedTuple):
    family: Family
    se: float

    @classmethod
    def of(cls, data: Observations, family: Family, eta: Array) -> "ShapeError | None":
        """Return the error that the likelihood's curvature implies; None for no shape."""
        shape, low, high = shape_and_range(family)
        if low == high:
            return None
        step = _STEP * (high - low)
        # Next to a bound, the curvature is that of a few extreme rows.
        centre = np.clip(shape, low + 2 * step, high - 2 * step)
        families = (with_shape(family, centre + k * step) for k in (-1, 0, 1))
        below, at, above = (data.weights @ data.likelihood(f).value(eta) for f in families)
        information = (2 * at - below - above) / step**2 / data.design_effect
        # A shape that is even over its range has the variance range^2 / 12.
        return cls(family, max(information, 12 / (high - low) ** 2) ** -0.5)

    def moved(self, z: float) -> Family:
        """Return the family at z standard errors from its shape, within its range."""
        shape, low, high = shape_and_range(self.family)
        return with_shape(self.family, float(np.clip(shape + z * self.se, low, high)))
