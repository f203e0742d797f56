"""Where the next runs go: Lee and Kramer's risk region (2023, algorithm 2), with soft edges."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...statistics.base import Statistic
from ...statistics.probability import Event
from ...statistics.tails import TAIL_RUNS, Tail
from ...statistics.weighted import WeightedSample
from ...surrogates.layout import Layout
from ...surrogates.variables import Variables
from ..request import Request
from .candidates import BiasingDensity, CandidateSet, far_out, is_within
from .predictive_model import CHANCES, ERRORS, USUAL_SIZES, Prediction, PredictiveModel
from .terms import WeightedStatistic

#: The shares of the runs that go where the guide is in doubt, near the tail and around it however
#: sure the guide is, as far out as the tail in every direction, and anywhere.
IN_DOUBT, NEAR, AROUND, FAR_OUT, ANYWHERE = 0.38, 0.12, 0.3, 0.12, 0.08
#: What counts as near, in deviations of the output. It widens until enough candidates are near.
NEARNESS, BISECTIONS, ENOUGH_NEAR = (0.1, 10.0), 7, 40
#: What counts as around the tail, in the same unit.
SURROUNDINGS = 0.5
NEAR_AN_INPUT, MOST_TILTS = 4, 5
#: What a probability is taken to be until a surrogate says, and the least that is explored for.
UNKNOWN_CHANCE, LEAST_CHANCE = 1e-3, 1e-6
FEWEST_CANDIDATES, CANDIDATES_A_RUN, CANDIDATES_AN_INPUT, MOST_CANDIDATES = 2**12, 16, 256, 2**18


class Proposal(NamedTuple):
    """Candidates for runs, and the share of the runs that each deserves."""

    pool: CandidateSet
    shares: NDArray
    tilt: BiasingDensity
    forecast: Prediction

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
        return self.pool.points[rows], self.pool.weights[rows] / len(chances) / chances[rows]


def doubt(
    reading: WeightedStatistic, forecast: Prediction, layout: Layout, sizes: NDArray
) -> NDArray:
    """The variance of the influence that a run may turn out to have, (points, elements)."""
    errors, chances = np.vstack([sizes, -sizes]), np.tile(CHANCES / 2, 2)
    return forecast.moments(lambda own: reading.influence(layout.outputs(own)), errors, chances)[1]


def reach(requests: Sequence[Request]) -> float:
    """The normal score of the rarest tail that is asked for, before any probability is known."""
    terms = [term for request in requests for term in request.statistic.terms]
    return _score([*map(_level, terms), *(UNKNOWN_CHANCE for term in terms if term.jump)])


def _level(term: Statistic) -> float:
    """That of a term's tail. Of a user's statistic, only its ``minimum_samples`` tell."""
    if isinstance(term, Tail):
        return term.level
    if term.jump and not isinstance(term, Event):
        return TAIL_RUNS / max(term.minimum_samples, TAIL_RUNS / UNKNOWN_CHANCE)
    return TAIL_RUNS / max(term.minimum_samples, 2 * TAIL_RUNS)


class Target(NamedTuple):
    """A statistic as a guide predicts it on the candidates."""

    reading: WeightedStatistic
    #: The weights of the candidates, as a column; 0 for those that are needlessly far out.
    weights: NDArray
    #: The error allowed to each element, or 0.
    allowed: NDArray
    #: The normal score of its tail.
    reach: float


class Acquisition:
    """Aims runs at the statistics of a study, whose tolerances are multiplied by ``factor``."""

    def __init__(
        self, variables: Variables, layout: Layout, requests: Sequence[Request], factor: float
    ) -> None:
        self._variables, self._layout, self._factor = variables, layout, factor
        self._requests = [r for r in requests if r.has_tolerance] or list(requests)

    def aim(
        self, guide: PredictiveModel, tilt: BiasingDensity, rng: np.random.Generator, runs: int
    ) -> Proposal:
        """Score candidates for so many runs. Those of a rare tail are found by tilting in steps."""
        dimension = self._variables.dimension
        wanted = max(CANDIDATES_A_RUN * runs, CANDIDATES_AN_INPUT * min(dimension, 64))
        count = max(min(wanted, MOST_CANDIDATES), FEWEST_CANDIDATES, 4 * runs)
        tilt = tilt if tilt.reach else replace(tilt, reach=reach(self._requests))
        for _ in range(MOST_TILTS):
            pool = tilt.pool(self._variables, rng.standard_normal((1, count, dimension)))
            forecast = guide.forecast(pool.points)
            weights = pool.weights * np.maximum(forecast.success, 1e-12)
            values = forecast.off_by(np.resize(ERRORS, count)[:, None])
            sample = WeightedSample(self._layout.outputs(values), weights / weights.sum())
            deviation = np.sqrt(sample.mean((values - sample.mean(values)) ** 2))
            targets = [self._target(request, pool, sample) for request in self._requests]
            found = [self._near(target, forecast, deviation) for target in targets]
            near = _normalized(np.sum([masses for masses, _ in found], axis=0))
            in_doubt = self._in_doubt(targets, forecast, guide.sizes)
            masses = near + in_doubt / 2 if near.any() else pool.weights
            tilt = BiasingDensity.towards(
                pool.scores, masses, max(target.reach for target in targets)
            )
            if all(is_resolved for _, is_resolved in found):
                break
        around = np.sum([self._within(t, forecast, SURROUNDINGS * deviation) for t in targets], 0)
        shares = IN_DOUBT * in_doubt + NEAR * near + FAR_OUT * far_out(pool, tilt.reach)
        shares += AROUND * _normalized(around) + ANYWHERE * _normalized(pool.weights)
        return Proposal(pool, _normalized(shares), tilt, forecast)

    def _target(self, request: Request, pool: CandidateSet, sample: WeightedSample) -> Target:
        shape, terms = request.shape(self._layout.shapes), request.statistic.terms
        reading, weights = WeightedStatistic(request.statistic, shape, sample), pool.weights
        allowed = self._factor * request.tolerance(np.abs(reading.value), shape)
        score = _score([*map(_level, terms), *reading.chances])
        is_chance = isinstance(request.statistic, Event) and request.rmse is not None
        if is_chance and score > (enough := _score([min(allowed.min(), 0.5)])):
            # A limit that is far safer than its tolerance is no reason to run absurd inputs.
            score, weights = enough, weights * is_within(pool.scores, enough)
        return Target(reading, weights[:, None], np.nan_to_num(allowed, posinf=0), score)

    def _within(self, target: Target, forecast: Prediction, margin: NDArray) -> NDArray:
        """The mass of each candidate, if the guide were off by about ``margin`` everywhere."""
        variances = doubt(
            target.reading, forecast._replace(spread=margin), self._layout, USUAL_SIZES
        )
        return _normalized(_normalized(target.weights * np.sqrt(variances)).sum(axis=1))

    def _near(
        self, target: Target, forecast: Prediction, deviation: NDArray
    ) -> tuple[NDArray, bool]:
        """The mass of each candidate near the tail, and whether the narrowest margin served."""
        enough = max(ENOUGH_NEAR, NEAR_AN_INPUT * self._variables.dimension)

        def within(nearness: float) -> tuple[NDArray, bool]:
            masses = self._within(target, forecast, nearness * deviation)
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

    def _in_doubt(self, targets: Sequence[Target], forecast: Prediction, sizes: NDArray) -> NDArray:
        """The masses that leave the least error, in units of the tolerances if there are any."""
        squares = np.zeros(len(forecast.mean))
        for target in targets:
            masses = target.weights * np.sqrt(doubt(target.reading, forecast, self._layout, sizes))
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
