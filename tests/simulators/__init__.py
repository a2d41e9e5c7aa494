"""The simulated data that the tests, the studies and the benchmarks share."""
