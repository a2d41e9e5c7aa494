"""Values that would mislead a method: heavy ties and wild tails."""

import numpy as np

from copulareg._arrays import Array, scattered
from copulareg._data.observations import Observations
from copulareg._findings import Finding
from copulareg._messages import brief, counted

_WAY_OUT = "Use ConditionalMargins with method='transformation'"
# Below this many rows, chance makes ties and outliers of its own.
_FEWEST_ROWS = 50
# The share of rows on one value that rounding to a third of a standard deviation cannot reach,
# and the share that makes a floor or a ceiling, if no other value comes close to it.
_HEAVY_TIE, _PILE_AT_END = 0.15, 0.05
# The standard deviation over what the quartiles imply is 1 for normal residuals, 1.2 for
# exponential ones, 1.5 for Student's t with 3 df and 2 for a standard lognormal.
_WILD = 2.5
# Ties are counted on about this many rows, which give a share to half a percent.
_COUNTED_ROWS = 10_000


def describe_ties(column: Array, weights: Array) -> str:
    """Say how a column is too tied to pass for continuous, or return ""."""
    rows = scattered(len(column), _COUNTED_ROWS)
    if np.diff(np.sort(column[rows])).all():
        return ""
    values, position, counts = np.unique(column[rows], return_inverse=True, return_counts=True)
    if len(position) <= _FEWEST_ROWS and weights.sum() <= _FEWEST_ROWS:
        return ""
    if len(values) < 10 < len(position) and len(values) == len(np.unique(column)):
        return f"takes only {counted(len(values), 'distinct value')}"
    shares = np.bincount(position, weights[rows]) / weights[rows].sum()
    top = int(np.argmax(shares * (counts > 1)))
    # Two standard errors come off the share, so that chance seldom takes it past a limit.
    least = shares[top] - 2 * np.sqrt(shares[top] * (1 - shares[top]) / len(position))
    is_pile = top in (0, len(values) - 1) and shares[top] > 3 * np.delete(shares, top).max(
        initial=0
    )
    if counts[top] > 1 and least > (_PILE_AT_END if is_pile else _HEAVY_TIE):
        return f"is {values[top]:.6g} in {shares[top]:.0%} of the rows"
    return ""


def check_ties(data: Observations) -> list[Finding]:
    """Find responses that are taken for exact, but are heavily tied."""
    (low, high), findings = data.ends, []
    for k, label in enumerate(data.response_names):
        if np.array_equal(low[:, k], high[:, k]) and (
            ties := describe_ties(low[:, k], data.weights)
        ):
            message = (
                f"The response {brief(label)} {ties}, but is taken for continuous. Such ties pass "
                f"for dependence, so the results are unreliable. {_WAY_OUT}, which gives a tied "
                "value its interval."
            )
            findings.append(Finding("ties", (label,), message))
    return findings


def check_tails(data: Observations, residuals: Array) -> list[Finding]:
    """Find residuals so skewed or outlying that a few of them steer a least-squares fit."""
    if len(residuals) <= _FEWEST_ROWS:
        return []
    findings = []
    for k, label in enumerate(data.response_names):
        column = residuals[:, k]
        quartiles = np.quantile(column[scattered(len(column), _COUNTED_ROWS)], [0.25, 0.75])
        if column.std() > _WILD * np.ptp(quartiles) / 1.349:
            farthest = data.responses.upper[np.abs(column).argmax(), k]
            message = (
                f"The response {brief(label)} is heavily skewed or has outliers, as far out as "
                f"{farthest:.6g}. A few rows then steer its margin, which can pass for a change in "
                f"dependence. {_WAY_OUT}, or a logarithm."
            )
            findings.append(Finding("wild tail", (label,), message))
    return findings
