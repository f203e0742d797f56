"""Bounds of statistics over intervals: the search for them, and their check."""
