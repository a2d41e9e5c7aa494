"""Means of a measure of dependence over groups of rows."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array, blocks, sums_by
from copulareg._fits.fit import ROWS_AT_ONCE
from copulareg._inference.estimands import Estimand, Transform
from copulareg._prediction.rows import PredictionRows
from copulareg.families._numerics import solve_increasing


class Means(NamedTuple):
    """Group means, as an estimand on the scale where the measure is averaged.

    Attributes
    ----------
    transform
        That of the rows' own estimands.
    lowest, highest, deviation
        The range of the rows' centres in each group, and the mean of their deviations.
    """

    additive: Estimand
    transform: Transform
    lowest: Array
    highest: Array
    deviation: Array

    @classmethod
    def interleaved(cls, parts: Sequence["Means"]) -> "Means":
        """Join sets of one size: the first mean of each set, then the second, and so on."""
        additive = Estimand.joined([part.additive for part in parts])
        order = np.arange(len(additive.centre)).reshape(len(parts), -1).T.ravel()
        rest = (np.concatenate([part[k] for part in parts])[order] for k in (2, 3, 4))
        return cls(additive.take(order), parts[0].transform, *rest)

    def on_scale_of_rows(self) -> Estimand:
        """Return to the scale of the rows' own intervals, so that one row's mean has that row's."""
        sign = np.sign(self.transform(self.highest + 1) - self.transform(self.lowest - 1))

        def excess(centre: Array, mean: Array, sign: Array) -> Array:
            return sign * (self.transform(centre) - mean)

        root = solve_increasing(excess, self.lowest, self.highest, self.additive.centre, sign)
        centre = np.where(self.lowest < self.highest, root, self.lowest)
        moved = replace(self.additive, centre=centre, transform=self.transform)
        slope = _nonzero(moved.slope(self.deviation))
        return replace(moved, gradient=moved.gradient / slope[:, None])


def group_means(
    estimand_at: Callable[[PredictionRows], Estimand],
    rows: PredictionRows,
    group: Array,
    shares: Array,
) -> Means:
    """Sum a measure over each numbered `group`, with each row's share of its group."""
    total, count = np.zeros(()), group.max() + 1
    lowest, highest = np.full(count, np.inf), np.full(count, -np.inf)
    for block in blocks(len(group), ROWS_AT_ONCE):
        each = estimand_at(rows.take(np.arange(block.start, block.stop)))
        gradient = each.gradient * _nonzero(each.slope())[:, None]
        table = np.column_stack(
            [each.estimate, each.transform(each.centre), each.deviation, gradient]
        )
        total = total + sums_by(group[block], table * shares[block, None], count)
        np.minimum.at(lowest, group[block], each.centre)
        np.maximum.at(highest, group[block], each.centre)
    additive = Estimand(total[:, 0], total[:, 1], total[:, 3:], each.covariance, each.df)
    return Means(additive, each.transform, lowest, highest, total[:, 2])


def _nonzero(slope: Array) -> Array:
    """Keep a slope that can be divided by, where a measure is flat."""
    return np.where(slope == 0, 1e-100, slope)
