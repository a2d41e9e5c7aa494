"""Ends of a covariate at which the responses change more than over all the rest, as 1 / x does."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from copulareg._arrays import quantiles
from copulareg._data.observations import Observations
from copulareg._formula.parse import expression
from copulareg._formula.terms import Smooth, as_term

# An end is this share of the rows. The new scale is logarithmic beyond this share of the range.
_END, _LINEAR_PART = 0.05, 0.002


def stretched_smooths(data: Observations) -> Iterator[tuple[Smooth, Smooth]]:
    """Yield each plain smooth with a steep end x0, and the smooth of arcsinh((x - x0) / d).

    An end is steep if a response has a wider range there than in all the other rows, and
    its median lies outside their central 90%.
    """
    for smooth in () if data.has_intervals else data.terms.smooths:
        if not smooth.x.is_column or len(smooth.parts) > 1 or smooth.period:
            continue
        x, y = data.rows.columns[smooth.x.label], data.responses.upper
        low, high = quantiles(x, data.weights, [_END, 1 - _END])
        for end, is_near in ((x.min(), x <= low), (x.max(), x >= high)):
            if is_near.all():
                continue
            near, rest = y[is_near], y[~is_near]
            if not (is_wide := np.ptp(near, axis=0) > np.ptp(rest, axis=0)).any():
                continue
            below, above = np.quantile(rest, [0.05, 0.95], axis=0)
            middle = np.median(near, axis=0)
            is_apart = (middle < below) | (middle > above)
            if np.any(is_apart & is_wide):
                unit = _LINEAR_PART * np.ptp(x)
                axis = f"np.arcsinh(({as_term(smooth.x)} - {end:.12g}) / {unit:.3g})"
                yield smooth, replace(smooth, x=expression(axis))
