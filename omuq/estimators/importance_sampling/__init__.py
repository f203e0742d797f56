"""Importance sampling in stages, each drawn and controlled by a surrogate of those before it."""
