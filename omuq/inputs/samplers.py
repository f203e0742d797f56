"""Streams of samples: random, Latin hypercube and scrambled Sobol'.

A stream is immutable and holds no samples. It can give any of them again from its seed, so that a
second model can be run on the samples of the first.
"""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from .distributions.marginals import inside_unit_interval
from .space import Draws, InputSpace

FIRST_BLOCK = 128
LARGEST_BLOCK = 2**15
BLOCK_VALUES = 2**22
REPLICATES = 16
SOBOL_DIMENSIONS = 21201


@dataclass(frozen=True)
class Stream(ABC):
    """The first ``count`` samples of an endless sequence."""

    #: The entropy, then numbers that tell this stream from all others.
    seed: tuple[int, ...]
    #: The name of the sampler.
    kind: ClassVar[str]
    stratified: ClassVar[bool] = False
    #: The power of its points with which a replicate's precision is taken to grow. It weighs groups
    #: of different sizes against each other, and has no part in their errors.
    rate: ClassVar[float] = 1.0

    @property
    def name(self) -> str:
        """Tells this sequence from all others."""
        return " ".join([self.kind, *map(str, self.seed)])

    @property
    @abstractmethod
    def count(self) -> int:
        """How many samples have been taken."""

    @abstractmethod
    def grown(self, wanted: int, most: int, spare: int = 0) -> Self:
        """The stream at about ``wanted`` samples, and at most ``most``. It may be unchanged.

        An empty stream starts with ``spare`` more replicates than usual.
        """

    @abstractmethod
    def draws(self, space: InputSpace, start: int) -> Iterator[Draws]:
        """The samples from an earlier ``count`` to the present one, in blocks of bounded size."""

    def replicates(self) -> NDArray | None:
        """The independent replicate of each sample, or None if the samples are independent."""
        return None

    def generator(self, index: int) -> np.random.Generator:
        entropy, *key = self.seed
        return np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(*key, index)))


def _block_limit(space: InputSpace) -> int:
    return max(16, min(LARGEST_BLOCK, BLOCK_VALUES // space.dimension))


@dataclass(frozen=True)
class RandomStream(Stream):
    """Independent samples. Blocks have fixed edges, so sample i never depends on the rounds."""

    kind = "random"
    size: int = 0

    @property
    def count(self) -> int:
        return self.size

    def grown(self, wanted: int, most: int, spare: int = 0) -> Self:
        return replace(self, size=max(self.size, min(wanted, most)))

    def draws(self, space: InputSpace, start: int) -> Iterator[Draws]:
        low, limit = 0, _block_limit(space)
        for block in itertools.count():
            if low >= self.size:
                return
            length = min(max(FIRST_BLOCK, 3 * low), limit)
            if low + length > start:
                rows = slice(max(start - low, 0), self.size - low)
                yield [values[rows] for values in space.draw(self.generator(block), length)]
            low += length


@dataclass(frozen=True)
class ReplicatedStream(Stream):
    """Independent replicates of a stratified design, each of a power of two of points.

    A replicate doubles by giving each point a partner in the empty half of its stratum, in every
    dimension. Subclasses say which new point goes with which old one.
    """

    stratified = True
    #: (replicates, points in each) after each growth.
    steps: tuple[tuple[int, int], ...] = ((0, 0),)

    @abstractmethod
    def _partners(self, rng: np.random.Generator, points: int, dimension: int) -> NDArray:
        """For each of ``points`` new points and each dimension, the old point that it joins."""

    @property
    def count(self) -> int:
        return math.prod(self.steps[-1])

    def grown(self, wanted: int, most: int, spare: int = 0) -> Self:
        replicates, points = self.steps[-1]
        if replicates == 0:
            replicates, points = min(REPLICATES + spare, most), 1
            while replicates * points < wanted and 2 * replicates * points <= most:
                points *= 2
        elif wanted >= most:
            while 2 * replicates * points <= most:
                points *= 2
            replicates = max(replicates, most // points)
        elif wanted > 1.25 * self.count and 2 * self.count <= most:
            # Once a round, as the error may fall much faster than it would for random samples.
            points *= 2
        else:
            replicates = max(replicates, min(math.ceil(wanted / points), most // points))
        if replicates * points == self.count:
            return self
        return replace(self, steps=(*self.steps, (replicates, points)))

    def _runs(self) -> Iterator[tuple[int, int, int]]:
        """(replicate, first point, end) for each run of samples, in the order of the stream."""
        for (had, old_points), (replicates, points) in itertools.pairwise(self.steps):
            for replicate in range(replicates):
                first = old_points if replicate < had else 0
                if first < points:
                    yield replicate, first, points

    def replicates(self) -> NDArray:
        labels, first, end = np.array(list(self._runs())).T
        return np.repeat(labels, end - first)

    def draws(self, space: InputSpace, start: int) -> Iterator[Draws]:
        position, limit = 0, _block_limit(space)
        pending: list[NDArray] = []
        for replicate, first, end in self._runs():
            position += end - first
            if position > start:
                pending.append(self._levels(replicate, end, space.dimension)[first:])
                if position == self.count or sum(map(len, pending)) >= limit:
                    levels, pending = np.concatenate(pending), []
                    for low in range(0, len(levels), limit):
                        yield space.transform(levels[low : low + limit])

    def _first(self, rng: np.random.Generator, replicate: int, dimension: int) -> NDArray:
        return rng.random(dimension)

    def _levels(self, replicate: int, points: int, dimension: int) -> NDArray:
        rng = self.generator(replicate)
        levels = np.empty((points, dimension))
        levels[0] = self._first(rng, replicate, dimension)
        return self.fill(levels, rng)

    def fill(self, levels: NDArray, rng: np.random.Generator) -> NDArray:
        """Double the points of ``levels``, (..., points, dimension), from the first to all."""
        points, dimension = levels.shape[-2:]
        columns, filled = np.arange(dimension), 1
        while filled < points:
            partners = levels[..., self._partners(rng, filled, dimension), columns]
            empty_half = (partners * (2 * filled)).astype(np.int64) ^ 1
            new = (empty_half + rng.random(partners.shape)) / (2 * filled)
            levels[..., filled : 2 * filled, :] = new
            filled *= 2
        return inside_unit_interval(levels)


@dataclass(frozen=True)
class LatinHypercubeStream(ReplicatedStream):
    """Replicated Latin hypercubes: partners are chosen at random."""

    kind = "lhs"

    def _partners(self, rng: np.random.Generator, points: int, dimension: int) -> NDArray:
        return rng.permuted(np.tile(np.arange(points)[:, None], dimension), axis=0)


@dataclass(frozen=True)
class SobolStream(ReplicatedStream):
    """Replicates of the Sobol' sequence under nested uniform scrambling (Owen 1995).

    SciPy's linear scrambling has the same variance, but its error comes in rare large bursts, which
    a few replicates miss.
    """

    kind = "sobol"
    rate = 1.5

    def _partners(self, rng: np.random.Generator, points: int, dimension: int) -> NDArray:
        small = points * dimension <= 2**18
        return (_remembered_sobol_partners if small else _sobol_partners)(points, dimension)


def _sobol_partners(points: int, dimension: int) -> NDArray:
    from scipy.stats import qmc

    strata = (qmc.Sobol(dimension, scramble=False).random(2 * points) * points).astype(np.int64)
    return np.take_along_axis(np.argsort(strata[:points], axis=0), strata[points:], axis=0)


_remembered_sobol_partners = functools.lru_cache(maxsize=32)(_sobol_partners)

SAMPLERS: dict[str, type[Stream]] = {
    stream.kind: stream for stream in (RandomStream, SobolStream, LatinHypercubeStream)
}
