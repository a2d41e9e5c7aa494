"""Binary responses that the covariates decide, in all the rows or in some levels."""

import numpy as np

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._findings import Finding
from copulareg._messages import brief, quoted


def check_separation(data: Observations, label: str, is_upper: Array) -> list[Finding]:
    """Refuse a binary response that one covariate decides, and name the levels that decide it."""
    findings = []
    for name in data.terms.covariates:
        x, is_factor = data.rows.columns[name], data.recipe.is_factor(name)
        levels, codes = np.unique(x, return_inverse=True)
        shares = np.bincount(codes, is_upper) / np.bincount(codes)
        is_pure = shares % 1 == 0
        predictor = shares[codes] * is_pure.all() if is_factor else x
        refuse_if_separated(label, is_upper, predictor, brief(name))
        if (is_factor or len(levels) == 2) and is_pure.any():
            pure = list(data.recipe.types[name].restore(levels[is_pure]))
            message = (
                f"The binary response {brief(label)} is separated where {brief(name)} is "
                f"{quoted(pure, 5)}: it takes one value there, so those rows say nothing of the "
                "dependence. Merge those levels with others, or leave them out."
            )
            findings.append(Finding("separated level", (label, name), message, {"levels": pure}))
    return findings


def refuse_if_separated(label: str, is_upper: Array, predictor: Array, subject: str) -> None:
    upper, lower = predictor[is_upper], predictor[~is_upper]
    if np.ptp(predictor) > 0 and (upper.min() >= lower.max() or upper.max() <= lower.min()):
        raise ValueError(
            f"The binary response {brief(label)} is separated by {subject}, so nothing is left to "
            "depend on the other response. Remove what decides it."
        )
