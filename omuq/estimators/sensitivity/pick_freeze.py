"""Sobol' indices by pick-freeze runs (Jansen 1999; Saltelli et al. 2010), with control variates.

A surrogate's own indices come from a large sample, and the runs measure only how the model's
differ, in two steps if a cheaper model stands between them. So a poor control costs runs, and adds
no bias.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...models.failures import Tally
from ...models.jobs import Order
from ...surrogates.layout import Layout
from ..evaluator import SimulatorEvaluator
from ..prior_runs import prior_of
from ..scores import generator, sobol_normals
from ..study import Study
from ..visit import Progress
from .controls import MOST_TRAINING, Controls, Predictor
from .screening import GRADIENTS, Screened, screen

#: The fewest pairs of samples from which an error is believed, and the most runs without a budget.
FEWEST_PAIRS, MOST_RUNS = 32, 5_000_000
#: The share of a budget that training may take.
TRAINING_SHARE = 0.4
#: The scrambles of the surrogate's sample, and the most predictions in each.
REPLICATES, MOST_PREDICTED = 16, 2**17
#: The most numbers in the points of one round.
MOST_NUMBERS = 2**23
#: The tolerance that screening keeps to, if there is only a budget.
SCREENING_RMSE = 0.01


class Indices(NamedTuple):
    """Each has rows for the first-order indices and then the total ones; a column an element."""

    values: NDArray
    errors: NDArray
    dof: NDArray
    #: The variance of each element, and its relative error.
    variance: NDArray
    noise: NDArray


class PickFreeze:
    """Of the one output of a study. ``masks`` has a row for each group."""

    def __init__(
        self, study: Study, design: Mapping, masks: NDArray, rmse: float | None, progress: Progress
    ) -> None:
        self._study, self._simulator, self._variables = study, study.simulator, study.task.variables
        self._design, self._masks, self._rmse, self._progress = design, masks, rmse, progress
        self._tallies, self._expected = [Tally() for _ in self._simulator.models], 0.0
        self._end = study.total_cost + min(study.budget, MOST_RUNS)
        self._rounds = itertools.count()
        #: What is worth telling the user.
        self.notes: list[str] = []

    def run(self) -> Indices:
        """Spend runs until the tolerance is met, or the budget is spent."""
        masks, screened = self._masks, self._screened()
        if screened and (small := screened.small).sum() > 1:
            # Gradients are blind to a jump, so these inputs are also tried, as one group.
            self._masks = np.vstack([masks[~small], masks[small].any(axis=0)])
        self._refuse_small_budget()
        self._controls = self._trained()
        self._centre, predict = self._controls.centre, self._controls.predict
        predict = predict or self._untrained(screened)
        found = self._sample(predict)
        if screened is None or self._masks is masks:
            return found
        if (found.values[-1] - 3 * found.errors[-1] <= screened.most.sum(0) / found.variance).all():
            self.notes.append(f"Gradients bounded the indices of {screened.small.sum()} inputs.")
            return _with_screened(found, screened)
        self.notes.append("Some inputs matter more than the model's gradients say.")
        self._masks = masks
        self._refuse_small_budget()
        return self._sample(predict)

    @property
    def _width(self) -> int:
        return len(self._masks) + 2

    @property
    def _left(self) -> float:
        return self._end - self._study.total_cost

    def _refuse_small_budget(self) -> None:
        if self._left < FEWEST_PAIRS * self._width:
            least = self._study.total_cost + FEWEST_PAIRS * self._width
            raise ValueError(
                f"{len(self._masks)} indices need a budget of at least {least:g}, not "
                f"{self._study.budget:g}. Raise it, or put inputs together in `groups`."
            )

    def _screened(self) -> Screened | None:
        evaluator = SimulatorEvaluator(self._simulator, self._variables, 0, self._design, {})
        rng, dimension = generator((self._study.entropy,), 8), self._variables.dimension
        scores = rng.standard_normal((GRADIENTS, dimension))
        if self._left < 2 * GRADIENTS + 3 * FEWEST_PAIRS:
            return None
        return screen(evaluator, self._variables, self._masks, scores, self._rmse or SCREENING_RMSE)

    def _trained(self) -> Controls:
        simulator, dimension = self._simulator, self._variables.dimension
        price = simulator.cost_of([1] * len(simulator.models))
        spare = min(TRAINING_SHARE * self._left, self._left - price * FEWEST_PAIRS * self._width)
        normal = sobol_normals(generator((self._study.entropy,), 5), 1, MOST_TRAINING, dimension)[0]

        def is_enough(runs: int, share: float) -> bool:
            pairs = 4 * share / self._rmse**2 if self._rmse else math.inf
            return (pairs - FEWEST_PAIRS) * self._width < 4 * runs

        def costs() -> list[float]:
            simulator.measure_costs()
            return list(map(simulator.cost, range(len(simulator.models))))

        points, most = self._variables.at_scores(normal), min(MOST_TRAINING, spare / price)
        if 0 in simulator.priors and prior_of(self._study.task, 0, self._design).is_close:
            most = 0
        models = len(simulator.models)
        controls = Controls(self._variables, points, self._run, most, is_enough, models, costs)
        if models > 1:
            used = controls.cheaper and simulator.names[controls.cheaper.model]
            self.notes.append(f"{used or 'No low-fidelity model'} served as a control.")
        return controls

    def _untrained(self, screened: Screened | None) -> Predictor:
        """What stands in for a surrogate: that of any prior runs, a plane, or nothing."""
        simulator, variables = self._simulator, self._variables
        middle = variables.points(variables.space.medians())
        if 0 in simulator.priors:
            evaluator = SimulatorEvaluator(simulator, variables, 0, self._design, {})
            predict = (
                prior_of(self._study.task, 0, self._design)._place(variables, evaluator).predict
            )
            self._centre = predict(middle)[0]
            return predict
        if screened is None:
            return lambda at: np.zeros((len(at), 1))
        if self._centre is None:
            self._centre = np.nan_to_num(self._run(0, middle)[0])
        return lambda at: self._centre + (at - middle) @ screened.slopes.T

    def _sample(self, predict: Predictor) -> Indices:
        """A level is the difference between two of the model, a cheaper one and the surrogate."""
        reference, cheaper, size = (
            self._reference(predict),
            self._controls.cheaper,
            self._study.round_size,
        )
        price = self._simulator.cost(cheaper.model) if cheaper else 0.0
        costs = self._width * np.array([1 + price, price][: 1 + bool(cheaper)])
        levels: list[list[NDArray]] = [[] for _ in costs]
        wanted = np.full(len(costs), float(FEWEST_PAIRS))
        while True:
            most = max(MOST_NUMBERS // self._width // self._variables.dimension, 1)
            for number, (rows, cost) in enumerate(zip(levels, costs, strict=True)):
                count = min(math.ceil(wanted[number] / size) * size, self._left // cost, most)
                if count > 0 or not rows:
                    rows.append(self._differences(number, max(int(count), 2), predict))
            pairs = list(map(np.concatenate, levels))
            counts, tally = np.array([*map(len, pairs)]), self._tallies[0]
            if self._simulator.policy.is_exceeded(tally) or counts.min() < 2:
                raise self._simulator.policy.too_many(self._simulator.failures[-1], tally)
            found, shares = _indices(reference, *pairs)
            excess = math.inf
            if self._rmse:
                ratios = (found.errors / self._rmse) ** 2 * (1 + 2 / found.dof**0.5)
                excess = np.nan_to_num(ratios).max()
            if self._left < costs[0] or (excess <= 1 and counts.min() >= FEWEST_PAIRS):
                return found
            # The counts of least cost go as the roots of variance over cost (Giles 2008).
            best = np.sqrt((shares[1:] + 1e-9) * counts / costs)
            spend = min(counts @ costs * min(max(excess - 1, 0.2), 1), self._left)
            wanted = np.maximum(best / (best @ costs) * (counts @ costs + spend) - counts, 0)
            wanted = np.ceil(wanted * spend / (wanted @ costs))
            self._expected = self._study.total_cost + min(counts @ costs * excess, self._left)

    def _differences(self, level: int, count: int, predict: Predictor) -> NDArray:
        rng = generator((self._study.entropy,), 6, next(self._rounds))
        points = self._crossed(rng.standard_normal((count, 2 * self._variables.dimension)))
        cheaper = self._controls.cheaper
        rungs = [lambda at: self._run(0, at), predict]
        if cheaper:
            rungs.insert(
                1, lambda at: cheaper.slope * self._run(cheaper.model, at) + cheaper.rest(at)
            )
        terms = self._terms(rungs[level](points)) - self._terms(rungs[level + 1](points))
        return np.asarray(terms[~np.isnan(terms).any(axis=(1, 2))])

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
            errors = _indices(means, np.zeros((2, *means.shape[1:])))[0].errors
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

    def _run(self, model: int, points: NDArray) -> NDArray:
        simulator, draws, tally = (
            self._simulator,
            self._variables.draws(points),
            self._tallies[model],
        )
        stream = f"pick-freeze {self._study.entropy}"
        order = Order(model, self._design, draws, stream, tally.runs, tally)
        (batch,) = simulator.run(
            [order], lambda: self._progress(self._study.total_cost, self._expected)
        )
        return Layout(simulator.known_shapes).of_batch(batch)


def _indices(*levels: NDArray) -> tuple[Indices, NDArray]:
    """From terms that add up to the model's, a row a sample. Also each level's share of error."""
    variance, *parts = np.sum([own.mean(axis=0) for own in levels], axis=0)
    with np.errstate(all="ignore"):
        values = np.array(parts) / np.where(variance > 0, variance, np.nan)
        influences = ((own[:, 1:] - values * own[:, :1]) / variance for own in levels)
        squares = [
            np.square(own - own.mean(axis=0)) / len(own) / (len(own) - 1) for own in influences
        ]
        total, noise = (np.sum(np.concatenate(squares) ** power, axis=0) for power in (1, 2))
        worst = np.nan_to_num(total).argmax()
        shares = np.nan_to_num([own.sum(axis=0).flat[worst] / total.flat[worst] for own in squares])
        relative = (
            np.sqrt(sum(own[:, 0].var(axis=0, ddof=1) / len(own) for own in levels)) / variance
        )
        dof = np.fmax(2 * total**2 / noise, 2)
    return Indices(values, np.sqrt(total), dof, variance, relative), shares


def _with_screened(found: Indices, screened: Screened) -> Indices:
    """In place of the last group, each of those that it was made of."""
    values = screened.middles / found.variance
    errors = np.hypot(screened.errors / found.variance, values * found.noise)
    whole = np.empty((3, 2, len(screened.small), len(found.variance)))
    for rows, sampled, bounded in zip(whole, found, (values, errors, GRADIENTS - 1), strict=False):
        rows[:, ~screened.small] = sampled.reshape(2, -1, rows.shape[-1])[:, :-1]
        rows[:, screened.small] = bounded
    first, second, third = (rows.reshape(-1, rows.shape[-1]) for rows in whole)
    return found._replace(values=first, errors=second, dof=third)
