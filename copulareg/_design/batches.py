"""The independent pieces of many pairs' sums at once, for a screen."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from copulareg._arrays import Array


class UnitPieces(NamedTuple):
    """Each pair's independent pieces t, in shape (P, G, k + 1)."""

    values: Array

    def covariance(self) -> Array:
        return self.values.transpose(0, 2, 1) @ self.values

    def leverages(self, whiten: Array) -> Array:
        """Return the squared length of each piece times its pair's matrix."""
        whitened = self.values @ whiten
        return np.einsum("pgk,pgk->pg", whitened, whitened)


class RowPieces(NamedTuple):
    """The same where each row is a piece, t = s w d. Then all pairs take one matrix product."""

    squares: Array
    products: Array

    def covariance(self) -> Array:
        size = int(np.sqrt(2 * self.products.shape[1]))
        out, (i, j) = np.empty((len(self.squares), size, size)), np.triu_indices(size)
        out[:, i, j] = out[:, j, i] = self.squares @ self.products
        return out

    def leverages(self, whiten: Array) -> Array:
        inverse, (i, j) = whiten @ whiten.transpose(0, 2, 1), np.triu_indices(whiten.shape[1])
        return self.squares * ((inverse[:, i, j] * (1 + (i != j))) @ self.products.T)


# From P pairs' scores, in shape (P, n), to their pieces.
PairBatch = Callable[[Array], UnitPieces | RowPieces]
