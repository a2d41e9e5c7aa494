"""The correlation of neighbouring rows' scores, which independent rows do not have."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from copulareg._arrays import Array
from copulareg._design.autoregression import detrended

# With fewer values than this, a trend moves too far between neighbours to be told from memory.
_FEWEST_TIMES = 100


def neighbour_correlation(scores: Array) -> tuple[float, float]:
    """Return the correlation at lag 1 and its z-value, after any slow trend is taken out."""
    n = len(scores)
    # Ranks keep a few large scores from deciding.
    values = detrended(ndtri(rankdata(scores) / (n + 1)), min(int(n**0.5), 24))
    correlation = values[1:] @ values[:-1] / max(values @ values, 1e-300)
    return float(correlation), float(correlation * np.sqrt(n))


def is_mostly_monotone(column: Array) -> bool:
    """Tell whether three steps in four go one way, as in a frame that is sorted within groups."""
    steps = 1 * (column[1:] > column[:-1]) - (column[1:] < column[:-1])
    return bool(abs(steps.sum()) > np.abs(steps).sum() / 2 or not steps.any())


def is_sorted_by(column: Array) -> bool:
    """Tell whether rows seem sorted by a response, even if its margin has blurred the order."""
    return is_mostly_monotone(column) or abs(np.corrcoef(column, range(len(column)))[0, 1]) > 0.4


def memory_along(x: Array, scores: Array, weights: Array) -> float:
    """Return a z-value for autocorrelation along x, which a smooth trend or a step does not raise.

    Take the mean score at each value of x. Half their mean squared difference, the variogram, is
    the same at lags 1 and 2 for independent noise about a trend. For an autoregression with the
    coefficient phi, it grows by the factor 1 + phi.
    """
    _, position = np.unique(x, return_inverse=True)
    means = np.bincount(position, weights * scores) / np.bincount(position, weights)
    if len(means) < _FEWEST_TIMES:
        return 0.0
    at_one, at_two = ((means[lag:] - means[:-lag]) ** 2 / 2 for lag in (1, 2))
    # Each lag's mean product has the variance sigma^4 / n, where sigma may change along x.
    fourth_power = max(at_one.mean() ** 2, np.mean(at_one[2:] * at_one[:-2]), 1e-300)
    return float((at_two.mean() - at_one.mean()) / np.sqrt(2 * fourth_power / len(means)))
