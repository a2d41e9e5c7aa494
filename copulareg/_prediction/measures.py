"""A measure of dependence at each row, with its error, and its means over groups of rows."""

from typing import cast

import numpy as np

from copulareg._arrays import Array, blocks, sums_by
from copulareg._fits.dependence import ODDS_RATIO
from copulareg._fits.fit import RANK_KINDS, Fit
from copulareg._fits.linear import LinearCurve
from copulareg._fits.tau_adjustment import moves_estimate
from copulareg._formulas.rows import Rows
from copulareg._messages import brief
from copulareg._prediction.chances import Chance
from copulareg._prediction.outcomes import Side, margins_of
from copulareg._prediction.places import Places
from copulareg._prediction.wald import Linear
from copulareg._solvers.inference.uncertainty import Uncertainty
from copulareg.families._fitting import domain_of

# Rows are taken this many at a time, so that memory does not grow with their number.
_BLOCK = 32_768


def group_means(
    fit: Fit, kind: str, places: Places, uncertainty: Uncertainty, group: Array, shares: Array
) -> Linear:
    """Sum a measure over each numbered `group`, with each row's share of its group.

    The odds ratio is on the log scale.
    """
    total, count = np.zeros(()), group.max() + 1
    for block in blocks(len(group), _BLOCK):
        some = places.take(np.arange(block.start, block.stop))
        if kind == ODDS_RATIO:
            each = _log_odds_ratios(fit, some, uncertainty)
        else:
            each = _copula_measure(fit, kind, some.rows, uncertainty)
        table = np.column_stack(each[:3]) * shares[block, None]
        total = total + sums_by(group[block], table, count)
    return Linear(total[:, 0], total[:, 1], total[:, 2:], uncertainty.df)


def _copula_measure(fit: Fit, kind: str, rows: Rows, uncertainty: Uncertainty) -> Linear:
    fitted = fit.curve.at(rows)
    eta = Linear.of(fitted, fit.curve.jacobian(rows, fitted), uncertainty)
    adjustment = fit.tau_adjustment if kind in RANK_KINDS else None
    # Near a family's boundary the tangent is flat however uncertain eta is. A chord is not.
    step = np.maximum(eta.spread, 1e-4 * domain_of(fit.family).unit)
    below, at, above = (
        fit.convert(eta.estimate + move, "tau" if adjustment else kind) for move in (-step, 0, step)
    )
    if not adjustment:
        others = fit.at_other_shapes(0.95) if kind.endswith("_tail") else []
        at_limits = [other.convert(eta.estimate, kind) for other in others]
        return eta.rescaled(at, (above - below) / (2 * step)).widened(at_limits, 0.95)
    offset, further = adjustment.at(cast(LinearCurve, fit.curve), rows)

    def measure(z: Array) -> Array:
        return fit.from_tau(np.tanh(z), kind)

    centre = np.arctanh(at) + offset
    chord = measure(np.arctanh(above) + offset) - measure(np.arctanh(below) + offset)
    own = eta.rescaled(measure(centre), chord / (2 * step))
    estimate = own.estimate if moves_estimate(adjustment) else fit.from_tau(at, kind)
    further = (measure(centre[:, None] + further) - measure(centre[:, None] - further)) / 2
    # Other families' mean widens the interval and does not move it, lest they alone make a change.
    loadings = np.column_stack([own.loadings, further, own.estimate - estimate])
    return Linear(estimate, own.shift, loadings, own.df)


def _log_odds_ratios(fit: Fit, places: Places, uncertainty: Uncertainty) -> Linear:
    """Return log(p00 p11 / (p01 p10)), where each row's own margins cut the copula."""

    def log_odds_ratio(theta: Array, low: Array, high: Array) -> Array:
        total = np.zeros(len(theta))
        for is_upper in np.array([[False, False], [True, True], [False, True], [True, False]]):
            mass = fit.mass(theta, np.where(is_upper, high, 0), np.where(is_upper, 1, high))
            total += np.log(np.maximum(mass, 1e-300)) * (1 if is_upper[0] == is_upper[1] else -1)
        return total

    sides = [Side(below=np.full(len(places.kept), value)) for value in _lower_values(fit)]
    errors = np.sqrt(np.abs(uncertainty.covariance.diagonal()))
    return Linear.of(*Chance(log_odds_ratio, sides).linearised(fit, places, errors), uncertainty)


def _lower_values(fit: Fit) -> list[float]:
    """Return the lower of each response's two values, or refuse."""
    lowest = []
    for name, margin in zip(fit.outcome_names(), margins_of(fit), strict=True):
        if margin is None or not margin.has_cells:
            raise ValueError(
                "The odds ratio needs the margins of two binary responses. Pass an Analysis, or a "
                "pipeline that starts with ConditionalMargins(..., method='transformation')."
            )
        if len(values := np.unique(margin.data.responses)) != 2:
            raise ValueError(
                f"The odds ratio is for two binary responses, but {brief(name)} has "
                f"{len(values):,} values. Use kind='tau', or cut it in two."
            )
        lowest.append(float(values[0]))
    return lowest
