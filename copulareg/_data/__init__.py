"""The rows that a model is fitted to, and the points at which it is shown."""
