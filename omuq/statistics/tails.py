"""Quantiles and the conditional value at risk."""

import math
import warnings
from statistics import NormalDist
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .atoms import Atoms
from .base import Statistic
from .sample import Sample
from .tags import Tag
from .weighted import WeightedSample, WeightedTerm

#: The fewest runs beyond the level from which an error is trusted.
TAIL_RUNS = 15
#: Half-widths, in standard errors of the level, of the windows for the value and for the slope.
VALUE_WINDOW = 2.0
SLOPE_WINDOW = 4.0
#: Beyond this half-width, a gap between two runs counts for at most so many usual ones.
#: Stored common random numbers replay through these four, so they must not change. Where a gap is
#: within reach, the estimator inverts probabilities instead.
STEP_WINDOW, WIDEST_GAP = 3.2, 6.0
#: A CVaR at a level up to this was most likely meant to average that share of the runs.
DOUBTFUL_LEVEL = 0.1
NORMAL = NormalDist()


class Tail(Statistic):
    """A statistic of the runs around or beyond a level."""

    # The influence values are skewed mostly because few runs are beyond the level.
    _open_tail = 0.45

    def __init__(self, output: str, level: float) -> None:
        super().__init__(output)
        if not (isinstance(level, int | float | np.floating) and 0 < level < 1):
            raise ValueError(
                f"{type(self).__name__}({output!r}): the level must lie strictly between 0 and 1, "
                f"such as 0.95, not {level!r}."
            )
        self.level: float = float(level)

    def _rank_error(self, count: int) -> float:
        """The standard deviation of the number of runs under the quantile."""
        return math.sqrt(count * self.level * (1 - self.level))

    def _slope_window(self, count: int) -> tuple[int, int]:
        """The ranks between which the slope of the quantile function is measured."""
        centre = count * self.level - 0.5
        half = SLOPE_WINDOW * self._rank_error(count)
        # The most extreme runs say more about the far tail than about the level.
        half = min(half, 0.75 * count * min(self.level, 1 - self.level))
        # Even about the level in normal scores, so that curvature cancels for common shapes.
        outer = NORMAL.inv_cdf(self.level + math.copysign(half / count, self.level - 0.5))
        inner = NORMAL.cdf(2 * NORMAL.inv_cdf(self.level) - outer)
        ends = centre + math.copysign(half, self.level - 0.5), count * inner - 0.5
        low = min(max(math.floor(min(ends)), 0), count - 2)
        return low, max(min(math.ceil(max(ends)), count - 1), low + 1)

    def _slope(self, ordered: NDArray) -> NDArray:
        """The derivative of the quantile by the level: one over the density."""
        count = len(ordered)
        low, high = self._slope_window(count)
        ranks = np.arange(low, high + 1)
        widths = np.diff(ndtri((ranks + 0.625) / (count + 0.25)))
        gaps = np.diff(ordered[low : high + 1], axis=0).T
        # A step in the output that the quantile cannot reach says nothing of its error.
        reach = max(STEP_WINDOW * self._rank_error(count), 1)
        near = np.abs(ranks[1:] - count * self.level) <= reach
        usual = gaps[..., near].sum(axis=-1, keepdims=True) / widths[near].sum() * widths
        gaps = np.where(near, gaps, np.minimum(gaps, WIDEST_GAP * usual))
        return gaps.sum(axis=-1).T / widths.sum() / NORMAL.pdf(NORMAL.inv_cdf(self.level))

    def _order_statistic(self, ordered: NDArray) -> NDArray:
        return ordered[min(int(len(ordered) * self.level), len(ordered) - 1)]


class Quantile(Tail):
    """The value that an output stays under with a given probability, element by element.

    The estimate averages the few sorted runs that cannot be told from the quantile, which makes it
    smooth enough for control variates.

    Parameters
    ----------
    output : str
        The name of the model's output.
    level : float
        The probability, strictly between 0 and 1.

    Examples
    --------
    A uniform variable on [0, 10] stays under 9 nine times in ten.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": 10 * u}, vectorized=True)
    >>> statistics = {"q90": omuq.Quantile("y", 0.9)}
    >>> result = omuq.estimate(model, {"u": stats.uniform()}, statistics, rmse=0.1, seed=0)
    >>> abs(result["q90"].value - 9) < 4 * result["q90"].rmse
    True
    """

    _tag = Tag("Quantile", outputs="outputs", level="level")
    _is_elementwise = True
    _is_bounded = True

    @property
    def minimum_samples(self) -> int:  # type: ignore[override]
        return round(TAIL_RUNS / min(self.level, 1 - self.level))

    def degrees_of_freedom(self, count: int) -> float:
        low, high = self._slope_window(count)
        return (high - low) / 2

    def evaluate(self, sample: Sample) -> tuple[NDArray, NDArray]:
        values = sample[self.outputs[0]]
        ordered = np.sort(values, axis=0)
        under = values <= self._order_statistic(ordered)
        error = math.sqrt(np.max(sample.variance_of_mean(under)))
        first, weights = self._window(len(values), max(VALUE_WINDOW * error, 1 / len(values)))
        window = ordered[first : first + len(weights)]
        low, width = window[0], window[-1] - window[0]
        ramp = np.clip((values - low) / np.where(width > 0, width, np.inf), 0, 1)
        ramp = np.where(width > 0, ramp, values > low if self.level > 0.5 else values >= low)
        return low + np.tensordot(weights, window - low, axes=1), self._slope(ordered) * ramp

    def _weighted(self, sample: WeightedSample) -> WeightedTerm:
        (name,) = self.outputs
        found = sample.quantile(name, self.level)
        value = found.quantile
        if sample.seen is not None:
            atoms = Atoms(sample.seen[name].reshape(-1, value.size))
            value = atoms.attainable(value.ravel()).reshape(value.shape)
        influence = found.influence(value)
        return WeightedTerm(value, lambda outputs: influence(outputs[name]))

    def _window(self, count: int, half_width: float) -> tuple[int, NDArray]:
        """The first rank, and the weights, of an average that is even in normal scores."""
        centre = NORMAL.inv_cdf(self.level)
        room = -NORMAL.inv_cdf(0.5 / count) - abs(centre)
        half = max(min(half_width / NORMAL.pdf(centre), room), 1e-6)
        first = min(int(count * NORMAL.cdf(centre - half)), count - 1)
        end = max(math.ceil(count * NORMAL.cdf(centre + half)), first + 1)
        edges = np.clip(ndtri(np.arange(first, end + 1) / count), centre - half, centre + half)
        return first, np.diff(edges) / (edges[-1] - edges[0])


class CVaR(Tail):
    """The mean of an output over its worst runs, element by element.

    Parameters
    ----------
    output : str
        The name of the model's output.
    level : float
        The worst share ``1 - level`` of the runs is averaged, in either tail.
    tail : {"upper", "lower"}
        Whether the highest or the lowest values are the worst.

    Examples
    --------
    The worst tenth of a uniform variable on [0, 10] has the mean 9.5.

    >>> from scipy import stats
    >>> import omuq
    >>> model = omuq.FunctionModel(lambda u: {"y": 10 * u}, vectorized=True)
    >>> statistics = {"cvar": omuq.CVaR("y", 0.9)}
    >>> result = omuq.estimate(model, {"u": stats.uniform()}, statistics, rmse=0.05, seed=0)
    >>> abs(result["cvar"].value - 9.5) < 4 * result["cvar"].rmse
    True
    """

    _tag = Tag("CVaR", outputs="outputs", level="level", tail="tail")
    _is_elementwise = True

    def __init__(
        self, output: str, level: float, tail: Literal["upper", "lower"] = "upper"
    ) -> None:
        super().__init__(output, level)
        if tail not in ("upper", "lower"):
            raise ValueError(f"CVaR({output!r}): tail must be 'upper' or 'lower', not {tail!r}.")
        self.tail = tail
        if level <= DOUBTFUL_LEVEL:
            warnings.warn(
                f"CVaR({output!r}, {level:g}) averages the worst {100 * (1 - level):g}% of the "
                f"runs. For the worst {100 * level:g}%, in either tail, the level is "
                f"{1 - level:g}.",
                stacklevel=2,
            )

    @property
    def minimum_samples(self) -> int:  # type: ignore[override]
        return round(TAIL_RUNS / (1 - self.level))

    def evaluate(self, sample: Sample) -> tuple[NDArray, NDArray]:
        runs = sample[self.outputs[0]]
        ordered = np.sort(self._sign * runs, axis=0)
        threshold = self._order_statistic(ordered)
        excess = self._excess(runs, threshold)
        # CVaR is a minimum over thresholds (Rockafellar and Uryasev 2000), and the minimum of a
        # sample is too low. Left in, that bias would outlast the noise along a chain of reuse.
        bias = self._slope(ordered) * sample.variance_of_mean(excess > 0) / (2 * (1 - self.level))
        value = threshold + excess.mean(axis=0) + bias
        # If the worst runs are all equal, the error is that they might have been fewer.
        tied = ordered[-1] == threshold
        if tied.any():
            rank = len(ordered) * self.level - VALUE_WINDOW * self._rank_error(len(ordered))
            excess = np.where(tied, self._excess(runs, ordered[max(int(rank), 0)]), excess)
        return self._sign * value, self._sign * excess

    def _influence_at(self, sample: Sample, other: Sample) -> NDArray:
        threshold = self._order_statistic(np.sort(self._sign * sample[self.outputs[0]], axis=0))
        return self._sign * self._excess(other[self.outputs[0]], threshold)

    def _weighted(self, sample: WeightedSample) -> WeightedTerm:
        (name,), sign = self.outputs, self._sign
        found = sample.quantile(name, self.level, sign)
        lower = found.quantile
        value = lower + sample.mean(self._excess(sample.outputs[name], lower))
        if sample.variance:
            # A heavy run that lifts the threshold would hide its own error, if judged from there.
            value, lower = value + found.optimism() / (1 - self.level), found.lower()
        mean = sample.mean(self._excess(sample.outputs[name], lower))
        return WeightedTerm(sign * value, lambda at: sign * (self._excess(at[name], lower) - mean))

    @property
    def _sign(self) -> float:
        return 1.0 if self.tail == "upper" else -1.0

    def _excess(self, values: NDArray, threshold: NDArray) -> NDArray:
        """Of the signed values over a signed threshold, divided by the probability of the tail."""
        return np.maximum(self._sign * values - threshold, 0) / (1 - self.level)
