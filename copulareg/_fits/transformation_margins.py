"""Margins for any ordered outcome: tied, discrete, skewed or censored."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array
from copulareg._fits.curve import warn_unconverged
from copulareg._fits.designs import smoothing_inflation
from copulareg._fits.margins import EDGE, SPARE_KNOTS, Margins
from copulareg._fits.observations import Observations
from copulareg._formulas.basis import learn_basis
from copulareg._formulas.columns import ColumnType
from copulareg._formulas.rows import Rows
from copulareg._formulas.terms import event_of
from copulareg._messages import brief, counted, quoted, warn
from copulareg._rectangles import ends
from copulareg._solvers.margins.ladder import Ladder
from copulareg._solvers.margins.location_scale import LocationScale
from copulareg._solvers.margins.transformation import fit_transformations


@dataclass(frozen=True)
class TransformationMargins(Margins):
    """Each response has a `Ladder` of values, and `heights`: h at each of the ladder's shares.

    A value that is not an atom stands at the middle of its cell, with no width.
    """

    ladders: tuple[Ladder, ...]
    heights: tuple[Array, ...]

    def to_uniform(self, rows: Rows, values: Array) -> Array:
        d = len(self.ladders)
        (location, scale), (low, high) = self._location_scale(rows), ends(values, d)
        out = np.empty((len(rows), 2 * d))
        for k, ladder in enumerate(self.ladders):
            last, is_exact = len(ladder.values) - 1, low[:, k] == high[:, k]
            # A new value beyond all that were seen takes the place of the outermost.
            held = np.clip(low[:, k], ladder.values[0], ladder.values[-1])
            below, above = ladder.steps(*np.where(is_exact, held, [low[:, k], high[:, k]]))
            padded = np.r_[self.heights[k], np.inf, -np.inf]
            cell = np.stack([padded[above], padded[below]])
            own = np.minimum(below, last)
            is_point = is_exact & (above > below) & ~ladder.is_atom[own]
            cell[:, is_point] = self._rungs(k)[1::2][own[is_point]]
            upper, lower = ndtr((cell - location[:, k]) / scale[:, k])
            # Rounding can close a far cell, or a new row be censored beyond the last value.
            edge = np.where(upper > lower, 0, EDGE)
            out[:, k::d] = np.clip([upper, lower], edge, 1 - edge).T
        return out

    def cdf(self, rows: Rows, k: int, values: Array) -> Array:
        ladder, (location, scale) = self.ladders[k], self._location_scale(rows)
        if ladder.side and (ladder.side * (values - self._last_seen(k)) > 0).any():
            warn(
                f"A limit for {brief(self.outcomes[k])} lies beyond the last of its values, where "
                "censoring hides the distribution. The probability is that at the last value."
            )
        heights = self.heights[k][ladder.values.searchsorted(values, "right")]
        return ndtr((heights - location[:, k]) / scale[:, k])

    def as_columns(self, rows: Rows, values: Array, follow_up: bool = False) -> dict[str, Any]:
        """A value that censoring hides is infinite or, with `follow_up`, censored at its end."""
        events, values = {}, values.copy()
        for k, response in enumerate(self.data.terms.responses):
            is_hidden = np.isinf(values[:, k])
            if response.is_censored and follow_up:
                values[is_hidden, k] = self._last_seen(k)
                is_observed = np.where(np.isnan(values[:, k]), np.nan, ~is_hidden)
                events[event_of(response)] = rows.spread(is_observed)
            elif is_hidden.any():
                warn(
                    f"Censoring hides {counted(is_hidden.sum(), 'quantile')} of "
                    f"{brief(self.outcomes[k])} beyond its last value. They are given as infinite."
                )
        columns, types = super().as_columns(rows, values) | events, self.data.recipe.types
        return {name: _in_type(column, types.get(name)) for name, column in columns.items()}

    def quantile(self, rows: Rows, u: Array) -> Array:
        location, scale = self._location_scale(rows)
        heights, out = location + scale * ndtri(np.clip(u, EDGE, 1 - EDGE)), np.empty(u.shape)
        for k, ladder in enumerate(self.ladders):
            rungs = self._rungs(k)
            known, places = np.isfinite(rungs), np.arange(len(rungs)) / 2
            # An end of the scale is infinite, and a finite one has censored values beyond it.
            beyond = {
                "left": -1 if known[0] else None,
                "right": places[-1] + 1 if known[-1] else None,
            }
            out[:, k] = ladder.value_at(
                np.interp(heights[:, k], rungs[known], places[known], **beyond)
            )
        return out

    def _own(self, keep: list[int]) -> dict[str, Any]:
        return {
            "ladders": tuple(self.ladders[k] for k in keep),
            "heights": tuple(self.heights[k] for k in keep),
        }

    def _last_seen(self, k: int) -> float:
        """Return the end of follow-up, or the lowest limit of detection."""
        low, high = self.data.ends
        return high[:, k].min() if self.ladders[k].side < 0 else low[:, k].max()

    def _rungs(self, k: int) -> Array:
        """Return h at each share, and between them at the middle of each cell."""
        ladder, heights = self.ladders[k], self.heights[k]
        cuts, inner = ndtri(ladder.shares[ladder.is_inner]), heights[ladder.is_inner]
        middles = ndtri((ladder.shares[1:] + ladder.shares[:-1]) / 2)
        # An outermost cell has no far end, so there h keeps the slope of its last tenth.
        reach = max(len(cuts) // 10, 1) * (len(cuts) > 1)
        first, last = (
            (inner[a] - inner[b] or 1) / (cuts[a] - cuts[b] or 1)
            for a, b in ((reach, 0), (-1, -1 - reach))
        )
        overhang = first * np.minimum(middles - cuts[0], 0) + last * np.maximum(
            middles - cuts[-1], 0
        )
        rungs = np.empty(2 * len(heights) - 1)
        rungs[::2], rungs[1::2] = heights, np.interp(middles, cuts, inner) + overhang
        return rungs


def _in_type(values: Array, kind: ColumnType | None) -> Any:
    if kind and kind.is_boolean:
        return pd.array(values, "boolean") if np.isnan(values).any() else values.astype(bool)
    return kind.restore(values) if kind and kind.levels else values


def fit_transformation_margins(data: Observations, output: tuple[str, ...]) -> Margins:
    if () not in data.terms.linear:
        raise ValueError(f"With method='transformation', {data.terms} must keep its intercept.")
    (low, high), weights = data.ends, data.weights
    ladders = tuple(
        _ladder(name, low[:, k], high[:, k], weights) for k, name in enumerate(data.response_names)
    )
    cells = [ladder.cells(low[:, k], high[:, k]) for k, ladder in enumerate(ladders)]
    basis = learn_basis(data.recipe, data.rows, SPARE_KNOTS)
    design = basis.design(data.recipe, data.rows.columns, len(weights))
    basis.check_support(design, weights, "the margins there are")
    binary = [k for k, own in enumerate(cells) if len(own.cuts) == 1]
    for k in binary:
        _check_covariates(data, k, cells[k].below == 0)
    penalties = [diagonal[1:] for diagonal in basis.penalties(lines=False)]
    scores = np.column_stack([own.middles() for own in cells])
    inflation = smoothing_inflation(data.units, basis, design, scores, weights)
    fits, converged = fit_transformations(design[:, 1:], cells, weights, penalties, inflation)
    # The first column is the intercept, which h has taken over.
    location, log_scale = (
        np.pad([fit[part] for fit in fits], ((0, 0), (1, 0))).T for part in (1, 2)
    )
    for k in binary:
        _check_apart(
            data, k, cells[k].below == 0, design @ location[:, k], "the covariates together"
        )
    warn_unconverged(int(not converged), "fit of the margins")
    fitted = design @ log_scale
    bounds = np.stack([fitted.min(axis=0), fitted.max(axis=0)])
    regression = LocationScale(location, log_scale, np.zeros(len(fits)), np.ones(len(fits)), bounds)
    heights = tuple(np.where(ladder.shares > 0, np.inf, -np.inf) for ladder in ladders)
    for own, ladder, fit in zip(heights, ladders, fits, strict=True):
        own[ladder.is_inner] = fit.heights
    return TransformationMargins(data, output, basis, regression, ladders, heights)


def _ladder(name: str, low: Array, high: Array, weights: Array) -> Ladder:
    if not (low == high).any():
        raise ValueError(
            f"The response {brief(name)} is censored in every row, so it has no values to rank. "
            "The event must be 1 or True where the value was observed."
        )
    if not (ladder := Ladder.of(low, high, weights)).is_inner.any():
        raise ValueError(f"The response {brief(name)} is constant. Check how it was computed.")
    return ladder


def _check_covariates(data: Observations, k: int, is_upper: Array) -> None:
    """Refuse a binary response that one covariate decides, and doubt one that a level does."""
    for name in data.terms.covariates:
        x, kind = data.rows.columns[name], data.recipe.types[name]
        levels, codes = np.unique(x, return_inverse=True)
        shares = np.bincount(codes, is_upper) / np.bincount(codes)
        is_pure = shares % 1 == 0
        _check_apart(
            data, k, is_upper, shares[codes] * is_pure.all() if kind.levels else x, brief(name)
        )
        if (kind.levels or len(levels) == 2) and (pure := list(kind.restore(levels[is_pure]))):
            warn(
                f"The binary response {brief(data.response_names[k])} is separated where "
                f"{brief(name)} is {quoted(pure, 5)}: it takes one value there, so those rows say "
                "nothing of the dependence. Merge those levels with others, or leave them out."
            )


def _check_apart(data: Observations, k: int, is_upper: Array, x: Array, subject: str) -> None:
    upper, lower = x[is_upper], x[~is_upper]
    if np.ptp(x) > 0 and (upper.min() >= lower.max() or upper.max() <= lower.min()):
        raise ValueError(
            f"The binary response {brief(data.response_names[k])} is separated by {subject}, "
            "so nothing is left to depend on the other response. Remove what decides it."
        )
