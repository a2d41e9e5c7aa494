"""Newton's method for several penalised likelihoods that share their smoothing parameters."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from copulareg._arrays import Array
from copulareg._curves.penalised import tune
from copulareg._matrices import newton_step

# Gauss and Newton's steps take about ten. The rest are for a start that is far off.
_MAX_ITERATIONS = 100
# Smoothing parameters are frozen after this many steps, in case they cycle.
_TUNING_ITERATIONS = 12
# From this many parameters a step is costly, so its decrement is judged for each parameter. The
# smoothing is frozen once they move by 0.2 standard errors, and the fit ends at 0.005.
_MANY_PARAMETERS, _SETTLED, _CONVERGED = 200, 0.2**2, 0.005**2


class Model(Protocol):
    start: Array

    def totals(self, beta: Array, full: bool) -> tuple[float, Array, Array]:
        """Return the log-posterior and, if `full`, its gradient and information."""


def maximise(
    models: Sequence[Model],
    penalties: list[Array],
    design_effect: float,
    beta: Array,
    tolerance: float,
    fixed: Array | float = 0.0,
    multipliers: Array | None = None,
) -> tuple[Array, Array, bool]:
    """Return the parameters, their penalty and whether they converged.

    Each step is Newton's, halved until it gains. The penalties are tuned on its quadratic model,
    beside any `fixed` diagonal penalty, and starting from any `multipliers`.
    """
    precision = np.zeros(len(beta)) + fixed
    held, newton_decrement = np.diag(precision), np.inf
    size = len(beta) if penalties and len(beta) >= _MANY_PARAMETERS else 0
    tolerance, is_tuning = max(tolerance, _CONVERGED * size), bool(penalties)
    value, gradient, information = totals(models, beta, True)
    for iteration in range(_MAX_ITERATIONS):
        is_tuning &= iteration < _TUNING_ITERATIONS and newton_decrement >= _SETTLED * size
        if is_tuning:
            working_score = gradient + information @ beta
            arguments = information + held, working_score, design_effect, penalties, multipliers
            multipliers = tune(*arguments, newton_decrement)
            precision = fixed + multipliers @ np.asarray(penalties)
        objective = value - precision @ beta**2 / 2
        gradient = gradient - precision * beta
        step = newton_step(information, precision, gradient)
        newton_decrement = float(step @ gradient)
        is_last = newton_decrement < tolerance + 1e-12 * abs(value)
        while step @ gradient > tolerance / 100:
            trial = beta + step
            at_trial = totals(models, trial, not is_last)
            if at_trial[0] - precision @ trial**2 / 2 >= objective:
                beta, (value, gradient, information) = trial, at_trial
                break
            step /= 2
        else:
            return beta, precision, bool(newton_decrement < max(1e-2, tolerance))
        if is_last:
            return beta, precision, True
    return beta, precision, False


def totals(models: Sequence[Model], beta: Array, full: bool) -> tuple[float, Array, Array]:
    """Return the log-posterior of all responses and, if `full`, its gradient and information."""
    parts = zip(models, split(models, beta), strict=True)
    values, gradients, informations = zip(*(m.totals(b, full) for m, b in parts), strict=True)
    information = block_diag(*informations) if len(models) > 1 else informations[0]
    return sum(values), np.concatenate(gradients), information


def split(models: Sequence[Model], vector: Array) -> list[Array]:
    return np.split(vector, np.cumsum([len(model.start) for model in models[:-1]]))
