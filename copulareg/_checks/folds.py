"""A score that does not measure what a search needs."""

import traceback
from collections.abc import Iterable, Iterator
from itertools import accumulate
from types import FrameType
from typing import Any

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
    if _in_cross_validation() and _interleaves(data, frame):
        message = (
            "The scored rows lie between training rows of one series, so the score rewards a curve "
            "that follows the noise. Do not shuffle the folds: use cv=TimeSeriesSplit() on rows in "
            "the order of time, or leave the bandwidth at 'loo'."
        )
        findings.append(Finding("shuffled series", (), message))
    if rows.n_missing and any(_may_change_columns(*pair) for pair in _candidate()[1].items()):
        message = (
            "The search varies the formula, and each candidate drops the rows that have a missing "
            "value in its own columns. Scores on different rows cannot be compared, so drop the "
            "incomplete rows first."
        )
        findings.append(Finding("different rows", (), message))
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


def check_searched_margins(kind: type) -> list[Finding]:
    """Find that a search, by a copula's score, is varying a step of some kind."""
    model, tried = _candidate()
    return searched_margins(model, tried, kind) if tried else []


def searched_margins(model: Any, keys: Iterable[str], kind: type) -> list[Finding]:
    settings = model.get_params()
    return [
        Finding(
            "searched margins",
            (),
            f"The search varies the margins ({key}), but a copula's likelihood cannot judge them: "
            "it rewards margins that leave a shared trend in the responses. Search over a "
            "JointRegressor, whose score includes the margins.",
            subject=key,
        )
        for key in keys
        if any(
            isinstance(settings.get(path), kind)
            for path in accumulate(key.split("__"), "{}__{}".format)
        )
    ]


def _may_change_columns(key: str, value: Any) -> bool:
    return key.endswith("formula") or hasattr(value, "formula")


def _interleaves(data: Observations, frame: Frame) -> bool:
    """Tell whether most scored rows of a single series come straight after a training row."""
    roles = tuple(pair for pair in data.terms.design if pair[0] == "serial")
    if not roles or "cluster" in data.rows.design or not frame.has(roles[0][1]):
        return False
    times = design_columns(roles, frame)["serial"]
    gaps = np.sort(data.rows.design["serial"]).searchsorted(times)
    return len(np.unique(gaps)) > max(len(times) / 4, 2)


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
    return any(_calls_of_scikit_learn())


def _candidate() -> tuple[Any, dict[str, Any]]:
    """Return the model that a search is scoring, and the parameters that the search set."""
    for call in _calls_of_scikit_learn():
        if parameters := call.f_locals.get("parameters"):
            return call.f_locals["estimator"], parameters
    return None, {}


def _calls_of_scikit_learn() -> Iterator[FrameType]:
    for call, _ in traceback.walk_stack(None):
        if call.f_globals.get("__name__", "").startswith("sklearn.model_selection"):
            yield call
