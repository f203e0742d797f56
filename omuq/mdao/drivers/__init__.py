"""OpenMDAO drivers for noisy responses."""
