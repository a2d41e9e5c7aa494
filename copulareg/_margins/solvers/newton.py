"""Newton's method for several penalised likelihoods that share their smoothing parameters."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.linalg import block_diag

from copulareg._arrays import Array
from copulareg._curves.penalised import tune
from copulareg._matrices import make_positive, penalised_inverse

# Gauss and Newton's steps take about ten. The rest are for a start that is far off.
_MAX_ITERATIONS = 100
# Smoothing parameters are frozen after this many steps, in case they cycle.
_TUNING_ITERATIONS = 12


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
) -> tuple[Array, Array, bool]:
    """Return the parameters, their penalty and whether they converged.

    Each step is Newton's, halved until it gains. The penalties are tuned on its quadratic model,
    beside any `fixed` diagonal penalty.
    """
    multipliers, precision = None, np.zeros(len(beta)) + fixed
    held, newton_decrement = np.diag(precision), np.inf
    value, gradient, information = totals(models, beta, True)
    for iteration in range(_MAX_ITERATIONS):
        if penalties and iteration < _TUNING_ITERATIONS:
            working_score = gradient + information @ beta
            arguments = information + held, working_score, design_effect, penalties, multipliers
            multipliers = tune(*arguments, newton_decrement)
            precision = fixed + multipliers @ np.asarray(penalties)
        objective = value - precision @ beta**2 / 2
        gradient = gradient - precision * beta
        step = penalised_inverse(make_positive(information), precision) @ gradient
        newton_decrement = step @ gradient
        is_last = newton_decrement < tolerance + 1e-12 * abs(value)
        while step @ gradient > tolerance / 100:
            trial = beta + step
            at_trial = totals(models, trial, not is_last)
            if at_trial[0] - precision @ trial**2 / 2 >= objective:
                beta, (value, gradient, information) = trial, at_trial
                break
            step /= 2
        else:
            return beta, precision, bool(newton_decrement < 1e-2)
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
