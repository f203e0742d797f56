"""The conformance suite: whether reported errors are true, on problems with exact answers."""

from .checks import check_estimator, check_statistic

__all__ = ["check_estimator", "check_statistic"]
