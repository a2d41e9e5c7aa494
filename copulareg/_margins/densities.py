"""The likelihood of raw values under a margin, by one measure for every kind of margin.

Margins can be compared only if each counts a value in the same way, as a mass or as a density. So
the training values decide that, and not the margin.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array, quantiles
from copulareg._findings import collected_findings
from copulareg._formula.rows import Rows
from copulareg._formula.terms import outcome_of
from copulareg._formula.transforms import INVERSES
from copulareg._margins.margin import EDGE, Margin
from copulareg._margins.solvers.marginal import FEWEST_UNTIED

# This many rows give a value's mass to about a third. A rarer value borrows from its neighbours.
_COMMON = 10
# The step in normal scores over which a law with a density is differenced.
_STEP = 1e-4


@dataclass(frozen=True)
class Support:
    """A response's distinct training `values`, and which of them are `common` enough for a mass.

    The raw values of a discrete response are a `step` apart. For any other that is 0.
    """

    values: Array
    common: Array
    step: float

    @classmethod
    def of(cls, margin: Margin) -> Self:
        (low, high), counts = margin.data.ends, margin.data.rows.counts
        is_exact = low[:, 0] == high[:, 0]
        values, position = np.unique(low[is_exact, 0], return_inverse=True)
        totals, raw = np.bincount(position, counts[is_exact]), _raw(margin, values)
        is_tied = totals[totals < 2].sum() < FEWEST_UNTIED * totals.sum() and len(values) > 1
        is_whole = np.allclose(raw, np.round(raw), rtol=0, atol=1e-6)
        step = np.median(np.diff(raw)) if is_tied else float(is_whole)
        return cls(values, values[totals >= _COMMON], float(step))

    def around(self, values: Array) -> tuple[Array, Array]:
        """Return the next training value below each value, and the next above; infinite if none."""
        padded = np.r_[-np.inf, self.values, np.inf]
        below, above = self.values.searchsorted(values), self.values.searchsorted(values, "right")
        return padded[below], padded[above + 1]


def log_densities(margin: Margin, rows: Rows, low: Array, high: Array) -> Array:
    """Return log P(low < Y <= high) if censored, log P(Y = y) if tied, and else log f(y).

    A margin that rests on n ranks keeps a chance of 1 / (n + 1) for a value unlike any that it saw,
    and spreads that by Cauchy's law.
    """
    rows, support, is_exact = rows.remembering(), Support.of(margin), low == high
    is_ranked, y = margin.innermost.is_ranked, np.where(is_exact, low, np.median(support.values))
    with collected_findings(), np.errstate(divide="ignore", invalid="ignore"):
        cell = margin.cell(rows, low, high)
        mass, is_mass = cell[:, 0] - cell[:, -1], ~is_exact | np.isin(y, support.common)
        if not is_ranked:
            is_mass |= mass > 0
        if not margin.has_cells and is_mass.any():
            lower, upper = ((end + y) / 2 for end in support.around(y))
            mass = _cdf(margin, rows, upper) - _cdf(margin, rows, lower)
        values = mass
        if not is_mass.all():
            window = margin.data.n_obs**-0.2 if is_ranked else _STEP
            values = np.where(is_mass, mass, _density(margin, rows, y, support, window))
        if not is_ranked:
            return np.log(values)
        share = 1 / (margin.data.n_obs + 1)
        unlike = np.where(is_mass, share, _cauchy(margin, y) * (support.step or 1))
        return np.log((1 - share) * np.nan_to_num(values, posinf=0) + share * unlike)


def _density(margin: Margin, rows: Rows, y: Array, support: Support, window: float) -> Array:
    """Return f(y) = phi(z) dz/dy, with the slope taken between the quantiles at z - and z + window.

    For a normal law that is exact. For a discrete response, return the mean mass of a step there.
    """
    z = ndtri(np.clip(margin.cdf(rows, y), EDGE, 1 - EDGE))
    a, b = (margin.quantile(rows, ndtr(z + side * window)) for side in (-1, 1))
    a, b = np.where(np.isfinite(a), a, margin.seen_range[0]), np.where(np.isfinite(b), b, y)
    is_stepped = support.step and (margin.has_cells or margin.is_whole)
    if is_stepped:
        before = support.around(y)[0]
        a, b = np.minimum(a, np.where(np.isinf(before), a, before)), np.maximum(b, y)
    # The mass of a common value at the upper end is no part of the density beside it.
    b_inside = np.where(np.isin(b, support.common) & (not is_stepped), np.nextafter(b, -np.inf), b)
    at_a, at_b = margin.cdf(rows, a), margin.cdf(rows, b_inside)
    if is_stepped:
        steps = (_raw(margin, b) - _raw(margin, a)) / support.step
        return np.where(steps > 0, (at_b - at_a) / steps, at_b)
    slope = np.subtract(*ndtri(np.clip([at_b, at_a], EDGE, 1 - EDGE))) / (b - a)
    # A transform on the formula's left side has a Jacobian.
    nudge = _STEP * (b - a).clip(1e-6 * np.abs(y))
    jacobian = (_raw(margin, y + nudge) - _raw(margin, y - nudge)) / ((y + nudge) - (y - nudge))
    return stats.norm.pdf(z) * slope / jacobian * (support.step or 1)


def _cdf(margin: Margin, rows: Rows, values: Array) -> Array:
    is_open = np.isinf(values)
    return np.where(is_open, values > 0, margin.cdf(rows, np.where(is_open, 0, values)))


def _cauchy(margin: Margin, y: Array) -> Array:
    seen = margin.data.responses.middles[:, 0]
    is_finite = np.isfinite(seen)
    shares = [0.05, 0.5, 0.95]
    low, middle, high = _raw(
        margin, quantiles(seen[is_finite], margin.data.weights[is_finite], shares)
    )
    return stats.cauchy.pdf(_raw(margin, y), middle, (high - low) / 2 or 1)


def _raw(margin: Margin, values: Array) -> Array:
    return INVERSES[outcome_of(margin.data.terms.responses[0]).code](values)
