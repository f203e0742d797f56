"""Sobol' replicates that grow out of a random pilot, so that its runs are kept."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ...inputs.distributions.marginals import inside_unit_interval
from ...inputs.samplers import RandomStream, SobolStream
from ...inputs.space import Draws, InputSpace

TRIED_LEVELS = (np.arange(256) + 0.5) / 256
#: Replicates double only for this much growth, and else more are added. The runs are dear.
DOUBLING = 1.6


@dataclass(frozen=True)
class PilotSobolStream(SobolStream):
    """Each of the first replicates starts at one of the first ``roots`` random samples.

    The first point of a scrambled sequence is uniform, so any random sample can be that point.
    """

    kind = "rooted sobol"
    roots: int = 0

    @classmethod
    def of(cls, pilot: RandomStream) -> "PilotSobolStream":
        """The same samples, as replicates of one point."""
        return cls(pilot.seed, ((0, 0), (pilot.count, 1)), pilot.count)

    @property
    def name(self) -> str:
        # A store finds the pilot's runs under this, and tells later ones apart by their inputs.
        return RandomStream(self.seed).name

    def grown(self, wanted: int, most: int, spare: int = 0) -> Self:
        if wanted < min(DOUBLING * self.count, most):
            most = min(most, 2 * self.count - 1)
        return super().grown(wanted, most, spare)

    def draws(self, space: InputSpace, start: int) -> Iterator[Draws]:
        pilot = RandomStream(self.seed, self.roots)
        levels = np.concatenate([_levels_of(space, draws) for draws in pilot.draws(space, 0)])
        branches = _Branches(self.seed, self.steps, levels).draws(space, max(start, self.roots))
        if start < self.roots:
            blocks = [*pilot.draws(space, start), *itertools.islice(branches, 1)]
            yield [np.concatenate(parts) for parts in zip(*blocks, strict=True)]
        yield from branches


@dataclass(frozen=True)
class _Branches(SobolStream):
    firsts: NDArray | None = None

    def _first(self, rng: np.random.Generator, replicate: int, dimension: int) -> NDArray:
        assert self.firsts is not None
        return self.firsts[replicate] if replicate < len(self.firsts) else rng.random(dimension)

    def generator(self, index: int) -> np.random.Generator:
        # The pilot was drawn from the generators of this seed itself.
        return SobolStream((*self.seed, 0)).generator(index)


def can_root(space: InputSpace) -> bool:
    """Whether a sample tells the levels that it stands for: no ties, and no joint distribution."""
    if space.joints:
        return False
    levels = np.outer(TRIED_LEVELS, np.ones(space.dimension))
    return np.allclose(_levels_of(space, space.transform(levels)), levels, rtol=0, atol=1e-7)


def _levels_of(space: InputSpace, draws: Draws) -> NDArray:
    pairs = zip(space.factors, draws, strict=True)
    columns = [np.reshape(factor.marginal.cdf(own), (len(own), -1)) for factor, own in pairs]
    return inside_unit_interval(np.hstack(columns))
