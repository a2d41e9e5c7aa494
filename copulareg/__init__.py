"""Does the dependence between two outcomes change with a covariate, and how?"""

from copulareg import datasets, families, plotting
from copulareg._analysis.analyze import analyze
from copulareg._analysis.pairwise import PairwiseAnalysis
from copulareg._analysis.result import Analysis
from copulareg._estimators.additive import AdditiveCopulaRegressor
from copulareg._estimators.bandwidths import bandwidth_grid
from copulareg._estimators.custom_margins import CustomMargins
from copulareg._estimators.joint import JointRegressor
from copulareg._estimators.local import ConditionalCopulaRegressor
from copulareg._estimators.margins import ConditionalMargins
from copulareg._estimators.parametric import ParametricCalibration
from copulareg._estimators.scoring import log_likelihood_scorer
from copulareg._hypothesis.diagnostics import Diagnostics, diagnose
from copulareg._hypothesis.glrt import glrt_test
from copulareg._hypothesis.result import GLRTResult
from copulareg._messages import CopulaWarning
from copulareg._prediction.averages import average, contrast
from copulareg._prediction.draws import simulate
from copulareg._prediction.functions import estimate
from copulareg._prediction.kendall import conditional_tau
from copulareg._prediction.probabilities import conditional_probability, joint_probability
from copulareg._prediction.quantiles import conditional_quantile
from copulareg._reporting import Summary
from copulareg._screening.screen import screen_pairs
from copulareg._selection.calibration import select_calibration
from copulareg._selection.family import select_family
from copulareg._selection.result import Selection
from copulareg._selection.table import compare_models
from copulareg._vines.estimator import ConditionalVine
from copulareg._vines.simplifying import simplifying_test

__version__ = "0.4.0"

__all__ = [
    "AdditiveCopulaRegressor",
    "Analysis",
    "ConditionalCopulaRegressor",
    "ConditionalMargins",
    "ConditionalVine",
    "CopulaWarning",
    "CustomMargins",
    "Diagnostics",
    "GLRTResult",
    "JointRegressor",
    "PairwiseAnalysis",
    "ParametricCalibration",
    "Selection",
    "Summary",
    "analyze",
    "average",
    "bandwidth_grid",
    "compare_models",
    "conditional_probability",
    "conditional_quantile",
    "conditional_tau",
    "contrast",
    "datasets",
    "diagnose",
    "estimate",
    "families",
    "glrt_test",
    "joint_probability",
    "log_likelihood_scorer",
    "plotting",
    "screen_pairs",
    "select_calibration",
    "select_family",
    "simplifying_test",
    "simulate",
]
