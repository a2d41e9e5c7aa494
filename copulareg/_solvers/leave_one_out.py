"""Leave-one-out estimates without refitting, with a note of the rows that do need a refit."""

import numpy as np

from copulareg._arrays import Array, Derivatives
from copulareg._likelihood import Likelihood, sweep


def step_away(
    likelihood: Likelihood, eta: Array, at_fit: Derivatives, pull: Array, skew: Array
) -> tuple[Array, Array, Array]:
    """Return each row's left-out eta, its log-likelihood there, and that value's likely error.

    A row touches the fit only through its own eta. So leaving it out moves that eta by the
    d that solves d = -pull l1(eta + d) + skew d^2 / 2, where `pull` is the variance of eta
    times the weight removed. One Newton step solves this for most rows, and two for the rest.
    """
    value, slope, curvature = at_fit
    remaining = 1 + pull * curvature
    shift = -pull * slope / np.maximum(remaining, 0.1)
    change = shift * (slope + curvature * shift / 2)
    moved, held_out, error = eta + shift, value + change, np.zeros(len(eta))
    # The first step is exact enough where it barely changes the value and the row is not pivotal.
    rows = np.flatnonzero((np.abs(change) > 1e-4) | (remaining < 0.5))
    if len(rows):
        pull, skew, shift = pull[rows], skew[rows], shift[rows]
        value, slope, curvature = sweep(likelihood.take(rows), moved[rows])
        residual = shift + pull * slope - skew * shift**2 / 2
        stiffness = 1 + pull * curvature - skew * shift
        correction = -residual / np.maximum(stiffness, 0.1)
        moved[rows] += correction
        held_out[rows] = value + correction * (slope + curvature * correction / 2)
        bend = np.abs(skew * shift) + np.abs(shift) / likelihood.domain.longest_step(eta[rows])
        relative = 0.1 * bend + bend**2
        unstable = np.minimum(stiffness, remaining[rows]) < 0.5
        error[rows] = np.where(unstable, np.inf, np.abs(change[rows]) * relative)
    return moved, held_out, error
