"""The odds ratio of two binary responses, where each row's own margins cut the copula."""

from dataclasses import replace

import numpy as np

from copulareg._arrays import Array
from copulareg._fits.dependence import Dependence
from copulareg._fits.fit import Fit
from copulareg._inference.estimands import Estimand
from copulareg._inference.uncertainty import Uncertainty
from copulareg._messages import brief
from copulareg._prediction.outcomes import Condition, margins_of
from copulareg._prediction.rectangles import RectangleProbability
from copulareg._prediction.rows import PredictionRows


def log_odds_ratios(fit: Fit, rows: PredictionRows, uncertainty: Uncertainty) -> Estimand:
    """Return log(p00 p11 / (p01 p10)) at each row."""
    conditions = [Condition(below=np.full(len(rows.kept), value)) for value in _lower_values(fit)]
    return RectangleProbability(_log_odds_ratio, conditions).estimand(fit, rows, uncertainty)


def as_ratios(logarithms: Estimand) -> Estimand:
    return replace(logarithms, estimate=exponential(logarithms.estimate), transform=exponential)


def exponential(values: Array) -> Array:
    return np.exp(np.minimum(values, 700))


def _log_odds_ratio(fit: Dependence, theta: Array, low: Array, high: Array) -> Array:
    total = np.zeros(len(theta))
    for is_upper in np.array([[False, False], [True, True], [False, True], [True, False]]):
        mass = fit.mass(theta, np.where(is_upper, high, 0), np.where(is_upper, 1, high))
        total += np.log(np.maximum(mass, 1e-300)) * (1 if is_upper[0] == is_upper[1] else -1)
    return total


def _lower_values(fit: Fit) -> list[float]:
    """Return the lower of each response's two values, or refuse."""
    lowest = []
    for name, margin in zip(fit.outcome_names(), margins_of(fit), strict=True):
        if margin is None or not margin.has_cells:
            raise ValueError(
                "The odds ratio needs the margins of two binary responses. Pass an Analysis, or a "
                "pipeline that starts with ConditionalMargins(..., method='transformation')."
            )
        if len(values := np.unique(margin.data.responses.table)) != 2:
            raise ValueError(
                f"The odds ratio is for two binary responses, but {brief(name)} has "
                f"{len(values):,} values. Use kind='tau', or cut it in two."
            )
        lowest.append(float(values[0]))
    return lowest
