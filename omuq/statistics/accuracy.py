"""The warning that a number is less accurate than was asked for, or than it looks."""


class AccuracyWarning(UserWarning):
    """An estimate missed its tolerance or has too few runs, or a surrogate is poor."""
