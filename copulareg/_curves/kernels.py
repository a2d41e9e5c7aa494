"""Smoothing kernels, and the constants of the generalised likelihood ratio test."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial.legendre import leggauss

from copulareg._arrays import Array


@dataclass(frozen=True)
class Kernel:
    """A kernel scaled to 1 at the centre: (1 - t^2)^power, or the Gaussian for no power.

    Attributes
    ----------
    support
        The weight is zero beyond this many bandwidths.
    core
        Rows within this many bandwidths count as being in the window.
    """

    power: int | None
    support: float = 1.0
    core: float = 1.0

    @property
    def is_flat(self) -> bool:
        return self.power == 0

    def __call__(self, t: Array) -> Array:
        if self.power is None:
            return np.exp(-0.5 * t * t)
        if self.power == 0:
            # The slack keeps a row exactly one bandwidth away inside, whatever the units.
            return (np.abs(t) <= 1 + EDGE_SLACK).astype(float)
        base = np.maximum(1 - t * t, 0.0)
        return base if self.power == 1 else base * base if self.power == 2 else base * base * base


# A relative error that covers the rounding of a distance over a bandwidth.
EDGE_SLACK = 1e-9

KERNELS = {
    "epanechnikov": Kernel(1),
    "uniform": Kernel(0),
    "biweight": Kernel(2),
    "triweight": Kernel(3),
    "gaussian": Kernel(None, support=7.0, core=2.0),
}


@cache
def glrt_constants(kernel: Kernel, degree: int) -> tuple[float, float]:
    """Return c_K and r_K for the equivalent kernel of a local polynomial."""
    nodes, weights = leggauss(48)
    reach = kernel.support
    t, dt = reach * nodes, reach * weights
    powers = np.vander(t, degree + 1, increasing=True)
    first_row = np.linalg.inv(powers.T @ (powers * (kernel(t) * dt)[:, None]))[0]

    def equivalent(s: Array) -> Array:
        return np.polynomial.polynomial.polyval(s, first_row) * kernel(s)

    def convolution(s: Array) -> Array:
        half = reach - s[:, None] / 2
        points = s[:, None] / 2 + half * nodes
        return (half * equivalent(points) * equivalent(s[:, None] - points)) @ weights

    c_k = equivalent(np.zeros(1))[0] - equivalent(t) ** 2 @ dt / 2
    # The integrand is even, and smooth on either side of the kernel's edge.
    s = np.r_[reach + t, 3 * reach + t] / 2
    spread = (equivalent(s) - convolution(s) / 2) ** 2 @ np.r_[dt, dt]
    return float(c_k), float(c_k / spread)
