"""Limits at which to censor simulated values, so that they are censored as the data were."""

import numpy as np

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._margins.solvers.marginal import MarginalDistribution
from copulareg._responses import Responses


def censored_like(data: Observations, index: Array, values: Array, chance: Array) -> Responses:
    """Censor new values for some rows, with a uniform `chance` for each.

    A row that was censored keeps its limit. Any other draws one from the limits' own
    Kaplan and Meier estimate, beyond the value that it showed.
    """
    low, high = data.ends
    # Left censoring is right censoring of the negated values.
    sign = np.where(np.isneginf(low).any(axis=0), -1, 1)
    seen, is_censored = sign * np.where(sign < 0, high, low), low != high
    is_both = is_censored.all(axis=1)
    if is_both.any() and np.mean(seen[is_both, 0] == seen[is_both, 1]) > 0.9:
        # One end of follow-up serves both responses, as for two eyes of a patient.
        seen, is_censored = (np.tile(a.max(axis=1)[:, None], 2) for a in (seen, is_censored))
    limits = np.full(values.shape, np.inf)
    for k in np.flatnonzero(is_censored.any(axis=0)):
        times = seen[:, k]
        censoring = MarginalDistribution.of(
            times, np.where(is_censored[:, k], times, np.inf), data.weights
        )
        passed = censoring.shares[censoring.values.searchsorted(times[index])]
        step = censoring.shares.searchsorted(passed + chance * (1 - passed), "right") - 1
        drawn = np.r_[censoring.values, times.max()][step]
        limits[:, k] = np.where(is_censored[index, k], times[index], drawn)
    shown = sign * np.minimum(sign * values, limits)
    hidden = np.where(sign * values > limits, sign * np.inf, shown)
    return Responses.between(np.minimum(shown, hidden), np.maximum(shown, hidden))
