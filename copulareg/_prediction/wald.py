"""Intervals for estimates that are linear in a model's parameters, to first order."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr

from copulareg._arrays import Array
from copulareg._solvers.inference.intervals import (
    limits,
    pointwise_multiplier,
    simulated_multiplier,
)
from copulareg._solvers.inference.uncertainty import Uncertainty

COLUMNS = ["estimate", "se", "lower", "upper"]


class Linear(NamedTuple):
    """Some estimates, with the truth at `estimate` + `shift` + `loadings` times standard errors.

    The shift is the expected bias from smoothing. The loadings have shape (m, q), for
    q independent errors with Student's distribution on `df` degrees of freedom.
    """

    estimate: Array
    shift: Array
    loadings: Array
    df: float

    @classmethod
    def of(cls, estimate: Array, gradient: Array, uncertainty: Uncertainty) -> "Linear":
        """Apply the delta method. The `gradient` in the parameters has shape (m, p)."""
        shift = gradient @ np.broadcast_to(uncertainty.shift, gradient.shape[1])
        return cls(estimate, shift, gradient @ uncertainty.about_centre.root, uncertainty.df)

    @classmethod
    def interleaved(cls, parts: Sequence["Linear"]) -> "Linear":
        """Join sets of one size: the first estimate of each set, then the second, and so on."""
        estimate, shift, loadings = (
            np.stack([part[k] for part in parts], axis=1) for k in range(3)
        )
        return cls(estimate.ravel(), shift.ravel(), loadings.reshape(shift.size, -1), parts[0].df)

    def less(self, later: Array, first: Array) -> "Linear":
        """Return the estimates at some positions less those at others."""
        estimate, shift, loadings = (values[later] - values[first] for values in self[:3])
        return Linear(estimate, shift, loadings, self.df)

    def widened(self, at_limits: list[Array], level: float) -> "Linear":
        """Add an independent error, from the values at both its limits. The further one counts."""
        if not at_limits:
            return self
        moves = np.array(at_limits) - self.estimate
        loading = (
            np.abs(moves).max(axis=0) * np.sign(moves[1] - moves[0]) / pointwise_multiplier(level)
        )
        return self._replace(loadings=np.column_stack([self.loadings, loading]))

    def rescaled(self, estimate: Array, slope: Array) -> "Linear":
        """Move to another scale, on which the estimates have these values and this derivative."""
        return Linear(estimate, slope * self.shift, slope[:, None] * self.loadings, self.df)

    @property
    def spread(self) -> Array:
        return np.linalg.norm(self.loadings, axis=1)

    @property
    def se(self) -> Array:
        """The root mean squared error of the estimates."""
        return np.hypot(self.spread, self.shift)

    @property
    def pvalue(self) -> Array:
        """That of the test that the truth is zero; NaN if it cannot be anything else."""
        spread = np.where(self.spread > 0, self.spread, np.nan)
        return 2 * stdtr(self.df, -np.abs(self.estimate + self.shift) / spread)

    def limits(self, level: float, simultaneous: bool = False) -> tuple[Array, Array]:
        """Return an interval about the estimate less its bias, stretched to hold the estimate."""
        multiplier = pointwise_multiplier(level)
        if simultaneous:
            multiplier = simulated_multiplier(level, self.loadings)
        lower, upper = limits(self.estimate + self.shift, self.spread, multiplier, self.df)
        return np.minimum(lower, self.estimate), np.maximum(upper, self.estimate)
