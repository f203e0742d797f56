"""Derivatives of runs: the model's own, and finite differences."""
