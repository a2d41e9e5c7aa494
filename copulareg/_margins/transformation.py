"""Margins for any ordered outcome: tied, discrete, skewed or censored."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from copulareg._arrays import Array
from copulareg._checks.convergence import check_convergence
from copulareg._checks.separation import check_separation, refuse_if_separated
from copulareg._data.observations import Observations
from copulareg._findings import Finding, report
from copulareg._formula.basis import Basis
from copulareg._formula.rows import Rows
from copulareg._formula.terms import outcome_of
from copulareg._inference.uncertainty import Influence, Uncertainty
from copulareg._margins.basis import is_pooled, margin_basis
from copulareg._margins.margin import EDGE, Margin
from copulareg._margins.solvers.error_laws import ERROR_LAWS, PROBIT, ErrorLaw
from copulareg._margins.solvers.knots import KnotBasis, knot_positions
from copulareg._margins.solvers.location_scale import LocationScale
from copulareg._margins.solvers.marginal import MarginalDistribution, smoothed_entry
from copulareg._margins.solvers.transformation import (
    Cells,
    Transformation,
    TransformationModel,
    fit_transformations,
)
from copulareg._margins.solvers.visits import VisitDistribution
from copulareg._messages import brief
from copulareg._responses import Responses

# Smoothing costs the cube of the columns: seconds for this many, and minutes for twice as many.
_SLOW_COLUMNS = 250
# A response of at most this many values is a closed scale. So is one with this share at its end.
_LONGEST_SCALE, _PILE = 7, 0.02
_FARTHEST_COUNT = 100


@dataclass(frozen=True)
class TransformationMargin(Margin):
    """F(y | x) = G((h(y) - mu(x)) / sigma(x)); `heights` has h at each share of `marginal`.

    A value that is not an atom stands at the middle of its cell, with no width. The parameters are
    h at its knots, and the coefficients of mu and of any log sigma, less their intercepts. The
    `kind` names G. A margin that was fitted with its copula holds its `joint_error`.
    """

    basis: Basis
    regression: LocationScale
    marginal: MarginalDistribution
    heights: Array
    kind: str = PROBIT
    joint_error: Uncertainty | None = None

    @property
    def law(self) -> ErrorLaw:
        return ERROR_LAWS[self.kind]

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
        return self.law.cdf((heights - location) / scale)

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
        is_fraction = (values % 1 != 0) & self.marginal.is_whole & self.marginal.is_atom.all()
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
        upper, lower = self.law.cdf((heights - location) / scale)
        is_missing = np.isinf(low) & np.isinf(high)
        upper[is_missing], lower[is_missing] = 1, 0
        # Rounding can close a far cell, or a new row be censored beyond the last value.
        edge = np.where(upper > lower, 0, EDGE)
        return np.clip([upper, lower], edge, 1 - edge).T

    def quantile(self, rows: Rows, u: Array) -> Array:
        location, scale = self.location_scale(rows)
        wanted = location + scale * self.law.quantile(np.clip(u, EDGE, 1 - EDGE))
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
        return np.r_[at_knots, fit.location[1:], fit.log_scale[1:] if self._has_scale else []]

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
            log_scale=np.append(0, log_scale if self._has_scale else np.zeros(p)),
            bounds=self.regression.loosened,
        )
        return replace(self, regression=regression, heights=heights)

    def influence(self) -> Influence:
        curvatures = [diagonal[1:] for diagonal in self.basis.penalties(lines=False)]
        return self.model().influence(
            self.parameters, self.regression.penalties[:, 1:], curvatures, self.data.design
        )

    def model(self) -> TransformationModel:
        """Return the likelihood of the training rows, as a function of `parameters`."""
        data = self.data
        matrix = self.basis.matrix(data.recipe, data.rows.columns, len(data.rows))
        cells = _cells(self.marginal, data, 0)
        return TransformationModel(matrix[:, 1:], cells, data.weights, self.kind)

    def on_values_of(self, responses: Responses) -> Self:
        """Keep a cell for just those values that a coarser view of the training rows shows.

        Their shares stay those of the full view. In the coarser one, ranks leap over what is
        hidden, which no smooth h could follow.
        """
        seen = _marginal(replace(self.data, responses=responses), 0)
        shares, heights = (
            np.r_[each[0], self.marginal.heights_at(each, seen.values)]
            for each in (self.marginal.shares, self.heights)
        )
        return replace(self, marginal=replace(seen, shares=shares), heights=heights)

    def refitted(self, parameters: Array) -> Self:
        """Return the margin at another fit, which has its own range of scales."""
        moved = self.with_parameters(parameters)
        scales = self.basis.apply(self.data.recipe, self.data.rows, moved.regression.log_scale)
        bounds = np.array([scales.min(), scales.max()])
        return replace(moved, regression=replace(moved.regression, bounds=bounds))

    @classmethod
    def of(
        cls,
        data: Observations,
        basis: Basis,
        marginal: MarginalDistribution,
        fit: Transformation,
        kind: str,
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
        return cls(data, basis, regression, marginal, heights, kind)

    @property
    def _has_scale(self) -> bool:
        return len(self._knots) > 1 and self.kind == PROBIT

    @cached_property
    def _knots(self) -> Array:
        has_entry = self.data.terms.responses[0].has_entry
        return knot_positions(self.marginal.cuts, self.data.weights.sum(), has_entry)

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
        middles, cuts = self.marginal.middles, self.marginal.cuts
        inner = self.heights[self.marginal.is_inner]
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
    data: Observations,
    pooled: bool = False,
    kind: str = PROBIT,
    earlier: Sequence[TransformationMargin] = (),
) -> tuple[TransformationMargin, ...]:
    """Fit all the responses together, starting from any `earlier` fit that had fewer terms."""
    if () not in data.terms.linear:
        raise ValueError(f"For a transformation model, {data.terms} must keep its intercept.")
    weights, labels = data.weights, data.response_names
    marginals = [_marginal(data, k) for k in range(len(labels))]
    cells = [_cells(marginal, data, k) for k, marginal in enumerate(marginals)]
    basis, matrix, penalties = margin_basis(data, pooled)
    if penalties and basis.size > _SLOW_COLUMNS and not pooled:
        message = (
            f"The margins have {basis.size} columns to smooth, so their fit may take minutes. "
            "Lower k, or let method='auto' add detail where the data call for it."
        )
        report(Finding("slow solver", (), message, {"columns": basis.size}))
    is_whole = data.responses.is_missing.sum(axis=0) == 0
    is_upper = {k: c.below == 0 for k, c in enumerate(cells) if len(c.cuts) == 1 and is_whole[k]}
    for k in is_upper:
        findings = check_separation(data, labels[k], is_upper[k])
        # A pooled level borrows from the others, and so has a chance of either value.
        report(*(f for f in findings if not (pooled and is_pooled(data, f.columns[-1]))))
    penalties = [diagonal[1:] for diagonal in penalties]
    design_effect = data.design.smoothing_effect(
        matrix, basis.splines, lambda: np.column_stack([response.middles() for response in cells])
    )
    fits, converged = fit_transformations(
        matrix[:, 1:], cells, weights, penalties, design_effect, kind, _starts(earlier, basis)
    )
    for k in is_upper:
        location = matrix[:, 1:] @ fits[k].location
        refuse_if_separated(labels[k], is_upper[k], location, "the covariates together")
    report(*check_convergence(int(not converged), "fit of the margins"))
    return tuple(
        TransformationMargin.of(data.with_responses([k]), basis, marginals[k], fit, kind)
        for k, fit in enumerate(fits)
    )


def _starts(earlier: Sequence[TransformationMargin], basis: Basis) -> list[Transformation]:
    """Return the fits in a larger basis, with zeros for its new columns; none if it lacks any."""
    if not earlier or (positions := basis.positions_of(earlier[0].basis)) is None:
        return []
    starts = []
    for margin in earlier:
        fit, table = margin.regression, np.zeros((4, basis.size))
        table[:, positions] = fit.location, fit.log_scale, *fit.penalties
        heights = margin.heights[margin.marginal.is_inner]
        starts.append(Transformation(heights, table[0, 1:], table[1, 1:], table[2:, 1:]))
    return starts


def training_entry(data: Observations, k: int) -> Array | None:
    """Return the times from which the fit takes each row to be at risk, if they are not all 0."""
    entry = data.responses.entry
    if entry is None or not data.terms.responses[k].has_entry:
        return None
    return smoothed_entry(entry[:, k], data.responses.lower[:, k], data.weights)


def _cells(marginal: MarginalDistribution, data: Observations, k: int) -> Cells:
    low, high = (end[:, k] for end in data.ends)
    if (entry := training_entry(data, k)) is not None:
        return marginal.cells(low, high, entry)
    cells, is_missing = marginal.cells(low, high), data.responses.is_missing[:, k]
    cells.below[is_missing], cells.above[is_missing] = -1, len(cells.cuts)
    return cells


def _marginal(data: Observations, k: int) -> MarginalDistribution:
    response, is_present = data.terms.responses[k], ~data.responses.is_missing[:, k]
    low, high = (end[is_present, k] for end in data.ends)
    label, weights, entry = response.label, data.weights[is_present], training_entry(data, k)
    if response.is_interval:
        if not (visits := VisitDistribution.of(low, high, weights)).is_inner.any():
            raise ValueError(f"All the intervals of {label} overlap, so they put no rows in order.")
        return visits
    if not (low == high).any():
        raise ValueError(
            f"The response {brief(label)} is censored in every row, so it has no values to rank. "
            "The event must be 1 or True where the value was observed."
        )
    if not (
        marginal := MarginalDistribution.of(
            low, high, weights, entry if entry is None else entry[is_present]
        )
    ).is_inner.any():
        raise ValueError(f"The response {brief(label)} is constant. Check how it was computed.")
    return marginal
