"""Warnings about a score that does not measure what a search needs."""

import traceback

import numpy as np

from copulareg._arrays import Array
from copulareg._fits.observations import Observations
from copulareg._formulas.rows import Rows
from copulareg._messages import warn


def check_score(data: Observations, rows: Rows, is_weighted: bool) -> None:
    is_counted = (data.rows.design.get("counts", data.weights) != 1).any()
    if is_counted and not is_weighted and _in_cross_validation():
        warn(
            "The model was fitted with sample weights, but none reached the score. In a search "
            "over a pipeline, or in cross_val_score, scikit-learn passes them on only after "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
    share = np.average(_outside(data, rows), weights=rows.weights)
    # The folds of a series are meant to lie beyond it.
    if share > 0.5 and len(rows) > 2 and "serial" not in data.rows.design:
        warn(
            f"{share:.0%} of the scored rows lie outside the range of the training data, so this "
            "score measures extrapolation. In cross-validation on sorted rows, shuffle the folds: "
            "cv=KFold(10, shuffle=True, random_state=0)."
        )


def _outside(data: Observations, rows: Rows) -> Array:
    terms, outside = data.terms, np.zeros(len(rows), bool)
    cyclic = {smooth.x.label for smooth in terms.smooths if smooth.period}
    for name in set(terms.covariates) - cyclic:
        seen = data.rows.columns[name]
        outside |= (rows.columns[name] < seen.min()) | (rows.columns[name] > seen.max())
    return outside


def _in_cross_validation() -> bool:
    """Tell a fold's score from a direct call, where leaving out weights is the user's choice."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return any(module.startswith("sklearn.model_selection") for module in modules)
