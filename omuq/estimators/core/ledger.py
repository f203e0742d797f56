"""The groups of samples of one design: running them, and what they may cost."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...inputs.samplers import Stream
from ...models.simulator import Simulator, join
from .allocation import Position
from .groups import TARGET, Group, Source, membership, paired_count

#: The most output values that one estimate may hold.
MOST_VALUES = 50_000_000


class Ledger:
    """Adds runs to the groups of a design, within a budget.

    Parameters
    ----------
    designs : sequence
        The design, and its neighbour or None.
    new_stream : callable
        Gives the empty stream for a group, from the group's number.
    remaining : callable
        Gives the cost that may still be spent.
    advance : callable
        Called now and then while models run.
    """

    def __init__(
        self,
        simulator: Simulator,
        groups: Sequence[Group],
        designs: Sequence[Mapping[str, Any] | None],
        new_stream: Callable[[int], Stream],
        remaining: Callable[[], float],
        advance: Callable[[], None],
    ) -> None:
        self.simulator, self.groups, self.remaining = simulator, list(groups), remaining
        self._designs, self._new_stream, self._advance = designs, new_stream, advance

    @property
    def target_runs(self) -> int:
        """The runs of the high-fidelity model at the design."""
        return paired_count(self.groups, TARGET)

    @property
    def room(self) -> float:
        """The runs that can still be held."""
        shapes = self.simulator.shapes or {"": ()}
        width = sum(math.prod(shape) for shape in shapes.values())
        return (MOST_VALUES - sum(group.size for group in self.groups)) / max(width, 1)

    def cost(self, sources: Collection[Source]) -> float:
        """The cost of running the sources on one sample."""
        return sum(self.simulator.cost(source.model) for source in sources)

    def affordable(self, sources: Collection[Source]) -> int:
        """The most samples that the sources can still be run on."""
        most = min(self.remaining() / self.cost(sources) + 1e-9, self.room / len(sources))
        return max(math.floor(most), 0)

    def position(self) -> Position:
        """The present counts and costs."""
        sources = self.groups[0].sources
        return Position(
            sources,
            np.array([self.cost([source]) for source in sources]),
            membership(self.groups),
            np.array([group.count for group in self.groups]),
        )

    def grow(self, sources: Collection[Source], extra: int) -> int:
        """Add about ``extra`` samples to the group of these sources. Returns how many it added."""
        found = (i for i, group in enumerate(self.groups) if group.outputs.keys() == set(sources))
        index = next(found, len(self.groups))
        old = self.groups[index] if index < len(self.groups) else None
        before = old.stream if old else self._new_stream(index)
        most = self.affordable(sources)
        if extra < 1 or most < 1:
            return 0
        stream = before.grown(before.count + extra, before.count + most)
        if stream.count == before.count:
            return 0
        outputs = self._run(sorted(sources), stream, before.count)
        if old:
            outputs = {source: join([old.outputs[source], new]) for source, new in outputs.items()}
        self.groups[index : index + 1] = [Group(stream, outputs)]
        return stream.count - before.count

    def probe(self, sources: Sequence[Source]) -> None:
        """Run more sources on the samples of the pilot."""
        pilot = self.groups[0]
        outputs = self._run(sources, pilot.stream, 0)
        self.groups[0] = Group(pilot.stream, {**pilot.outputs, **outputs})

    def _run(
        self, sources: Sequence[Source], stream: Stream, start: int
    ) -> dict[Source, dict[str, NDArray]]:
        batches: dict[Source, list[dict[str, NDArray]]] = {source: [] for source in sources}
        for draws in stream.draws(self.simulator.space, start):
            for source in sources:
                design = self._designs[source.at_neighbour]
                assert design is not None
                batches[source].append(
                    self.simulator.run(source.model, design, draws, self._advance)
                )
        return {source: join(parts) for source, parts in batches.items()}
