"""What the runs of the high-fidelity model show of which inputs act on it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .batch import Batch
from .jobs import Order

#: The designs whose runs are kept, and the most runs and values of each.
MOST_DESIGNS, MOST_RUNS, MOST_VALUES = 3, 2048, 2**18
#: Streams of points that were chosen, and so say nothing of what lies between them.
CHOSEN = "points"


@dataclass
class DesignRuns:
    """The successful runs at one design."""

    design: Mapping[str, Any]
    #: Each output in the first run.
    first: dict[str, NDArray]
    count: int = 0
    #: The leading sampled runs, in blocks: the random variables, then the outputs, in each row.
    blocks: list[NDArray] = field(default_factory=list)


class RunMonitor:
    """Watches the runs until it is closed.

    Attributes
    ----------
    designs : list of DesignRuns
        The first design, and the latest.
    moved : set of str
        The outputs that have differed between two runs at one design.
    """

    def __init__(self) -> None:
        self.designs: list[DesignRuns] = []
        self.moved: set[str] = set()
        self.is_open = True

    def close(self) -> None:
        """Forget all, and watch no more."""
        self.designs, self.is_open = [], False

    def watching(
        self, run: Callable[[Iterable[Order]], list[Batch]], orders: Iterable[Order]
    ) -> list[Batch]:
        """What ``run`` gives for the orders."""
        if not self.is_open:
            return run(orders)
        seen: list[tuple[Mapping[str, Any], NDArray] | None] = []

        def noted() -> Iterator[Order]:
            room = MOST_RUNS
            for order in orders:
                if order.model or order.elsewhere:
                    seen.append(None)
                    yield order
                    continue
                dimension = sum(values[0].size for values in order.draws)
                rows = 0 if order.stream.startswith(CHOSEN) else min(room, MOST_VALUES // dimension)
                leading = [v[:rows].reshape(-1, v[0].size) for v in order.draws]
                seen.append((order.design, np.hstack(leading, dtype=float)))
                room -= len(leading[0])
                yield order

        batches = run(noted())
        for known, batch in zip(seen, batches, strict=True):
            if known and len(batch.failures) < batch.count:
                self._note(*known, batch)
        return batches

    def _note(self, design: Mapping[str, Any], points: NDArray, batch: Batch) -> None:
        outputs = {name: v.reshape(batch.count, -1) for name, v in sorted(batch.outputs.items())}
        if batch.failures:
            ran = np.delete(np.arange(batch.count), list(batch.failures))
            points = points[ran[ran < len(points)]]
            outputs = {k: v[ran] for k, v in outputs.items()}
        if not self.designs or self.designs[-1].design is not design:
            self.designs.append(DesignRuns(design, {k: v[0].copy() for k, v in outputs.items()}))
            del self.designs[1 : 1 - MOST_DESIGNS]
        own = self.designs[-1]
        own.count += batch.count - len(batch.failures)
        for name in outputs.keys() - self.moved:
            if (outputs[name] != own.first[name]).any():
                self.moved.add(name)
        width = points.shape[1] + sum(values.size for values in own.first.values())
        room = min(MOST_RUNS, MOST_VALUES // width) - sum(map(len, own.blocks))
        if rows := min(room, len(points)):
            own.blocks.append(np.hstack([v[:rows] for v in (points, *outputs.values())]))
