"""The estimators that a user chooses from, one a file. ``Auto`` is in ``choosing``."""
