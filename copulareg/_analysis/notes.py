"""What an analysis chose, what calls for caution, and the code that repeats it."""

from typing import Any

import numpy as np
import pandas as pd

from copulareg._analysis.hypotheses import Tested
from copulareg._analysis.models import ROWS_TO_CHOOSE, Models
from copulareg._estimators.summaries import describe_design, describe_rows
from copulareg._fits.effects import TERM_RESAMPLES
from copulareg._fits.fit import Fit
from copulareg.families._fitting import describe_family

# The fewest rows at which the level and the coverage were measured.
_MEASURED_ROWS = 250
# Intervals of this mean width make the copula's tau differ from that of the values.
_COARSE = 0.05
_FAILURES = {
    "uniform": "The margins do not describe a response well, which can distort tau.",
    "free": (
        "A margin still moves with a covariate, which can pass for a change in dependence. Look "
        "at plot_diagnostics, and check for an interaction or a mixture of groups."
    ),
    "family": (
        "The family does not describe the pairs in full. The tests and intervals allow for that, "
        "but tau is approximate, and so are any probabilities."
    ),
}


def choices(fit: Fit, models: Models, considered: list[str]) -> list[str]:
    data, name = fit.data, describe_family(fit.family)
    design = f"analysed as {describe_design(data)}" if data.units else "taken as independent"
    family = f"The copula is {name}{'' if models.is_two_by_two else ', as given'}."
    if considered:
        where = f" in {ROWS_TO_CHOOSE:,} random rows" if len(data.rows) > ROWS_TO_CHOOSE else ""
        family = f"The {name} copula had the best cross-validated likelihood{where}. "
        family += f"Considered: {', '.join(considered)}."
    notes = [
        f"Rows: {describe_rows(data)}, {design}.",
        f"Each response was first adjusted for the covariates, by {models.margins.formula}. Only "
        "the order of its values counts, so skew, ties and outliers do no harm.",
        family,
        f"P-values are from the robust score test with {TERM_RESAMPLES:,} resamples. A steady "
        "trend is a straight line on the copula's link scale.",
    ]
    low, high = data.ends
    if np.average(high - low, 0, data.weights).max() > _COARSE:
        notes.append(
            "Ties or censoring hide part of the order. Tau is that of the continuous pair behind "
            "the responses, so it rests on the family, and differs from the tau of the raw values."
        )
    return notes


def cautions(models: Models, checks: pd.DataFrame) -> list[str]:
    notes = []
    if models.raw.n_obs < _MEASURED_ROWS:
        notes.append(
            f"With under {_MEASURED_ROWS} rows, the p-values and intervals are rough, and only a "
            "large change can show."
        )
    if models.is_two_by_two:
        notes.append(
            "Two binary responses cannot tell one family from another, and another family may "
            "give another answer. The Gaussian, which is the default, gives the bivariate probit."
        )
    return notes + [
        f"{_FAILURES[kind]} Failed at the 1% level: {'; '.join(rows.index)}."
        for kind, rows in checks[~checks["passed"]].groupby("kind", sort=False)
    ]


def code(tested: Tested, models: Models) -> str:
    def call(estimator: Any, data: str) -> str:
        options, defaults = estimator.get_params(deep=False), type(estimator)("").get_params()
        shown = [repr(options.pop("formula"))]
        shown += [f"{k}={v!r}" for k, v in options.items() if k == "family" or v != defaults[k]]
        weights = "" if models.sample_weight is None else ", sample_weight=sample_weight"
        return f"cr.{type(estimator).__name__}({', '.join(shown)}).fit({data}{weights})"

    lines = ["import copulareg as cr"]
    if not isinstance(family := tested.model[-1].family, str):
        public = type(family).__module__.partition("._")[0]
        lines.append(f"from {public} import {type(family).__name__}")
    lines += [
        f"margins = {call(models.margins, 'data')}",
        "u = margins.transform(data)",
        f"model = {call(tested.model[-1], 'u')}",
        f"constant = {call(tested.null_model[-1], 'u')}",
        f"test = cr.glrt_test(constant, model, method='robust', n_resamples={TERM_RESAMPLES}, "
        f"random_state={models.seed})",
    ]
    return "\n".join(lines)
