"""P-values for the robust test's statistic, far beyond where random signs could reach.

Whiten the k components T by their own covariance. Under random signs, T is then a length R times
a direction that is all but uniform. The pieces are bounded, so R^2 has a lighter tail than a
chi-squared. It is taken for m times a Beta(k / 2, (m - k) / 2), which is exact for m normal pieces.
Both have the same second moment if m + 2 = k (k + 2) / sum h^2, for the pieces' leverages h.

Along each direction the statistic rises with R. So a p-value is the mean, over directions, of the
chance that R passes the length at which the statistic is reached.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.special import betaincc

from copulareg._arrays import Array
from copulareg._inference.sums_of_squares import SumsOfSquares

# With this many directions, a p-value has a Monte Carlo error of about 2%, however small it is.
_DIRECTIONS = 10_000
# The tails come from directions near the first few axes, so some are drawn stretched along those.
_STRETCHES = (0, 4, 30, 300)
# The table's sizes, its longest R, and its range of m - k.
_STATISTICS, _LENGTHS, _SIZES = 60, 800, 24
_LONGEST, _SPARE_RANGE = 36.0, (1.0, 1e6)
# The Beta law ends at R^2 = m, but that of random signs goes on. Beyond this share of m, the log of
# the tail continues in a straight line.
_LAST_SHARE = 0.8


class NullDistribution(NamedTuple):
    """The log p-value for k components, as a function of the statistic and of log(m - k)."""

    k: int
    table: RectBivariateSpline
    statistics: Array
    typical_squares: Array

    @classmethod
    def of(cls, sums: SumsOfSquares, rng: np.random.Generator) -> "NullDistribution":
        k = sums.a.shape[1]
        squares, shares = _directions(sums.a, rng)
        per_length = squares @ sums.a.T
        least, most = sums.statistic(np.outer([0, _LONGEST], np.eye(k)[0]))
        statistics = least + (most - least) * np.linspace(0, 1, _STATISTICS) ** 1.5
        lengths, chances = np.linspace(0, _LONGEST, _LENGTHS), np.empty((_STATISTICS, _LENGTHS))
        for row, statistic in zip(chances, statistics, strict=True):
            needed = np.sqrt((sums.sums_at(statistic) / per_length).min(axis=1))
            place = np.minimum(needed / lengths[1], _LENGTHS - 1 - 1e-9)
            below, part = place.astype(int), place % 1
            row[:] = np.bincount(below, shares * (1 - part), _LENGTHS)
            row += np.bincount(below + 1, shares * part, _LENGTHS)
        spare = np.geomspace(*_SPARE_RANGE, _SIZES)
        tails = _length_tail(lengths[:, None] ** 2, k, k + spare)
        pvalues = np.maximum(chances @ tails, 1e-300)
        # The mean R^2 at which each statistic is reached, if there are many pieces.
        typical = np.maximum.accumulate(chances @ (tails[:, -1] * lengths**2) / pvalues[:, -1])
        table = RectBivariateSpline(statistics, np.log(spare), np.log(pvalues))
        return cls(k, table, statistics, typical)

    def pvalues(self, statistics: Array, squared: Array, cubed: Array) -> Array:
        """Return p-values, given each statistic's sums of h^2 and of h^3.

        The Beta law has the fourth cumulant of random signs. Uneven leverages give those a larger
        sixth, which lengthens the far tail as c R^2 more pieces would. Matching the two gives
        c = (4 / 3) (H (k + 2) / (k + 4) - 1), where H = sum h sum h^3 / (sum h^2)^2.
        """
        k, squared = self.k, np.maximum(squared, 1e-12)
        c = np.maximum(4 / 3 * (k * cubed / squared**2 * (k + 2) / (k + 4) - 1), 0)
        more = c * np.interp(statistics, self.statistics, self.typical_squares)
        log_spare = np.log(np.clip(k * (k + 2) / squared - 2 - k + more, *_SPARE_RANGE))
        return np.minimum(np.exp(self.table.ev(statistics, log_spare)), 1)


def _directions(a: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the squared coordinates of random directions, and weights that make them uniform.

    A normal vector with the variances v points along u with a density that is proportional to
    (sum u^2 / v)^(-k / 2) / sqrt(prod v).
    """
    variances = np.vstack([1 + stretch * a[:2] for stretch in _STRETCHES])
    k, count = a.shape[1], _DIRECTIONS // len(variances)
    squares = rng.standard_normal((count * len(variances), k)) ** 2 * variances.repeat(
        count, axis=0
    )
    squares /= squares.sum(axis=1, keepdims=True)
    densities = (squares @ (1 / variances).T) ** (-k / 2) / np.sqrt(variances.prod(axis=1))
    shares = 1 / densities.mean(axis=1)
    return squares, shares / shares.sum()


def _length_tail(squares: Array, k: int, m: Array) -> Array:
    """Return P(R^2 > squares)."""

    def log_tail(share: Array | float) -> Array:
        return np.log(np.maximum(betaincc(k / 2, (m - k) / 2, share), 1e-300))

    last, step = np.maximum(_LAST_SHARE, 1 - (m - k) / m / 3), 1e-4
    slope = (log_tail(last) - log_tail(last - step)) / step
    beyond = np.maximum(squares / m - last, 0)
    return np.exp(log_tail(np.minimum(squares / m, last)) + slope * beyond)
