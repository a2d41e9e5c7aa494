"""Numerical methods: arrays in, arrays out, and no family known by name."""
