"""From an estimate and its standard error to limits: pointwise, or as a simultaneous band."""

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, ndtr, ndtri, stdtrit

from copulareg._arrays import Array, blocks

# This many draws give a band's multiplier to about half a percent.
_BAND_DRAWS = 10_000


def limits(
    centre: Array | float, error: Array | float, multiplier: float, df: Array | float
) -> tuple[Array, Array]:
    """Return centre -/+ c error. Here c is the quantile of Student's t that has the same tail as
    the normal `multiplier`.
    """
    half_width = -stdtrit(df, ndtr(-multiplier)) * error
    return centre - half_width, centre + half_width


def pointwise_multiplier(level: float) -> float:
    return float(ndtri(0.5 + level / 2))


def simulated_multiplier(level: float, loadings: Array) -> float:
    """Return the `level` quantile of max_i |l_i'Z| / |l_i|, for standard normal Z.

    Row l_i of `loadings`, in shape (m, p), gives the error at point i. The draws have a fixed
    seed, so a band is the same every time. The pointwise multiplier and Scheffe's bound the
    answer, which makes it exact for a single coefficient.
    """
    lengths, size = np.linalg.norm(loadings, axis=1), loadings.shape[1]
    directions = (loadings[lengths > 0] / lengths[lengths > 0, None]).astype(np.float32)
    normal = np.random.default_rng(0).standard_normal((10, size, _BAND_DRAWS // 10))
    draws = np.hstack(list(normal)).astype(np.float32)
    batches = (directions @ draws[:, part] for part in blocks(_BAND_DRAWS, 100))
    largest = [np.abs(errors).max(axis=0, initial=0) for errors in batches]
    scheffe = np.sqrt(chdtri(size, 1 - level))
    return float(np.clip(np.quantile(largest, level), pointwise_multiplier(level), scheffe))


def tube_multiplier(level: float, length: float) -> float:
    """Solve Hotelling's tube formula 2 Phi(-c) + length exp(-c^2 / 2) / pi = 1 - level for c.

    `length` is that of the path that the normalised loadings trace on the unit sphere.
    """

    def excess(c: float) -> float:
        return 2 * ndtr(-c) + length / np.pi * np.exp(-c * c / 2) - (1 - level)

    return float(brentq(excess, pointwise_multiplier(level) - 1e-9, 40))
