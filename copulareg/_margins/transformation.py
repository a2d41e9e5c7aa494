"""Margins for any ordered outcome: tied, discrete, skewed or censored."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array
from copulareg._checks.convergence import check_convergence
from copulareg._checks.separation import check_separation, refuse_if_separated
from copulareg._data.observations import Observations
from copulareg._findings import Finding, report
from copulareg._formula.basis import Basis
from copulareg._formula.rows import Rows
from copulareg._formula.terms import Expression, outcome_of
from copulareg._inference.uncertainty import Influence
from copulareg._margins.basis import is_pooled, margin_basis
from copulareg._margins.margin import EDGE, Margin
from copulareg._margins.solvers.knots import KnotBasis, knot_positions
from copulareg._margins.solvers.location_scale import LocationScale
from copulareg._margins.solvers.marginal import MarginalDistribution
from copulareg._margins.solvers.transformation import (
    Transformation,
    TransformationModel,
    fit_transformations,
)
from copulareg._margins.solvers.visits import VisitDistribution
from copulareg._messages import brief

# Smoothing costs the cube of the columns: seconds for this many, and minutes for twice as many.
_SLOW_COLUMNS = 250
# A response of at most this many values is a closed scale. So is one with this share at its end.
_LONGEST_SCALE, _PILE = 7, 0.02
_FARTHEST_COUNT = 100


@dataclass(frozen=True)
class TransformationMargin(Margin):
    """F(y | x) = Phi((h(y) - mu(x)) / sigma(x)); `heights` has h at each share of `marginal`.

    A value that is not an atom stands at the middle of its cell, with no width. The parameters are
    h at its knots, and the coefficients of mu and of any log sigma, less their intercepts.
    """

    basis: Basis
    regression: LocationScale
    marginal: MarginalDistribution
    heights: Array

    @property
    def has_cells(self) -> bool:
        return True

    @property
    def is_smooth(self) -> bool:
        return bool(self.basis.components)

    @property
    def is_ranked(self) -> bool:
        return True

    def cdf(self, rows: Rows, values: Array) -> Array:
        if self.is_hidden(values).any():
            name = outcome_of(self.data.terms.responses[0]).variables[0]
            message = (
                f"A limit for {brief(name)} lies beyond the last of its values, or before the "
                "first, where censoring hides the distribution. The probability is that there."
            )
            report(Finding("beyond follow-up", (name,), message))
        location, scale = self.location_scale(rows)
        heights = self.marginal.heights_at(self.heights, values)
        if not isinstance(self.marginal, VisitDistribution):
            between = np.interp(self.marginal.place_of(values), *self._height_by_place)
            heights = np.where(self.marginal.is_continuous_at(values), between, heights)
        return ndtr((heights - location) / scale)

    @property
    def seen_range(self) -> tuple[float, float]:
        if isinstance(self.marginal, VisitDistribution):
            return self.marginal.values[0], self.marginal.values[-1]
        return super().seen_range

    def is_hidden(self, values: Array) -> Array:
        (first, last), side = self.seen_range, self.marginal.side
        if isinstance(self.marginal, VisitDistribution):
            first, last = self.marginal.known_range
            return (values < first) | (values > last)
        return (side < 0) & (values < first) | (side > 0) & (values > last)

    def is_unseen(self, values: Array) -> Array:
        seen = self.marginal.values
        if isinstance(self.marginal, VisitDistribution):
            low, high = self.marginal.bounds
            return self.is_hidden(values) | (values < low) | (values > high)
        is_fraction = (values % 1 != 0) & (seen % 1 == 0).all() & self.marginal.is_atom.all()
        return (values < seen[0]) | (values > seen[-1]) | is_fraction

    def is_past_record(self, rows: Rows, values: Array, is_upper: bool) -> Array:
        """An outermost value is no bound of the response, unless rows pile up on it."""
        marginal, sign = self.marginal, 1 if is_upper else -1
        seen, masses = marginal.values[::sign], np.diff(marginal.shares)[::sign]
        is_scale = marginal.is_atom.all() and len(seen) <= _LONGEST_SCALE
        is_pile = marginal.is_atom[::sign][-1] and masses[-1] > min(masses[-2:][0], _PILE)
        if is_scale or is_pile or marginal.side == sign or isinstance(marginal, VisitDistribution):
            return np.zeros(len(values), bool)
        if is_upper:
            # A count with too few values for a fitted tail has a short one.
            reach = _FARTHEST_COUNT * np.ptp(seen) if marginal.is_atom.all() else np.inf
            return (values >= seen[-1]) & (values < seen[-1] + reach)
        return (values < seen[-1]) & ((values > 0) | (seen[-1] < 0))

    def cell(self, rows: Rows, low: Array, high: Array) -> Array:
        marginal, is_exact = self.marginal, low == high
        # A new value beyond all that were seen takes the place of the outermost.
        held = np.clip(low, marginal.values[0], marginal.values[-1])
        below, above = marginal.steps(*np.where(is_exact, held, [low, high]))
        padded = np.r_[self.heights, np.inf, -np.inf]
        heights = np.stack([padded[above], padded[below]])
        position = np.minimum(below, len(marginal.values) - 1)
        is_point = is_exact & (above > below) & ~marginal.is_atom[position]
        heights[:, is_point] = self._heights_at_middles[position[is_point]]
        if isinstance(marginal, VisitDistribution):
            heights = self._between_visits(marginal, np.stack([high, low]), heights)
        location, scale = self.location_scale(rows)
        upper, lower = ndtr((heights - location) / scale)
        # Rounding can close a far cell, or a new row be censored beyond the last value.
        edge = np.where(upper > lower, 0, EDGE)
        return np.clip([upper, lower], edge, 1 - edge).T

    def quantile(self, rows: Rows, u: Array) -> Array:
        location, scale = self.location_scale(rows)
        wanted = location + scale * ndtri(np.clip(u, EDGE, 1 - EDGE))
        positions, heights = self._height_by_place
        # An end of the scale is infinite, and a finite one has censored values beyond it.
        left = -1 if np.isfinite(self.heights[0]) else None
        right = len(self.heights) if np.isfinite(self.heights[-1]) else None
        places = np.interp(wanted, heights, positions, left, right)
        values = self.marginal.value_at(places)
        if isinstance(self.marginal, VisitDistribution):
            return self.marginal.outer_values(self.heights, wanted, values)
        return values

    def _between_visits(self, visits: VisitDistribution, ends: Array, heights: Array) -> Array:
        """Give the upper and lower `ends` the heights of `cdf`, in place of a visit's `heights`.

        An end beyond the outermost visit is open, as it was in the fit, unless both ends are there
        and a bound shows the distribution.
        """
        (first, last), (high, low) = visits.values[[0, -1]], ends
        upper, lower = (visits.heights_at(self.heights, end) for end in ends)
        is_known = ~self.is_hidden(high) & ~self.is_hidden(low)
        is_inside = is_known & ((high < first) | (low > last))
        upper = np.where(is_inside | (high <= last), upper, np.inf)
        lower = np.where(is_inside | (low >= first), lower, -np.inf)
        upper = np.where(~is_known & (high < first), self.heights[1], upper)
        is_seen = (low == high) & np.isin(low, visits.values)
        return np.where(is_seen, heights, [upper, lower])

    def location_scale(self, rows: Rows) -> tuple[Array, Array]:
        fitted = self.basis.apply(self.data.recipe, rows, self.regression.coefficients)
        return self.regression.unpack(fitted)

    @property
    def parameters(self) -> Array:
        at_knots, fit = self.heights[self.marginal.is_inner][self._knots], self.regression
        return np.r_[at_knots, fit.location[1:], fit.log_scale[1:] if len(at_knots) > 1 else []]

    @property
    def coefficient_positions(self) -> dict[str, Array]:
        start, p = len(self._knots) - 1, self.basis.size
        positions = {"location": start + np.arange(p), "log scale": start + p - 1 + np.arange(p)}
        # h has taken over the intercepts, and a single cut shows no scale.
        return {
            name: np.r_[-1, at[1:]]
            for name, at in positions.items()
            if at[-1] < len(self.parameters)
        }

    def with_parameters(self, parameters: Array) -> Self:
        n_knots, p = len(self._knots), self.basis.size - 1
        at_knots, location, log_scale = np.split(parameters, [n_knots, n_knots + p])
        # Sorting keeps h increasing, which a random draw of its values need not be.
        heights = self.heights.copy()
        heights[self.marginal.is_inner] = np.sort(self._knot_basis.heights(at_knots))
        regression = replace(
            self.regression,
            location=np.append(0, location),
            log_scale=np.append(0, log_scale if n_knots > 1 else np.zeros(p)),
            bounds=self.regression.loosened,
        )
        return replace(self, regression=regression, heights=heights)

    def influence(self) -> Influence:
        data, (low, high) = self.data, self.data.ends
        matrix = self.basis.matrix(data.recipe, data.rows.columns, len(low))
        cells = self.marginal.cells(low[:, 0], high[:, 0])
        model = TransformationModel(matrix[:, 1:], cells, data.weights)
        curvatures = [diagonal[1:] for diagonal in self.basis.penalties(lines=False)]
        return model.influence(
            self.parameters, self.regression.penalties[:, 1:], curvatures, data.design
        )

    @classmethod
    def of(
        cls, data: Observations, basis: Basis, marginal: MarginalDistribution, fit: Transformation
    ) -> Self:
        """Build the margin from the solver's fit, in which h has taken over the intercepts."""
        location, log_scale = np.r_[0, fit.location], np.r_[0, fit.log_scale]
        fitted = basis.apply(data.recipe, data.rows, log_scale)
        bounds = np.array([fitted.min(), fitted.max()])
        penalties = np.pad(fit.penalties, ((0, 0), (1, 0)))
        heights = np.where(marginal.shares > 0, np.inf, -np.inf)
        # Between visits no row holds the spline to rising.
        heights[marginal.is_inner] = np.maximum.accumulate(fit.heights)
        regression = LocationScale(location, log_scale, 0.0, 1.0, bounds, penalties)
        return cls(data, basis, regression, marginal, heights)

    @cached_property
    def _knots(self) -> Array:
        return knot_positions(self.marginal.cuts, self.data.weights.sum())

    @cached_property
    def _knot_basis(self) -> KnotBasis:
        return KnotBasis(self.marginal.cuts, self._knots)

    @cached_property
    def _height_by_place(self) -> tuple[Array, Array]:
        """Return the positions of the shares and the cells' middles, and h, where it is finite."""
        heights = np.empty(2 * len(self.heights) - 1)
        heights[::2], heights[1::2] = self.heights, self._heights_at_middles
        is_finite = np.isfinite(heights)
        return np.flatnonzero(is_finite) / 2, heights[is_finite]

    @cached_property
    def _heights_at_middles(self) -> Array:
        """Return h at the middle of each value's cell."""
        shares, cuts = self.marginal.shares, self.marginal.cuts
        inner, middles = self.heights[self.marginal.is_inner], ndtri((shares[1:] + shares[:-1]) / 2)
        # An outermost cell has no far end, so there h keeps the slope of its last tenth.
        reach = max(len(cuts) // 10, 1) * (len(cuts) > 1)
        first_slope, last_slope = (
            (inner[a] - inner[b] or 1) / (cuts[a] - cuts[b] or 1)
            for a, b in ((reach, 0), (-1, -1 - reach))
        )
        before = first_slope * np.minimum(middles - cuts[0], 0)
        beyond = last_slope * np.maximum(middles - cuts[-1], 0)
        return np.interp(middles, cuts, inner) + before + beyond


def fit_transformation_margins(
    data: Observations, pooled: bool = False
) -> tuple[TransformationMargin, ...]:
    """Fit all the responses together."""
    if () not in data.terms.linear:
        raise ValueError(f"For a transformation model, {data.terms} must keep its intercept.")
    (low, high), weights, labels = data.ends, data.weights, data.response_names
    responses = enumerate(data.terms.responses)
    marginals = [_marginal(e, low[:, k], high[:, k], weights) for k, e in responses]
    cells = [marginal.cells(low[:, k], high[:, k]) for k, marginal in enumerate(marginals)]
    basis, matrix, penalties = margin_basis(data, pooled)
    if penalties and basis.size > _SLOW_COLUMNS and not pooled:
        message = (
            f"The margins have {basis.size} columns to smooth, so their fit may take minutes. "
            "Lower k, or let method='auto' add detail where the data call for it."
        )
        report(Finding("slow solver", (), message, {"columns": basis.size}))
    is_upper = {k: cells[k].below == 0 for k in range(len(cells)) if len(cells[k].cuts) == 1}
    for k in is_upper:
        findings = check_separation(data, labels[k], is_upper[k])
        # A pooled level borrows from the others, and so has a chance of either value.
        report(*(f for f in findings if not (pooled and is_pooled(data, f.columns[-1]))))
    penalties = [diagonal[1:] for diagonal in penalties]
    design_effect = data.design.smoothing_effect(
        matrix, basis.splines, lambda: np.column_stack([response.middles() for response in cells])
    )
    fits, converged = fit_transformations(matrix[:, 1:], cells, weights, penalties, design_effect)
    for k in is_upper:
        location = matrix[:, 1:] @ fits[k].location
        refuse_if_separated(labels[k], is_upper[k], location, "the covariates together")
    report(*check_convergence(int(not converged), "fit of the margins"))
    return tuple(
        TransformationMargin.of(data.with_responses([k]), basis, marginals[k], fit)
        for k, fit in enumerate(fits)
    )


def _marginal(
    response: Expression, low: Array, high: Array, weights: Array
) -> MarginalDistribution:
    label = response.label
    if response.is_interval:
        if not (visits := VisitDistribution.of(low, high, weights)).is_inner.any():
            raise ValueError(f"All the intervals of {label} overlap, so they put no rows in order.")
        return visits
    if not (low == high).any():
        raise ValueError(
            f"The response {brief(label)} is censored in every row, so it has no values to rank. "
            "The event must be 1 or True where the value was observed."
        )
    if not (marginal := MarginalDistribution.of(low, high, weights)).is_inner.any():
        raise ValueError(f"The response {brief(label)} is constant. Check how it was computed.")
    return marginal
