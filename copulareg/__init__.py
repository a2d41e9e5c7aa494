"""Does the dependence between two outcomes change with a covariate, and how?"""

from copulareg import datasets, families
from copulareg._common import CopulaWarning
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
    "GLRTResult",
    "ParametricCalibration",
    "Summary",
    "bandwidth_grid",
    "datasets",
    "families",
    "glrt_test",
    "log_likelihood_scorer",
]

# Pickles then name this module, so the private ones are free to move.
for _name in __all__:
    if callable(globals()[_name]):
        globals()[_name].__module__ = __name__
