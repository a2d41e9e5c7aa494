"""Plots of fitted models and tests. They need matplotlib: ``pip install "copulareg[plot]"``."""

from copulareg.plotting._curves import plot_calibration
from copulareg.plotting._effects import plot_partial_effects
from copulareg.plotting._margins import plot_margins
from copulareg.plotting._pairs import plot_diagnostics, plot_slices
from copulareg.plotting._quantities import plot_contrast, plot_probability
from copulareg.plotting._screen import plot_screen
from copulareg.plotting._selection import plot_bandwidth, plot_null_distribution
from copulareg.plotting._vines import plot_vine

__all__ = [
    "plot_bandwidth",
    "plot_calibration",
    "plot_contrast",
    "plot_diagnostics",
    "plot_margins",
    "plot_null_distribution",
    "plot_partial_effects",
    "plot_probability",
    "plot_screen",
    "plot_slices",
    "plot_vine",
]
