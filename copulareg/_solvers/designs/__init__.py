"""Rows that depend on each other: in clusters, in strata or in time."""
