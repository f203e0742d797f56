"""Kinks: finding them, and following the ridges that they make."""
