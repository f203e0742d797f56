"""The control variates of pick-freeze runs. They are trained first, on runs of their own."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...surrogates.base import Surrogate
from ...surrogates.correlation import regression
from ...surrogates.gp.chosen_kriging import ChosenKriging
from ...surrogates.pce.chaos import ChaosExpansion
from ...surrogates.variables import Variables

#: The first and the most runs that train, and the most random variables that are learned.
FIRST_TRAINING, MOST_TRAINING, MOST_LEARNED = 32, 1024, 100
#: A surrogate that leaves this share of the variance is not used, and a cheaper model is if it
#: leaves this share of the cost.
USELESS, WORTHWHILE = 0.5, 0.7

Predictor = Callable[[NDArray], NDArray]
#: Gives the values of a model, by its number, at points.
Runner = Callable[[int, NDArray], NDArray]


class Cheaper(NamedTuple):
    """A low-fidelity model, times a slope, plus a surrogate of what that leaves."""

    model: int
    slope: NDArray
    rest: Predictor


class Controls:
    """The runs double for as long as that pays, up to ``most``.

    ``is_enough`` is told their number, and the share of the variance that the controls leave.
    ``costs`` gives those of the cheaper models, once they have run.

    Attributes
    ----------
    predict : callable or None
        The better of two surrogates, if that helps.
    cheaper : Cheaper or None
        The best of the low-fidelity models, if that does better still.
    centre : ndarray or None
        About the mean.
    """

    def __init__(
        self,
        variables: Variables,
        points: NDArray,
        run: Runner,
        most: float,
        is_enough: Callable[[int, float], bool],
        models: int,
        costs: Callable[[], list[float]],
    ) -> None:
        self._variables, self._points = variables, points
        self.predict: Predictor | None = None
        self.cheaper: Cheaper | None = None
        self.centre: NDArray | None = None
        self._learns = variables.dimension <= MOST_LEARNED
        if most < 2 * FIRST_TRAINING or not (self._learns or models > 1):
            return
        values = {m: run(m, points[:FIRST_TRAINING]) for m in range(models)}
        while 2 * (count := len(values[0])) <= most:
            values = {
                m: np.vstack([v, run(m, points[count : 2 * count])]) for m, v in values.items()
            }
            best, share = self._best(values[0], values[0])
            model, rest, cost = 0, None, WORTHWHILE * share
            for number in values.keys() - {0}:
                left = values[0] - _slope(values[number], values[0]) * values[number]
                (own, part), price = self._best(left, values[0]), costs()[number]
                own_cost = (math.sqrt(part * (1 + price)) + math.sqrt(share * price)) ** 2
                if own_cost < cost:
                    model, rest, cost = number, own, own_cost
            values = {m: values[m] for m in (0, model)}
            if not self._learns or is_enough(2 * count, cost if model else share):
                break
        self.centre = np.nanmean(values[0], axis=0)
        self.predict = self._fitted(best, values[0]) if best else None
        if model:
            slope = _slope(values[model], values[0])
            self.cheaper = Cheaper(
                model, slope, self._fitted(rest, values[0] - slope * values[model])
            )

    def _best(self, values: NDArray, whole: NDArray) -> tuple[Surrogate | None, float]:
        """The surrogate that best predicts the later half, and its share of the whole variance."""
        half, variances = len(values) // 2, np.maximum(np.nanvar(whole, axis=0), 1e-300)
        tried: list[Surrogate | None] = [None, *[ChaosExpansion()] * self._learns]
        tried += [ChosenKriging()] * (self._learns and values.shape[1] <= FIRST_TRAINING)
        later = self._points[half : len(values)]
        misses = (self._fitted(own, values[:half])(later) - values[half:] for own in tried)
        shares = [float(np.max(np.nanvar(own, axis=0) / variances)) for own in misses]
        best = int(np.argmin(shares)) if min(shares) < USELESS * shares[0] else 0
        return tried[best], shares[best]

    def _fitted(self, surrogate: Surrogate | None, values: NDArray) -> Predictor:
        ran = np.flatnonzero(~np.isnan(values[:, 0]))
        if surrogate is None:
            return lambda at: np.tile(values[ran].mean(axis=0), (len(at), 1))
        return surrogate._train(self._variables, self._points[ran], values[ran]).predict


def _slope(cheaper: NDArray, values: NDArray) -> NDArray:
    ran = ~np.isnan(cheaper + values)[:, 0]
    return regression(cheaper[ran], values[ran])[0] if ran.sum() > 2 else 0 * values[0]
