"""The base class for a user's own family, which derives the rest from a log-density."""

import copy
from abc import abstractmethod
from functools import lru_cache

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array, Derivatives
from copulareg._likelihood import Domain
from copulareg.families._base import Family, Statistics
from copulareg.families._bell import log_density, log_mean_density
from copulareg.families._links import Link
from copulareg.families._numerics import solve_increasing, tanh_sinh
from copulareg.families._quadrature import log_mean
from copulareg.families._unit import TINY, Side, Unit

# The step in eta of central differences, which balances truncation against rounding.
_STEP = 1e-3
# A stretch of normal scores that is narrower than the ridge of a density with a tau of 0.97.
_SHORT = 0.03


class CustomFamily(Family):
    """The base class for a family of your own.

    Write `log_density` and `inverse_link`. Derivatives, distribution functions, sampling and
    Kendall's tau follow numerically, and rotations and ``link="tau"`` work as in any family.
    Fits keep eta where the density is finite and still responds to it. Tail dependence is
    a limit that no quadrature finds: override `tail_dependence` if you need it.

    Examples
    --------
    >>> import numpy as np
    >>> from copulareg.families import CustomFamily
    >>> class FGM(CustomFamily):
    ...     def log_density(self, u1, u2, theta):
    ...         return np.log1p(theta * (1 - 2 * u1) * (1 - 2 * u2))
    ...     def inverse_link(self, eta):
    ...         return np.tanh(eta)
    >>> print(f"{FGM().tau(0.9):.3f}")
    0.200
    """

    @abstractmethod
    def log_density(self, u1: Array, u2: Array, theta: Array) -> Array:
        """Return the unrotated log-density, for three arrays of the same shape."""

    @abstractmethod
    def inverse_link(self, eta: Array) -> Array:
        """Return theta as a smooth, increasing function of any real eta."""

    @property
    def _default_link(self) -> Link:  # type: ignore[override]
        return _numerical_link(copy.copy(self))

    @property
    def _tau_range(self) -> tuple[float, float]:
        low, high = _tau_table(copy.copy(self))(self._default_link.domain.edges[[0, -1]])
        return (0.0 if abs(low) < 1e-3 else float(low)), float(high)

    def _prepare(self, a: Unit, b: Unit) -> Statistics:
        return np.minimum(a.p, 1 - 1e-16), np.minimum(b.p, 1 - 1e-16)

    def _log_density(self, statistics: Statistics, theta: Array) -> Array:
        return np.asarray(self.log_density(*np.broadcast_arrays(*statistics, theta)), dtype=float)

    def _derivatives(self, statistics: Statistics, theta: Array) -> Derivatives:
        # Steps are even in eta, so that they never leave the parameter's range.
        eta = self._eta(theta)
        below, above = self.inverse_link(eta - _STEP), self.inverse_link(eta + _STEP)
        value = self._log_density(statistics, theta)
        left = (value - self._log_density(statistics, below)) / (theta - below)
        right = (self._log_density(statistics, above) - value) / (above - theta)
        curvature = 2 * (right - left) / (above - below)
        return value, left + curvature * (theta - below) / 2, curvature

    def _eta(self, theta: Array) -> Array:
        grid, values = _link_table(copy.copy(self))
        return np.interp(theta, values, grid)

    def _conditional_cdf(self, known: Unit, other: Unit, theta: Array, given: int) -> Unit:
        # A strong dependence peaks on a diagonal, so the integral is cut there too.
        u, v, theta = (a[..., None] for a in np.broadcast_arrays(known.p, other.p, theta))
        cuts = np.sort(np.concatenate([0 * u, u, 1 - u, v, 0 * u + 1], axis=-1))
        nodes, weights = tanh_sinh(1 / 8)
        below, above = np.zeros(u.shape[:-1]), np.zeros(u.shape[:-1])
        for piece in range(4):
            start, stop = cuts[..., piece, None], cuts[..., piece + 1, None]
            points = np.clip(start + (stop - start) * nodes.p, TINY, 1 - 1e-16)
            pair = (u, points) if given == 0 else (points, u)
            with np.errstate(all="ignore"):
                density = np.exp(self._log_density(pair, theta))
            mass = (np.where(np.isfinite(density), density, 0.0) * (stop - start)) @ weights
            below += np.where(stop[..., 0] <= v[..., 0], mass, 0.0)
            above += np.where(stop[..., 0] <= v[..., 0], 0.0, mass)
        return Unit(below / (below + above), above / (below + above))

    def _prepare_sides(self, a: Side, b: Side) -> Statistics:
        ends = [*a.trimmed(b), *b.trimmed(a)]
        z = [np.copysign(ndtri(np.minimum(end.p, end.q)), end.p - end.q) for end in ends]
        return *z, log_mean_density(z[0], z[1], np.inf) + log_mean_density(z[2], z[3], np.inf)

    def _log_mean_density(self, statistics: Statistics, theta: Array) -> Array:
        arrays = np.broadcast_arrays(*statistics, theta)
        x0, x1, y0, y1, margins, theta = (array.ravel() for array in arrays)

        def across(x: Array, rows: Array) -> Array:
            repeated, u = np.tile(rows, len(x)), ndtr(x.ravel())

            def joint(y: Array, lines: Array) -> Array:
                pair = self._prepare(Unit.of(u[lines]), Unit.of(ndtr(y)))
                with np.errstate(all="ignore"):
                    density = self._log_density(pair, theta[repeated[lines]])
                # A textbook formula may break down in a far corner, where it has no mass.
                return np.where(np.isfinite(density), density, -1e4) + log_density(y, np.inf)

            inner = log_mean(joint, y0[repeated], y1[repeated], (y1 - y0)[repeated] < _SHORT)
            return inner.reshape(x.shape) + log_density(x, np.inf)

        return (log_mean(across, x0, x1, x1 - x0 < _SHORT) - margins).reshape(arrays[0].shape)

    def _cdf(self, a: Unit, b: Unit, theta: Array) -> Array:
        nodes, weights = tanh_sinh(1 / 12)
        total = np.zeros(())
        for node, weight in zip(nodes.p, weights, strict=True):
            total = total + weight * self._conditional_cdf(Unit.of(node * a.p), b, theta, 0).p
        return total * a.p

    def _tau(self, theta: Array) -> Array:
        return _tau_table(copy.copy(self))(self._eta(theta))

    def _theta_from_tau(self, tau: Array) -> Array:
        table, domain = _tau_table(copy.copy(self)), self._default_link.domain
        eta = solve_increasing(lambda e, t: table(e) - t, domain.lower, domain.upper, tau)
        return self.inverse_link(eta)

    def _tails(self, theta: Array) -> tuple[Array, Array, Array]:
        raise NotImplementedError(
            f"{type(self).__name__} does not define tail dependence. Give it a method "
            "tail_dependence(theta) that returns the lower and the upper coefficient."
        )


class _NumericalLink:
    def __init__(self, family: CustomFamily) -> None:
        self._family = family
        low, high = _reach(family, -1.0), _reach(family, 1.0)
        edges = np.sinh(np.linspace(np.arcsinh(low), np.arcsinh(high), 25))
        self.domain = Domain(edges, unit=max(1.0, min(-low, high) / 10), start=0.1)

    def theta(self, eta: Array) -> Array:
        return self._family.inverse_link(eta)

    def derivatives(self, eta: Array) -> Derivatives:
        below, theta, above = self.theta(eta - _STEP), self.theta(eta), self.theta(eta + _STEP)
        return theta, (above - below) / (2 * _STEP), (above - 2 * theta + below) / _STEP**2


def _reach(family: CustomFamily, direction: float) -> float:
    """Walk away from eta = 0 until the density breaks down, degenerates or stops changing."""
    u1, u2 = (a.ravel() for a in np.meshgrid(*[np.array([1e-3, 0.2, 0.5, 0.8, 1 - 1e-3])] * 2))
    reached, previous = 0.0, np.full(len(u1), np.inf)
    for eta in direction * 0.5 * 1.2 ** np.arange(42):
        with np.errstate(all="ignore"):
            values = family._log_density((u1, u2), family.inverse_link(np.full(len(u1), eta)))
        peak = values[len(u1) // 2]
        if not np.isfinite(values).all() or peak > 5 or np.abs(values - previous).max() < 1e-4:
            break
        reached, previous = float(eta), values
    if abs(reached) < 1:
        raise ValueError(
            f"{type(family).__name__}.log_density must be finite and vary with eta, at least "
            f"from -1 to 1, but fails beyond eta = {reached:g}. Check it and inverse_link."
        )
    return reached


@lru_cache(maxsize=32)
def _numerical_link(family: CustomFamily) -> _NumericalLink:
    return _NumericalLink(family)


@lru_cache(maxsize=32)
def _link_table(family: CustomFamily) -> tuple[Array, Array]:
    domain = family._default_link.domain
    grid = np.sinh(np.linspace(np.arcsinh(domain.lower), np.arcsinh(domain.upper), 20001))
    values = family.inverse_link(grid)
    if not (np.diff(values) > 0).all():
        raise ValueError(f"{type(family).__name__}.inverse_link must increase with eta.")
    return grid, values


@lru_cache(maxsize=32)
def _tau_table(family: CustomFamily) -> CubicSpline:
    """Tabulate tau = 4 E[C(U, V)] - 1 against eta, on a fine grid of normal scores."""
    z = np.linspace(-5, 5, 601)
    u, widths = ndtr((z[1:] + z[:-1]) / 2), np.diff(ndtr(z))
    grid = _link_table(family)[0][::250]
    taus = []
    for theta in family.inverse_link(grid):
        with np.errstate(all="ignore"):
            mass = np.exp(family._log_density((u[:, None], u[None, :]), np.asarray(theta)))
        mass = np.where(np.isfinite(mass), mass, 0.0) * np.outer(widths, widths)
        mass /= mass.sum()
        below = mass.cumsum(axis=0) - mass / 2
        taus.append(4 * np.sum(mass * (below.cumsum(axis=1) - below / 2)) - 1)
    return CubicSpline(grid, taus)
