"""The folds that cross-validation leaves out under a design: whole units, or stretches of time."""

from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array
from copulareg._solvers.designs.autoregression import Autoregression
from copulareg._solvers.designs.units import Units

# With more units than this, several share a fold. That moves a left-out log-likelihood by about
# sqrt(2 edf / 300), far less than its own noise.
_MOST_FOLDS = 300


class Folds(NamedTuple):
    """Each row is a `member` of one fold, and is predicted without the folds at `offsets` from it.

    Only a `share` of a row is left out if it stands for several independent ones.
    """

    member: Array
    size: int
    offsets: tuple[int, ...]
    share: Array | float

    @classmethod
    def of(cls, units: Units, scores: Array) -> "Folds":
        """Make a fold of each cluster, or of each stretch of a series as long as its memory."""
        totals = units.total(scores)
        if units.is_serial:
            # A stretch goes with both its neighbours, and the three hold at most a tenth of all.
            reach = Autoregression.of(totals).reach(max(len(totals) // 30, 1))
            member = units.member // max(reach, 1) % _MOST_FOLDS
            return cls(member, int(member.max()) + 1, (-1, 0, 1) if reach else (0,), 1.0)
        # Units are dealt out at random from the order of their scores, which no label can change.
        fold = np.empty(len(totals), int)
        fold[np.argsort(totals)] = np.random.default_rng(0).permutation(len(totals)) % _MOST_FOLDS
        share = 1 / np.maximum(units.copies, 1)[units.member]
        return cls(fold[units.member], min(len(totals), _MOST_FOLDS), (0,), share)

    def omitted(self, totals: Array) -> Array:
        """From a total for each fold, return the total that is left out to predict each fold."""
        return np.sum([np.roll(totals, offset, axis=0) for offset in self.offsets], axis=0)
