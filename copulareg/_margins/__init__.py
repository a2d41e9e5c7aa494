"""Fitted margins: each response's distribution given the covariates."""
