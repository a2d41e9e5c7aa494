"""How much of the change in tau each covariate accounts for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from copulareg._arrays import Array, quantiles, scattered
from copulareg._fits.fit import Fit

# A mean over a covariate is taken at this many of its quantiles, in about this many of the rows.
_QUANTILES, _ROWS = 20, 1000


def importances(fit: Fit, names: Sequence[str]) -> Array:
    """Return, for each column j, the root mean square of tau(x) - E tau(x with X_j for x_j).

    The mean is over the column's own distribution. That is the root of Sobol's total effect, so a
    column gets its share of any interaction. One that the formula does not use gets 0.
    """
    data, out = fit.data, np.zeros(len(names))
    index = np.arange(len(data.rows))[scattered(len(data.rows), _ROWS)]
    rows, tau = data.rows.take(index), fit.predict(data.rows.take(index), "tau")
    for k, name in enumerate(names):
        if name not in data.terms.covariates:
            continue
        values, shares = _distribution(
            data.rows.columns[name], data.weights, data.recipe.is_factor(name)
        )
        changed = (rows.columns | {name: np.full(len(rows), value)} for value in values)
        mean = shares @ [fit.predict(replace(rows, columns=columns), "tau") for columns in changed]
        out[k] = np.sqrt(np.average((tau - mean) ** 2, weights=data.weights[index]))
    return out


def _distribution(x: Array, weights: Array, is_factor: bool) -> tuple[Array, Array]:
    values, position = np.unique(x, return_inverse=True)
    if is_factor or len(values) <= _QUANTILES:
        return values, np.bincount(position, weights) / weights.sum()
    middles = (np.arange(_QUANTILES) + 0.5) / _QUANTILES
    return quantiles(x, weights, middles), np.full(_QUANTILES, 1 / _QUANTILES)
