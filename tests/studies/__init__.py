"""Seeded Monte Carlo studies. Run them with `make study`."""
