"""A score that does not measure what a search needs."""

import traceback

import numpy as np
import pandas as pd

from copulareg._arrays import Array
from copulareg._data.observations import Observations
from copulareg._design.columns import design_columns
from copulareg._findings import Finding
from copulareg._formula.rows import Rows
from copulareg._tables.frames import Frame


def check_score(data: Observations, frame: Frame, rows: Rows, is_weighted: bool) -> list[Finding]:
    findings = []
    is_counted = (data.rows.counts != 1).any()
    if is_counted and not is_weighted and _in_cross_validation():
        message = (
            "The model was fitted with sample weights, but none reached the score. In a search "
            "over a pipeline, or in cross_val_score, scikit-learn passes them on only after "
            "sklearn.set_config(enable_metadata_routing=True)."
        )
        findings.append(Finding("unweighted score", (), message))
    if "cluster" in data.rows.design and _in_cross_validation() and _shares_clusters(data, frame):
        message = (
            "The scored rows share clusters with the training rows, so the score rewards a curve "
            "that follows the noise. Use cv=GroupKFold(...), and pass the ids as groups=."
        )
        findings.append(Finding("shared clusters", (), message))
    share = np.average(_outside(data, rows), weights=rows.weights)
    # The folds of a series are meant to lie beyond it.
    if share > 0.5 and len(rows) > 2 and "serial" not in data.rows.design:
        message = (
            f"{share:.0%} of the scored rows lie outside the range of the training data, so this "
            "score measures extrapolation. In cross-validation on sorted rows, shuffle the folds: "
            "cv=KFold(10, shuffle=True, random_state=0)."
        )
        findings.append(Finding("extrapolated score", (), message, {"share": share}))
    return findings


def _shares_clusters(data: Observations, frame: Frame) -> bool:
    roles = tuple(pair for pair in data.terms.design if pair[0] in ("cluster", "strata"))
    new = pd.DataFrame(design_columns(roles, frame))
    seen = pd.DataFrame({role: data.rows.design[role] for role in new})
    return not new.drop_duplicates().merge(seen.drop_duplicates()).empty


def _outside(data: Observations, rows: Rows) -> Array:
    terms, outside = data.terms, np.zeros(len(rows), bool)
    cyclic = {axis.label for smooth in terms.smooths for axis in smooth.cycles}
    for name in set(terms.covariates) - cyclic:
        seen = data.rows.columns[name]
        outside |= (rows.columns[name] < seen.min()) | (rows.columns[name] > seen.max())
    return outside


def _in_cross_validation() -> bool:
    """Tell a fold's score from a direct call, where leaving out weights is the user's choice."""
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(None))
    return any(module.startswith("sklearn.model_selection") for module in modules)
