"""Estimated quantities, and the one function that gives each its interval and its p-value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import chdtri, ndtr, stdtr, stdtrit

from copulareg._arrays import Array, blocks, thinned
from copulareg._inference.uncertainty import Uncertainty
from copulareg._matrices import covariance_factor

COLUMNS = ["estimate", "se", "lower", "upper"]
LIMITS = ["estimate", "lower", "upper"]

# This many draws give a band's multiplier to about half a percent.
_BAND_DRAWS = 10_000
# Neighbouring quantities have all but the same error, so this many give that multiplier.
_BAND_QUANTITIES = 2000

# A monotone map from the scale on which an interval is symmetric to a quantity's own.
Transform = Callable[[Array], Array]


def unchanged(values: Array) -> Array:
    return values


@dataclass(frozen=True)
class Estimand:
    """Some m quantities, which on some scale are linear in p parameters, to first order.

    Attributes
    ----------
    estimate
        What the model predicts, on the quantities' own scale.
    centre
        Where the truth is expected, on the linear scale. It is the estimate there, plus any bias.
    gradient
        The derivatives of `centre` in the parameters, in shape (m, p).
    covariance, df
        The parameters' covariance, and the degrees of freedom with which it is known.
    transform
        The way from the linear scale to the quantities' own.
    variance_floor
        The least variance that `centre` may be given.
    null
        The value on the linear scale that a p-value tests.
    """

    estimate: Array
    centre: Array
    gradient: Array
    covariance: Array
    df: float
    transform: Transform = unchanged
    variance_floor: Array | float = 0.0
    null: Array | float = 0.0

    @classmethod
    def of(
        cls,
        value: Array,
        gradient: Array,
        uncertainty: Uncertainty,
        transform: Transform = unchanged,
    ) -> Self:
        """Apply the delta method to quantities that have this `value` on the linear scale."""
        covariance, df, bias = uncertainty
        return cls(transform(value), value + gradient @ bias, gradient, covariance, df, transform)

    @classmethod
    def joined(cls, parts: Sequence["Estimand"]) -> "Estimand":
        """Put sets of quantities with the same parameters and transform one after another."""
        arrays: Any = {
            name: np.concatenate([getattr(part, name) for part in parts])
            for name in ("estimate", "centre", "gradient")
        }
        return replace(parts[0], **arrays)

    def take(self, index: Array) -> Self:
        estimate, centre, gradient = self.estimate[index], self.centre[index], self.gradient[index]
        return replace(self, estimate=estimate, centre=centre, gradient=gradient)

    @cached_property
    def deviation(self) -> Array:
        """sqrt(g' V g), the standard deviation of the truth about `centre`."""
        variance = np.einsum("ij,ij->i", self.gradient @ self.covariance, self.gradient)
        return np.sqrt(np.maximum(variance, self.variance_floor))

    def slope(self, step: Array | None = None) -> Array:
        """Return the transform's chord over a step either way, by default one `deviation`.

        Near the boundary of a family the tangent is flat, however uncertain the quantity is.
        """
        step = np.maximum(self.deviation if step is None else step, 1e-6)
        rise = self.transform(self.centre + step) - self.transform(self.centre - step)
        return rise / (2 * step)


def interval_table(
    estimand: Estimand, level: float = 0.95, together: Estimand | None = None
) -> pd.DataFrame:
    """Return `estimate`, `se`, `lower`, `upper` and `pvalue`, with a row for each quantity.

    With s for the deviation and T for the transform, the limits are T(centre -/+ c s), and the
    p-value is that of (centre - null) / s. Here c is a quantile of Student's t, with the tail that
    makes the intervals hold at the `level`: each alone, or at all the quantities of `together`.
    The `se` is the root mean squared error of the estimate, on its own scale.
    """
    centre, deviation, transform = estimand.centre, estimand.deviation, estimand.transform
    tail = (1 - level) / 2 if together is None else ndtr(-band_multiplier(together, level))
    half_width = -stdtrit(estimand.df, tail) * deviation
    ends = transform(centre - half_width), transform(centre + half_width)
    with np.errstate(invalid="ignore", divide="ignore"):
        se = np.hypot(
            estimand.slope(deviation / 10) * deviation, transform(centre) - estimand.estimate
        )
        statistic = np.where(deviation > 0, (centre - estimand.null) / deviation, np.nan)
    columns = estimand.estimate, se, np.minimum(*ends), np.maximum(*ends)
    pvalue = 2 * stdtr(estimand.df, -np.abs(statistic))
    return pd.DataFrame(np.column_stack([*columns, pvalue]), columns=[*COLUMNS, "pvalue"])


def band_multiplier(estimand: Estimand, level: float) -> float:
    """Return the `level` quantile of the largest standardised error, for normal parameters.

    The draws have a fixed seed, so a band is the same every time. The pointwise multiplier and
    Scheffe's bound the answer, which makes it exact for a single parameter.
    """
    loadings = estimand.gradient @ covariance_factor(estimand.covariance)
    loadings = loadings[thinned(np.argsort(loadings.sum(axis=1)), _BAND_QUANTITIES)]
    lengths, size = np.linalg.norm(loadings, axis=1), loadings.shape[1]
    directions = (loadings[lengths > 0] / lengths[lengths > 0, None]).astype(np.float32)
    draws = np.random.default_rng(0).standard_normal((size, _BAND_DRAWS), np.float32)
    batches = (directions @ draws[:, part] for part in blocks(_BAND_DRAWS, 100))
    largest = [np.abs(errors).max(axis=0, initial=0) for errors in batches]
    rank = max(np.linalg.matrix_rank(directions), 1) if len(directions) else 1
    pointwise, scheffe = np.sqrt(chdtri([1, rank], 1 - level))
    return float(np.clip(np.quantile(largest, level), pointwise, scheffe))
