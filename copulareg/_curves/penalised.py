"""Maximum likelihood for eta = model matrix @ beta, with optional smoothing penalties."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from copulareg._arrays import Array, blocks
from copulareg._likelihood import Likelihood
from copulareg._matrices import diagonal_blocks, make_positive, penalised_inverse

# A smooth problem takes under twenty steps. The rest are for a slow drift to a boundary.
_MAX_ITERATIONS = 200
# Smoothing parameters are frozen after this many Newton steps, whether or not they have settled.
_TUNING_ITERATIONS = 25
# Near the maximum a step should more than halve the Newton decrement. After this many that do not,
# the smoothing is taken to be cycling.
_MOST_STALLS = 3
# Constants whose log-likelihoods differ by less than this are equally good as a start.
_EQUALLY_LIKELY = 1.0
# A fit to this many rows is so close that all the rows need only a step or two from it.
_PILOT_ROWS = 20_000
# A penalty of this many times its information has all but removed a coefficient. From this
# many such, it pays to solve them apart.
_ALL_BUT_GONE, _MANY_GONE = 300, 30
# More penalties than this take dozens of rounds to settle.
_MANY = 16


@dataclass(frozen=True)
class PenalisedFit:
    """A fit. `precision` is the diagonal of the penalty, and `inverse` is (H + penalty)^-1."""

    beta: Array
    precision: Array
    inverse: Array
    log_likelihood: float
    converged: bool = True

    @property
    def objective(self) -> float:
        """The log-likelihood less the penalty."""
        return float(self.log_likelihood - self.precision @ self.beta**2 / 2)

    @property
    def edf(self) -> Array:
        """Return each coefficient's share of the effective degrees of freedom."""
        return np.clip(1 - self.precision * np.diag(self.inverse), 0, 1)


def rough_constant(likelihood: Likelihood, weights: Array) -> float:
    """Return a constant eta that fits roughly, and is clear of any flat stretch."""
    stride, domain = (
        max(1, len(weights) // (100 if likelihood.is_costly else 2000)),
        likelihood.domain,
    )
    rows: Array | slice = slice(None, None, stride)
    if stride > 1 and len(weights) <= _PILOT_ROWS:
        # A flat likelihood remembers its start, so the choice must not follow the rows' order.
        values = likelihood.value(np.full(len(weights), domain.start))
        rows = np.lexsort((weights, values.astype(np.float32)))[stride // 2 :: stride]
    grid = np.sort(np.r_[domain.edges, domain.edges[:-1] + np.diff(domain.edges) / 2])
    grid = np.r_[grid[(grid > domain.lower / 3) & (grid < domain.upper / 1.2)], domain.start]
    totals = likelihood.take(rows).value(grid[:, None]) @ weights[rows]
    # An empty cell leaves the likelihood of intervals flat, all the way up to perfect dependence.
    best = grid[totals >= totals.max() - _EQUALLY_LIKELY * likelihood.is_costly]
    return float(best[np.abs(best - domain.start).argmin()])


def fit_penalised(
    likelihood: Likelihood,
    matrix: Array,
    weights: Array,
    penalties: Sequence[Array] = (),
    *,
    start: Array | None = None,
    precision: Array | None = None,
    prior: Array | None = None,
    design_effect: float = 1.0,
) -> PenalisedFit:
    """Maximise the log-likelihood minus beta' diag(precision) beta / 2.

    Each of `penalties` is a diagonal. Unless `precision` is given, their
    multipliers maximise the restricted likelihood of each Newton step's quadratic model,
    with its noise taken as `design_effect` times that of independent rows. The diagonal `prior`
    is added to those penalties.

    Where the likelihood is nearly flat, its curvature changes so much with beta that the
    multipliers cycle, and magnify round-off at every turn. The quadratic model then keeps the
    curvature and the dispersion that it has, and only its gradient follows beta.
    """
    if start is None:
        start = _starting_point(likelihood, matrix, weights, penalties)
    tuning = precision is None and len(penalties) > 0
    prior = np.zeros(matrix.shape[1]) if prior is None else prior
    precision = prior if precision is None else precision
    beta, multipliers, converged = start, None, False
    value, gradient, information, dispersion = _totals(likelihood, matrix, weights, beta)
    n_stalls, last_decrement = 0, np.inf
    for iteration in range(_MAX_ITERATIONS):
        information = make_positive(information)
        if n_stalls < _MOST_STALLS:
            curvature, noise = information, design_effect * dispersion
        if tuning and iteration < _TUNING_ITERATIONS:
            score = gradient + curvature @ beta
            arguments = curvature + np.diag(prior), score, noise, penalties, multipliers
            multipliers = tune(*arguments, last_decrement)
            precision = prior + multipliers @ np.asarray(penalties)
        penalised_gradient = gradient - precision * beta
        step = penalised_inverse(information, precision) @ penalised_gradient
        tolerance = (1e-6 if len(penalties) else 1e-10) + 1e-13 * abs(value)
        if (decrement := float(step @ penalised_gradient)) < tolerance:
            # The last tuning may have changed a huge penalty, which even a tiny step must follow.
            beta, converged = beta + step * tuning, True
            break
        n_stalls += last_decrement / 2 < decrement < 1
        last_decrement = decrement
        # With many rows the quadratic model is all but exact, which saves the last sweep.
        if len(matrix) >= 4 * _PILOT_ROWS and decrement < 1e-7 * len(matrix) and not len(penalties):
            value += float(step @ (gradient - information @ step / 2))
            beta, converged = beta + step, True
            break
        sampled = matrix[:: max(1, len(matrix) // 5000)]
        excess = np.max(np.abs(sampled @ step) / likelihood.domain.longest_step(sampled @ beta))
        length, objective = 1 / max(excess / 2, 1.0), value - precision @ beta**2 / 2
        while length * decrement > tolerance / 100:
            trial = beta + length * step
            totals = _totals(likelihood, matrix, weights, trial)
            gain = totals[0] - precision @ trial**2 / 2 - objective
            if gain >= -1e-13 * abs(value) and not _overshoots(likelihood, matrix, weights, trial):
                beta, (value, gradient, information, dispersion) = trial, totals
                break
            length /= 3
        else:
            gain = 0.0
        # At a kink of the likelihood the Newton decrement never vanishes, but the real gain does.
        if gain < tolerance and length < 1:
            converged = True
            break
    inverse = penalised_inverse(make_positive(information), precision)
    return PenalisedFit(beta, precision, inverse, float(value), converged)


def _overshoots(likelihood: Likelihood, matrix: Array, weights: Array, beta: Array) -> bool:
    """Tell whether all rows lie past a bound, where no slope leads back to a maximum inside."""
    rows = slice(None, None, max(1, len(matrix) // 5000))
    eta = matrix[rows] @ beta
    excess = eta - (inside := likelihood.domain.clip(eta))
    if not excess.all():
        return False
    return bool(weights[rows] @ (excess * likelihood.take(rows).derivatives(inside)[1]) < 0)


def _starting_point(
    likelihood: Likelihood, matrix: Array, weights: Array, penalties: Sequence[Array]
) -> Array:
    """Start from a constant or, with many rows, from the fit to a share of them."""
    n_pilot = _PILOT_ROWS // 10 if likelihood.is_costly else _PILOT_ROWS
    rows = slice(None, None, max(1, len(matrix) // n_pilot))
    part, w = np.asfortranarray(matrix[rows]), weights[rows]
    gram = part.T @ (part * w[:, None])
    free = ~np.any(penalties, axis=0) if len(penalties) else np.ones(len(gram), bool)
    constant = rough_constant(likelihood, weights)
    beta = np.zeros(len(gram))
    beta[free] = np.linalg.lstsq(gram[free][:, free], w @ part[:, free] * constant, rcond=None)[0]
    if len(matrix) < 4 * n_pilot or np.linalg.cond(gram[free][:, free]) > 1e3:
        return beta
    pilot = fit_penalised(likelihood.take(rows), part, w, penalties, start=beta)
    eta, domain = part @ pilot.beta, likelihood.domain
    # Rare events can drive a small pilot to a boundary, from which the way back is slow.
    is_inside = eta.min() > domain.lower / 3 and (
        eta.max() < domain.upper / 3 or not likelihood.is_costly
    )
    return pilot.beta if is_inside else beta


def _totals(
    likelihood: Likelihood, matrix: Array, weights: Array, beta: Array
) -> tuple[float, Array, Array, float]:
    """Return the log-likelihood, its gradient, the information and the dispersion."""
    size = len(beta)
    value, gradient, information = 0.0, np.zeros(size), np.zeros((size, size))
    squares = curvatures = 0.0
    for rows in blocks(len(matrix)):
        part, w = matrix[rows], weights[rows]
        each, slope, curvature = likelihood.take(rows).derivatives(part.dot(beta))
        weighted_slope, weighted_curvature = w * slope, w * curvature
        value += w @ each
        gradient += weighted_slope.dot(part)
        information -= (part.T * weighted_curvature).dot(part)
        squares += weighted_slope @ slope
        curvatures -= weighted_curvature.sum()
    # The dispersion is 1 under the right family, and keeps the smoothing right under a wrong one.
    dispersion = np.clip(squares / curvatures, 0.5, 10) if curvatures > 0 else 1.0
    return value, gradient, information, float(dispersion)


def tune(
    information: Array,
    score: Array,
    dispersion: float,
    penalties: Sequence[Array],
    multipliers: Array | None = None,
    newton_decrement: float = 0.0,
) -> Array:
    """Maximise the restricted likelihood of a quadratic model over the penalty multipliers.

    Each is set to its block's effective degrees of freedom over its roughness, until none moves.
    Penalties that overlap share a coefficient's degrees of freedom in proportion to their sizes.
    Steps that keep their direction are lengthened, since a term with no effect would otherwise
    take hundreds to shrink away. A `score` with several columns gets one set of multipliers
    for all of them. They start from those of any `multipliers` that are positive, and are tuned
    more roughly while the `newton_decrement` is large.
    """
    tolerance = max(min(newton_decrement, 2) * (1e-2 if len(penalties) > _MANY else 5e-4), 1e-5)
    diagonals = np.asarray(penalties)
    members = (diagonals > 0).astype(float)
    typical = members @ information.diagonal() / members.sum(axis=1) + 1e-30
    smallest = np.where(diagonals > 0, diagonals, np.inf).min(axis=1)
    # Between these limits a block goes from all but unpenalised to all but gone.
    lowest, highest = np.log([1e-6 * typical / diagonals.max(axis=1), 1e7 * typical / smallest])
    opening = np.log(typical / smallest)
    level = opening - 3
    if multipliers is not None:
        level = np.where(multipliers > 0, np.log(multipliers + 1e-300), level)
    boost, previous, edf_before = np.ones(len(level)), np.zeros(len(level)), np.inf
    parts = [(part, information[part, part].copy()) for part in diagonal_blocks(information)]
    own_edf, beta = np.empty(len(score)), np.empty(score.shape)
    for iteration in range(100):
        precision = (multipliers := np.exp(level)) @ diagonals
        for part, block in parts:
            own_edf[part], beta[part] = _ridge(block, precision[part], score[part])
        edf = multipliers * (diagonals @ (own_edf / np.where(precision > 0, precision, 1)))
        if np.abs(edf - edf_before).max() < tolerance:
            break
        roughness = diagonals @ (beta**2 if beta.ndim == 1 else np.mean(beta**2, axis=1))
        move = np.log(dispersion * np.maximum(edf, 1e-12) / (roughness + 1e-300)) - level
        boost = np.where(move * previous > 0, 1.6 * boost, np.maximum(boost / 3, 1.0))
        # Where a block is all but gone, Newton's step would be about its move over its edf.
        step = move * np.maximum(boost, 0.1 / np.maximum(edf, 1e-12))
        level = (level + step.clip(-2, 3)).clip(lowest, highest)
        if iteration == 0:
            # A block that has shrunk away at an earlier step must be able to come back.
            level = np.where(move < 0, np.minimum(level, opening + 4), level)
        previous, edf_before = move, edf
    return np.exp(level)


def _ridge(information: Array, precision: Array, score: Array) -> tuple[Array, Array]:
    """Return each coefficient's effective df, and the maximum of the penalised quadratic model.

    Coefficients that the penalty all but removes hardly move the others. Where they are many, each
    is solved alone beside the free ones.
    """
    is_gone = precision > _ALL_BUT_GONE * information.diagonal()
    if not _MANY_GONE <= np.count_nonzero(is_gone) < len(is_gone):
        inverse = penalised_inverse(information, precision)
        return np.einsum("ij,ij->i", inverse, information), inverse @ score
    free, edf, beta = ~is_gone, np.empty(len(score)), np.empty(score.shape)
    rows = information[free]
    inverse, cross = penalised_inverse(rows[:, free], precision[free]), rows[:, is_gone]
    edf[free], beta[free] = np.einsum("ij,ij->i", inverse, rows[:, free]), inverse @ score[free]
    left = np.abs(information.diagonal()[is_gone] - np.einsum("ij,ij->j", inverse @ cross, cross))
    edf[is_gone] = left / (left + precision[is_gone])
    beta[is_gone] = ((score[is_gone] - cross.T @ beta[free]).T / (left + precision[is_gone])).T
    return edf, beta


def refit(likelihood: Likelihood, matrix: Array, weights: Array, fit: PenalisedFit) -> PenalisedFit:
    """Fit again from an earlier solution, with its penalties."""
    return fit_penalised(likelihood, matrix, weights, start=fit.beta, precision=fit.precision)
