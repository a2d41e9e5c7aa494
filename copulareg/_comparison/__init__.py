"""Choosing among fitted models, checking them, and putting them to use."""
