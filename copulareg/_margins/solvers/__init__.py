"""Conditional distributions of the responses, one at a time."""
