"""Fitting a pair copula: the checks of its data, its family's shape, and its curve."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from copulareg._checks.boundary import check_boundary
from copulareg._checks.uniformity import check_uniform
from copulareg._checks.values import check_ties
from copulareg._curves.curve import Solver
from copulareg._data.observations import Observations
from copulareg._findings import collected_findings, report
from copulareg._fits.fit import Fit
from copulareg.families import Family
from copulareg.families._fitting import shape_range, with_shape

# A shape's standard error is about twice its range over the root of the rows. The grid of its
# profile has steps of a fifth of that, and is no coarser than for this many rows.
_STEPS_PER_ROOT, _FEWEST_ROWS = 2.5, 500


def fit_copula(data: Observations, requested: Family, solve: Solver) -> Fit:
    """Fit a curve with `solve`, after estimating the family's shape if it was left open."""
    # In a joint fit the responses are uniform only as a whole, of which the rows show a part.
    if not data.coupling:
        report(*(check_ties(data) or check_uniform(data)))
    bounds = shape_range(requested)
    family = requested if bounds is None else _profile_shape(data, requested, bounds, solve)
    curve = solve(family, bounds is not None)
    report(*check_boundary(family, curve.fitted(in_order=False), bool(data.terms.smooths)))
    return Fit(getattr(curve, "data", data), family, curve, requested)


def _profile_shape(
    data: Observations, family: Family, bounds: tuple[float, float], solve: Solver
) -> Family:
    """Maximise the profile likelihood of the shape, at the smoothing that a pilot fit chooses.

    Each value of the profile costs a fit. So the search starts at the best shape for the pilot's
    curve, and the peak is that of a cubic through the four nearest points of a grid.
    """
    with collected_findings():
        pilot = solve(with_shape(family, bounds[0] + (bounds[1] - bounds[0]) / 4), True)
    data, eta, refit = getattr(pilot, "data", data), pilot.fitted(), pilot.refitter()
    last = round(_STEPS_PER_ROOT * np.sqrt(max(data.n_obs, _FEWEST_ROWS)))

    def at(place: float) -> Family:
        return with_shape(family, float(np.interp(place, [0, last], bounds)))

    def loss_at_pilot(place: float) -> float:
        return -float(data.weights @ data.likelihood(at(place)).value(eta))

    rough = minimize_scalar(loss_at_pilot, bounds=(0, last), options={"xatol": 1})
    return at(_peak(cache(lambda k: refit(at(k)).objective), round(rough.x), last))


def _peak(value: Callable[[int], float], start: int, last: int) -> float:
    """Return where a smooth function peaks from 0 to `last`, from few of its values at integers."""
    low, high, k = 1, last - 1, start
    while True:
        k = min(max(k, low), high)
        below, middle, above = value(k - 1), value(k), value(k + 1)
        bend = max(2 * middle - below - above, 1e-12)
        move = (above - below) / (2 * bend)
        if abs(move) <= 1:
            # The parabola's peak is near, and a fourth point gives the cubic's to first order.
            side = 1 if (move > 0 or k == 1) and k < last - 1 else -1
            third = side * np.diff([value(k + side * j) for j in range(-1, 3)], 3)[0]
            return k + move + float(np.clip(third / bend, -1, 1)) * (move**2 / 2 - 1 / 6)
        # The peak lies on one side. Where the parabola points past all that is left, halve that.
        low, high = (k + 1, high) if move > 0 else (low, k - 1)
        if low > high:
            return k + np.sign(move)
        is_open = (high == last - 1) if move > 0 else (low == 1)
        k = k + round(move) if is_open or low <= k + move <= high else (low + high) // 2
