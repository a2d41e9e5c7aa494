"""The warnings for responses that are not uniform, or not free of the copula's covariates."""

import numpy as np
from scipy.special import chdtrc

from copulareg._arrays import Array
from copulareg._fits.observations import Observations
from copulareg._messages import brief, warn
from copulareg._rectangles import middles
from copulareg._solvers.designs.units import Units
from copulareg._solvers.inference.directions import directions, orthonormal
from copulareg._solvers.inference.uniformity import components, design_effect, legendre

# These checks run in every fit, also in searches and simulations, so they must almost never err.
_LEVEL = 1e-4
# The share of variance that a fault must explain. Shared by both responses, it would add about
# this much to their correlation. Without a floor, many rows would make any trifle clear.
_SMALLEST_FAULT = 0.02
# This many rows find a fault of that size nine times in ten.
_CHECKED_ROWS = 2000


def check_uniform(data: Observations) -> None:
    """Give at most one warning: a response that is not uniform also upsets the other check."""
    fault = _find_fault(data, slice(None, None, max(1, len(data.rows) // _CHECKED_ROWS)), None)
    if fault and data.units:
        # Rows that depend on each other show less than their number, and it takes all to tell.
        fault = _find_fault(data, slice(None), data.units)
    if fault:
        warn(fault)


def _find_fault(data: Observations, rows: slice, units: Units | None) -> str:
    """Describe the first clear fault in some rows, or return ""."""
    weights, u = data.weights[rows], data.responses[rows]
    shapes = {label: legendre(u[:, k::2]) for k, label in enumerate(data.response_names)}
    size = _effective_size([*u.T, *(x[rows] for x in data.rows.columns.values())], weights)

    def is_clear(first: Array, second: Array, n_checks: int) -> bool:
        effect = units and design_effect(units, first, second, weights)[0]
        return _is_clear(
            components(first, second, weights),
            min(size, weights.sum() / effect) if effect else size,
            n_checks,
        )

    for k, (label, shape) in enumerate(shapes.items()):
        if is_clear(shape[:, :1], shape[:, 1:], 2):
            low, high = np.quantile(middles(u)[:, k], [0.25, 0.75])
            return (
                f"The response {brief(label)} is far from uniform: its quartiles are {low:.2f} and "
                f"{high:.2f}. A copula takes that for dependence, so this fit is unreliable. Put "
                "ConditionalMargins before the estimator, and let it estimate the shape."
            )
    # The level and the spread of each response, and of both together.
    moments = {
        f"The response {brief(label)} moves": shape[:, 1:3] for label, shape in shapes.items()
    }
    first, second = moments.values()
    moments["The responses move"] = first + second * [np.sign(first[:, 0] @ second[:, 0]), 1]
    moments = {subject: orthonormal(values, weights) for subject, values in moments.items()}
    for name in (covariates := data.terms.covariates):
        is_factor = data.recipe.types[name].kind == "factor"
        along = directions(data.rows.columns[name][rows], is_factor, weights)
        for subject, values in moments.items():
            if is_clear(along, values, 3 * len(covariates)):
                return (
                    f"{subject} with {brief(name)}, so the margins miss a trend. A copula takes "
                    "that for dependence, so this fit is unreliable. Give ConditionalMargins every "
                    "covariate of the copula, a number as a smooth s(...)."
                )
    return ""


def _effective_size(columns: list[Array], weights: Array) -> float:
    """Return Kish's effective number of rows, with the copies of a row taken as one.

    That is right for sampling weights and for resampled rows, and cautious for true counts.
    """
    order = np.argsort(columns[0] + np.pi * columns[1])
    is_new = np.any([np.diff(column[order], prepend=np.nan) != 0 for column in columns], axis=0)
    merged = np.add.reduceat(weights[order], np.flatnonzero(is_new))
    return float(merged.sum() ** 2 / (merged @ merged))


def _is_clear(means: Array, size: float, n_checks: int) -> bool:
    """Tell whether the components, singly or together, are both beyond chance and large."""
    squares, count = size * means**2, len(means)
    if squares.sum() - count <= _SMALLEST_FAULT * size:
        return False
    pvalue = min(count * chdtrc(1, squares.max()), chdtrc(count, squares.sum()))
    return bool(2 * n_checks * pvalue < _LEVEL)
