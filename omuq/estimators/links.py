"""The scale on which a search sees each element of each statistic.

A probability is flat near 0 and 1. So it is corrected and differentiated as its normal score, or as
the quantile of its margin at the level that a constraint asks for.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from ..statistics.base import Shape
from ..statistics.limit_states import has_limit_states
from ..statistics.normal import normal_density
from ..statistics.probability import Event
from .request import Request

#: The error that a score may have, however loose the probability's tolerance.
LOOSEST_SCORE = 0.25
#: So far from its limit's score, the straight line that a probability is read off means little.
FAR = 1.0


@dataclass(frozen=True)
class Uses:
    """What a driver does with a study."""

    #: The design inputs that move, and the statistics that some response depends on.
    moved: Collection[str]
    read: Collection[str]
    #: The statistics that are the objective and nothing else.
    objectives: Collection[str]
    #: The one limit of each element, or NaN, of those that are constrained and nothing else.
    limits: Mapping[str, NDArray]


class Links:
    """Each array has the elements of all the statistics, flat and end to end.

    A *linked* value is one on the scale of the search. An event's score is its linked value, less a
    ``base``, over a ``slope``.
    """

    def __init__(self, requests: Sequence[Request], shapes: Sequence[Shape], uses: Uses) -> None:
        self.requests, self.shapes = requests, shapes
        sizes = [int(np.prod(shape)) for shape in shapes]
        #: The number of each element's statistic.
        self.owners = np.repeat(range(len(sizes)), sizes)
        self.is_event = np.repeat([_is_event(request) for request in requests], sizes)
        self._exponents = np.repeat([request.exponent for request in requests], sizes)
        #: The probability at which an element is constrained, or NaN.
        self.levels, self._is_score = np.full(sum(sizes), np.nan), np.zeros(sum(sizes), bool)
        for number, request in enumerate(requests):
            own, limits = self.owners == number, uses.limits.get(request.name, np.zeros(1))
            if request.of_index:
                limits = np.where(limits == 0, 0.0, ndtr(-limits))
            if _is_event(request) and not ((limits <= 0) | (limits >= 1)).any():
                self.levels[own] = np.nan_to_num(limits, nan=0.5)
            self._is_score[own] = _is_event(request) and request.name in uses.objectives
        self._is_level = ~np.isnan(self.levels)
        self._is_index = np.repeat([request.of_index for request in requests], sizes)
        self._is_chance = self.is_event & ~self._is_level & ~self._is_score & ~self._is_index

    def named(self, flat: NDArray) -> dict[str, NDArray]:
        """An array with one row an element, by statistic."""
        return {own.name: flat[self.owners == number] for number, own in enumerate(self.requests)}

    def shaped(self, flat: NDArray) -> dict[str, NDArray]:
        """One number an element, by statistic and in its shape."""
        pairs = zip(self.named(flat).items(), self.shapes, strict=True)
        return {name: own.reshape(shape) for (name, own), shape in pairs}

    def shown(self, linked: NDArray) -> tuple[NDArray, NDArray]:
        """What the model around the study is to be given, and its slope by the linked value."""
        values = np.where(self._is_chance, ndtr(linked), linked + np.nan_to_num(self.levels))
        slopes = np.where(self._is_chance, normal_density(linked * self._is_chance), 1.0)
        values = np.where(self._is_index, -self._base_scores - linked, values)
        slopes = np.where(self._is_index, -1.0, slopes)
        return np.ldexp(values, self._exponents), np.ldexp(slopes, self._exponents)

    def natural(self, linked: NDArray, slopes: NDArray) -> tuple[NDArray, NDArray]:
        """The statistics themselves, and the sizes of their slopes by the linked values."""
        scores = self._scores(linked, slopes)
        values = np.where(self.is_event, ndtr(scores), linked)
        rates = np.where(self.is_event, normal_density(scores) / slopes, 1.0)
        values, rates = np.where(self._is_index, [-scores, 1 / slopes], [values, rates])
        return np.ldexp(values, self._exponents), np.ldexp(rates, self._exponents)

    def linked(
        self, values: NDArray, errors: NDArray, expected: NDArray, slopes: NDArray
    ) -> tuple[NDArray, NDArray]:
        """The inverse of ``natural``, for an estimate and its error.

        The ``expected`` value stands if a probability is too near 0 or 1 to tell it wrong, or if
        both are far to one side of their limit.
        """
        values, errors = np.ldexp([values, np.nan_to_num(errors)], -self._exponents)
        indices = values * self._is_index
        chances = ndtr(-indices), errors * normal_density(indices)
        values, errors = np.where(self._is_index, chances, [values, errors])
        least, believed = np.clip(errors, 1e-16, 0.5), self._scores(expected, slopes)
        scores = ndtri(np.clip(values, least, 1 - least))
        sides = np.sign(np.trunc((np.array([scores, believed]) - self._base_scores) / FAR))
        stands = self._is_level & (sides[0] * sides[1] > 0)
        stands |= (np.minimum(values, 1 - values) < 3 * least) & (
            abs(values - ndtr(believed)) < 3 * least
        )
        linked = np.where(stands, expected, slopes * (scores - self._base_scores))
        errors = np.where(self.is_event, slopes * errors / normal_density(scores), errors)
        return np.where(self.is_event, linked, values), np.where(
            self.is_event & stands, 0.0, errors
        )

    def tolerances(self, linked: NDArray, slopes: NDArray) -> NDArray:
        """The error that each linked value may have. Infinite if its statistic has no tolerance."""
        scores = np.where(self._is_level, self._base_scores, self._scores(linked, slopes))
        sizes = self.named(np.where(self.is_event, ndtr(scores), np.abs(linked)))
        pairs = zip(self.requests, self.shapes, strict=True)
        allowed = np.concatenate([own.tolerance(sizes[own.name], shape) for own, shape in pairs])
        densities = np.maximum(normal_density(scores), allowed / LOOSEST_SCORE)
        is_scaled = self.is_event & np.isfinite(allowed) & (densities > 0)
        return np.divide(allowed * slopes, densities, out=allowed, where=is_scaled)

    @property
    def _base_scores(self) -> NDArray:
        return ndtri(np.nan_to_num(self.levels, nan=0.5))

    def _scores(self, linked: NDArray, slopes: NDArray) -> NDArray:
        return np.where(self.is_event, np.clip(linked / slopes + self._base_scores, -37, 37), 0.0)


def _is_event(request: Request) -> bool:
    statistic = request.statistic
    return isinstance(statistic, Event) and has_limit_states(statistic)
