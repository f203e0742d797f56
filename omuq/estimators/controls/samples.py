"""The random numbers behind each group of samples, and their folds."""

import functools
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from ...inputs.samplers import Stream
from ...surrogates.variables import Variables
from .tail_stratum import TailStratum

FOLDS = 4
FEW_VALUES = 4
#: The random numbers held for one stream. Past them, samples are drawn again when wanted.
MOST_HELD = 2**22
#: The range over the interquartile range: 2 for a uniform, 3.4 for a triangle, 8.9 for a normal.
TAILLESS = 4.0


def folds_of(stream: Stream) -> NDArray:
    """The fold of each sample. Those of different folds are independent."""
    replicates = stream.replicates()
    return (np.arange(stream.count) if replicates is None else replicates) % FOLDS


class Points:
    """The samples of streams, as the points of a surrogate."""

    def __init__(self, variables: Variables) -> None:
        self.variables = variables
        self._held: dict[str, NDArray] = {}

    @functools.cached_property
    def bounded(self) -> bool:
        """Whether no random number has a tail, judged by how far it reaches past its quartiles."""
        whole, middle = self.variables.ranges(1e-9)
        return bool((whole <= TAILLESS * middle).all())

    def first(self, stream: Stream) -> NDArray:
        """The first samples of a stream: all, unless they are very many."""
        held = self._held.get(stream.name, np.empty((0, self.variables.dimension)))
        if len(held) < stream.count and held.size < MOST_HELD:
            blocks = [held]
            for block in self._drawn(stream, len(held)):
                blocks.append(block)
                if sum(part.size for part in blocks) >= MOST_HELD:
                    break
            held = self._held[stream.name] = np.concatenate(blocks)
        return held[: stream.count]

    def blocks(self, stream: Stream, start: int) -> Iterator[NDArray]:
        """The samples from an earlier count of the stream on."""
        held = self.first(stream)
        return iter([held[start:]]) if len(held) == stream.count else self._drawn(stream, start)

    def unmet(
        self, streams: Sequence[Stream], reference: Stream, tail: TailStratum | None
    ) -> float:
        """The chance of a value that the samples lack, in any column that has shown only a few.

        What lies in a ``tail`` stratum has runs of its own, and does not count.
        """
        seen, chance = np.concatenate([self.first(stream) for stream in streams]), 0.0
        changes = np.count_nonzero(np.diff(np.sort(seen[:64], axis=0), axis=0), axis=0)
        for column in np.flatnonzero(changes < min(FEW_VALUES, len(seen) // 4)):
            points = self.first(reference)
            lacking = points[np.isin(points[:, column], seen[:, column], invert=True)]
            beyond = tail.holds(lacking).sum() if tail and len(lacking) else 0
            chance += (len(lacking) - beyond) / len(points)
        return min(chance, 1.0)

    def _drawn(self, stream: Stream, start: int) -> Iterator[NDArray]:
        return map(self.variables.points, stream.draws(self.variables.space, start))
