"""Choosing among families, forms and fitted models."""
