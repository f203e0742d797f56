"""Whether the errors reported over many seeds are true."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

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


def score(
    estimates: Sequence[Estimate], truth: ArrayLike, scale: float = 0.0, warned: ArrayLike = False
) -> Score:
    """Score estimates of one value, with the elements of an array pooled.

    ``scale`` is its size, if that is more than its true value. An estimate that ``warned`` of its
    error is not held to it: it counts as covered, and is left out of the ratio.
    """
    rows = np.array([(each.value, each.rmse, *each.interval(0.95)) for each in estimates])
    values, errors, low, high = np.moveaxis(rows, 1, 0)
    rounding = np.maximum(ROUNDING * np.maximum(np.abs(truth), scale), np.finfo(float).tiny)
    real, errors = np.maximum(np.abs(values - truth), rounding), np.maximum(errors, rounding)
    held = ~np.broadcast_to(warned, len(estimates))
    if not held.any():
        return Score(1.0, 1.0, 0.0)
    uncovered = ~((low - rounding <= truth) & (truth <= high + rounding))
    size = errors[held].max(axis=0)
    ratio = np.linalg.norm(real[held] / size) / np.linalg.norm(errors[held] / size)
    missed, gross = (np.sum(each[held]) / each.size for each in (uncovered, real > GROSS * errors))
    return Score(float(ratio), round(float(1 - missed), 12), float(gross))
