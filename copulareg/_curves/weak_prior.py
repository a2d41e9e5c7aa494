"""The weak prior that holds a coefficient which tied responses leave open."""

from collections.abc import Callable

import numpy as np

from copulareg._arrays import Array, largest_sizes, quadratic_forms
from copulareg._checks.support import thin_information
from copulareg._curves.penalised import PenalisedFit
from copulareg._data.observations import Observations
from copulareg._findings import report
from copulareg._formula.basis import Basis
from copulareg._likelihood import Domain

# In units of the link's domain, a standard error of 1/2 makes a 95% interval span about half the
# range of tau. The prior lets one coefficient move eta by about 1, or tau from 0 to 1/2.
_OPEN_ERROR, _PRIOR_DEVIATION = 0.5, 1.0
# The prior's unit is that at the fit, so the two are found in turn, this many times.
_PRIOR_RESCALINGS = 3
# The prior widens to keep a coefficient within this many of its deviations.
_FAR = 1.5
# With this many rows for each column, a coefficient is so seldom open that no prior is tried first.
_AMPLE_ROWS = 300


def fit_with_weak_prior(
    fit: Callable[..., PenalisedFit],
    data: Observations,
    basis: Basis,
    matrix: Array,
    domain: Domain,
) -> PenalisedFit:
    """Fit intervals, with a weak prior only if the likelihood alone leaves a coefficient open.

    It does so where a cell of the table is empty, as it often is for rare events or small levels.
    """
    p = len(basis.names)
    linear = matrix[:, :p]
    reach = largest_sizes(linear)

    def fit_with_prior(unit: float, start: Array | None = None) -> PenalisedFit:
        deviations = _PRIOR_DEVIATION * unit / reach
        # A coefficient that the data carry far past its prior must not drag the others along.
        prior = np.maximum(deviations, 0 if start is None else np.abs(start[:p]) / _FAR) ** -2.0
        return fit(prior=on_all_columns(prior, basis), start=start)

    def variances(solution: PenalisedFit) -> Array:
        """Return each row's variance of eta from the parametric terms, in the domain's units."""
        units = domain.unit_at(domain.clip(matrix @ solution.beta))
        return quadratic_forms(linear, solution.inverse[:p, :p]) / units**2

    def is_determined(solution: PenalisedFit) -> bool:
        return solution.converged and variances(solution).max() < _OPEN_ERROR**2

    is_ample = len(matrix) >= _AMPLE_ROWS * basis.size
    if is_ample and is_determined(free := fit()):
        return free
    held = fit_with_prior(domain.unit)
    if variances(held).max() < _OPEN_ERROR**2 and is_determined(free := fit(start=held.beta)):
        return free
    # A prior on the scale of weak dependence would pull hard on a strong one.
    for _ in range(_PRIOR_RESCALINGS):
        unit = float(domain.unit_at(np.average(matrix @ held.beta, weights=data.weights)))
        is_far = np.abs(held.beta[:p]) * reach > _FAR * _PRIOR_DEVIATION * unit
        held = fit_with_prior(unit, held.beta) if unit > domain.unit or is_far.any() else held
    report(thin_information(data, int(variances(held).argmax())))
    return held


def on_all_columns(parametric: Array, basis: Basis) -> Array:
    """Give the smooths the least of the parametric columns' prior precisions: an intercept's.

    A smooth can separate the cells too, and its own penalty would then let it run off.
    """
    return np.r_[parametric, np.full(basis.size - len(parametric), min(parametric, default=0))]
