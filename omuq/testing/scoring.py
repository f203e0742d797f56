"""Whether the errors reported over many seeds are true."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..estimators.results.result import Estimate

#: The standard: the range of the real RMSE over the reported one, the least coverage of 95%
#: intervals, and the largest share of estimates that are off by more than so many RMSE.
RATIOS, COVERAGE, GROSS_SHARE, GROSS = (0.7, 1.25), 0.9, 0.02, 4.0
#: An error under this share of the statistic's size is rounding, here or in the true value.
ROUNDING = 1e-9


@dataclass(frozen=True)
class Score:
    """How the errors of many estimates of one value compare with those reported.

    Attributes
    ----------
    ratio : float
        The real RMSE over the reported one, both as root mean squares over the seeds.
    coverage : float
        The share of 95% intervals that hold the true value.
    gross : float
        The share of estimates that are off by more than 4 RMSE.
    """

    ratio: float
    coverage: float
    gross: float

    def __str__(self) -> str:
        return f"ratio {self.ratio:.2f}, coverage {self.coverage:.2f}, gross {self.gross:.1%}"

    @property
    def is_safe(self) -> bool:
        """Whether the errors are not understated."""
        return self.ratio <= RATIOS[1] and self.coverage >= COVERAGE and self.gross <= GROSS_SHARE

    @property
    def passes(self) -> bool:
        """Whether they are not overstated either."""
        return self.is_safe and self.ratio >= RATIOS[0]


def score(estimates: Sequence[Estimate], truth: float, scale: float = 0.0) -> Score:
    """Score estimates of a number. ``scale`` is its size, if that is more than its true value."""
    values, errors = np.array([(estimate.value, estimate.rmse) for estimate in estimates]).T
    low, high = np.array([estimate.interval(0.95) for estimate in estimates]).T
    rounding = ROUNDING * max(abs(truth), scale)
    real, errors = np.maximum(np.abs(values - truth), rounding), np.maximum(errors, rounding)
    covered = (low - rounding <= truth) & (truth <= high + rounding)
    ratio = np.sqrt(np.mean(real**2) / np.mean(errors**2))
    return Score(float(ratio), float(covered.mean()), float(np.mean(real > GROSS * errors)))
