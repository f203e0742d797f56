"""Where the next runs go: Lee and Kramer's risk region (2023, algorithm 2), with soft edges."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...statistics.base import Statistic
from ...statistics.probability import Event, Probability
from ...statistics.tails import TAIL_RUNS, Tail
from ...statistics.weighted import WeightedSample
from ...surrogates.layout import Layout
from ..request import Request
from ..visit import Task
from .candidates import BiasingDensity, CandidateSet, far_out, is_within
from .predictive_model import CHANCES, ERRORS, USUAL_SIZES, Prediction, PredictiveModel
from .terms import WeightedStatistic

# These are design choices. They decide where runs go, and so the variance, but add no bias.
#: The shares of the runs that go where the predictive variance matters, near the tail and around it
#: however small that is, as far out as the tail in every direction, and anywhere. The first pays
#: best if the surrogate is right, and the others bound the loss if it is wrong.
UNCERTAIN, NEAR, AROUND, FAR_OUT, ANYWHERE = 0.38, 0.12, 0.3, 0.12, 0.08
#: What counts as near and as around the tail, in standard deviations of the output. A narrow band
#: saves runs, and a wide one forgives a surrogate that misplaces the tail.
NEARNESS, SURROUNDINGS = (0.1, 10.0), 0.5
#: The near band is widened, in so many bisections, until it has so many effective candidates, or so
#: many an input. With fewer, the biasing density would be fitted to noise.
BISECTIONS, ENOUGH_NEAR, NEAR_AN_INPUT = 7, 40, 4
#: A band narrower than this, in standard deviations of the output, is sought with so much added.
THIN = 0.2
#: The most steps of the cross-entropy method for one stage. More reach further, and take longer.
MOST_STEPS = 5
#: What a probability is taken to be until a surrogate says, and the least that is explored for.
#: Smaller ones find rarer failure modes, and run the model at more extreme inputs.
UNKNOWN_CHANCE, LEAST_CHANCE = 1e-3, 1e-6
#: More candidates add less noise of their own to a stage, and take longer to score.
FEWEST_CANDIDATES, CANDIDATES_A_RUN, CANDIDATES_AN_INPUT, MOST_CANDIDATES = 2**12, 16, 256, 2**18
#: The most inputs, or outputs, of all the candidates together.
MOST_VALUES = 2**21


class Proposal(NamedTuple):
    """Candidates for runs, and the share of the runs that each deserves."""

    points: NDArray
    weights: NDArray
    shares: NDArray
    density: BiasingDensity
    prediction: Prediction

    def chances(self, count: int) -> NDArray:
        """The probability that each candidate is among so many runs."""
        chances = count * self.shares
        while chances.max() > 1:
            certain = chances >= 1
            rest = (count - certain.sum()) / chances[~certain].sum()
            chances = np.where(certain, 1.0, chances * rest)
        return chances

    def choose(self, rng: np.random.Generator, count: int) -> tuple[NDArray, NDArray]:
        """Distinct points, and the probability that each stands for (Madow 1949)."""
        chances = self.chances(count)
        order = rng.permutation(len(chances))
        edges = np.cumsum(chances[order])
        rows = order[np.searchsorted(edges[:-1], rng.random() + np.arange(count), side="right")]
        rows = rng.permutation(rows)
        return self.points[rows], self.weights[rows] / len(chances) / chances[rows]


def reach(requests: Sequence[Request]) -> float:
    """The normal score of the rarest tail that is asked for, before any probability is known."""
    terms = [term for request in requests for term in request.statistic.terms]
    return _score([*map(tail_level, terms), *(UNKNOWN_CHANCE for term in terms if term.jump)])


def tail_level(term: Statistic) -> float:
    """That of a term, or 0.5. Of a user's, only its ``minimum_samples`` and ``jump`` tell."""
    if isinstance(term, Tail):
        return term.level
    if term.jump and not isinstance(term, Event):
        return TAIL_RUNS / max(term.minimum_samples, TAIL_RUNS / UNKNOWN_CHANCE)
    return TAIL_RUNS / max(term.minimum_samples, 2 * TAIL_RUNS)


class Target(NamedTuple):
    """A statistic as a surrogate predicts it on the candidates."""

    statistic: WeightedStatistic
    #: The weights of the candidates, as a column; 0 for those that are needlessly far out.
    weights: NDArray
    #: The error allowed to each element, or 0.
    allowed: NDArray
    #: The normal score of its tail.
    reach: float
    request: Request


class Acquisition:
    """Chooses runs for the statistics of a study, whose tolerances are multiplied by ``factor``."""

    def __init__(self, task: Task, layout: Layout, factor: float) -> None:
        self._variables, self._layout, self._factor = task.variables, layout, factor
        self._requests = [r for r in task.requests if r.has_tolerance or not task.by_tolerance]

    def propose(
        self,
        predictive: PredictiveModel,
        density: BiasingDensity,
        rng: np.random.Generator,
        runs: int,
    ) -> Proposal:
        """Score candidates for so many runs. For a rare tail their density moves in steps."""
        dimension = self._variables.dimension
        wanted = max(CANDIDATES_A_RUN * runs, CANDIDATES_AN_INPUT * min(dimension, 64))
        room = MOST_VALUES // max(dimension, self._layout.width) // 4 * 4
        count = max(min(max(min(wanted, MOST_CANDIDATES), FEWEST_CANDIDATES), room), 4 * runs, 512)
        density = density if density.reach else replace(density, reach=reach(self._requests))
        for _ in range(MOST_STEPS):
            candidates = density.draw(self._variables, rng.standard_normal((1, count, dimension)))
            prediction = predictive.predict(candidates.points)
            weights = candidates.weights * np.maximum(prediction.success, 1e-12)
            values = prediction.off_by(np.resize(ERRORS, count)[:, None])
            sample = WeightedSample(self._layout.outputs(values), weights / weights.sum())
            deviation = np.sqrt(sample.mean((values - sample.mean(values)) ** 2))
            targets = [self._target(request, candidates, sample) for request in self._requests]
            guides = [self._guide(target, candidates, sample, deviation) for target in targets]
            found = [self._near(guide, prediction, deviation) for guide in guides]
            near = _normalized(np.sum([masses for masses, _ in found], axis=0))
            uncertain = self._uncertain(targets, prediction, predictive.sizes)
            # Only a run within a band shows that the model ever is.
            for target in (
                own for own, guide in zip(targets, guides, strict=True) if guide is not own
            ):
                inside = target.statistic.influence(self._layout.outputs(prediction.mean)) > 0
                uncertain = _normalized(uncertain + _normalized((target.weights * inside).sum(1)))
            masses = near + uncertain / 2 if near.any() else candidates.weights
            density = BiasingDensity.towards(
                candidates.scores, masses, max(target.reach for target in targets)
            )
            if all(is_resolved for _, is_resolved in found):
                break
        around = np.sum([self._within(t, prediction, SURROUNDINGS * deviation) for t in guides], 0)
        shares = UNCERTAIN * uncertain + NEAR * near + FAR_OUT * far_out(candidates, density.reach)
        shares += AROUND * _normalized(around) + ANYWHERE * _normalized(candidates.weights)
        return Proposal(
            candidates.points, candidates.weights, _normalized(shares), density, prediction
        )

    def _target(self, request: Request, candidates: CandidateSet, sample: WeightedSample) -> Target:
        shape, terms = request.shape(self._layout.shapes), request.statistic.terms
        statistic, weights = WeightedStatistic(request.statistic, shape, sample), candidates.weights
        allowed = self._factor * request.tolerance(np.abs(statistic.value), shape)
        score = _score([*map(tail_level, terms), *statistic.chances])
        is_absolute = request.limit is not None or (
            request.rmse is not None and not request.of_index
        )
        if (
            is_absolute
            and isinstance(request.statistic, Event)
            and score > (enough := _score([min(allowed.min(), 0.5)]))
        ):
            # A limit that is far safer than its tolerance is no reason to run absurd inputs.
            score, weights = enough, weights * is_within(candidates.scores, enough)
        return Target(statistic, weights[:, None], np.nan_to_num(allowed, posinf=0), score, request)

    def _guide(
        self, target: Target, candidates: CandidateSet, sample: WeightedSample, deviation: NDArray
    ) -> Target:
        """The target itself, or for a band so thin that few candidates are in it a wider one."""
        band = target.request.statistic
        if not (type(band) is Probability and band.top is not None):
            return target
        margin = THIN * self._layout.outputs(deviation)[band.outputs[0]]
        if (band.top - band.limit > margin).all():
            return target
        wider = Probability(band.outputs[0], between=(band.limit - margin, band.top + margin))
        return self._target(replace(target.request, statistic=wider), candidates, sample)

    def _within(self, target: Target, prediction: Prediction, margin: NDArray) -> NDArray:
        """The mass of each candidate, if the surrogate were off by about ``margin`` everywhere."""
        masses = self._masses(target, prediction._replace(deviation=margin), USUAL_SIZES)
        return _normalized(_normalized(masses).sum(axis=1))

    def _masses(self, target: Target, prediction: Prediction, sizes: NDArray) -> NDArray:
        """Each weight times the deviation of the influence that a run may have: (points, E)."""

        def influence(values: NDArray) -> NDArray:
            return target.statistic.influence(self._layout.outputs(values))

        errors, chances = np.vstack([sizes, -sizes]), np.tile(CHANCES / 2, 2)
        return target.weights * np.sqrt(prediction.moments(influence, errors, chances)[1])

    def _near(
        self, target: Target, prediction: Prediction, deviation: NDArray
    ) -> tuple[NDArray, bool]:
        """The mass of each candidate near the tail, and whether the narrowest margin served."""
        enough = max(ENOUGH_NEAR, NEAR_AN_INPUT * self._variables.dimension)

        def within(nearness: float) -> tuple[NDArray, bool]:
            masses = self._within(target, prediction, nearness * deviation)
            return masses, bool(masses.any() and masses @ masses <= 1 / enough)

        low, high = NEARNESS
        masses, is_resolved = within(low)
        if is_resolved:
            return masses, True
        for _ in range(BISECTIONS):
            middle = math.sqrt(low * high)
            low, high = (low, middle) if within(middle)[1] else (middle, high)
        masses, _ = within(high)
        return masses, not masses.any()

    def _uncertain(
        self, targets: Sequence[Target], prediction: Prediction, sizes: NDArray
    ) -> NDArray:
        """The masses that leave the least error, in units of the tolerances if there are any."""
        squares = np.zeros(len(prediction.mean))
        for target in targets:
            masses = self._masses(target, prediction, sizes)
            scale = masses.mean(axis=0)
            scale = np.maximum(target.allowed, 1e-3 * scale) if target.allowed.any() else scale
            squares += ((masses / np.where(scale > 0, scale, np.inf)) ** 2).sum(axis=1)
        return _normalized(np.sqrt(squares))


def _score(chances: Sequence[float]) -> float:
    """The normal score of the most extreme."""
    return float(np.abs(ndtri(np.clip([0.5, *chances], LEAST_CHANCE, 1 - LEAST_CHANCE))).max())


def _normalized(masses: NDArray) -> NDArray:
    total = masses.sum(axis=0)
    return masses / np.where(total > 0, total, 1.0)
