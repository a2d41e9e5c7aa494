"""The generalised Pareto law of an excess e: P(E > e) = (1 + xi e / sigma)^(-1 / xi).

Its parameters are log sigma and log(1 + xi), whose error does not grow with xi. They may have a
column for each row. The cumulative hazard is -log P(E > e).
"""

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import exprel

from copulareg._arrays import Array
from copulareg._design.sums import ScoreBlock
from copulareg._inference.uncertainty import Influence
from copulareg._matrices import square_root

# A normal prior about 0 for xi, which steadies a tail of a few dozen rows.
_PRIOR_DEVIATION = 0.5
# The likelihood is unbounded below xi = -1, and its information is infinite from -1/2.
LEAST_SHAPE, _LEAST_REGULAR_SHAPE = -0.9, -0.3
# A few rows often end abruptly by chance, so the xi of k rows is at least this times sqrt(k).
_SHAPE_PER_ROOT = -0.055
# Near xi = 0, the maximum likelihood of k rows falls short of log sigma and xi by these over k.
# The floor on xi removes much of that in small samples, as about this many more rows would.
_LIKELIHOOD_BIAS, _ROWS_UNBIASED = np.array([-3.0, 3.0]), 40
# The law holds only in the limit. From the 5% to the 0.1% tail, the local xi of a normal, lognormal
# or Student t law moves by about this much, and a negative one loses about this share of itself.
_DRIFT, _FADING = 0.07, 0.3


def shape_of(parameters: Array) -> Array:
    return np.where(parameters[1], np.expm1(parameters[1]), 1e-6)


def hazard_at(excess: Array, parameters: Array) -> Array:
    shape = shape_of(parameters)
    with np.errstate(divide="ignore"):
        return np.log1p(np.maximum(shape * excess / np.exp(parameters[0]), -1)) / shape


def excess_at(hazard: Array, parameters: Array) -> Array:
    with np.errstate(over="ignore"):
        return np.exp(parameters[0]) * hazard * exprel(shape_of(parameters) * hazard)


def beyond(hazard: Array, parameters: Array) -> Array:
    """Return the parameters for excesses over a higher threshold: sigma grows by exp(xi hazard)."""
    return np.array(
        np.broadcast_arrays(parameters[0] + shape_of(parameters) * hazard, parameters[1])
    )


def fit_pareto(excesses: Array, weights: Array, least_shape: float | None = None) -> Array:
    """Return the posterior mode, by a search over b = xi / sigma.

    Given b, the log-posterior of k rows is -k (log(xi / b) + (1 + 1 / xi) m) - xi^2 / (2 s^2), for
    m = mean(log(1 + b e)). It peaks where xi + xi^3 / (k s^2) = m.
    """
    k, largest = weights.sum(), excesses.max()
    least = least_shape or max(_SHAPE_PER_ROOT * np.sqrt(k), LEAST_SHAPE)
    reach = _PRIOR_DEVIATION * np.sqrt(k / 3)

    def fitted(place: float) -> tuple[float, float, float]:
        """`place` is log(1 + b e) at the largest excess."""
        b = np.expm1(place or 1e-9) / largest
        m = weights @ np.log1p(b * excesses) / k
        xi = max(2 * reach * np.sinh(np.arcsinh(1.5 * m / reach) / 3), least)
        loss = k * (np.log(xi / b) + (1 + 1 / xi) * m) + (xi / _PRIOR_DEVIATION) ** 2 / 2
        return loss, np.log(xi / b), np.log1p(xi)

    options = {"xatol": 1e-8}
    best = minimize_scalar(
        lambda x: fitted(x)[0], bounds=(-12, 60), method="bounded", options=options
    )
    return np.array(fitted(best.x)[1:])


def pareto_influence(
    excesses: Array, weights: Array, parameters: Array, design_effect: float
) -> Influence:
    """Rows whose excess is not positive have none.

    The scores of so few rows understate their variance, so they are rescaled to the model's.
    """
    is_over, shape = excesses > 0, float(shape_of(parameters))
    over, counts = excesses[is_over], weights[is_over]
    ratio = (1 + shape) * over / (np.exp(parameters[0]) + shape * over)
    scores = np.column_stack([ratio - 1, (hazard_at(over, parameters) - ratio) / shape])
    scores -= np.average(scores, axis=0, weights=counts)
    xi = max(shape, _LEAST_REGULAR_SHAPE)
    information = counts.sum() / ((1 + xi) * (1 + 2 * xi)) * np.array([[1 + xi, 1], [1, 2]])
    psi = np.zeros((len(excesses), 2))
    psi[is_over] = scores @ np.linalg.pinv(square_root((scores.T * counts) @ scores))
    blocks = [*map(ScoreBlock.of_vector, (psi @ square_root(information)).T)]
    prior = np.diag([0, design_effect / _PRIOR_DEVIATION**2])
    bread = np.linalg.inv(information + prior)
    # A drift in xi leaves the mean excess as it was, so it moves log sigma the other way.
    along = bread[1] / bread[1, 1]
    bias = (
        bread @ prior[1] * shape
        + _LIKELIHOOD_BIAS / (counts.sum() / design_effect + _ROWS_UNBIASED)
        - along * _FADING * min(xi, 0)
    )
    added = design_effect * bread @ prior @ bread + _DRIFT**2 * np.outer(along, along)
    convert = np.diag([1, 1 / (1 + max(shape, -0.5))])
    return Influence(bread, blocks, bias, added).mapped(convert)
