"""Checks of data and fits. Each returns a list of `Finding` records, for its caller to report."""
