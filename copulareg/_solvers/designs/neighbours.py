"""The correlation of neighbouring rows' scores, which independent rows do not have."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from copulareg._arrays import Array
from copulareg._solvers.designs.autoregression import detrended


def neighbour_correlation(scores: Array) -> tuple[float, float]:
    """Return the correlation at lag 1 and its z-value, after any slow trend is taken out."""
    n = len(scores)
    # Ranks keep a few large scores from deciding.
    values = detrended(ndtri(rankdata(scores) / (n + 1)), min(int(n**0.5), 24))
    correlation = values[1:] @ values[:-1] / max(values @ values, 1e-300)
    return float(correlation), float(correlation * np.sqrt(n))


def is_sorted_by(column: Array) -> bool:
    """Tell whether rows seem sorted by a response, even if its margin has blurred the order."""
    steps = np.sign(np.diff(column))
    if not steps.any():
        return True
    trend = np.corrcoef(column, np.arange(len(column)))[0, 1]
    return bool(abs(trend) > 0.4 or abs(steps.sum()) > np.abs(steps).sum() / 2)
