"""New runs for groups: the orders that they take, and the groups that result."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...inputs.samplers import Stream
from ...inputs.space import InputSpace
from ...models.batch import Batch, chain
from ...models.failures import Tally
from ...models.jobs import Order
from .groups import Group, Source, shared_count

#: The design, and its neighbour or None.
Designs = Sequence[Mapping[str, Any] | None]


@dataclass(frozen=True)
class Addition:
    """Sources to run on the samples of a stream from ``start`` on."""

    stream: Stream
    start: int
    sources: Sequence[Source]
    #: The group that they extend, by more samples or by more sources.
    old: Group | None = None


class Round:
    """Additions that are run together, to the groups that a design has so far."""

    def __init__(self, additions: Sequence[Addition], groups: Sequence[Group] = ()) -> None:
        self._additions = additions
        self._tallies = {s: tally(groups, s) for addition in additions for s in addition.sources}
        self._ordered: list[tuple[int, Source]] = []

    def orders(self, space: InputSpace, designs: Designs) -> Iterator[Order]:
        """An order for each source and block of samples, drawn only when it is wanted."""
        for number, addition in enumerate(self._additions):
            first, name = addition.start, addition.stream.name
            for draws in addition.stream.draws(space, first):
                for source in addition.sources:
                    design = designs[source.at_neighbour]
                    assert design is not None
                    self._ordered.append((number, source))
                    runs = self._tallies[source]
                    yield Order(source.model, design, draws, name, first, runs, source.at_neighbour)
                first += len(draws[0])

    def groups(self, batches: Sequence[Batch]) -> list[Group]:
        """The group of each addition, given the batch of each order."""
        parts: dict[tuple[int, Source], list[Batch]] = {}
        for key, batch in zip(self._ordered, batches, strict=True):
            parts.setdefault(key, []).append(batch)
        groups = []
        for number, addition in enumerate(self._additions):
            old, start = addition.old, addition.start
            outputs, failed = (dict(old.outputs), dict(old.failed)) if old else ({}, {})
            for source in addition.sources:
                earlier = [Batch(start, outputs[source])] if start else []
                batch = chain([*earlier, *parts[number, source]])
                outputs[source] = batch.outputs
                if batch.failures:
                    failed[source] = np.array([*failed.get(source, ()), *sorted(batch.failures)])
            groups.append(Group(addition.stream, outputs, failed))
        return groups


def tally(groups: Sequence[Group], source: Source) -> Tally:
    """The runs of a source, and how many of them were skipped."""
    runs = shared_count(groups, [source])
    return Tally(runs, runs - sum(group.successes(source) for group in groups))
