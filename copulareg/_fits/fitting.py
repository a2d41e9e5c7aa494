"""Fitting a pair copula: the checks of its data, its family's shape, and its curve."""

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


def fit_copula(data: Observations, requested: Family, solve: Solver) -> Fit:
    """Fit a curve with `solve`, after estimating the family's shape if it was left open."""
    # In a joint fit the responses are uniform only as a whole, of which the rows show a part.
    if not data.coupling:
        report(*(check_ties(data) or check_uniform(data)))
    bounds = shape_range(requested)
    family = requested if bounds is None else _profile_shape(requested, bounds, solve)
    curve = solve(family, bounds is not None)
    report(*check_boundary(family, curve.fitted(in_order=False), bool(data.terms.smooths)))
    return Fit(getattr(curve, "data", data), family, curve, requested)


def _profile_shape(family: Family, bounds: tuple[float, float], solve: Solver) -> Family:
    """Maximise the profile likelihood of the shape, at the smoothing that a pilot fit chooses."""
    with collected_findings():
        refit = solve(with_shape(family, bounds[0] + (bounds[1] - bounds[0]) / 4), True).refitter()

    def loss(shape: float) -> float:
        return -refit(with_shape(family, shape)).objective

    optimum = minimize_scalar(loss, bounds=bounds, method="bounded", options={"xatol": 1e-4})
    # The search never lands on a bound itself, but stops within a few tolerances of it.
    at_bound = [bound for bound in bounds if abs(optimum.x - bound) < 3e-4]
    return with_shape(family, at_bound[0] if at_bound else float(optimum.x))
