"""The independent units of a sample, and sums over rows split into independent pieces."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array, sums_by
from copulareg._solvers.designs.autoregression import Autoregression


class Pieces(NamedTuple):
    """Independent terms whose squares estimate the variance of a sum, with that estimate's df."""

    values: Array
    df: float

    @property
    def covariance(self) -> Array:
        """The estimated covariance of the sum."""
        return self.values.T @ self.values


@dataclass(frozen=True)
class Units:
    """Each row is a `member` of one unit. In a series, the units are the times in their order.

    Attributes
    ----------
    copies
        How many independent units each one stands for, which is 1 unless it is a counted row.
    stratum
        Each unit's stratum, if they were sampled within strata.
    n_empty
        The further units in each stratum that were sampled, but have no row in a subpopulation.
    counts
        How many rows of its cluster each row stands for, if they are not all 1.
    """

    member: Array
    copies: Array
    stratum: Array | None = None
    is_serial: bool = False
    n_empty: Array | None = None
    counts: Array | None = None

    @property
    def row_counts(self) -> Array:
        return np.ones(len(self.member)) if self.counts is None else self.counts

    @property
    def df(self) -> float:
        """The units less the strata."""
        n_strata = 1 if self.stratum is None else self.stratum.max() + 1
        return max(float(self.copies.sum() - n_strata), 1.0)

    def take(self, order: Array | slice) -> "Units":
        """Follow the rows into another order."""
        counts = None if self.counts is None else self.counts[order]
        return replace(self, member=self.member[order], counts=counts)

    def is_like(self, other: "Units") -> bool:
        """Tell whether the units have the same sizes, whatever their labels."""
        ours, theirs = (np.sort(np.bincount(units.member)) for units in (self, other))
        return np.array_equal(ours, theirs)

    def total(self, values: Array) -> Array:
        """Sum the rows of an array within each unit."""
        return sums_by(self.member, values, len(self.copies))

    def pieces(self, columns: Array, residuals: Array, leverage: Array | None = None) -> Pieces:
        """Split the sum of columns times residuals. A fit shrank the residuals by `leverage`."""
        if self.is_serial:
            model = Autoregression.of(series := self.total(residuals))
            return Pieces(model.pieces(self.total(columns), series), model.df)
        sums, copies = self.total(columns * residuals[:, None]), self.copies[:, None]
        if leverage is not None:
            sums /= np.sqrt(1 - np.clip(self.total(leverage)[:, None] / copies, 0, 0.9))
        if self.stratum is not None:
            # Differences between strata are fixed by the design, so only those within count.
            size, total = (sums_by(self.stratum, part)[self.stratum] for part in (copies, sums))
            sampled = size if self.n_empty is None else size + self.n_empty[self.stratum, None]
            # This centre gives the same sum of squares as the mean would with the empty units in.
            centre = total / size * (1 - np.sqrt(1 - size / sampled))
            sums = (sums - copies * centre) * np.sqrt(sampled / (sampled - 1))
        return Pieces(sums / np.sqrt(copies), self.df)

    def exchangeable_products(self, residuals: Array) -> float:
        """Return the mean product of two rows of one cluster, or 0 if that is negative."""
        counts = self.row_counts
        sizes, repeated = self.total(counts), (residuals.T * counts).T
        products = np.sum(self.total(repeated) ** 2) - np.sum(repeated * residuals)
        return max(float(products / max(sizes @ (sizes - 1), 1)), 0)


def squared_weights(weights: Array, units: Units | None) -> Array:
    """Return what multiplies a row's variance in a weighted sum of independent rows.

    That is the count for a counted row, and the square of a sampling weight.
    """
    if units is None:
        return weights
    return weights**2 / (units.copies[units.member] * units.row_counts)
