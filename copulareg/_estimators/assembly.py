"""Whether the steps of a pipeline make one model, which scikit-learn cannot see for itself."""

from typing import Any

import numpy as np

from copulareg._curves.local import LocalCurve
from copulareg._estimators.margins_step import MarginsStep
from copulareg._findings import Finding
from copulareg._fits.dependence import Dependence
from copulareg._messages import quoted
from copulareg._reporting import describe_bandwidth
from copulareg._tables.columns import in_days

# A window of this share of the range is all but the global polynomial.
_WIDE_ENOUGH = 0.5


def check_one_model(fit: Dependence, argument: str) -> list[Finding]:
    messages = {
        "designs differ": _other_design(fit),
        "weights differ": _other_weights(fit),
        "skipped margins": _skipped_margins(fit),
        "response as covariate": _response_as_covariate(fit),
    }
    return [
        Finding(kind, (), f"The steps of {argument} {message}", subject=argument)
        for kind, message in messages.items()
        if message
    ]


def check_later_steps(fit: Dependence, argument: str) -> list[Finding]:
    """Find a step between the margins and the copula that changed a uniform response."""
    if fit.margins is None or fit.origin.steps[-1] is fit.origin.margins:
        return []
    if fit.margin_rows() is not None:
        return []
    message = (
        f"A step of {argument} changes the margins' output before the copula gets it, so the way "
        "back to the raw responses is lost. All answers are about the copula's own responses. To "
        "flip one, remove that step, and rotate the family."
    )
    return [Finding("changed response", (), message, subject=argument)]


def check_grid(fit: Dependence, tried: list[Any]) -> list[Finding]:
    """Find a best bandwidth at an end of its grid, beyond which a better one may lie."""
    curve = getattr(fit, "curve", None)
    sizes = {in_days(h) or h for h in tried if np.ndim(h) == 0 and not isinstance(h, str)}
    if not isinstance(curve, LocalCurve) or len(sizes) < 3:
        return []
    best = curve.solution.bandwidth
    is_least = np.isclose(best, min(sizes))
    is_most = np.isclose(best, max(sizes)) and best < _WIDE_ENOUGH * np.ptp(curve.model.ends)
    if not (is_least or is_most):
        return []
    message = (
        f"The best bandwidth, {describe_bandwidth(curve.bandwidth)}, lies at the edge of the "
        f"search's grid. Add {'smaller' if is_least else 'larger'} ones, and see plot_bandwidth."
    )
    return [Finding("edge of the grid", (), message)]


def _other_design(fit: Dependence) -> str:
    ours = fit.data.terms
    theirs = fit.margins.data.terms if fit.margins and not fit.margins.is_fixed else ours
    if theirs.design_text == ours.design_text:
        return ""
    return (
        f"disagree on the design: the margins declare {theirs.design_text or 'none'}, and the "
        f"copula {ours.design_text or 'none'}. Put the same terms in every step's formula."
    )


def _other_weights(fit: Dependence) -> str:
    if fit.margins is None or fit.margins.is_fixed:
        return ""
    ours, theirs = fit.data.rows.counts, fit.margins.data.rows.counts
    if np.ptp(ours) == np.ptp(theirs) == 0 or (index := fit.margin_rows()) is None:
        return ""
    if np.allclose(ours / ours.sum(), theirs[index] / theirs[index].sum(), atol=0):
        return ""
    return (
        "were fitted with different weights, so the margins do not describe the copula's rows, "
        "and tau may be far off. Give sample_weight to both steps, or use JointRegressor."
    )


def _skipped_margins(fit: Dependence) -> str:
    if fit.data.terms.responses or not any(isinstance(s, MarginsStep) for s in fit.origin.steps):
        return ""
    return (
        "do not meet: the copula took its responses from y, so the margins were skipped. Leave "
        "out y and write 'u1 + u2' in the copula's formula, or use JointRegressor."
    )


def _response_as_covariate(fit: Dependence) -> str:
    if not (both := [name for name in fit.data.terms.covariates if name in fit.origin.raw_columns]):
        return ""
    if not set(both) & set(fit.margins.data.terms.response_columns if fit.margins else ()):
        return ""
    return (
        f"use the raw response {quoted(both)} as a covariate of the copula, as a dot does. Name "
        "the covariates, or use JointRegressor."
    )
