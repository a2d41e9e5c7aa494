"""The estimators: they check parameters, wire a formula to a solver and hold the results."""
