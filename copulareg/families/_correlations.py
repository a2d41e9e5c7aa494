"""Spearman's rho of any family, and the correlation of its normal scores, from its tau."""

from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array
from copulareg.families._base import Family
from copulareg.families._fitting import domain_of, theta_from_eta
from copulareg.families._gaussian import Gaussian

# These many values of tau, and Gauss and Hermite's points for each variable, give rho to 1e-5.
_TAUS, _POINTS = 41, 32


def spearman_from_tau(family: Family, tau: Array) -> Array:
    """Return rho where the family has this tau. Beyond its range, the family is rotated."""
    return np.clip(_table(family, False)(tau), -1, 1)


def correlation_from_tau(family: Family, tau: Array) -> Array:
    """The same for the correlation of the normal scores."""
    if isinstance(family, Gaussian):
        return np.sin(np.pi / 2 * tau)
    return np.clip(_table(family, True)(tau), -1, 1)


@lru_cache(maxsize=32)
def _table(family: Family, of_scores: bool) -> CubicSpline:
    """Tabulate 12 E[(U - 1/2)(V - 1/2)], or the mean product of their normal scores.

    V is its quantile given U, at a uniform W.
    """
    domain = domain_of(family)
    low, high = np.sort(family.tau(theta_from_eta(family, np.array([domain.lower, domain.upper]))))
    taus = low + (high - low) * np.linspace(
        1e-9, 1 - 1e-9, _TAUS * (1 + (low < -0.01 < 0.01 < high))
    )
    z, shares = np.polynomial.hermite_e.hermegauss(_POINTS)
    points = np.clip(ndtr(z), 1e-12, 1 - 1e-12)
    theta, u, w = np.meshgrid(family.theta_from_tau(taus), points, points, indexing="ij")
    v = family.conditional_quantile(w.ravel(), u.ravel(), theta.ravel()).reshape(u.shape)
    products = (
        ndtri(u) * ndtri(np.clip(v, 1e-15, 1 - 1e-15)) if of_scores else 12 * (u - 0.5) * (v - 0.5)
    )
    rhos = products @ shares @ shares / shares.sum() ** 2
    is_beyond = (-taus < low - 0.01) | (-taus > high + 0.01)
    taus, rhos = np.r_[taus, -taus[is_beyond]], np.r_[rhos, -rhos[is_beyond]]
    return CubicSpline(np.sort(taus), rhos[np.argsort(taus)])
