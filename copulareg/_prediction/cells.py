"""Measures of two binary responses, where each row's own margins cut the copula."""

from dataclasses import replace
from functools import partial

import numpy as np

from copulareg._arrays import Array
from copulareg._fits.dependence import Dependence
from copulareg._fits.measures import Measure
from copulareg._inference.estimands import Estimand
from copulareg._inference.uncertainty import Uncertainty
from copulareg._messages import brief
from copulareg._prediction.outcomes import Condition, margins_of
from copulareg._prediction.probabilities import on_logit_scale
from copulareg._prediction.rectangles import RectangleProbability
from copulareg._prediction.rows import PredictionRows


def cell_estimand(
    fit: Dependence, measure: Measure, uncertainty: Uncertainty, rows: PredictionRows
) -> Estimand:
    """Return the measure at each row: a ratio as its logarithm, and else on the logit scale."""
    lowest = _lower_values(fit, measure.short)
    conditions = [Condition(below=np.full(len(rows.kept), value)) for value in lowest]
    function = RectangleProbability(partial(_of_table, measure), conditions)
    estimand = function.estimand(fit, rows, uncertainty)
    return estimand if measure.is_ratio else on_logit_scale(estimand)


def as_ratios(logarithms: Estimand) -> Estimand:
    return replace(logarithms, estimate=_exponential(logarithms.estimate), transform=_exponential)


def _exponential(values: Array) -> Array:
    return np.exp(np.minimum(values, 700))


def _of_table(measure: Measure, fit: Dependence, theta: Array, low: Array, high: Array) -> Array:
    cells = np.empty((2, 2, len(theta)))
    for cell in np.ndindex(2, 2):
        cells[cell] = fit.mass(theta, np.where(cell, high, 0), np.where(cell, 1, high))
    assert measure.of_cells is not None
    values = measure.of_cells(np.maximum(cells, 1e-100))
    return np.log(values) if measure.is_ratio else values


def _lower_values(fit: Dependence, subject: str) -> list[float]:
    """Return the lower of each response's two values, or refuse."""
    lowest = []
    for name, margin in zip(fit.outcome_names(), margins_of(fit), strict=True):
        if margin is None or not margin.has_cells:
            raise ValueError(
                f"The {subject} needs the margins of two binary responses. Pass an Analysis, or a "
                "pipeline that starts with ConditionalMargins(..., method='transformation')."
            )
        seen = margin.data.responses.table[~margin.data.responses.is_missing[:, 0]]
        if len(values := np.unique(seen)) != 2:
            raise ValueError(
                f"The {subject} is for two binary responses, but {brief(name)} has "
                f"{len(values):,} values. Use kind='tau', or cut it in two."
            )
        lowest.append(float(values[0]))
    return lowest
