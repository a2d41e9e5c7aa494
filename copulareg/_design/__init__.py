"""The sampling design: independent rows, clusters or a series."""
