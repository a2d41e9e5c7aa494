"""Formulas and data frames go in; checked float arrays come out."""
