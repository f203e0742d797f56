"""Importance sampling in stages, each guided and controlled by a surrogate of those before it."""
