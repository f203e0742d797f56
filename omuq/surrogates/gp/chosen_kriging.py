"""Kriging that chooses its own kernel and trend: the default of the methods for tails."""

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from ...statistics.tags import Tag
from ..base import Surrogate
from ..variables import Variables
from .chosen_trend import ChosenTrend
from .gaussian_process import TUNING_POINTS, GaussianProcess
from .kernels import KERNELS, Kernel, Separable
from .kriging import FittedKriging
from .length_scales import Criterion, first_starts, tuned

#: From the smoothest to the roughest.
CONTENDERS: dict[str, Kernel | Separable] = {
    "gaussian": KERNELS["gaussian"],
    "separable matern32": Separable(smooth=True),
    "separable exponential": Separable(smooth=False),
}
#: In more inputs than this, a separable kernel is slow, and gives way to one of the distance.
MOST_SEPARATED = 8
WIDE_CONTENDERS = {name: KERNELS[name] for name in ("gaussian", "matern32")}
#: A kernel is not tuned a second time while its log-likelihood lags by this much a point.
HOPELESS = 0.1
FIRST_MARK_LENGTH = 10.0


class ChosenKriging(Surrogate):
    """The likeliest of three kernels, about as rich a trend as the runs allow."""

    _tag = Tag("ChosenKriging")
    _most_points = 1024

    def __repr__(self) -> str:
        return "Kriging"

    def _train(self, variables: Variables, points: NDArray, values: NDArray) -> FittedKriging:
        process = ChosenProcess(points, values)
        return FittedKriging(process, process.describe(variables.labels))


class ChosenProcess(GaussianProcess):
    """A process with the likeliest kernel, which falls back on its trend far from the points.

    Parameters
    ----------
    starts : dict, optional
        The ``optima`` of a process through some of the same points.
    marked : bool
        Whether the last input only tells two similar functions apart.
    """

    def __init__(
        self,
        points: NDArray,
        values: NDArray,
        starts: Mapping[str, NDArray] | None = None,
        *,
        marked: bool = False,
        tuning_points: int = TUNING_POINTS,
    ) -> None:
        #: The logarithms of the length scales and the nugget, for each kernel.
        self.optima, self.kernel = dict(starts or {}), "gaussian"
        self._marked, self._tuning_points = marked, tuning_points
        trend = ChosenTrend(points, values)
        self.degree = trend.degree
        super().__init__(points, values, self.kernel, trend=trend)
        terms, shifted = self._trend(points), values - self._level
        self._plain = np.linalg.lstsq(terms, shifted)[0]
        self._scatter = ((shifted - terms @ self._plain) ** 2).mean(axis=0)

    def predict(self, points: NDArray) -> NDArray:
        """The mean at each point, of shape (samples, width)."""
        return self.predict_with_variance(points)[0]

    def predict_with_variance(self, points: NDArray) -> tuple[NDArray, NDArray]:
        """The mean and the variance, tempered by how far the values stray from a plain trend.

        A smooth kernel fits ripples with a variance far beyond theirs, and swings wildly in gaps.
        """
        means, variances = super().predict_with_variance(points)
        variances = np.nan_to_num(variances, posinf=0)
        total = variances + self._scatter
        distrust = np.divide(variances, total, out=np.zeros_like(total), where=total > 0)
        plain = self._level + self._trend(points) @ self._plain
        return means + distrust * (plain - means), distrust * self._scatter

    @property
    def agreement(self) -> float:
        """The correlation of the two functions of a ``marked`` process, beyond their trends."""
        return self._kernel.between(np.zeros((1, 1)), 1 / self.lengths[None, -1:]).item()

    def describe(self, labels: list[str]) -> dict:
        """What was chosen, given the labels of the leading inputs."""
        lengths = dict(zip(labels, self.lengths.tolist(), strict=False))
        chosen = {"kernel": self.kernel, "trend": self.degree}
        return {**chosen, "length_scales": lengths, "nugget": self.nugget}

    def _optimum(
        self, criterion: str, points: NDArray, terms: NDArray, residuals: NDArray
    ) -> tuple[NDArray, float]:
        firsts = first_starts(points.shape[1])
        if self._marked:
            firsts[:, -2] = np.maximum(firsts[:, -2], 0) + math.log(FIRST_MARK_LENGTH)
        ranked, wide = [], points.shape[1] > MOST_SEPARATED
        for name, kernel in (WIDE_CONTENDERS if wide else CONTENDERS).items():
            judge = Criterion(criterion, kernel, points, terms, residuals)
            starts = [*firsts, self.optima[name]] if name in self.optima else list(firsts)
            scores = [judge.value(start) for start in starts]
            ranked.append((min(scores), name, judge, starts[np.argmin(scores)]))
        least = math.inf
        for score, name, judge, start in sorted(ranked, key=lambda contender: contender[0]):
            if name in self.optima and score > least + HOPELESS * len(points):
                continue
            self.optima[name] = np.log(np.append(*tuned(judge, start)))
            if (score := judge.value(self.optima[name])) < least:
                least, self.kernel, self._kernel = score, name, judge.kernel
        best = np.exp(self.optima[self.kernel])
        return best[:-1], float(best[-1])
