"""The estimate of all the stages together, and its error.

A stage with the surrogate g estimates the mean of any function h of the outputs without bias, by

    mean of h(g) on a reference sample + sum over its runs of weight * (h(run) - h(g at the run)).

That is a weighted sample of outputs, and so is a mixture of stages, from which statistics are read.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...statistics.weighted import Influence, WeightedSample
from ..scores import generator, sobol_normals
from ..stopping import Precision
from .acquisition import FAR_OUT
from .anticipated import AnticipatedVariance
from .candidates import unexplored
from .predictive_model import EDGES, ERRORS
from .stages import StageHistory
from .terms import WeightedStatistic
from .training_schedule import TrainingSchedule

#: The independent scrambles in a reference sample, and the fewest points in each. A design choice:
#: more scrambles know their error better, and longer ones have a smaller error.
REPLICATES, FEWEST_POINTS = 32, 32
#: A stage that would have less than this share of the weight of the best one has none. A design
#: choice: it gives up a little of the runs, and saves that stage's reference sample.
LEAST_SHARE = 0.1
#: Long-tailed residuals mostly understate their variance, so it is raised by this many of its
#: standard errors. With none, intervals of a lognormal's CVaR from 200 runs covered 0.87, not 0.9.
CAUTION = 0.5
#: The stopping rule heeds the anticipated variance up to this multiple of the reported one. Beyond
#: that it is mostly predictive variance, which on a hinge was 18 times the real variance.
MOST_ANTICIPATED = 4.0


class Variances(NamedTuple):
    """Those of the mean of an influence."""

    #: The variances that come from the runs, and from the reference samples.
    of_runs: NDArray
    of_reference: NDArray
    #: An upper bound on the first, on which to stop.
    bound: NDArray
    #: That of the variance that the runs show.
    of_variance: NDArray


@dataclass(frozen=True)
class StageFit(Precision):
    """A statistic, flat, and the parts of its variance."""

    parts: Variances


class WeightedBlock(NamedTuple):
    """Weighted values, of shape (units, rows in each, width). The units are independent."""

    values: NDArray
    weights: NDArray


class StageEstimator:
    """Reads the statistics from the stages of a design."""

    def __init__(
        self,
        history: StageHistory,
        schedule: TrainingSchedule,
        anticipated: Callable[[int], AnticipatedVariance],
    ) -> None:
        self._history, self._schedule, self._anticipated = history, schedule, anticipated
        self._variables, self._layout = history.task.variables, history.layout
        self._asked = [(r.statistic, r.shape(self._layout.shapes)) for r in history.task.requests]
        self._controls: dict[int, WeightedBlock] = {}
        self._references: dict[int, WeightedBlock] = {}

    def shares(self, points: int) -> dict[int, float]:
        """The weight of each stage: its runs times those before it, or less for a poor surrogate.

        That is judged on all its candidates. Were it judged on its runs, a stage that met a rare
        large error would lose its weight, and the estimate would lose those errors.
        """
        stages = self._history.stages
        counts = [len(stage.runs[0].points) for stage in stages]
        last = len(stages) - 1
        sample = replace(self._sample({last: 1.0}, points)[0], variance=None)
        statistics = [WeightedStatistic(*asked, sample) for asked in self._asked]
        weights, variances = dict[int, float](), dict[int, NDArray]()
        for number in reversed(range(last + 1)):
            weight = counts[number] * sum(counts[:number])
            if stages[number].weights is None or weight < LEAST_SHARE * weights.get(last, 0):
                break
            own = [self._anticipate(number, statistic.influence)[0] for statistic in statistics]
            weights[number], variances[number] = weight, np.concatenate(own)
        for number, variance in variances.items():
            # No stage has more than the inverse of its variance would give it beside the last.
            tolerated = variances[last] * weights[last] / weights[number]
            weights[number] /= max(largest_ratio(variance, tolerated), 1)
        weights = {
            number: own for number, own in weights.items() if own >= LEAST_SHARE * weights[last]
        }
        return {number: own / sum(weights.values()) for number, own in weights.items()}

    def fits(self, shares: Mapping[int, float], points: int) -> list[StageFit]:
        """Each statistic, from reference samples of about so many points in all."""
        sample, blocks = self._sample(shares, points)
        assert sample.seen is not None
        runs = self._history.successes()
        reach, dimension = self._history.stages[-1].density.reach, self._variables.dimension
        missed = min(1 / runs, unexplored(reach, dimension, FAR_OUT * runs))
        fits = []
        for asked in self._asked:
            statistic = WeightedStatistic(*asked, sample)
            parts = self._variances(statistic.influence, shares, sample, blocks)
            unseen = statistic.unseen_variance(sample.seen, missed)
            # More runs may do nothing for a remainder, so it is reported and not sampled for.
            of_runs = parts.of_runs + unseen + statistic.remainder_variance()
            parts = parts._replace(of_runs=of_runs, bound=parts.bound + unseen)
            total = np.where(np.isfinite(statistic.value), of_runs + parts.of_reference, np.nan)
            # A few long-tailed errors understate the variance of their variance too, by about half.
            noise = 2 * parts.of_variance + 2 * parts.of_reference**2 / (REPLICATES - 1)
            dof = np.divide(2 * total**2, noise, out=total + np.inf, where=noise > 0)
            plain = np.maximum(sample.weights @ statistic.influence(sample.outputs) ** 2, 0)
            fits.append(StageFit(statistic.value, total, np.fmax(dof, 2), plain, parts))
        return fits

    def _variances(
        self,
        influence: Influence,
        shares: Mapping[int, float],
        sample: WeightedSample,
        blocks: Sequence[WeightedBlock],
    ) -> Variances:
        """The larger of what the runs show, and of what the latest surrogate says they missed."""
        errors = _errors(influence(sample.outputs), sample.weights, blocks)
        of_reference = (np.sum(errors[: len(shares)], axis=0) ** 2).sum(axis=0)
        squares = [own**2 for own in errors[len(shares) :]]
        observed = np.concatenate(squares).sum(axis=0)
        of_variance = np.sum([len(own) * own.var(axis=0) for own in squares], axis=0)

        variances, mistakes = np.stack([self._anticipate(n, influence) for n in shares], axis=1)
        weights = np.array([*shares.values()])
        anticipated = weights**2 @ variances
        # Much of that variance lies in heavy runs that were not drawn, and so did no harm.
        missed = np.minimum((weights @ mistakes) ** 2, anticipated)
        of_runs = np.maximum(observed + CAUTION * np.sqrt(of_variance), missed)
        # A surrogate that has stopped learning has no hindsight.
        heeded = np.minimum(anticipated, MOST_ANTICIPATED * of_runs) * self._schedule.is_learning
        bound = np.max([observed + np.sqrt(of_variance), of_runs, heeded], axis=0)
        return Variances(of_runs, of_reference, bound, of_variance)

    def _anticipate(self, number: int, influence: Influence) -> tuple[NDArray, NDArray]:
        return self._anticipated(number)(influence, self._schedule.model(len(self._history.stages)))

    def _sample(
        self, shares: Mapping[int, float], points: int
    ) -> tuple[WeightedSample, list[WeightedBlock]]:
        """The mixture of stages, and its blocks: first the reference samples, then the runs."""
        blocks = [self._reference(number, share * points) for number, share in shares.items()]
        blocks += [self._runs(number) for number in shares]
        values = np.concatenate([block.values.reshape(-1, self._layout.width) for block in blocks])
        parts = zip(blocks, [*shares.values()] * 2, strict=True)
        weights = np.concatenate([share * block.weights.ravel() for block, share in parts])
        weights /= weights.sum()

        runs = self._history.runs(0)
        seen = self._layout.outputs(runs.values[runs.succeeded])
        sample = WeightedSample(self._layout.outputs(values), weights, None, seen)

        def variance(influence: Influence) -> NDArray:
            of_runs, of_reference, *_ = self._variances(influence, shares, sample, blocks)
            return of_runs + of_reference

        return replace(sample, variance=variance), blocks

    def _runs(self, number: int) -> WeightedBlock:
        """Each run of a stage, followed by its predictions with the opposite weight."""
        if number not in self._controls:
            stage = self._history.stages[number]
            assert stage.weights is not None
            runs = stage.runs[0]
            prediction = self._schedule.model(number).predict(runs.points)
            made = np.where(runs.succeeded[:, None], runs.values, prediction.mean)
            expected = np.stack([prediction.off_by(error) for error in ERRORS], axis=1)
            controls = np.outer(prediction.success, np.full(len(ERRORS), -1 / len(ERRORS)))
            weights = stage.weights[:, None] * np.column_stack([runs.succeeded, controls])
            self._controls[number] = WeightedBlock(np.hstack([made[:, None], expected]), weights)
        return self._controls[number]

    def _reference(self, number: int, points: float) -> WeightedBlock:
        count = 2 ** round(math.log2(max(points / REPLICATES, FEWEST_POINTS)))
        if number not in self._references or self._references[number].values.shape[1] < count:
            rng = generator(self._history.visit.entry.seed, 1, number, count)
            dimension = self._variables.dimension
            density, predictive = self._history.stages[-1].density, self._schedule.model(number)
            values, weights = [], []
            step = min(max(2**20 // (count * (dimension + 1)), 1), REPLICATES)
            for start in range(0, REPLICATES, step):
                normal = sobol_normals(rng, min(step, REPLICATES - start), count, dimension + 1)
                candidates = density.draw(self._variables, normal[..., :-1])
                prediction = predictive.predict(candidates.points)
                errors = ERRORS[np.searchsorted(EDGES, normal[..., -1].ravel())]
                values.append(prediction.off_by(errors[:, None]))
                weights.append(candidates.weights * prediction.success / (REPLICATES * count))
            self._references[number] = WeightedBlock(
                np.concatenate(values).reshape(REPLICATES, count, -1),
                np.concatenate(weights).reshape(REPLICATES, count),
            )
        return self._references[number]


def largest_ratio(numerators: NDArray, denominators: NDArray) -> float:
    """The largest of the ratios, with 0 over 0 as 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(np.where(numerators > 0, numerators / denominators, 0.0).max())


def _errors(rows: NDArray, weights: NDArray, blocks: Sequence[WeightedBlock]) -> list[NDArray]:
    """For each block, one row a unit, whose squares add up to the variance of its weighted sum."""
    errors, start = [], 0
    for block in blocks:
        own, units = slice(start, start := start + block.weights.size), len(block.weights)
        sums = weights[own].reshape(units, 1, -1) @ rows[own].reshape(units, -1, rows.shape[1])
        errors.append((sums[:, 0] - sums.mean(axis=0)) * math.sqrt(units / max(units - 1, 1)))
    return errors
