"""Sources of information, and the independent groups of samples that they are run on."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...inputs.samplers import Stream
from ...models.batch import join


class Source(NamedTuple):
    """One model, at the design being estimated or at its neighbour."""

    at_neighbour: bool
    model: int


#: The source whose statistics are wanted. All others are auxiliary: its control variates.
TARGET = Source(False, 0)

#: One way to spend runs: for each group that grows, its sources. The first group has the target.
Scheme = Sequence[Collection[Source]]


@dataclass(frozen=True, eq=False)
class Group:
    """Samples on which every one of a set of sources has been run.

    The first group of an estimate is its pilot, and has every source that any other has.
    """

    stream: Stream
    #: For each source its outputs, one row a sample.
    outputs: Mapping[Source, Mapping[str, NDArray]]
    #: For each source that has skipped samples, their rows.
    failed: Mapping[Source, NDArray] = field(default_factory=dict)
    #: Rows that no source counts, as the target failed there by accident. They are not ``failed``.
    accidents: NDArray = field(default_factory=lambda: np.empty(0, int))
    #: Whether the target is known to fail somewhere, though it has not in any group.
    is_suspect: bool = False

    @property
    def sources(self) -> tuple[Source, ...]:
        """The sources, the target first if it is among them."""
        return tuple(sorted(self.outputs))

    @property
    def count(self) -> int:
        """The number of samples."""
        return self.stream.count

    @property
    def size(self) -> int:
        """The number of stored values."""
        return sum(values.size for named in self.outputs.values() for values in named.values())

    def successes(self, source: Source) -> int:
        """The samples for which a source has outputs."""
        skipped = len(self.failed.get(source, ())) + len(self.accidents)
        return self.count - skipped if source in self.outputs else 0

    def succeeded(self, source: Source) -> NDArray:
        """Whether each sample of a source has outputs."""
        mask = np.ones(self.count, dtype=bool)
        mask[self.failed.get(source, [])] = mask[self.accidents] = False
        return mask

    def only(self, sources: Collection[Source]) -> "Group":
        """The same samples, without the runs of any other source."""
        outputs = {source: own for source, own in self.outputs.items() if source in sources}
        failed = {source: rows for source, rows in self.failed.items() if source in sources}
        return Group(self.stream, outputs, failed)


def sources_of(schemes: Sequence[Scheme]) -> list[Source]:
    """The target, and every source that the schemes run."""
    return sorted({TARGET}.union(*(group for scheme in schemes for group in scheme)))


def membership(groups: Sequence[Group]) -> NDArray:
    """Whether each group (row) has each source of the pilot (column)."""
    sources = groups[0].sources
    return np.array([[source in group.outputs for source in sources] for group in groups])


def shared_count(groups: Sequence[Group], sources: Collection[Source]) -> int:
    """The samples on which all these sources have been run."""
    return sum(group.count for group in groups if all(s in group.outputs for s in sources))


def paired_count(groups: Sequence[Group], source: Source) -> int:
    """The samples on which both the target and a source have been run."""
    return shared_count(groups, [TARGET, source])


def linked_counts(member: NDArray, counts: NDArray) -> NDArray:
    """The samples that tie each source to the target, directly or at the weakest link of a chain.

    ``member`` has the shape (..., G, S), and ``counts`` has one number a group.
    """
    together = (member * counts[..., None]).mT @ member
    linked = together[..., 0, :]
    for _ in range(member.shape[-1] - 2):
        linked = np.minimum(linked[..., None], together).max(axis=-2)
    return linked


def target_successes(groups: Sequence[Group]) -> int:
    """The runs that the target's statistics rest on."""
    return sum(group.successes(TARGET) for group in groups)


def target_outputs(groups: Sequence[Group]) -> dict[str, NDArray]:
    """The outputs of the target's successful runs, in groups that all have it."""
    good = np.concatenate([group.succeeded(TARGET) for group in groups])
    return {name: own[good] for name, own in join([g.outputs[TARGET] for g in groups]).items()}
