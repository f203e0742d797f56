"""Small probabilities under a trust region, which no plain sample of its surrogate would show.

The surrogate is sampled about each event's design point. The search sees a constrained probability
as the quantile of its margin (Tu, Choi and Park 1999), and any other as its normal score.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from ...inputs.normal_mixture import normal_mixture
from ...statistics.base import Shape, Statistic
from ...statistics.limit_states import LimitStates, has_limit_states
from ...statistics.moments import Mean
from ...statistics.normal import normal_density
from ...statistics.probability import Event, Probability
from ...statistics.quantile_function import QuantileFunction
from ...statistics.sample import Sample
from ...statistics.scaling import Exponents
from ...surrogates.layout import Layout
from ..importance_sampling.candidates import FURTHEST
from ..links import Links, Uses
from ..request import Request
from ..results.result import Result
from ..scores import sobol_normals
from ..study import Study
from .common_runs import Change
from .region_scaling import Design
from .statistic_model import StatisticModel

#: A limit on a probability is rare from this on.
RARE = 0.02
#: The points of each part of the sample, the most shifts, and the distance at which two are one.
POINTS, MOST_SHIFTS, APART = 256, 6, 1.0
#: Those of each part that follow the design. All set the level in the middle of the region.
MOVING_POINTS = 64
PASSES = 3
#: That of a normal score which is read from such a sample, roughly.
SCORE_ERROR = 0.1
#: The share of a round that is run about the design points, and what such a run counts for in the
#: other statistics.
OWN_SHARE, WEIGHT = 0.6, 1e-6
#: An element gets its share of those while its score is about so near its limit's.
NEAR = 2.0


def rare_events(
    study: Study, uses: Uses, first: NDArray, rng: np.random.Generator
) -> "RareEvents | None":
    """Those of a study, if any. An output whose ``first`` runs have ties has no margin to go by."""
    outputs = Layout(study.simulator.known_shapes).outputs(first[~np.isnan(first[:, 0])])

    def is_rare(request: Request) -> bool:
        event, limits = request.statistic, uses.limits.get(request.name, np.zeros(1))
        if not (isinstance(event, Event) and has_limit_states(event)):
            return False
        runs = np.hstack([outputs[name].reshape(len(outputs[name]), -1) for name in event.outputs])
        if len(np.unique(runs, axis=0)) < len(runs):
            return False
        tails = np.nan_to_num(np.minimum(limits, 1 - limits), nan=RARE)
        return (
            request.of_index
            or request.name in uses.objectives
            or bool(((tails > 0) & (tails <= RARE)).all())
        )

    names = [request.name for request in study.rescaling.requests({}) if is_rare(request)]
    return RareEvents(study, uses, names, rng) if names else None


def stand_in(request: Request) -> Request:
    """What takes an event's place among the sampled statistics: it has its shape, and no needs."""
    (event,) = request.statistic.terms
    if isinstance(event, Probability):
        return Request(request.name, Mean(event.outputs[0]) + np.zeros(event.limit.shape))
    return Request(request.name, _OverallMean(event.outputs[0]))


class _OverallMean(Statistic):
    """The mean of all the elements of an output."""

    def shape(self, shapes: Mapping[str, Shape]) -> Shape:
        return ()

    def evaluate(self, sample: Sample) -> tuple[float, NDArray]:
        values = sample[self.outputs[0]].reshape(len(sample), -1).mean(axis=1)
        return values.mean(), values


class RareEvents:
    """Its arrays have the elements of the statistics with these ``names``, flat and end to end."""

    def __init__(
        self, study: Study, uses: Uses, names: Sequence[str], rng: np.random.Generator
    ) -> None:
        self.names, self._study, self._uses, self._rng = names, study, uses, rng
        self._variables = study.task.variables
        self._normal = sobol_normals(rng, 2 + MOST_SHIFTS, POINTS, self._variables.dimension)
        self._shifts = np.empty((0, self._variables.dimension))
        self._exponents: Exponents | None = None
        #: The score at which each element's quantile is read.
        self._scores: NDArray
        #: What checks have shown the linked values to be off by.
        self._offsets: NDArray | float = 0.0

    def focus(self, model: StatisticModel, layout: Layout, exponents: Exponents) -> None:
        """Follow a new surrogate, and move the sample to the design points of its middle."""
        self._model = model
        for number in range(PASSES + 1):
            scores, self._weights = self._sample()
            self._points = self._variables.at_scores(scores)
            values = model.response.predict(offsets := model.scaling.offsets(self._points))
            if exponents != self._exponents:
                self._begin(layout, exponents, values[:POINTS])
            quantiles, slopes, self._kernels = self._function(values).at(self._scores)
            self._slopes = np.maximum(slopes, np.maximum(np.abs(quantiles), 1e-100) / 1e3)
            self._beyond = quantiles / self._slopes
            if number == PASSES:
                break
            moved = np.clip(self._scores - self._beyond, -FURTHEST, FURTHEST)
            self._scores = np.where(self._is_level, self._scores, moved)
            self._shift_towards(self._kernels.T @ scores)
        rows = np.flatnonzero(np.arange(len(offsets)) % POINTS < MOVING_POINTS)
        self._sheet, self._weights = model.response.sheet(offsets[rows]), self._weights[rows]
        self._weights = self._weights / self._weights.sum()
        self._level = quantiles - self._function(values[rows]).at(self._scores)[0]

    def shown(
        self, design: Design, member: int | None, change: Change | None = None
    ) -> dict[str, NDArray]:
        """The statistics as the search sees them, by the best guess or by a replicate."""
        return self._links.shaped(self._links.shown(self._linked(design, member, change)[0])[0])

    def natural(self, design: Design, member: int | None) -> dict[str, NDArray]:
        """The statistics themselves."""
        return self._links.shaped(self._links.natural(*self._linked(design, member))[0])

    def tolerances(self, design: Design) -> dict[str, NDArray]:
        """The errors allowed to those of ``shown``. Without a tolerance, 0.05 of a score."""
        linked, slopes = self._linked(design, None)
        allowed = self._links.tolerances(linked, slopes)
        return self._links.shaped(np.where(np.isinf(allowed), slopes / 20, allowed))

    def sampling_errors(self, values: Mapping[str, NDArray]) -> dict[str, NDArray]:
        """About those of ``natural``, which are these values."""
        scales = {
            own.name: 1.0 if own.of_index else normal_density(ndtri(values[own.name]))
            for own in self._links.requests
        }
        return {name: SCORE_ERROR * own + 0 * values[name] for name, own in scales.items()}

    def as_seen(self, result: Result) -> tuple[dict[str, NDArray], dict[str, NDArray]]:
        """The values and the errors of a check, on the scale of ``shown``."""
        values, errors = self._read(result)
        return self._links.shaped(self._links.shown(values)[0]), self._links.shaped(errors)

    def believe(self, result: Result) -> None:
        """Move the values to those of a check, where that surely differs."""
        values, errors = self._read(result)
        missed = values - self._linked(result.design, None)[0]
        self._offsets = self._offsets + np.where(np.abs(missed) > 2 * errors, missed, 0.0)

    def with_own(self, points: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
        """The points of a round and their weights, with a share moved to the design points."""
        nearness = 1 / (1 + np.square(self._beyond * self._is_level / NEAR))
        chances = np.maximum(self._kernels, 0) @ nearness
        is_own = self._rng.permutation(len(points)) < round(OWN_SHARE * len(points))
        rows = self._rng.choice(len(chances), len(points), p=chances / chances.sum())
        weights = np.where(is_own, WEIGHT, weights / max(1 - is_own.mean(), 0.1))
        return np.where(is_own[:, None], self._points[rows], points), weights

    def _begin(self, layout: Layout, exponents: Exponents, values: NDArray) -> None:
        """Fix the scales of the outputs."""
        requests = [r for r in self._study.rescaling.requests(exponents) if r.name in self.names]
        self._links = Links(requests, [own.shape(layout.shapes) for own in requests], self._uses)
        self._states = [LimitStates(own.statistic.terms[0], layout.shapes) for own in requests]
        sizes = np.maximum(values.std(axis=0), 1e-3 * np.abs(values).max(axis=0))
        self._scales, self._exponents = np.where(sizes > 0, sizes, 1.0), exponents
        self._is_level, self._offsets = ~np.isnan(self._links.levels), 0.0
        self._scores = -ndtri(np.nan_to_num(self._links.levels, nan=0.5))

    def _sample(self) -> tuple[NDArray, NDArray]:
        """Scores and their weights: plain ones, wider ones, and some about each shift."""
        dimension = self._variables.dimension
        shifts = np.vstack(
            [np.zeros((2, dimension)), np.tile(self._shifts, (1 + (len(self._shifts) <= 3), 1))]
        )
        scales = np.ones(shifts.shape)
        scales[1] = np.sqrt(1 + 9 / dimension)
        normal = self._normal[: len(shifts)].reshape(1, -1, dimension)
        scores, weights = normal_mixture(normal, shifts, scales)
        return scores, weights / weights.sum()

    def _shift_towards(self, centres: NDArray) -> None:
        lengths = np.maximum(np.linalg.norm(centres, axis=1), 1e-9)
        wanted, shifts = centres * (np.abs(self._scores) / lengths)[:, None], [0 * centres[0]]
        for shift in wanted[np.argsort(np.abs(self._beyond * self._is_level))]:
            if len(shifts) <= MOST_SHIFTS and np.linalg.norm(shifts - shift, axis=1).min() > APART:
                shifts.append(shift)
        self._shifts = np.array(shifts)[1:]

    def _function(self, values: NDArray) -> QuantileFunction:
        margins = [own.joined(own.margins(values, self._scales)) for own in self._states]
        return QuantileFunction(np.hstack(margins), self._weights)

    def _linked(
        self, design: Design, member: int | None, change: Change | None = None
    ) -> tuple[NDArray, NDArray]:
        """The values on the scale of the search, and their slopes by the scores."""
        values = self._sheet(*self._model.place(design, member))
        quantiles, slopes, _ = self._function(change(values) if change else values).at(self._scores)
        slopes = np.maximum(slopes, np.maximum(np.abs(quantiles), 1e-100) / 1e3)
        quantiles = quantiles + self._level
        linked = np.where(self._is_level, quantiles, quantiles / slopes - self._scores)
        return linked + self._offsets, np.where(self._is_level, slopes, 1.0)

    def _read(self, result: Result) -> tuple[NDArray, NDArray]:
        pairs = [(np.ravel(result[name].value), np.ravel(result[name].rmse)) for name in self.names]
        values, errors = map(np.concatenate, zip(*pairs, strict=True))
        return self._links.linked(values, errors, *self._linked(result.design, None))
