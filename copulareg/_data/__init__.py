"""The rows that a model is fitted to: `Observations`, and the units of their design."""
