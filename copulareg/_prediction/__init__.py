"""Probabilities, quantiles and draws from a fit, on the scale of the data."""
