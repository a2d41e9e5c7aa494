"""The scikit-learn face: parameters and tables in, a `Fit` kept, wrapped and stored."""
