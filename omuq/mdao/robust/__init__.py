"""A finished deterministic Problem, made robust in one call."""
