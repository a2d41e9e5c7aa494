"""Does the dependence between two outcomes change with a covariate, and how?"""

from copulareg import datasets, families, plotting
from copulareg._common import CopulaWarning
from copulareg._comparison.calibration import select_calibration
from copulareg._comparison.diagnostics import Diagnostics, diagnose
from copulareg._comparison.family import select_family
from copulareg._comparison.probabilities import (
    conditional_probability,
    conditional_quantile,
    joint_probability,
    simulate,
)
from copulareg._comparison.table import compare_models
from copulareg._comparison.variants import Selection
from copulareg._estimators.additive import AdditiveCopulaRegressor
from copulareg._estimators.bandwidths import bandwidth_grid
from copulareg._estimators.local import ConditionalCopulaRegressor
from copulareg._estimators.margins import ConditionalMargins
from copulareg._estimators.parametric import ParametricCalibration
from copulareg._estimators.scoring import log_likelihood_scorer
from copulareg._hypothesis.glrt import glrt_test
from copulareg._hypothesis.result import GLRTResult
from copulareg._report import Summary

__version__ = "0.1.0"

__all__ = [
    "AdditiveCopulaRegressor",
    "ConditionalCopulaRegressor",
    "ConditionalMargins",
    "CopulaWarning",
    "Diagnostics",
    "GLRTResult",
    "ParametricCalibration",
    "Selection",
    "Summary",
    "bandwidth_grid",
    "compare_models",
    "conditional_probability",
    "conditional_quantile",
    "datasets",
    "diagnose",
    "families",
    "glrt_test",
    "joint_probability",
    "log_likelihood_scorer",
    "plotting",
    "select_calibration",
    "select_family",
    "simulate",
]

# Pickles then name this module, so the private ones are free to move.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__
