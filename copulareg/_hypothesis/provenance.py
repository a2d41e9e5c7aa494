"""Whether a pair's responses came from smooth margins: by its pipelines, or else by its data."""

import numpy as np
from scipy.special import ndtri

from copulareg._hypothesis.pair import Pair

# Ranks average exactly 1/2. The squared z-values of both means sum to less than this in about
# 3% of truly uniform samples, and it leaves room for a few ranked rows to have been dropped.
_RANKS = 0.05
# The 2% point of the trend statistic below for plain ranks, at weak and at strong dependence.
_TOO_EVEN = 0.8


def has_smooth_margins(pair: Pair) -> bool:
    """Without a pipeline to say so, look for ranks that have less trend than chance leaves.

    Fitted margins take out the whole slope of each response's level and spread, and smooth ones
    most of the bend too, which therefore counts an eighth.
    """
    if known := [fit.margins for fit in (pair.null, pair.alt) if fit.margins]:
        return any(margins.is_smooth for margins in known)
    data, weights, u = pair.alt.data, pair.alt.data.weights, pair.alt.data.responses.middles
    if 12 * data.n_obs * np.sum((weights @ u / data.n_obs - 0.5) ** 2) > _RANKS:
        return False
    x = data.recipe.evaluate(next(data.terms.expressions()), data.rows.columns)[0]
    x, z, root = x.reshape(len(x), -1)[:, 0], ndtri(u), np.sqrt(weights)[:, None]
    trends = np.linalg.qr(np.vander((x - x.mean()) / np.ptp(x), 3, increasing=True) * root)[0]
    moments = np.c_[z, np.abs(z)] - np.average(np.c_[z, np.abs(z)], 0, weights)
    slope, bend = trends[:, 1:].T @ (moments * root) / np.sqrt(np.average(moments**2, 0, weights))
    return bool(slope @ slope + bend @ bend / 8 < _TOO_EVEN)
