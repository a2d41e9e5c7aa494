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
# Whole numbers are counts unless this share of the rows have a value of their own.
_FEWEST_UNTIED_WHOLE = 0.3
# The relative step of a difference for a transform's Jacobian.
_STEP = 1e-5


@dataclass(frozen=True)
class Support:
    """A response's distinct training `values` on the data's scale, and the `counts` of each.

    Those of a discrete response are a `step` apart. For any other that is 0.
    """

    values: Array
    counts: Array
    step: float

    @classmethod
    def of(cls, margin: Margin) -> Self:
        (low, high), counts = margin.data.ends, margin.data.rows.counts
        is_exact = low[:, 0] == high[:, 0]
        values, position = np.unique(low[is_exact, 0], return_inverse=True)
        raw, totals = _raw(margin, values), np.bincount(position, counts[is_exact])
        is_whole = np.allclose(raw, np.round(raw), rtol=0, atol=1e-6)
        most = _FEWEST_UNTIED_WHOLE if is_whole else FEWEST_UNTIED
        if len(raw) < 2 or totals[totals < 2].sum() >= most * totals.sum():
            return cls(raw, totals, 0.0)
        gaps = np.diff(raw)
        return cls(raw, totals, float(gaps[gaps > 1e-9 * np.ptp(raw)].min()))

    def is_common(self, y: Array) -> Array:
        return np.isin(y, self.values[self.counts >= _COMMON])

    def cells(self, y: Array, is_pooled: bool) -> tuple[Array, Array]:
        """Return the ends of each value's stretch of the scale. No two stretches overlap.

        If `is_pooled`, a discrete response's rare values share one, of about sqrt(n) rows.
        """
        if not self.step:
            edges = np.r_[-np.inf, (self.values[1:] + self.values[:-1]) / 2, np.inf]
            return edges[edges.searchsorted(y) - 1], edges[edges.searchsorted(y)]
        own = y - self.step / 2, y + self.step / 2
        if not is_pooled:
            return own
        is_common, block = (
            self.counts >= _COMMON,
            np.cumsum(self.counts) // self.counts.sum() ** 0.5,
        )
        starts = is_common | np.r_[True, np.zeros(len(block) - 1, bool)]
        stops = is_common | (np.diff(block, append=np.inf) > 0)
        steps = np.round((self.values - self.values[0]) / self.step)
        edges = self.values[0] + self.step * np.union1d(steps[starts] - 0.5, steps[stops] + 0.5)
        above = edges.searchsorted(y)
        is_inside, above = (above > 0) & (above < len(edges)), np.clip(above, 1, len(edges) - 1)
        return np.where(is_inside, edges[above - 1], own[0]), np.where(
            is_inside, edges[above], own[1]
        )


def log_densities(margin: Margin, rows: Rows, low: Array, high: Array) -> Array:
    """Return log P(low < Y <= high) if censored, log P(Y = y) if tied, and else log f(y).

    A margin that rests on n ranks keeps a chance of 1 / (n + 1) for a value unlike any that it saw,
    and spreads that by Cauchy's law.
    """
    rows, support, is_exact = rows.remembering(), Support.of(margin), low == high
    is_ranked, values = margin.innermost.is_ranked, np.where(is_exact, low, _middle(margin))
    with collected_findings(), np.errstate(divide="ignore", invalid="ignore"):
        cell, y = margin.cell(rows, low, high), _raw(margin, values)
        width, is_tied = (
            cell[:, 0] - cell[:, -1],
            is_exact & (support.is_common(y) | bool(support.step)),
        )
        # A law's own atoms, and a ranked margin's common ones, need no stretch around them.
        is_cell = ~is_exact | ((width > 0) & (support.is_common(y) | (not is_ranked)))
        logs = np.log(width)
        if (is_stretch := is_tied & ~is_cell).any():
            ends = support.cells(y, is_ranked)
            lower, upper = (_cdf(margin, rows, end) for end in ends)
            n_steps = np.subtract(*ends[::-1]) / support.step if support.step else 1
            logs = np.where(is_stretch, np.log((upper - lower) / n_steps), logs)
        if (is_dense := ~is_tied & ~is_cell).any():
            nudge = _STEP * np.maximum(np.abs(values), 1e-3 * np.std(values) + 1e-300)
            ends = values - nudge, values + nudge
            jacobian = (_raw(margin, ends[1]) - _raw(margin, ends[0])) / (ends[1] - ends[0])
            own = margin.log_density(rows, values)
            own = _log_density(margin, rows, values, support) if own is None else own
            logs = np.where(is_dense, own - np.log(jacobian), logs)
        if not is_ranked:
            return np.where(np.isfinite(logs), logs, np.log(np.finfo(float).tiny))
        share = 1 / (margin.data.n_obs + 1)
        unlike = np.where(is_cell, share, _cauchy(margin, y) * (support.step or 1))
        logs = np.log1p(-share) + np.where(logs < np.inf, logs, -np.inf)
        return np.logaddexp(logs, np.log(share * unlike))


def _log_density(margin: Margin, rows: Rows, y: Array, support: Support) -> Array:
    """Return the log of phi(z) dz/dy, by a chord between the quantiles at z -+ n^(-1/5)."""
    z, window = ndtri(np.clip(margin.cdf(rows, y), EDGE, 1 - EDGE)), margin.data.n_obs**-0.2
    a, b = (margin.quantile(rows, ndtr(z + side * window)) for side in (-1, 1))
    a, b = np.where(np.isfinite(a), a, margin.seen_range[0]), np.where(np.isfinite(b), b, y)
    # The mass of a common value at the upper end is no part of the density beside it.
    inside = np.where(support.is_common(_raw(margin, b)), np.nextafter(b, -np.inf), b)
    at_ends = np.clip([margin.cdf(rows, inside), margin.cdf(rows, a)], EDGE, 1 - EDGE)
    return stats.norm.logpdf(z) + np.log(np.subtract(*ndtri(at_ends)) / (b - a))


def _cdf(margin: Margin, rows: Rows, raw: Array) -> Array:
    """Return the distribution function on the data's scale. Below a transform's domain it is 0."""
    name = outcome_of(margin.data.terms.responses[0]).code.removeprefix("np.").partition("(")[0]
    values = raw if name == "_0" else getattr(np, name)(raw)
    is_open = ~np.isfinite(values)
    return np.where(
        is_open, values > 0, margin.cdf(rows, np.where(is_open, _middle(margin), values))
    )


def _cauchy(margin: Margin, y: Array) -> Array:
    low, middle, high = _raw(margin, _quantiles(margin, [0.05, 0.5, 0.95]))
    return stats.cauchy.pdf(y, middle, (high - low) / 2 or 1)


def _middle(margin: Margin) -> float:
    return float(_quantiles(margin, [0.5])[0])


def _quantiles(margin: Margin, shares: list[float]) -> Array:
    """Return quantiles of the training values, with a censored one at an end that it has."""
    low, high = (end[:, 0] for end in margin.data.ends)
    seen = np.where(np.isfinite(low), low, high)
    return quantiles(seen[np.isfinite(seen)], margin.data.weights[np.isfinite(seen)], shares)


def _raw(margin: Margin, values: Array) -> Array:
    return INVERSES[outcome_of(margin.data.terms.responses[0]).code](values)
