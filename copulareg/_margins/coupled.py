"""Margins that are fitted together with their copula."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._checks.censoring import semi_competing
from copulareg._checks.convergence import check_convergence
from copulareg._data.observations import Observations
from copulareg._findings import collected_findings, report
from copulareg._formula.limits import check_size
from copulareg._inference.uncertainty import Uncertainty
from copulareg._likelihood import Nuisance
from copulareg._margins.margin import Margin
from copulareg._margins.margins import Margins
from copulareg._margins.residual import ResidualMargin
from copulareg._margins.solvers.joint import JointModel
from copulareg._margins.solvers.newton import maximise, totals
from copulareg._margins.solvers.transformation import TransformationModel
from copulareg._margins.tilted import TiltedMargin
from copulareg._margins.transformation import (
    TransformationMargin,
    fit_transformation_margins,
    training_entry,
)
from copulareg._responses import Responses
from copulareg.families import Family
from copulareg.families._likelihoods import likelihood_of

# The fit stops where one more step would gain about half of this in log-likelihood.
_TOLERANCE = 1e-2
# If two deaths share a period less often than this, rounding moves tau by less than about as much.
_COARSE = 0.005


@dataclass(frozen=True)
class CoupledMargins:
    """A `Coupling` of two transformation margins."""

    margins: Margins

    @classmethod
    def of(cls, margins: Margins) -> Self:
        """Start from margins that were fitted alone. Their terms and their smoothing are kept."""
        if len(margins.each) != 2 or not can_couple(margins):
            raise ValueError(
                "A joint fit takes a ConditionalMargins of two responses, with no shared, tail or "
                "learner. Use that, or method='two-stage' in a JointRegressor."
            )
        each = tuple(map(_as_transformation, margins.each))
        if (raw := _without_shared_periods(margins.data)) is not margins.data.responses:
            each = tuple(m.on_values_of(raw.select([k])) for k, m in enumerate(each))
        # Each margin has a matrix for each of a row's four ends, and may be as large as if alone.
        size = max(len(margin.parameters) for margin in each)
        check_size(8 * len(margins.data.rows), {"each margin of a joint fit": size})
        return cls(replace(margins, each=each, extendable=False))

    @cached_property
    def raw(self) -> Responses:
        return _without_shared_periods(self.margins.data)

    @cached_property
    def uniform(self) -> Responses:
        data, raw = self.margins.data, self.raw
        if raw.entry is not None:
            each = (training_entry(data, k) for k in (0, 1))
            entry = [raw.entry[:, k] if times is None else times for k, times in enumerate(each)]
            raw = Responses.between(*raw.ends, np.column_stack(entry))
        return self.margins.with_entry(data.rows, raw)

    @cached_property
    def log_likelihood(self) -> float:
        return totals(self._models, self._parameters, False)[0]

    def maximised(
        self,
        family: Family,
        matrix: Array,
        start: Array,
        penalties: Sequence[Array],
        design_effect: float,
    ) -> Self:
        own = self._parameters
        on_all = [np.r_[0 * own, diagonal] for diagonal in penalties]
        model = self._joint(family, matrix)
        found, _, converged = maximise(
            [model], on_all, design_effect, np.r_[own, start], _TOLERANCE, model.precision
        )
        report(*check_convergence(int(not converged), "joint fit"))
        pairs = zip(self._each, self.margins.spans, strict=True)
        each = tuple(margin.refitted(found[span]) for margin, span in pairs)
        return replace(self, margins=replace(self.margins, each=each))

    def nuisance(self, family: Family, eta: Array) -> Nuisance:
        """Tests and intervals all ask for it at the fit, so the first is kept."""
        if self._kept and self._kept[0] == family and np.array_equal(self._kept[1], eta):
            return self._kept[2]
        found = self._joint(family, eta[:, None]).nuisance(np.r_[self._parameters, 1])
        self._kept.extend([] if self._kept else [family, eta, found])
        return found

    def with_error(self, uncertainty: Uncertainty) -> Margins:
        """Return the margins with their shares of the error of all the parameters."""
        covariance, df, bias = uncertainty
        each = (
            replace(margin, joint_error=Uncertainty(covariance[span, span], df, bias[span]))
            for margin, span in zip(self._each, self.margins.spans, strict=True)
        )
        return replace(self.margins, each=tuple(each))

    @property
    def _each(self) -> tuple[TransformationMargin, ...]:
        return cast(tuple[TransformationMargin, ...], self.margins.each)

    @property
    def _parameters(self) -> Array:
        return np.concatenate([margin.parameters for margin in self._each])

    @cached_property
    def _kept(self) -> list[Any]:
        return []

    @cached_property
    def _models(self) -> list[TransformationModel]:
        return [
            replace(margin, data=replace(margin.data, responses=self.raw.select([k]))).model()
            for k, margin in enumerate(self._each)
        ]

    def _joint(self, family: Family, matrix: Array) -> JointModel:
        pairs = zip(self._models, self._each, strict=True)
        precision = np.concatenate(
            [m.on_parameters(*e.regression.penalties[:, 1:]) for m, e in pairs]
        )
        likelihood, weights = partial(likelihood_of, family), self.margins.data.weights
        return JointModel(self._models, precision, likelihood, matrix, weights)


def can_couple(margins: Margins) -> bool:
    return all(
        isinstance(_untilted(m), ResidualMargin | TransformationMargin) for m in margins.each
    )


def _without_shared_periods(data: Observations) -> Responses:
    """Under semi-competing risks with rounded times, censor relapse before the period of death.

    Within that period only a relapse before the death is seen, which is no rectangle. But with or
    without one, the row shows that relapse had not come by the period's start.
    """
    raw = data.responses
    for j, _, is_level, _, starts in semi_competing(data):
        low, high = (end.copy() for end in raw.ends)
        ties = np.bincount(pd.factorize(starts[is_level])[0], data.rows.counts[is_level])
        is_coarse = ties @ (ties - 1) > _COARSE * ties.sum() ** 2
        is_hidden = np.isposinf(high[is_level, j]).any()
        if is_coarse and is_hidden and not data.terms.responses[j].is_interval:
            low[is_level, j], high[is_level, j] = np.nextafter(starts[is_level], -np.inf), np.inf
            raw = Responses.between(low, high, raw.entry)
    return raw


def _untilted(margin: Margin) -> Margin:
    return margin.first if isinstance(margin, TiltedMargin) else margin


def _as_transformation(margin: Margin) -> TransformationMargin:
    if isinstance(first := _untilted(margin), TransformationMargin):
        return first
    # The first fit has reported any fault in the data.
    with collected_findings():
        return fit_transformation_margins(first.data, pooled=True)[0]
