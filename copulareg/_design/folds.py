"""The folds that cross-validation leaves out under a design: whole units, or stretches of time."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array

# With more units than this, several share a fold. That moves a left-out log-likelihood by about
# sqrt(2 edf / 300), far less than its own noise.
MOST_FOLDS = 300


class Folds(NamedTuple):
    """Each row is a `member` of one fold, and is predicted without the folds at `offsets` from it.

    Only a `share` of a row is left out if it stands for several independent ones.
    """

    member: Array
    size: int
    offsets: tuple[int, ...]
    share: Array | float

    def omitted(self, totals: Array) -> Array:
        """From a total for each fold, return the total that is left out to predict each fold."""
        return np.sum([np.roll(totals, offset, axis=0) for offset in self.offsets], axis=0)


# From the rows' weighted scores to their folds.
FoldMaker = Callable[[Array], Folds]
