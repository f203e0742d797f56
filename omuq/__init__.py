"""Optimization under uncertainty for OpenMDAO."""
