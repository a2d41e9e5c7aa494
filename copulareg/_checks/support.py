"""Coefficients that rest on too few rows or clusters."""

import numpy as np

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._findings import Finding
from copulareg._formula.basis import Basis
from copulareg._messages import listed
from copulareg._reporting import describe_value

# A row alone in its level has a leverage of 1, and each of two has 1/2.
_HIGH_LEVERAGE = 0.45


def high_leverage(basis: Basis, matrix: Array, weights: Array) -> Array:
    """Return the leverage of each row on which a parametric coefficient rests, and else 0."""
    linear = matrix[:, : len(basis.names)]
    leverage = np.einsum("ij,ij->i", linear, linear) * np.minimum(weights, 1) / weights.sum()
    return np.where(leverage < _HIGH_LEVERAGE, 0, leverage)


def check_row_support(basis: Basis, matrix: Array, weights: Array, subject: str) -> list[Finding]:
    """Name a coefficient that rests on a row or two; `subject` is what that makes unreliable."""
    leverage = high_leverage(basis, matrix, weights)
    if not leverage.any() or weights.sum() < 5 * len(basis.names):
        return []
    convert, row = basis.to_coefficients, matrix[leverage.argmax(), : len(basis.names)]
    name = basis.names[np.abs(convert @ row / np.linalg.norm(convert, axis=1)).argmax()]
    message = (
        f"The coefficient of {name!r} rests on one or two rows, so {subject} unreliable. Merge "
        "rare levels, and check for outliers."
    )
    return [Finding("thin coefficient", (), message, {"leverage": leverage.max()}, name)]


def check_learnable_levels(data: Observations) -> list[Finding]:
    """Name each factor with a level of a row or two, which the other folds cannot teach."""
    findings = []
    for name in filter(data.recipe.is_factor, data.terms.covariates):
        level = np.unique(data.rows.columns[name], return_inverse=True)[1]
        if n_rare := int((np.bincount(level, data.rows.counts) <= 2).sum()):
            message = (
                f"{name!r} has one or two rows in {n_rare} of its levels, so a learner cannot find "
                "their effects, which then pass for dependence. Merge rare levels."
            )
            findings.append(Finding("thin coefficient", (name,), message, subject=name))
    return findings


def thin_information(data: Observations, row: int) -> Finding:
    """Describe a fit that needed a prior. Its parametric terms are least certain at `row`."""
    names = [name for term in data.terms.linear for part in term for name in part.variables]
    values = data.restored(list(dict.fromkeys(names)), np.array([row]))
    where = listed([f"{name} = {describe_value(values[name].iloc[0])}" for name in values])
    message = (
        f"The data say little of the dependence{f' where {where}' if where else ''}. A rare "
        "outcome, an empty cell of the responses' table, heavy censoring or a small group leaves "
        "too few informative rows. A weak prior keeps the estimate finite, and the intervals are "
        "wide. Merge any small groups, or use fewer terms."
    )
    return Finding("thin information", (), message)
