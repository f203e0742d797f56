"""What workers and executors have in common: their models, and the size of their batches."""

import math
from collections.abc import Sequence

from ..function_runner import FEWEST_TO_SPLIT
from ..jobs import Job
from .backend import BATCH_SECONDS, Backend
from .blueprint import Blueprint
from .reserve import RESERVE

#: The most calls that a vectorized job is split into, for an unknown number of workers.
PARTS = 64


class ParallelBackend(Backend):
    """Runs the models of the blueprints elsewhere, each run for at most ``timeout`` seconds."""

    def __init__(
        self, blueprints: Sequence[Blueprint], timeout: float | None, workers: int | None = None
    ) -> None:
        self._blueprints, self._timeout, self._workers = blueprints, timeout, workers
        self.capacity = workers

    def batch_size(self, job: Job, timings: Sequence[float]) -> int:
        usual = sorted(timings)[len(timings) // 2] if timings else math.inf
        size = int(BATCH_SECONDS / usual)
        if self._blueprints[job.order.model].vectorized:
            # Much of a call's time may not depend on its size, which small calls would never show.
            size = max(size, math.ceil(job.count / (self._workers or PARTS)), FEWEST_TO_SPLIT)
            if self._timeout and timings:
                size = min(size, int(self._timeout / 2 / usual))
        elif self._workers:
            # The last batches are the smallest, so that no worker waits long for another.
            size = min(size, math.ceil(job.unsent / (2 * self._workers)))
        return max(size, 1)

    def close(self) -> None:
        for blueprint in self._blueprints:
            RESERVE.owners.pop(blueprint.token, None)

    def _claim(self, job: Job) -> Blueprint:
        """The blueprint of the job's model, which workers are then to keep."""
        blueprint = self._blueprints[job.order.model]
        RESERVE.owners[blueprint.token] = self
        return blueprint
