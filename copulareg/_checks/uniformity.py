"""Whether a copula's responses are uniform, and free of its covariates."""

import numpy as np
from scipy.special import chdtrc

from copulareg._arrays import Array, scattered
from copulareg._data.observations import Observations
from copulareg._design.design import Design
from copulareg._design.independent import IndependentRows
from copulareg._findings import Finding
from copulareg._inference.directions import directions, orthonormal
from copulareg._inference.uniformity import components, legendre, mean_design_effect
from copulareg._messages import brief

# These checks run in every fit, also in searches and simulations, so they must almost never err.
_LEVEL = 1e-4
# The share of variance that a fault must explain. Shared by both responses, it would add about
# this much to their correlation. Without a floor, many rows would make any trifle clear.
_SMALLEST_FAULT = 0.02
# This many rows find a fault of that size nine times in ten.
_CHECKED_ROWS = 2000


def check_uniform(data: Observations) -> list[Finding]:
    """Give at most one finding: a response that is not uniform also upsets the other check."""
    some = scattered(len(data.rows), _CHECKED_ROWS)
    if not _first_fault(data, some, IndependentRows(data.weights[some])):
        return []
    # Rows that depend on each other show less than their number, and it takes all to tell.
    rows = data.design.rows_to_check(_CHECKED_ROWS)
    return _first_fault(data, rows, data.design.take(rows))


def _first_fault(data: Observations, rows: Array | slice, design: Design) -> list[Finding]:
    weights, u = design.weights, data.responses.take(rows)
    shapes = {label: legendre(u.one(k)) for k, label in enumerate(data.response_names)}
    size = _effective_size([*u.table.T, *(x[rows] for x in data.rows.columns.values())], weights)

    def is_clear(first: Array, second: Array, n_checks: int) -> bool:
        means = components(first, second, weights)
        if not _is_clear(means, size, n_checks):
            return False
        effect = max(mean_design_effect(design, first, second).ratio, 1e-300)
        return _is_clear(means, min(size, weights.sum() / effect), n_checks)

    for k, (label, shape) in enumerate(shapes.items()):
        if is_clear(shape[:, :1], shape[:, 1:], 2):
            low, high = np.quantile(u.middles[:, k], [0.25, 0.75])
            message = (
                f"The response {brief(label)} is far from uniform: its quartiles are {low:.2f} and "
                f"{high:.2f}. A copula takes that for dependence, so this fit is unreliable. Put "
                "ConditionalMargins before the estimator, and let it estimate the shape."
            )
            return [Finding("not uniform", (label,), message, {"quartiles": (low, high)})]
    # The level and the spread of each response, and of both together.
    moments: dict[tuple[str, ...], Array] = {(n,): shape[:, 1:3] for n, shape in shapes.items()}
    first, second = moments.values()
    moments[tuple(shapes)] = first + second * [np.sign(first[:, 0] @ second[:, 0]), 1]
    moments = {labels: orthonormal(values, weights) for labels, values in moments.items()}
    for name in (covariates := data.terms.covariates):
        along = directions(data.rows.columns[name][rows], data.recipe.is_factor(name), weights)
        for labels, values in moments.items():
            if is_clear(along, values, 3 * len(covariates)):
                return [_missed_trend(labels, name)]
    return []


def _missed_trend(labels: tuple[str, ...], name: str) -> Finding:
    subject = "The responses move" if labels[1:] else f"The response {brief(labels[0])} moves"
    message = (
        f"{subject} with {brief(name)}, so the margins miss a trend. A copula takes that for "
        "dependence, so this fit is unreliable. Give ConditionalMargins every covariate of the "
        "copula, a number as a smooth s(...)."
    )
    return Finding("missed trend", (*labels, name), message)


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
