"""Window widths: the default bandwidths, and the widening of windows with too few rows."""

from functools import cached_property

import numpy as np

from copulareg._arrays import Array, distinct_values, quantile_positions
from copulareg._curves.kernels import Kernel

# A widened window reaches this much past its last needed row, so that the row has weight.
_MARGIN = 1.1


def minimum_rows(degree: int) -> int:
    """Return the fewest rows in a window: five a coefficient, and five to spare."""
    return 10 + 5 * degree


class Windows:
    """The half-width of the window at any point, for sorted `x`."""

    def __init__(self, x: Array, weights: Array, kernel: Kernel, degree: int) -> None:
        self.values, self._totals = distinct_values(x, weights)
        self._core = kernel.core
        self._rows = min(minimum_rows(degree), self._totals[-1]) * (1 - 1e-12)
        # A spare value keeps the polynomial determined when a value's only rows are left out.
        spare = degree > 0 and np.diff(self._totals[:1001]).min() < 5
        self._count = min(degree + 1 + int(spare), len(self.values))

    def radius(self, points: Array, bandwidth: Array | float) -> Array:
        """Return the bandwidth at each point, widened where its window would be too thin."""
        radius = np.broadcast_to(bandwidth, points.shape).astype(float)
        reach = radius * (self._core / _MARGIN)
        start = self.values.searchsorted(points - reach, "left")
        stop = self.values.searchsorted(points + reach, "right")
        rows = self._totals[stop] - self._totals[start]
        thin = np.flatnonzero((rows < self._rows) | (stop - start < self._count))
        if len(thin):
            needed = _nearest_span(*self._spans, points[thin]) * (_MARGIN / self._core)
            radius[thin] = np.maximum(radius[thin], needed)
        return radius

    def gaps(self, bandwidth: float) -> Array:
        """Return the sorted ends of the gaps that no window sees across."""
        before = np.flatnonzero(np.diff(self.values) > bandwidth * self._core)
        return np.column_stack([self.values[before], self.values[before + 1]]).ravel()

    def count_widened(self, bandwidth: float) -> float:
        """Return the total weight of the rows whose own window is widened."""
        # Only a value near a long stretch of few rows can be affected; most data has none.
        stride = max(int(np.ceil(self._rows / np.diff(self._totals).min())), self._count)
        bounds = np.r_[np.arange(0, len(self.values) - 1, stride), len(self.values) - 1]
        long = np.diff(self.values[bounds]) > bandwidth * self._core / _MARGIN / 2
        long[-2:] = True
        suspect = long | np.r_[long[1:], False] | np.r_[False, long[:-1]]
        index = np.flatnonzero(np.r_[suspect.repeat(np.diff(bounds)), True])
        index = index[self.radius(self.values[index], bandwidth) > bandwidth]
        return float((self._totals[index + 1] - self._totals[index]).sum())

    @cached_property
    def _spans(self) -> tuple[Array, Array]:
        """Return both ends of every shortest run of values that makes a window."""
        first = np.arange(len(self.values))
        last = self._totals.searchsorted(self._totals[:-1] + self._rows, "left") - 1
        last = np.maximum(last, first + self._count - 1)
        fits = last < len(self.values)
        return self.values[fits], self.values[last[fits]]


def _nearest_span(left: Array, right: Array, points: Array) -> Array:
    """Return the least distance from each point that takes in a whole span."""
    after = np.minimum((left / 2 + right / 2).searchsorted(points), len(left) - 1)
    options = np.stack([np.maximum(after - 1, 0), after])
    return np.maximum(points - left[options], right[options] - points).min(axis=0)


def bulk_range(x: Array, weights: Array) -> float:
    """Return the range of sorted `x`, less what is three interquartile ranges past a quartile."""
    low, high = x[quantile_positions(weights, [0.25, 0.75])]
    start = x.searchsorted(low - 3 * (high - low), "left")
    stop = x.searchsorted(high + 3 * (high - low), "right")
    return float(x[stop - 1] - x[start] or x[-1] - x[0])


def default_bandwidths(x: Array, weights: Array, count: int) -> Array:
    """Space bandwidths evenly on the log scale, for sorted `x`.

    Up to 500 rows they run from 0.11 to 0.99 of the range, as in Acar, Craiu and Yao. With
    more rows the lower end falls at the rate n^(-1/5) of the best bandwidth.
    """
    values, totals = distinct_values(x, weights)
    width = bulk_range(x, weights)
    spacing = float(np.median(np.diff(values))) if len(values) < 1000 else 0.0
    low = max(0.11 * width * min(1.0, (totals[-1] / 500) ** -0.2), 1.2 * spacing)
    return np.geomspace(low, max(0.99 * width, 2 * low), count)
