"""Gaussian processes: Kriging, its kernels, and the choice of its hyperparameters."""
