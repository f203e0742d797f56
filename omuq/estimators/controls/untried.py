"""Errors of a controlled estimate that its residuals cannot show."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...statistics.base import Statistic
from ..core.fitting.small_sample import LARGEST_MISSED_TAIL
from .control import Control
from .samples import FOLDS

#: Folds that train each other err together, by an amount that has no unbiased estimate (Bengio and
#: Grandvalet 2004). Without this share of the residuals' variance, drawn conformance cases had real
#: errors of about 1.1 times the reported ones.
CROSS_FIT_SHARE = 0.25
#: With no tail stratum, no run may have fallen where the folds are worst. The error then gains a
#: share of J, the jackknife variance of their own statistic. They can also agree closely and all
#: extrapolate wrongly, so it gains a share of √(J·plain variance) as well. Both were set on the
#: conformance suite's fixed problems.
JACKKNIFE_SHARE, EXTRAPOLATION_SHARE = 0.125, 1e-3
#: Surrogates with a J under this share of the plain variance are the same but for rounding.
ROUNDING = 1e-20
#: The standard deviations by which an output may move at a value of an input that no run has had.
#: No run can bound that, so it is an assumption.
UNMET_SHIFT = 3.0


def unmet_error(chance: float, runs: NDArray) -> NDArray:
    """For values of discrete inputs that have a ``chance``, and that no run has had."""
    return UNMET_SHIFT * chance * runs.std(axis=0)


def cross_fit_error(controls: Sequence[Control], weights: NDArray, residuals: NDArray) -> NDArray:
    """For the covariance between folds, as far as controls that learn from them carry weight."""
    learns = np.array([len(control.mixture.members) > 1 for control in controls])
    share = CROSS_FIT_SHARE * (learns @ np.abs(weights)).clip(max=1)
    return np.sqrt(share * residuals.var(axis=0) / len(residuals))


def extrapolation_errors(statistics: NDArray, weights: NDArray, runs: NDArray) -> NDArray:
    """One row a fold, from the controls' own ``statistics``, (controls, FOLDS, E)."""
    apart = np.einsum("cke,kce->ke", statistics - statistics.mean(axis=1, keepdims=True), weights)
    apart, plain = apart * np.sqrt((FOLDS - 1) / FOLDS), runs.var(axis=0) / len(runs)
    jackknife = np.square(apart).sum(axis=0)
    beyond = np.where(jackknife > ROUNDING * plain, np.sqrt(plain / jackknife), 0)
    share = JACKKNIFE_SHARE + EXTRAPOLATION_SHARE * beyond
    # Folds may stay apart however many runs there are, and yet each is unbiased.
    return apart * np.sqrt(np.fmin(share, np.where(jackknife > 0, plain / jackknife, share)))


def missed_tail_error(
    term: Statistic,
    controls: Sequence[Control],
    gaps: NDArray,
    correlations: NDArray,
    runs: NDArray,
    taken: NDArray,
) -> NDArray:
    """For a sample in which a fixed surrogate varies less than it truly does.

    Such a sample has missed the tails, and that is where the residuals are largest.
    """
    missed, best = np.zeros(gaps.shape[-1]), np.abs(correlations).argmax(axis=0)
    for c, control in enumerate(controls):
        if len(control.mixture.members) == 1 and term._open_tail == 1:
            ratio = np.ravel(control.mixture.run_variance(term)) / gaps[c].var(axis=0)
            excess = np.square(np.nan_to_num(ratio).clip(1, LARGEST_MISSED_TAIL)) - 1
            missed = np.where(best == c, excess, missed)
    left, whole = (runs - taken).var(axis=0), runs.var(axis=0)
    return np.sqrt(missed * np.where(left < whole, 1 - left / whole, 0) * left / len(runs))
