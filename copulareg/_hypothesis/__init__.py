"""The three methods of the test between two fitted models."""
