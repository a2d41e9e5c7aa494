"""Leave-one-out estimates by steps from the whole fit, with refits only where those fail."""

import numpy as np

from copulareg._arrays import BLOCK, Array, Derivatives, blocks
from copulareg._curves.penalised import PenalisedFit, refit
from copulareg._likelihood import Likelihood, sweep

# Each real refit sweeps all the rows, so only the worst rows get one.
_MAX_REFITS = 100
# A refit costs the rows times the square of the columns, and all together may cost this much.
_REFIT_PRODUCTS = 2_000_000_000
# For a costly likelihood, the refits sweep this many rows in all. With many rows, those that are
# left out of the refits are a small part of the sum.
_COSTLY_EVALUATIONS = 10_000


def step_away(
    likelihood: Likelihood, eta: Array, at_fit: Derivatives, variance: Array, skew: Array
) -> tuple[Array, Array, Array]:
    """Return each row's left-out eta, its log-likelihood there, and that value's likely error.

    A row touches the fit only through its own eta. So leaving it out moves that eta by the
    d that solves d = -variance l1(eta + d) + skew d^2 / 2, where `variance` is that of eta
    times the weight removed. One Newton step solves this for most rows, and two for the rest.
    """
    value, slope, curvature = at_fit
    remaining = 1 + variance * curvature
    shift = -variance * slope / np.maximum(remaining, 0.1)
    change = shift * (slope + curvature * shift / 2)
    moved, held_out, error = eta + shift, value + change, np.zeros(len(eta))
    # The first step is exact enough where it barely changes the value and the row is not pivotal.
    rows = np.flatnonzero((np.abs(change) > 1e-4) | (remaining < 0.5))
    if len(rows):
        variance, skew, shift = variance[rows], skew[rows], shift[rows]
        value, slope, curvature = sweep(likelihood.take(rows), moved[rows])
        residual = shift + variance * slope - skew * shift**2 / 2
        derivative = 1 + variance * curvature - skew * shift
        correction = -residual / np.maximum(derivative, 0.1)
        moved[rows] += correction
        held_out[rows] = value + correction * (slope + curvature * correction / 2)
        bend = np.abs(skew * shift) + np.abs(shift) / likelihood.domain.longest_step(eta[rows])
        relative = 0.1 * bend + bend**2
        unstable = np.minimum(derivative, remaining[rows]) < 0.5
        error[rows] = np.where(unstable, np.inf, np.abs(change[rows]) * relative)
    return moved, held_out, error


def worst_rows(error: Array) -> Array:
    """Return the rows that need a real refit."""
    return np.argsort(-error)[: min(_MAX_REFITS, np.count_nonzero(error > 2e-4))]


def leave_one_out(
    likelihood: Likelihood, matrix: Array, weights: Array, fit: PenalisedFit
) -> Array:
    """Return each row's eta from the linear fit without it."""
    eta, removed = matrix @ fit.beta, np.minimum(weights, 1)
    at_fit, sensitivity = sweep(likelihood, eta), matrix @ fit.inverse
    variance = removed * np.einsum("ij,ij->i", sensitivity, matrix)
    moved, _, error = step_away(likelihood, eta, at_fit, variance, np.zeros(len(eta)))
    worst = worst_rows(error)[: max(_REFIT_PRODUCTS // matrix.size // matrix.shape[1], 1)]
    if likelihood.is_costly:
        worst = worst[: _COSTLY_EVALUATIONS // len(eta)]
    for part in blocks(len(worst), max(1, BLOCK // len(eta))):
        rows = worst[part]
        rest = np.tile(weights, (len(rows), 1))
        rest[range(len(rows)), rows] -= removed[rows]
        # Sherman and Morrison's formula takes each row out of the inverse information.
        gain = (
            -removed[rows] * at_fit[2][rows] / np.maximum(1 + variance[rows] * at_fit[2][rows], 0.1)
        )
        beta = _refits(likelihood, matrix, rest, fit, sensitivity[rows], gain, at_fit[1])
        moved[rows] = np.einsum("ij,ij->i", matrix[rows], beta)
    return likelihood.domain.clip(moved)


def _refits(
    likelihood: Likelihood,
    matrix: Array,
    weights: Array,
    fit: PenalisedFit,
    sensitivity: Array,
    gain: Array,
    slope: Array,
) -> Array:
    """Fit each row of `weights` at once, with the inverse information held at its first value.

    That is the fit's plus `gain` times the outer square of `sensitivity`. Any that stall go alone.
    """
    beta, active = np.tile(fit.beta, (len(weights), 1)), np.arange(len(weights))
    for _ in range(6):
        gradient = (weights[active] * slope) @ matrix - fit.precision * beta[active]
        along = gain[active] * np.einsum("ij,ij->i", sensitivity[active], gradient)
        step = gradient @ fit.inverse + along[:, None] * sensitivity[active]
        beta[active] += step
        if not len(active := active[~(np.abs(np.einsum("ij,ij->i", step, gradient)) < 1e-7)]):
            break
        each = likelihood.take(np.tile(np.arange(len(matrix)), len(active)))
        slope = each.derivatives((beta[active] @ matrix.T).ravel())[1].reshape(len(active), -1)
    for k in active:
        beta[k] = refit(likelihood, matrix, weights[k], fit).beta
    return beta
