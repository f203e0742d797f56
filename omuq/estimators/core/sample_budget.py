"""The groups of samples of one design: running them, and what they may cost."""

import math
from collections.abc import Callable, Collection, Sequence

import numpy as np

from ...inputs.samplers import REPLICATES, SobolStream, Stream
from ...models.failures import SampleError
from ...models.simulator import Simulator
from .additions import Addition, Designs, Round, tally
from .allocation import Position
from .groups import TARGET, Group, Scheme, Source, membership, target_successes
from .pilot_sobol import PilotSobolStream

#: The most output values that one estimate may hold.
MOST_VALUES = 50_000_000
#: The replicates that a stratified group adds for each weight that it must fit.
SPARE_REPLICATES = 2


class SampleBudget:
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
    round_size : int
        A group grows by a multiple of this.
    """

    def __init__(
        self,
        simulator: Simulator,
        groups: Sequence[Group],
        designs: Designs,
        new_stream: Callable[[int], Stream],
        remaining: Callable[[], float],
        advance: Callable[[], None],
        round_size: int,
    ) -> None:
        self.simulator, self.groups, self._remaining = simulator, list(groups), remaining
        #: The cost that is set aside for runs outside the groups.
        self.reserved = 0
        self._designs, self._new_stream, self._advance = designs, new_stream, advance
        self._round_size = round_size

    def remaining(self) -> float:
        """The cost that may still be spent on the groups."""
        return self._remaining() - self.reserved

    @property
    def target_runs(self) -> int:
        """The successful runs of the high-fidelity model at the design."""
        return target_successes(self.groups)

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
        return self._affordable(sources, self.remaining(), self.room)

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
        return self.grow_together([sources], [extra])

    def grow_together(self, scheme: Scheme, extras: Sequence[int], *, last: bool = False) -> int:
        """Grow several groups in one round, so that workers need not wait for each in turn.

        In the ``last`` round of a budget, no group takes more than it is given.
        """
        numbers = {group.sources: number for number, group in enumerate(self.groups)}
        additions: dict[int, Addition] = {}
        remaining, room = self.remaining(), self.room
        for members, extra in zip(scheme, extras, strict=True):
            sources = tuple(sorted(set(members)))
            number = numbers.get(sources, len(numbers))
            old = self.groups[number] if number < len(self.groups) else None
            start = old.count if old else 0
            before = old.stream if old else self._start(number)
            before = additions[number].stream if number in additions else before
            most = self._affordable(sources, remaining, room)
            if extra < 1 or most < 1:
                continue
            wanted = self._in_whole_rounds(sources, extra, most)
            if before.stratified and len(scheme) > 1:
                # Such a stream grows by leaps, and a new one needs replicates for an error.
                least = 0 if old else REPLICATES
                if most < least or 4 * wanted < least:
                    continue
                most = max(wanted, least, 0 if last else most // 2) if wanted < most else most
            spare = SPARE_REPLICATES * (len(sources) - 1) * (TARGET in sources)
            stream = before.grown(before.count + wanted, before.count + most, spare)
            if added := stream.count - before.count:
                numbers[sources], additions[number] = number, Addition(stream, start, sources, old)
                remaining -= added * self.cost(sources)
                room -= added * len(sources)
        for number, group in zip(additions, self._run([*additions.values()]), strict=True):
            self.groups[number : number + 1] = [group]
        return sum(addition.stream.count - addition.start for addition in additions.values())

    def probe(self, sources: Sequence[Source]) -> None:
        """Run more sources on the samples of the pilot."""
        pilot = self.groups[0]
        (self.groups[0],) = self._run([Addition(pilot.stream, 0, sources, pilot)])

    def make_up(self, target_runs: int, auxiliary_runs: int) -> None:
        """Replace skipped samples, until the pilot has so many successes or the budget is spent."""
        while (pilot := self.groups[0]).failed:
            fewest, source = min((pilot.successes(source), source) for source in pilot.sources)
            missing = max(target_runs - self.target_runs, auxiliary_runs - fewest)
            if self.grow(pilot.sources, missing):
                continue
            if fewest >= 2:
                return
            failure = self.simulator.last_failure(source.model)
            raise SampleError(
                f"only {fewest} of {pilot.count} runs of {failure.model} succeeded within the "
                f"budget, too few for an error. The last failure: {failure}",
                failure,
            )

    def check_failure_shares(self) -> None:
        """Raise if more runs of a source were skipped than the user allows."""
        for source in sorted({source for group in self.groups for source in group.failed}):
            runs, policy = tally(self.groups, source), self.simulator.policy
            if policy.is_exceeded(runs):
                raise policy.too_many(self.simulator.last_failure(source.model), runs)

    def _start(self, number: int) -> Stream:
        """The stream of a new group, which is stratified if the pilot has become so."""
        stream = self._new_stream(number)
        is_rooted = self.groups and isinstance(self.groups[0].stream, PilotSobolStream)
        return SobolStream(stream.seed) if is_rooted else stream

    def _affordable(self, sources: Collection[Source], remaining: float, room: float) -> int:
        most = min(remaining / self.cost(sources) + 1e-9, room / len(sources))
        return max(math.floor(most), 0)

    def _in_whole_rounds(self, sources: Sequence[Source], extra: int, most: int) -> int:
        """Round samples up, unless that would leave the other groups too little of a budget."""
        rounded = math.ceil(extra / self._round_size) * self._round_size
        return rounded if rounded <= (most if sources == (TARGET,) else most // 2) else extra

    def _run(self, additions: Sequence[Addition]) -> list[Group]:
        if not additions:
            return []
        together = Round(additions, self.groups)
        orders = together.orders(self.simulator.space, self._designs)
        return together.groups(self.simulator.run(orders, self._advance))
