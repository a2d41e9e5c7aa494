"""Fitted calibration functions, each with its solver: linear, nonlinear and local."""
