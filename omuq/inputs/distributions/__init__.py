"""Distributions of one variable or several, from SciPy, chaospy or data."""
