"""The whole job in one call, composed of the public estimators and tests."""
