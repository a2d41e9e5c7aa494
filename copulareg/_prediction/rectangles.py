"""Functions of a copula and a rectangle, and their derivatives in all of a model's parameters.

Such a function g sees the parameters only through each curve's eta, and through the normal scores
z of the ends that each margin gives the rectangle. So the chain rule needs few values of g:

    dg/dparameters = sum over curves of dg/deta deta/dbeta + sum over ends of dg/dz dz/dalpha.

An uncertain shape of a family acts on g directly too.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array, blocks
from copulareg._findings import collected_findings
from copulareg._fits.dependence import Dependence
from copulareg._formula.rows import Rows
from copulareg._inference.estimands import Estimand
from copulareg._inference.uncertainty import Uncertainty
from copulareg._margins.margin import Margin
from copulareg._prediction.outcomes import Condition, margins_of
from copulareg._prediction.rows import PredictionRows
from copulareg.families._fitting import domain_of

# The step of a central difference, in z or in units of eta. It errs by about 1e-4, and is far above
# the noise of a numerical integral.
_STEP = 0.02
# The step of a forward difference in a margin's parameter, in standard errors.
_PARAMETER_STEP = 1e-3

# From a fit, theta, and the lower and the upper ends in shape (n, d), to a value for each row.
OfRectangle = Callable[[Any, Array, Array, Array], Array]


class RectangleProbability(NamedTuple):
    """A `function` of the rectangle that has one of the `sides` for each response."""

    function: OfRectangle
    sides: Sequence[Condition]

    def take(self, index: Array) -> "RectangleProbability":
        return RectangleProbability(self.function, [side.take(index) for side in self.sides])

    def ends(self, fit: Dependence, places: PredictionRows) -> Array:
        """Return the lower and the upper ends, in shape (2, n, d)."""
        rows, pairs = (
            places.margin_rows or places.rows,
            zip(self.sides, margins_of(fit), strict=True),
        )
        ends = np.stack([side.ends(margin, rows) for side, margin in pairs], axis=2)
        if (ends[0] > ends[1]).any():
            raise ValueError("A response's limit in above must not exceed its limit in below.")
        return ends

    def estimand(
        self, fit: Dependence, places: PredictionRows, uncertainty: Uncertainty
    ) -> Estimand:
        """Return the function's values, linearised where the true parameters are expected."""
        parameters = fit.all_parameters + uncertainty.bias
        centred = fit.with_copula_parameters(parameters)
        table = np.empty((len(places.kept), 2 + len(parameters)))
        for block in blocks(len(table)):
            index = np.arange(block.start, block.stop)
            some, rows = self.take(index), places.take(index)
            with collected_findings():
                ends = some.ends(fit, rows)
            table[block, 0] = self.function(fit, fit.predict(rows.rows), *ends)
            table[block, 1:] = some.linearised(centred, rows, ends, parameters, uncertainty.errors)
        covariance, df, _ = uncertainty
        return Estimand(table[:, 0], table[:, 1], table[:, 2:], covariance, df)

    def linearised(
        self, fit: Dependence, places: PredictionRows, ends: Array, parameters: Array, errors: Array
    ) -> Array:
        """Return g and then its derivatives. The parameters' standard `errors` set some steps."""
        curves = [copula.curve for copula in fit.copulas]
        linear = [curve.linearised(places.rows) for curve in curves]
        etas = [curve.scale.backward(v) for curve, (v, _) in zip(curves, linear, strict=True)]
        theta = fit.theta_of(etas) if etas else fit.predict(places.rows)
        gradient = np.zeros((len(theta), len(parameters)))
        by_margins = self._by_margins(fit, places, theta, ends, errors)
        gradient[:, : by_margins.shape[1]] = by_margins
        for k, (copula, span) in enumerate(zip(fit.copulas, fit.copula_spans, strict=True)):
            (value, jacobian), scale = linear[k], curves[k].scale
            step = _STEP * domain_of(copula.family).unit * scale.forward(np.zeros(1))[1]
            moved = ([*etas[:k], scale.backward(value + s), *etas[k + 1 :]] for s in (step, -step))
            above, below = (self.function(fit, fit.theta_of(each), *ends) for each in moved)
            stop = span.start + jacobian.shape[1]
            gradient[:, span.start : stop] = ((above - below) / (2 * step))[:, None] * jacobian
            if copula.has_uncertain_shape and errors[stop]:
                move = errors[stop] * np.eye(len(parameters))[stop]
                high, low = (fit.with_copula_parameters(parameters + s) for s in (move, -move))
                rise = self.function(high, theta, *ends) - self.function(low, theta, *ends)
                gradient[:, stop] = rise / (high.all_parameters - low.all_parameters)[stop]
        return np.column_stack([self.function(fit, theta, *ends), gradient])

    def _by_margins(
        self, fit: Dependence, places: PredictionRows, theta: Array, ends: Array, errors: Array
    ) -> Array:
        """Return dg/dalpha. Margins that share their parameters add their effects."""
        margins, rows = fit.margins, places.margin_rows
        if margins is None or rows is None or margins.is_fixed:
            return np.empty((len(theta), 0))
        out = np.zeros((len(theta), margins.spans[-1].stop))
        for k, position in enumerate(fit.margin_order()):
            span = margins.spans[position]
            moves = _end_derivatives(self.sides[k], margins.each[position], rows, errors[span])
            out[:, span] += np.einsum("en,enp->np", self._by_ends(fit, theta, ends, k), moves)
        return out

    def _by_ends(self, fit: Dependence, theta: Array, ends: Array, k: int) -> Array:
        """Return dg/dz for both ends of side k. The two ends of a point move as one."""
        z = ndtri(ends[:, :, k])
        is_point = z[0] == z[1]
        with np.errstate(invalid="ignore"):
            step = np.where(is_point, _STEP, np.minimum(_STEP, (z[1] - z[0]) / 2))
        slopes = np.zeros(z.shape)
        for end, is_moved in enumerate([np.isfinite(z[0]) & ~is_point, np.isfinite(z[1])]):
            if not is_moved.any():
                continue
            direction = np.stack([is_moved & ((end == 0) | is_point), is_moved & (end == 1)])
            for sign in (1, -1):
                moved = ends.copy()
                moved[:, :, k] = np.where(direction, ndtr(z + sign * step), ends[:, :, k])
                slopes[end] += sign * self.function(fit, theta, *moved) / (2 * step)
        return slopes


def _end_derivatives(side: Condition, margin: Margin, rows: Rows, errors: Array) -> Array:
    """Return dz/dalpha for both ends of a side, in shape (2, n, p); zero at 0 and 1."""
    parameters, steps = margin.parameters, _PARAMETER_STEP * errors
    out = np.zeros((2, len(rows), len(parameters)))
    if all(values is None for values in side):
        return out
    with collected_findings(), np.errstate(invalid="ignore"):
        centre = ndtri(side.ends(margin.with_parameters(parameters), rows))
        for j in np.flatnonzero(steps):
            moved = parameters.copy()
            moved[j] += steps[j]
            z = ndtri(side.ends(margin.with_parameters(moved), rows))
            out[:, :, j] = (z - centre) / steps[j]
    return np.nan_to_num(out, posinf=0, neginf=0)
