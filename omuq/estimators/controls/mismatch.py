"""How far a model may yet jump away from a surrogate that has followed it so far."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ...statistics.base import Statistic
from ...statistics.sample import Sample

#: The runs on each side of a limit, and those that must cross it, to judge the margins by.
#: They are design choices: fewer would make the rate of crossings noisy.
RUNS_A_SIDE, CROSSINGS = 5, 4
MAGNIFICATIONS = 4.0 ** np.arange(1, 9)


def expected_mismatches(
    term: Statistic, runs: Mapping[str, NDArray], predicted: Mapping[str, NDArray]
) -> NDArray:
    """The runs of these on which an event and its prediction should be expected to differ.

    A good surrogate shows none. So its misses are magnified until some runs cross the limit, and
    those are divided by the magnification. Infinite where too few runs are near enough to tell.
    """

    def events(factor: float) -> NDArray:
        outputs = {k: predicted[k] + factor * (runs[k] - predicted[k]) for k in term.outputs}
        return np.asarray(term.evaluate(Sample(outputs))[1])

    seen = events(0.0)
    rarer = np.minimum((seen > seen.min(axis=0)).sum(axis=0), (seen < seen.max(axis=0)).sum(axis=0))
    expected = np.zeros(seen.shape[1:])
    for factor in MAGNIFICATIONS[::-1]:
        crossed = sum((events(sign * factor) != seen).sum(axis=0) for sign in (1, -1))
        expected = np.where(crossed >= CROSSINGS, crossed / (2 * factor), expected)
    return np.where(rarer >= RUNS_A_SIDE, expected, np.inf)
