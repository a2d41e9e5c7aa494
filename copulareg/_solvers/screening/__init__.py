"""The robust test of a constant copula, for many pairs of columns at once."""
