"""Sobol' indices by pick-freeze runs (Jansen 1999; Saltelli et al. 2010), with a control variate.

A surrogate is trained first, on other runs. Its own indices come from a large sample, and the runs
measure only how the model's differ. So a poor surrogate costs runs, and adds no bias.
"""

import itertools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.failures import Tally
from ...models.jobs import Order
from ...surrogates.base import Surrogate
from ...surrogates.gp.chosen_kriging import ChosenKriging
from ...surrogates.layout import Layout
from ...surrogates.pce.chaos import ChaosExpansion
from ..scores import generator, sobol_normals
from ..study import Study
from ..visit import Progress

#: The fewest pairs of samples from which an error is believed, and the most runs without a budget.
FEWEST_PAIRS, MOST_RUNS = 32, 5_000_000
#: The first and the most runs that train, the share of a budget that they may take, and the most
#: random variables for which there are any.
FIRST_TRAINING, MOST_TRAINING, TRAINING_SHARE, MOST_LEARNED = 32, 1024, 0.4, 100
#: A surrogate that leaves this share of the variance is not used.
USELESS = 0.5
#: The scrambles of the surrogate's sample, and the most predictions in each.
REPLICATES, MOST_PREDICTED = 16, 2**17
#: The most numbers in the points of one round.
MOST_NUMBERS = 2**23

Predictor = Callable[[NDArray], NDArray]


class Indices(NamedTuple):
    """Each has rows for the first-order indices and then the total ones; a column an element."""

    values: NDArray
    errors: NDArray
    dof: NDArray


class PickFreeze:
    """Of the one output of a study. ``masks`` has a row for each group."""

    def __init__(
        self, study: Study, design: Mapping, masks: NDArray, rmse: float | None, progress: Progress
    ) -> None:
        self._study, self._simulator, self._variables = study, study.simulator, study.task.variables
        self._design, self._masks, self._rmse, self._progress = design, masks, rmse, progress
        self._width, self._tally, self._expected = len(masks) + 2, Tally(), 0.0
        self._left = min(study.budget, MOST_RUNS)
        if self._left < FEWEST_PAIRS * self._width:
            raise ValueError(
                f"{len(masks)} indices need a budget of at least {FEWEST_PAIRS * self._width}, not "
                f"{study.budget:g}. Raise it, or put inputs together in `groups`."
            )

    def run(self) -> Indices:
        """Spend runs until the tolerance is met, or the budget is spent."""
        predict = self._trained()
        reference, rows = self._reference(predict), []
        wanted, size = FEWEST_PAIRS, self._study.round_size
        for number in itertools.count():
            most = max(MOST_NUMBERS // self._width // self._variables.dimension, 1)
            count = int(min(math.ceil(wanted / size) * size, self._left // self._width, most))
            rng = generator((self._study.entropy,), 6, number)
            points = self._crossed(rng.standard_normal((count, 2 * self._variables.dimension)))
            terms = self._terms(self._run(points)) - self._terms(predict(points))
            rows.append(terms[~np.isnan(terms).any(axis=(1, 2))])
            if self._simulator.policy.is_exceeded(self._tally) or sum(map(len, rows)) < 2:
                raise self._simulator.policy.too_many(self._simulator.failures[-1], self._tally)
            found = _indices(reference, pairs := np.concatenate(rows))
            excess = math.inf
            if self._rmse:
                excess = np.nan_to_num(
                    (found.errors / self._rmse) ** 2 * (1 + 2 / found.dof**0.5)
                ).max()
            if self._left < self._width or (excess <= 1 and len(pairs) >= FEWEST_PAIRS):
                break
            wanted = math.ceil(len(pairs) * min(max(excess - 1, 0.2), 1))
            self._expected = self._tally.runs + min(len(pairs) * self._width * excess, self._left)
        return found

    def _trained(self) -> Predictor:
        """The better of two surrogates, on runs that double for as long as that pays."""
        dimension, spare = self._variables.dimension, self._left - FEWEST_PAIRS * self._width
        most = min(MOST_TRAINING, TRAINING_SHARE * self._left, spare) * (dimension <= MOST_LEARNED)
        normal = sobol_normals(generator((self._study.entropy,), 5), 1, MOST_TRAINING, dimension)[0]
        points = self._variables.at_scores(normal)
        values = self._run(points[: FIRST_TRAINING if most >= 2 * FIRST_TRAINING else 0])
        best: Surrogate | None = None
        while 0 < 2 * (count := len(values)) <= most:
            values = np.vstack([values, self._run(points[count : 2 * count])])
            tried = [ChaosExpansion(), *[ChosenKriging()] * (values.shape[1] <= FIRST_TRAINING)]
            misses = [
                self._fitted(own, points, values[:count])(points[count : 2 * count])
                - values[count:]
                for own in tried
            ]
            variances = np.maximum(np.nanvar(values, axis=0), 1e-300)
            shares = [np.max(np.nanvar(own, axis=0) / variances) for own in misses]
            best = tried[int(np.argmin(shares))] if min(shares) < USELESS else None
            pairs = 4 * min(shares) / self._rmse**2 if self._rmse else math.inf
            if (pairs - FEWEST_PAIRS) * self._width < 4 * len(values):
                break
        self._centre = np.nanmean(values, axis=0) if len(values) else None
        return self._fitted(best, points, values) if best else lambda at: np.zeros((len(at), 1))

    def _fitted(self, surrogate: Surrogate, points: NDArray, values: NDArray) -> Predictor:
        ran = np.flatnonzero(~np.isnan(values[:, 0]))
        return surrogate._train(self._variables, points[ran], values[ran]).predict

    def _reference(self, predict: Predictor) -> NDArray:
        """The means of the surrogate's terms, one row a scramble, until those are sure enough."""
        count, goal = 256, (self._rmse or 0.002) / 3
        while True:
            rng = generator((self._study.entropy,), 7, count)
            normals = (
                sobol_normals(rng, 1, count, 2 * self._variables.dimension)[0]
                for _ in range(REPLICATES)
            )
            means = np.array(
                [self._terms(predict(self._crossed(own))).mean(axis=0) for own in normals]
            )
            errors = _indices(means, np.zeros((2, *means.shape[1:]))).errors
            if not (errors > goal).any() or 4 * count * self._width > MOST_PREDICTED:
                return means
            count *= 4

    def _crossed(self, normal: NDArray) -> NDArray:
        """For each pair: its two points, and the first with each group of the second."""
        first, second = np.split(
            self._variables.at_scores(normal.reshape(-1, self._variables.dimension)).reshape(
                len(normal), 2, -1
            ),
            2,
            axis=1,
        )
        crossed = np.concatenate([first, second, np.where(self._masks, second, first)], axis=1)
        return crossed.reshape(-1, self._variables.dimension)

    def _terms(self, values: NDArray) -> NDArray:
        """For each pair, unbiased estimates of the variance, and of each group's two parts."""
        first, second, crossed = np.split(
            values.reshape(-1, self._width, values.shape[1]), [1, 2], 1
        )
        if self._centre is None and values.any():
            self._centre = np.nanmean(first, axis=(0, 1))
        alone = (second - (0 if self._centre is None else self._centre)) * (crossed - first)
        variance, total = ((first - other) ** 2 / 2 for other in (second, crossed))
        return np.concatenate(
            [
                np.broadcast_to(own, (*own.shape[:2], alone.shape[2]))
                for own in (variance, alone, total)
            ],
            axis=1,
        )

    def _run(self, points: NDArray) -> NDArray:
        if not len(points):
            return np.empty((0, 1))
        simulator, draws = self._simulator, self._variables.draws(points)
        stream = f"pick-freeze {self._study.entropy}"
        order = Order(0, self._design, draws, stream, self._tally.runs, self._tally)
        (batch,) = simulator.run(
            [order], lambda: self._progress(self._study.total_cost, self._expected)
        )
        self._left -= len(points)
        return Layout(simulator.known_shapes).of_batch(batch)


def _indices(reference: NDArray, differences: NDArray) -> Indices:
    """From the surrogate's terms, and what the model's differ by. Both have one row a sample."""
    variance, *parts = reference.mean(axis=0) + differences.mean(axis=0)
    with np.errstate(all="ignore"):
        values = np.array(parts) / np.where(variance > 0, variance, np.nan)
        influences = (
            (own[:, 1:] - values * own[:, :1]) / variance for own in (reference, differences)
        )
        squares = [
            np.square(own - own.mean(axis=0)) / len(own) / (len(own) - 1) for own in influences
        ]
        total, noise = (sum((own**power).sum(axis=0) for own in squares) for power in (1, 2))
        return Indices(values, np.sqrt(total), np.fmax(2 * total**2 / noise, 2))
