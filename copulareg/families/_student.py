"""The Student t family."""

import numbers
from functools import lru_cache
from typing import Self

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import betaincinv, betaln, stdtr

from copulareg._arrays import Array, Derivatives
from copulareg.families._base import Statistics
from copulareg.families._elliptical import Elliptical, axes, density_terms, term_derivatives
from copulareg.families._unit import Unit

# The quantile table has this many pieces, and reaches down to p = exp(-depth) / 2.
_TABLE_ROWS = 4096
_TABLE_DEPTH = 12.0


class StudentT(Elliptical):
    """The Student t copula: either sign of dependence, and equal dependence in both tails.

    Theta is the correlation, and the default link is ``theta = tanh(eta)``.

    Parameters
    ----------
    df : float, optional
        The degrees of freedom, at least 1. If left out, an estimator chooses a value from
        2 to 100 by profile likelihood, and reports it as ``family_.df``.
    rotation, link
        As in `Family`.

    Examples
    --------
    >>> from copulareg.families import StudentT
    >>> print(f"{StudentT(df=4).tail_dependence(0.5)[0]:.3f}")
    0.253
    """

    # The shape is 1 / df, in which the likelihood is close to quadratic.
    _shape_range = (0.01, 0.5)

    def __init__(
        self, df: float | None = None, *, rotation: int = 0, link: str = "default"
    ) -> None:
        if df is not None and not (isinstance(df, numbers.Real) and 1 <= df < np.inf):
            raise ValueError(
                f"df must be a finite number of at least 1, or None to estimate it; got {df!r}."
            )
        self.df = None if df is None else float(df)
        super().__init__(rotation=rotation, link=link)

    @property
    def _df(self) -> float:
        if self.df is None:
            raise ValueError(
                "This Student t family has no degrees of freedom yet. Give them, as in "
                "StudentT(df=4), or use the family_ of a fitted estimator."
            )
        return self.df

    def _stem(self) -> str:
        return "student"

    @property
    def _shape(self) -> float | None:
        return self.df and 1 / self.df

    def _with_shape(self, shape: float) -> Self:
        return type(self)(1 / shape, rotation=self.rotation, link=self.link)

    def _lower_quantile(self, p: Array) -> Array:
        return _lower_quantile(self._df, p)

    def _radial_survival(self, form: Array) -> Array:
        return np.exp(-self._df / 2 * np.log1p(form / self._df))

    def _prepare(self, a: Unit, b: Unit) -> Statistics:
        df, x, y = self._df, self._quantile(a), self._quantile(b)
        constant = 2 * betaln(df / 2, 0.5) + np.log(df / (2 * np.pi))
        margins = (df + 1) / 2 * (np.log1p(x * x / df) + np.log1p(y * y / df))
        return *axes(x, y), constant + margins

    def _log_density(self, statistics: Statistics, theta: Array) -> Array:
        scale, form = density_terms(statistics, theta)
        return scale + statistics[2] - (self._df + 2) / 2 * np.log1p(form / self._df)

    def _derivatives(self, statistics: Statistics, theta: Array) -> Derivatives:
        df, power = self._df, (self._df + 2) / 2
        (scale, scale1, scale2), (form, form1, form2) = term_derivatives(statistics, theta)
        rate = form1 / (df + form)
        return (
            scale + statistics[2] - power * np.log1p(form / df),
            scale1 - power * rate,
            scale2 - power * (form2 / (df + form) - rate * rate),
        )

    def _spread(self, x: Array, theta: Array) -> Array:
        return np.sqrt((self._df + x * x) * (1 - theta) * (1 + theta) / (self._df + 1))

    def _conditional_cdf(self, known: Unit, other: Unit, theta: Array, given: int) -> Unit:
        x = self._quantile(known)
        z = (self._quantile(other) - theta * x) / self._spread(x, theta)
        return Unit(stdtr(self._df + 1, z), stdtr(self._df + 1, -z))

    def _conditional_quantile(self, level: Unit, known: Unit, theta: Array, given: int) -> Unit:
        x = self._quantile(known)
        z = theta * x + self._spread(x, theta) * StudentT(self._df + 1)._quantile(level)
        return Unit(stdtr(self._df, z), stdtr(self._df, -z))

    def _tails(self, theta: Array) -> tuple[Array, Array, Array]:
        def tail(rho: Array) -> Array:
            return 2 * stdtr(self._df + 1, -np.sqrt((self._df + 1) * (1 - rho) / (1 + rho)))

        return tail(theta), tail(theta), tail(-theta)


def _exact_quantile(df: float, p: Array) -> Array:
    """Invert the t distribution through whichever beta quantile is far from 1."""
    tail = p < stdtr(df, -np.sqrt(df)) + 1e-5
    out = np.empty(p.shape)
    share = betaincinv(df / 2, 0.5, 2 * p[tail])
    out[tail] = (1 - share) / share
    share = betaincinv(0.5, df / 2, 1 - 2 * p[~tail])
    out[~tail] = share / (1 - share)
    return -np.sqrt(df * out)


@lru_cache(maxsize=16)
def _quantile_table(df: float) -> Array:
    """Return cubic pieces for the quantile on an even grid of sqrt(-log 2p), good to 1e-11."""
    root = np.linspace(0, np.sqrt(_TABLE_DEPTH), _TABLE_ROWS + 1)
    p = np.exp(-(root**2)) / 2
    x = _exact_quantile(df, p)
    density = np.exp(-(df + 1) / 2 * np.log1p(x * x / df) - betaln(df / 2, 0.5)) / np.sqrt(df)
    slope = -2 * root * p / density * root[1]
    return CubicHermiteSpline(np.arange(_TABLE_ROWS + 1), x, slope).c


def _lower_quantile(df: float, p: Array) -> Array:
    """Return the t quantile; long arrays read a table, as the exact inverse is slow."""
    if p.size < _TABLE_ROWS // 32:
        return _exact_quantile(df, p)
    position = np.sqrt(np.abs(np.log(2 * p))) * (_TABLE_ROWS / np.sqrt(_TABLE_DEPTH))
    piece = np.minimum(position.astype(np.intp), _TABLE_ROWS - 1)
    t = position - piece
    c3, c2, c1, c0 = (row[piece] for row in _quantile_table(df))
    x = c0 + t * (c1 + t * (c2 + t * c3))
    if (beyond := t > 1).any():
        # These are mostly the ends of the scale, and so have few distinct values.
        distinct, place = np.unique(p[beyond], return_inverse=True)
        x[beyond] = _exact_quantile(df, distinct)[place]
    return x
