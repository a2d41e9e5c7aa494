"""A regression for one quantile of normal scores, by a smoothed check loss.

The quantile is z_q + c(x). The check loss is convolved with a normal kernel of width h, so that
Newton's method applies.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array, Derivatives
from copulareg._likelihood import Domain

# A tied value stands at this many even steps through its cell.
_STEPS = 7


@dataclass(frozen=True)
class QuantileLikelihood:
    """Minus the loss, scaled to act as a log-likelihood. `excess` is z - z_q, in shape (m, n)."""

    excess: Array
    q: float
    width: float

    is_costly = is_worth_tabulating = False
    domain = Domain(np.array([-8.0, 8.0]), unit=0.2, start=0.0)

    @classmethod
    def of(cls, cells: Array, q: float, n_obs: float, n_columns: int) -> "QuantileLikelihood":
        """`cells` has points, or upper and lower ends. The width shrinks as the rows grow."""
        count = 1 if np.array_equal(cells[:, 0], cells[:, -1]) else _STEPS
        u = cells[:, -1] + np.outer((np.arange(count) + 0.5) / count, cells[:, 0] - cells[:, -1])
        width = float(np.clip(((n_columns + np.log(n_obs)) / n_obs) ** 0.4, 0.05, 0.3))
        return cls(ndtri(np.clip(u, 1e-12, 1 - 1e-12)) - ndtri(q), q, width)

    def take(self, rows: Array | slice) -> "QuantileLikelihood":
        return replace(self, excess=self.excess[:, rows])

    def value(self, eta: Array) -> Array:
        return self.derivatives(eta)[0]

    def derivatives(self, eta: Array) -> Derivatives:
        h, z = self.width, ndtri(self.q)
        # The kernel widens normal scores by sqrt(1 + h^2), and this level undoes that.
        level = ndtr(z / np.hypot(1, h))
        scale = _density(z) / (self.q * (1 - self.q))
        t = (eta[..., None, :] - self.excess) / h
        slope, kernel = level - ndtr(t), _density(t)
        terms = h * (t * slope - kernel), slope, -kernel / h
        value, first, second = (scale * term.mean(axis=-2) for term in terms)
        return value, first, second


def _density(z: Array) -> Array:
    return np.exp(-z * z / 2) / np.sqrt(2 * np.pi)
