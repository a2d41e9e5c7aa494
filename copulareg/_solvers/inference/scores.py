"""Each row's score at a fit, made insensitive to errors in the margins."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, ndtri

from copulareg._arrays import Array, blocks
from copulareg._likelihood import Domain, Likelihood
from copulareg._solvers.inference.cell_scores import cell_term
from copulareg._solvers.inference.directions import orthonormal

# The step of a forward difference in a normal score: its error is far below the sampling noise.
_STEP = 1e-4
# Each function of the covariates brings four coefficients to W, and this gives each 15 rows.
_ROWS_PER_LEVEL = 60


@dataclass(frozen=True)
class Scores:
    """Derivatives of the log-likelihood on the domain's steady scale, phi.

    Attributes
    ----------
    rate
        The derivative of phi in eta. Slopes times this are slopes in eta.
    observed, expected
        Minus the second derivative, and an estimate of its mean given phi.
    width
        The mean width of the responses' intervals.
    worth
        How many independent rows each row is worth.
    """

    phi: Array
    rate: Array
    slope: Array
    observed: Array
    expected: Array
    width: float
    worth: float


def row_scores(
    likelihood_of: Callable[[Array], Likelihood],
    u: Array,
    eta: Array,
    weights: Array,
    known: bool,
    along: list[Array],
    worth: float,
) -> Scores:
    """Return the scores at eta. Unless the margins are `known`, each slope gains their terms W.

    For rectangles, the information and W may change `along` some functions of the covariates.
    """
    phi, rate, slope, observed = np.empty((4, len(u)))
    for rows in blocks(len(u)):
        likelihood = likelihood_of(u[rows])
        inside = likelihood.domain.clip(eta[rows])
        found = _steady(likelihood.domain, inside, *likelihood.derivatives(inside)[1:])
        phi[rows], rate[rows], slope[rows], observed[rows] = found
    eta, levels = likelihood.domain.clip(eta), _powers(phi, weights)

    def slope_of(moved: Array) -> Array:
        """Return the slopes at the same eta, for other responses."""
        parts = (likelihood_of(moved[r]).derivatives(eta[r])[1] for r in blocks(len(u)))
        return np.concatenate(list(parts)) / rate

    if u.shape[1] == 4:
        columns = orthonormal(np.column_stack([np.zeros(len(u)), *along]), weights)
        count = max(2, min(int(len(u) * worth) // _ROWS_PER_LEVEL, 24))
        levels = np.vstack([levels[0], columns.T[:count]])
    # The regressions below judge their size by the weights.
    weights = weights * worth
    term = cell_term if u.shape[1] == 4 else _point_term
    slope = slope + sum(
        term(slope_of, slope, u, k, levels, weights) for k in range(0 if known else 2)
    )
    width = (
        float(np.average((u[:, :2] - u[:, 2:]).mean(axis=1), weights=weights))
        if u.shape[1] == 4
        else 0.0
    )
    expected = _expected(observed, slope, levels, weights)
    return Scores(phi, rate, slope, observed, expected, width, worth)


def expected_information(
    domain: Domain, eta: Array, first: Array, second: Array, weights: Array
) -> Array:
    """Return an estimate of each row's mean information in eta, from its two derivatives."""
    phi, rate, slope, observed = _steady(domain, domain.clip(eta), first, second)
    return _expected(observed, slope, _powers(phi, weights), weights) * rate**2


def _steady(domain: Domain, eta: Array, first: Array, second: Array) -> tuple[Array, ...]:
    """Return phi, its rate, and the slope and information in phi, from derivatives in eta."""
    phi, rate, bend = domain.steady.forward(eta)
    slope = first / rate
    return phi, rate, slope, (slope * bend - second) / rate**2


def _powers(phi: Array, weights: Array) -> Array:
    """Return the powers 0 to 2 of standardised phi, in rows; only the first if it is constant."""
    centred = phi - np.average(phi, weights=weights)
    spread = np.sqrt(np.average(centred**2, weights=weights))
    if spread < 1e-3:
        return np.ones((1, len(phi)))
    t = np.clip(centred / spread, -2.5, 2.5)
    return np.stack([np.ones(len(t)), t, t * t])


def _point_term(
    slope_of: Callable[[Array], Array],
    slope: Array,
    pairs: Array,
    k: int,
    levels: Array,
    weights: Array,
) -> Array:
    """Return W(z), with mean zero and slope -E[cross | z, phi].

    An error in a margin moves z, and so moves the score by `cross` times the error. Added to
    the score, W cancels that on average. Its slope comes from a regression, so it does not
    rely on the family, and its mean is zero for uniform u at every phi.
    """
    u, moved = pairs[:, k], pairs.copy(order="F")
    z = ndtri(u)
    step = np.copysign(_STEP, -z)
    moved[:, k] = ndtr(z + step)
    cross = (slope_of(moved) - slope) / step
    # A thousand rows can carry a richer basis, of 18 terms in place of 8.
    is_large = weights.sum() >= 1000
    levels = levels if is_large else levels[:2]

    def shapes(rows: slice, derivative: bool) -> Array:
        """Return the basis of W at some rows, or its derivative in z."""
        t, v = z[rows], u[rows] - 0.5
        if derivative:
            density = np.exp(-t * t / 2) / np.sqrt(2 * np.pi)
            parts = [np.ones(len(t)), 2 * t, density, 2 * v * density]
            parts += [2 * np.abs(t), 4 * v * v * v * density] if is_large else []
        else:
            parts = [t, t * t - 1, v, v * v - 1 / 12]
            parts += [t * np.abs(t), (v * v) ** 2 - 1 / 80] if is_large else []
        return (levels[:, None, rows] * np.stack(parts)).reshape(-1, len(t))

    gram, moment = np.zeros(()), np.zeros(())
    for rows in blocks(len(z)):
        part = shapes(rows, derivative=True)
        weighted = part * weights[rows]
        gram, moment = gram + weighted @ part.T, moment + weighted @ cross[rows]
    coefficients = np.linalg.lstsq(gram, -moment, rcond=1e-9)[0]
    return np.concatenate([coefficients @ shapes(rows, False) for rows in blocks(len(z))])


def _expected(observed: Array, slope: Array, powers: Array, weights: Array) -> Array:
    """Return the mean information, from a regression of the observed on the rows of `powers`."""
    weighted = powers * weights
    typical = np.average(observed, weights=weights)
    # At a boundary of the family the curvature can have either sign.
    floor = np.average(slope**2, weights=weights) / 100 + 1e-12
    if typical < floor:
        return np.full(len(observed), 100 * floor)
    coefficients = np.linalg.lstsq(weighted @ powers.T, weighted @ observed, rcond=1e-9)[0]
    # A trend from a few hundred noisy curvatures is worth only part of its face value.
    trust = weights.sum() / (weights.sum() + 200)
    return np.maximum(typical + trust * (coefficients @ powers - typical), typical / 4)


def information_mismatch(scores: Scores, weights: Array) -> tuple[float, float]:
    """Return the score's variance over the information, and the z-value of their difference."""
    squares = scores.slope**2
    excess = squares - scores.observed
    mean = np.average(excess, weights=weights)
    spread = np.sqrt(np.average((excess - mean) ** 2, weights=weights) / weights.sum())
    information = max(weights @ scores.observed, 1e-300)
    return float(weights @ squares / information), float(mean / max(spread, 1e-300))
