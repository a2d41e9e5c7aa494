"""What all families share: argument checks, rotations and the choice of link."""

import copy
import inspect
from abc import abstractmethod
from functools import lru_cache
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from copulareg._arguments import MAX_DRAWS, Seed, check_choice, check_count, generator
from copulareg._arrays import Array, Derivatives, blocks
from copulareg._pickling import PublicClass
from copulareg.families._links import Link, TauLink
from copulareg.families._numerics import solve_increasing
from copulareg.families._unit import TINY, Side, Unit

Statistics = tuple[Array, ...]
_DEFAULTS = {"rotation": 0, "link": "default"}


class Family(metaclass=PublicClass):
    """A one-parameter family of bivariate copulas, with its rotation and link.

    In every method, `u` has shape (n, 2) and `theta` is a scalar or has shape (n,).
    To add a family of your own, subclass `CustomFamily`.

    Parameters
    ----------
    rotation : {0, 90, 180, 270}, default 0
        90 flips the first response, 180 both and 270 the second. Theta keeps its
        unrotated sign.
    link : {"default", "tau"}, default "default"
        With "tau", Kendall's tau is ``tanh(eta)``. A family that has only positive
        dependence then turns a further 90 degrees for the other sign, which a negative
        theta marks.

    Examples
    --------
    >>> from copulareg.families import Clayton
    >>> float(Clayton(rotation=90).tau(2.0))
    -0.5
    """

    _default_link: Link
    _theta_range: ClassVar[tuple[float, float]] = (-np.inf, np.inf)
    _closed_below: ClassVar[bool] = False
    # Whether the derivatives cost many times the density, as automatic ones do.
    _has_slow_derivatives: ClassVar[bool] = False
    _shape_range: ClassVar[tuple[float, float]] = (0.0, 0.0)

    def __init__(self, *, rotation: int = 0, link: str = "default") -> None:
        check_choice("rotation", rotation, (0, 90, 180, 270))
        check_choice("link", link, ("default", "tau"))
        self.rotation = int(rotation)
        self.link = link

    @property
    def name(self) -> str:
        """The family's name with its rotation, such as ``"clayton90"``."""
        return self._stem() + (str(self.rotation) if self.rotation else "")

    def logpdf(self, u: ArrayLike, theta: ArrayLike) -> Array:
        """Return the log-density of each row of `u`, or the log of its mean over a rectangle.

        Rectangles come in shape (n, 4): the upper ends of both sides, then the lower ends.
        The mean is the copula's mass over the area, and a side may have no width.
        """
        points, (size, mirror) = _rows(u, (2, 4)), self._fold(theta)
        (length,) = _common_shape(points[:, 0], size)
        points, out = np.broadcast_to(points, (length, points.shape[1])), np.empty(length)
        evaluate = self._log_density if points.shape[1] == 2 else self._log_mean_density
        for rows in blocks(length):
            flip = mirror if isinstance(mirror, bool) or mirror.size == 1 else mirror[rows]
            statistics = self._statistics(points[rows], flip)
            out[rows] = evaluate(statistics, size if size.size == 1 else size[rows])
        return out

    def cdf(self, u: ArrayLike, theta: ArrayLike) -> Array:
        """Return the probability that both responses are at most the values in `u`."""
        first, second = _pairs(u)
        size, mirror = self._fold(theta)
        _common_shape(first, size)
        flip1, flip2 = self._flips(mirror)
        a, b = Unit.of(first).flip(flip1), Unit.of(second).flip(flip2)
        corner = self._cdf(a, b, size)
        corner = np.where(flip1, b.p - corner, corner)
        corner = np.where(flip2, first - corner, corner)
        return np.clip(corner, np.maximum(first + second - 1, 0), np.minimum(first, second))

    def conditional_cdf(self, u: ArrayLike, theta: ArrayLike, given: int = 0) -> Array:
        """Return the distribution function of one response, given column `given` of `u`."""
        check_choice("given", given, (0, 1))
        columns = _pairs(u)
        size, mirror = self._fold(theta)
        _common_shape(columns[0], size)
        flips = self._flips(mirror)
        known = Unit.of(columns[given]).flip(flips[given])
        other = Unit.of(columns[1 - given]).flip(flips[1 - given])
        result = self._conditional_cdf(known, other, size, given).flip(flips[1 - given]).p
        at_edge = (columns[1 - given] == 0) | (columns[1 - given] == 1)
        return np.where(at_edge, columns[1 - given], result)

    def conditional_quantile(
        self, q: ArrayLike, u_given: ArrayLike, theta: ArrayLike, given: int = 0
    ) -> Array:
        """Return the `q` quantile of one response when response `given` equals `u_given`."""
        check_choice("given", given, (0, 1))
        level, value = _probabilities("q", q), _probabilities("u_given", u_given)
        size, mirror = self._fold(theta)
        _common_shape(level, value, size)
        flips = self._flips(mirror)
        known, target = Unit.of(value).flip(flips[given]), Unit.of(level).flip(flips[1 - given])
        result = self._conditional_quantile(target, known, size, given).flip(flips[1 - given]).p
        return np.where((level == 0) | (level == 1), level, np.minimum(result, 1.0))

    def sample(
        self, theta: ArrayLike, random_state: Seed = None, *, size: int | None = None
    ) -> Array:
        """Draw one pair for each `theta`, or `size` pairs at a scalar `theta`."""
        if size is not None:
            check_count("size", size, MAX_DRAWS)
        u = generator(random_state).random((np.size(theta) if size is None else size, 2))
        thetas = np.broadcast_to(theta, len(u))
        for rows in blocks(len(u), 65_536):
            u[rows, 1] = self.conditional_quantile(u[rows, 1], u[rows, 0], thetas[rows])
        return np.clip(u, TINY, np.nextafter(1.0, 0.0), out=u)

    def tau(self, theta: ArrayLike) -> Array:
        """Return Kendall's tau."""
        size, mirror = self._fold(theta)
        tau = self._tau(np.atleast_1d(size)).reshape(size.shape)
        return (np.where(mirror, -self._sign, self._sign) * tau)[()]

    def theta_from_tau(self, tau: ArrayLike) -> Array:
        """Return the theta that has the given Kendall's tau."""
        signed = self._sign * np.asarray(tau, dtype=float)
        side = np.where(self._mirrored & (signed < 0), -1.0, 1.0)
        size = side * signed
        low, high = self._tau_range
        invalid = ~((size >= low) & (size <= high) & (np.abs(size) < 1))
        if invalid.any():
            ends = sorted(
                self._sign * end + 0.0 for end in (-high if self._mirrored else low, high)
            )
            raise ValueError(
                f"Kendall's tau of {self!r} lies between {ends[0]:.3g} and {ends[1]:.3g}, and is "
                f"never exactly 1 or -1; got {self._sign * signed[invalid].flat[0]:g}. "
                "For the other sign, rotate the family by 90 degrees or use link='tau'."
            )
        return (side * self._theta_from_tau(np.atleast_1d(size)).reshape(size.shape))[()]

    def tail_dependence(self, theta: ArrayLike) -> tuple[Array, Array]:
        """Return the coefficients of lower and of upper tail dependence."""
        size, mirror = self._fold(theta)
        flip1, flip2 = self._flips(mirror)
        lower, upper, across = self._tails(size)
        tails = np.where(flip2, [upper, lower], [lower, upper])
        return tuple(np.where(flip1 != flip2, across, tails))

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the constructor's arguments, so that a search can vary ``family__df``."""
        names = inspect.signature(type(self)).parameters
        return {name: value for name, value in vars(self).items() if name in names}

    def set_params(self, **parameters: Any) -> Self:
        """Change some of the constructor's arguments."""
        for name in parameters:
            check_choice(f"A parameter of {type(self).__name__}", name, self.get_params())
        self.__dict__.update(vars(type(self)(**self.get_params() | parameters)))
        return self

    def __sklearn_clone__(self) -> Self:
        return copy.deepcopy(self)

    def __repr__(self) -> str:
        shown = {k: v for k, v in vars(self).items() if v != _DEFAULTS.get(k)}
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in shown.items())})"

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((type(self), self.rotation, self.link))

    # Each family writes its unrotated case of the methods below.

    @abstractmethod
    def _prepare(self, a: Unit, b: Unit) -> Statistics:
        """Return the terms of the log-density that do not depend on theta."""

    @abstractmethod
    def _log_density(self, statistics: Statistics, theta: Array) -> Array: ...

    @abstractmethod
    def _derivatives(self, statistics: Statistics, theta: Array) -> Derivatives:
        """Return the log-density and its first two derivatives in theta."""

    @abstractmethod
    def _prepare_sides(self, a: Side, b: Side) -> Statistics:
        """Return the terms of a rectangle's mean density that do not depend on theta."""

    @abstractmethod
    def _log_mean_density(self, statistics: Statistics, theta: Array) -> Array:
        """Return the log of a rectangle's mass over its area, however thin or remote it is."""

    @abstractmethod
    def _cdf(self, a: Unit, b: Unit, theta: Array) -> Array: ...

    @abstractmethod
    def _conditional_cdf(self, known: Unit, other: Unit, theta: Array, given: int) -> Unit: ...

    @abstractmethod
    def _tau(self, theta: Array) -> Array: ...

    @abstractmethod
    def _theta_from_tau(self, tau: Array) -> Array: ...

    def _rectangle_derivatives(self, statistics: Statistics, theta: Array) -> Derivatives | None:
        """Return `_log_mean_density` and two derivatives in theta, where those have a formula."""
        return None

    def _tails(self, theta: Array) -> tuple[Array, Array, Array]:
        """Return the tail dependence in the lower, the upper and the other two corners."""
        return np.zeros_like(theta), np.zeros_like(theta), np.zeros_like(theta)

    def _conditional_quantile(self, level: Unit, known: Unit, theta: Array, given: int) -> Unit:
        def excess(logit: Array, target: Array, p: Array, q: Array, theta: Array) -> Array:
            reached = self._conditional_cdf(Unit(p, q), Unit.from_logit(logit), theta, given)
            return reached.logit() - target

        logit = solve_increasing(excess, -230.0, 230.0, level.logit(), *known, theta)
        return Unit.from_logit(logit)

    def _stem(self) -> str:
        return type(self).__name__.lower()

    @property
    def _tau_range(self) -> tuple[float, float]:
        return (0.0 if self._closed_below else -1.0), 1.0

    @property
    def _shape(self) -> float | None:
        """A second parameter, such as 1 / df; None while it is still to be estimated."""
        return 0.0

    def _with_shape(self, shape: float) -> Self:
        return self

    # Rotation and link, once for all families.

    @property
    def _sign(self) -> float:
        return -1.0 if self.rotation in (90, 270) else 1.0

    @property
    def _mirrored(self) -> bool:
        return self.link == "tau" and self._tau_range[0] == 0

    @property
    def _link(self) -> Link:
        return _tau_link(copy.copy(self)) if self.link == "tau" else self._default_link

    def _flips(self, mirror: Any) -> tuple[Any, bool]:
        return mirror ^ (self.rotation in (90, 180)), self.rotation in (180, 270)

    def _statistics(self, u: Array, mirror: Array | bool) -> Statistics:
        flips = enumerate(self._flips(mirror))
        if u.shape[1] == 2:
            return self._prepare(*(Unit.of(u[:, k]).flip(flip) for k, flip in flips))
        return self._prepare_sides(*(Side.of(u[:, k + 2], u[:, k]).flip(flip) for k, flip in flips))

    def _fold(self, theta: ArrayLike) -> tuple[Array, Array | bool]:
        """Check theta, and split it into the unrotated parameter and the side it is on."""
        signed = np.asarray(theta, dtype=float)
        size = np.asarray(np.abs(signed)) if self._mirrored else signed
        low, high = self._theta_range
        valid = (size >= low if self._closed_below else size > low) & (size < high)
        if not valid.all():
            raise ValueError(
                f"{'|theta|' if self._mirrored else 'theta'} of {self!r} must lie in "
                f"{'[' if self._closed_below else '('}{low:g}, {high:g}); "
                f"got {signed[~valid].flat[0]:g}."
            )
        return size, (np.asarray(signed < 0) if self._mirrored else False)


@lru_cache(maxsize=64)
def _tau_link(family: Family) -> TauLink:
    return TauLink(family._theta_from_tau, family._tau_range, family._sign)


def _probabilities(name: str, values: ArrayLike) -> Array:
    array = np.atleast_1d(np.asarray(values, dtype=float))
    if array.size and not (array.min() >= 0 and array.max() <= 1):
        raise ValueError(
            f"{name} must lie in [0, 1], with no missing values; "
            f"got values from {array.min():g} to {array.max():g}."
        )
    return array


def _rows(u: ArrayLike, widths: tuple[int, ...]) -> Array:
    array = np.atleast_2d(_probabilities("u", u))
    if array.ndim != 2 or array.shape[1] not in widths:
        shapes = " or ".join(f"(n, {width})" for width in widths)
        raise ValueError(f"u must have shape {shapes}; got {array.shape}.")
    if array.shape[1] == 4 and (array[:, 2:] > array[:, :2]).any():
        raise ValueError("The last two columns of u are lower ends, but some exceed the first two.")
    return array


def _pairs(u: ArrayLike) -> tuple[Array, Array]:
    array = _rows(u, (2,))
    return array[:, 0], array[:, 1]


def _common_shape(*arrays: Array) -> tuple[int, ...]:
    lengths = {array.size for array in arrays} - {1}
    if len(lengths) > 1 or any(array.ndim > 1 for array in arrays):
        raise ValueError(
            "theta and the other arguments must each be a scalar or hold one value for each "
            f"row; got shapes {', '.join(str(array.shape) for array in arrays)}."
        )
    return (lengths.pop() if lengths else 1,)
