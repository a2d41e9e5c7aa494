"""Tests and intervals that trust neither the family nor the margins."""
