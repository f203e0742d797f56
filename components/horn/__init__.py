"""The acoustic horn."""
